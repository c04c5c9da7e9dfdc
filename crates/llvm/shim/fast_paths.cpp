// Puts the usual cases of a library function ahead of its call, which remains for all others.

#include "routines.h"
#include "vectors.h"

#include <llvm/IR/Module.h>
#include <llvm/IR/ProfDataUtils.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

// The macros for getc_unlocked and putc_unlocked compile these offsets of FILE into programs. The
// end of each buffer follows its cursor.
constexpr uint64_t ReadCursor = 8;
constexpr uint64_t WriteCursor = 40;

// Holds what `Locator` returned while there was one thread, or null.
GlobalVariable *cacheOf(Module &Program, StringRef Locator) {
  const std::string Name = ("laneway.cached." + Locator).str();
  auto *Pointer = PointerType::getUnqual(Program.getContext());
  return Program.getOrInsertGlobal(Name, Pointer, [&] {
    return new GlobalVariable(Program, Pointer, false, GlobalValue::InternalLinkage,
                              ConstantPointerNull::get(Pointer), Name);
  });
}

// Writes one fast path. It leaves for `Otherwise` before it has had any effect.
struct PathWriter {
  IRBuilder<> &Builder;
  const RoutineCall &Call;
  const FastPathPlan &Plan;
  BasicBlock *Otherwise;

  // Returns the call's result, if it has one.
  Value *write() {
    switch (Plan.kind) {
    case FastPathKind::FirstByte:
      return compareFirstBytes();
    case FastPathKind::Vectors:
      return examineVectors();
    case FastPathKind::Pieces:
      writePieces();
      return nullptr;
    case FastPathKind::SingleThreaded:
      require(Builder, isSingleThreaded(Builder), Otherwise);
      return Call.Locator.empty() ? useBuffer() : useTable();
    }
    llvm_unreachable("every kind has a case");
  }

  // The test whose outcomes were counted.
  void decide(Value *Condition) {
    setFittedBranchWeights(*require(Builder, Condition, Otherwise),
                           {Plan.hits + 1, Plan.misses + 1}, false);
  }

  // With a length of zero, the pointers need not lead anywhere.
  void requireBytes() {
    if (Call.Length != nullptr) {
      require(Builder, Builder.CreateIsNotNull(Call.Length), Otherwise);
    }
  }

  Value *byteAt(Value *Base, Value *Index) {
    Value *Byte = Builder.CreateLoad(Builder.getInt8Ty(), Builder.CreatePtrAdd(Base, Index));
    return Builder.CreateZExt(Builder.CreateFreeze(Byte), Builder.getInt32Ty());
  }

  // Programs print and store glibc's results, which are the differences of the bytes.
  Value *differenceAt(Value *Index) {
    Value *Own = byteAt(Call.First, Index);
    return Builder.CreateSub(Own, byteAt(Call.Second, Index));
  }

  Value *compareFirstBytes() {
    requireBytes();
    Value *Difference = differenceAt(Builder.getInt64(0));
    decide(Builder.CreateIsNotNull(Difference));
    return Difference;
  }

  // A bit for each of 16 bytes at which the function would stop.
  Value *stopsFrom(uint64_t Offset) {
    const auto Load = [&](Value *Base) {
      return loadVector(Builder, Builder.CreatePtrAdd(Base, Builder.getInt64(Offset)));
    };
    Value *Bytes = Load(Call.First);
    SmallVector<Value *> Stops;
    if (Call.StopsAtZero) {
      Stops.push_back(Builder.CreateIsNull(Bytes));
    }
    if (Call.Second != nullptr) {
      Stops.push_back(Builder.CreateICmpNE(Bytes, Load(Call.Second)));
    }
    if (Call.Character != nullptr) {
      Stops.push_back(Builder.CreateICmpEQ(Bytes, splatByte(Builder, Call.Character)));
    }
    return Builder.CreateShl(maskOf(Builder, Builder.CreateOr(Stops)), Offset);
  }

  Value *examineVectors() {
    requireBytes();
    for (Value *Base : {Call.First, Call.Second}) {
      if (Base != nullptr) {
        require(Builder, staysInPage(Builder, Base, Plan.longest), Otherwise);
      }
    }
    SmallVector<Value *> Masks;
    for (uint64_t Offset = 0; Offset < Plan.longest; Offset += VectorBytes) {
      Masks.push_back(stopsFrom(Offset));
    }
    if (Call.Length != nullptr) {
      // It stops at the last byte too. For one beyond the vectors, the bit is lost below.
      Value *Last = Builder.CreateBinaryIntrinsic(
          Intrinsic::umin, Builder.CreateSub(Call.Length, Builder.getInt64(1)),
          Builder.getInt64(Plan.longest));
      Masks.push_back(Builder.CreateShl(Builder.getInt64(1), Last));
    }
    Value *Stops = Builder.CreateAnd(Builder.CreateOr(Masks), (1ULL << Plan.longest) - 1);
    decide(Builder.CreateIsNotNull(Stops));
    Value *Index = firstLane(Builder, Stops);
    if (Call.Second != nullptr) {
      return differenceAt(Index);
    }
    if (Call.Character == nullptr) {
      return Index;
    }
    Value *Found = byteAt(Call.First, Index);
    Value *IsFound = Builder.CreateICmpEQ(Found, Builder.CreateAnd(Call.Character, 0xff));
    return Builder.CreateSelect(IsFound, Builder.CreatePtrAdd(Call.First, Index),
                                ConstantPointerNull::get(Builder.getPtrTy()));
  }

  // Pieces of the shortest length cover twice that from the two ends, and four times with two more.
  SmallVector<Value *> pieceOffsets() {
    Value *Last = Builder.CreateSub(Call.Length, Builder.getInt64(Plan.shortest));
    SmallVector<Value *> Offsets{Builder.getInt64(0), Last};
    if (Plan.longest > 2 * Plan.shortest) {
      Value *Inner =
          Builder.CreateBinaryIntrinsic(Intrinsic::umin, Last, Builder.getInt64(Plan.shortest));
      Offsets.push_back(Inner);
      if (Plan.longest > 3 * Plan.shortest) {
        Offsets.push_back(Builder.CreateSub(Last, Inner));
      }
    }
    return Offsets;
  }

  void writePieces() {
    decide(Builder.CreateICmpULE(Builder.CreateSub(Call.Length, Builder.getInt64(Plan.shortest)),
                                 Builder.getInt64(Plan.longest - Plan.shortest)));
    if (Plan.longest == 0) {
      return;
    }
    Type *Bytes = FixedVectorType::get(Builder.getInt8Ty(), Plan.shortest);
    Type *Piece = Plan.shortest < VectorBytes ? Builder.getIntNTy(8 * Plan.shortest) : Bytes;
    const SmallVector<Value *> Offsets = pieceOffsets();
    // All loads come first, since the two may overlap.
    SmallVector<Value *> Pieces;
    for (Value *Offset : Offsets) {
      Pieces.push_back(
          Call.Second != nullptr
              ? Builder.CreateAlignedLoad(Piece, Builder.CreatePtrAdd(Call.Second, Offset), Align())
              : Builder.CreateBitCast(Builder.CreateVectorSplat(Plan.shortest, Call.Character),
                                      Piece));
    }
    for (const auto [Offset, Content] : zip(Offsets, Pieces)) {
      Builder.CreateAlignedStore(Content, Builder.CreatePtrAdd(Call.First, Offset), Align());
    }
  }

  Value *useBuffer() {
    const uint64_t Field = Call.Character != nullptr ? WriteCursor : ReadCursor;
    const auto At = [&](Value *Base, uint64_t Offset) {
      return Builder.CreatePtrAdd(Base, Builder.getInt64(Offset));
    };
    // LLVM takes the result of `fopen` for the program's alone, and would drop the last stores to
    // it. But `exit` reads them.
    auto *Identity = FunctionType::get(Builder.getPtrTy(), {Builder.getPtrTy()}, false);
    CallInst *Stream =
        Builder.CreateCall(InlineAsm::get(Identity, "", "=r,0", false), {Call.First});
    Stream->setDoesNotAccessMemory();
    Stream->setDoesNotThrow();
    Value *Cursor = Builder.CreateLoad(Builder.getPtrTy(), At(Stream, Field));
    Value *End = Builder.CreateLoad(Builder.getPtrTy(), At(Stream, Field + sizeof(void *)));
    require(Builder, Builder.CreateICmpULT(Cursor, End), Otherwise);
    Builder.CreateStore(At(Cursor, 1), At(Stream, Field));
    if (Call.Character == nullptr) {
      return byteAt(Cursor, Builder.getInt64(0));
    }
    Builder.CreateStore(Builder.CreateTrunc(Call.Character, Builder.getInt8Ty()), Cursor);
    return Builder.CreateAnd(Call.Character, 0xff);
  }

  // The table itself changes with the locale, and so is read anew each time.
  Value *useTable() {
    Value *Place =
        Builder.CreateLoad(Builder.getPtrTy(), cacheOf(*Otherwise->getModule(), Call.Locator));
    require(Builder, Builder.CreateIsNotNull(Place), Otherwise);
    if (Call.Character == nullptr) {
      return Place;
    }
    Value *Shifted = Builder.CreateAdd(Call.Character, Builder.getInt32(128));
    require(Builder, Builder.CreateICmpULT(Shifted, Builder.getInt32(384)), Otherwise);
    Type *Entry = Call.ClassBits != 0 ? Builder.getInt16Ty() : Builder.getInt32Ty();
    Value *Table = Builder.CreateLoad(Builder.getPtrTy(), Place);
    Value *Found = Builder.CreateZExt(
        Builder.CreateLoad(Entry, Builder.CreateGEP(Entry, Table, Call.Character)),
        Builder.getInt32Ty());
    return Call.ClassBits != 0 ? Builder.CreateAnd(Found, Call.ClassBits) : Found;
  }
};

void fillCache(CallInst &Slow, StringRef Locator) {
  IRBuilder<> Builder(&Slow);
  Builder.SetInsertPoint(SplitBlockAndInsertIfThen(isSingleThreaded(Builder), &Slow, false));
  Module &Program = *Slow.getModule();
  Value *Place = Builder.CreateCall(Program.getOrInsertFunction(Locator, Builder.getPtrTy()));
  Builder.CreateStore(Place, cacheOf(Program, Locator));
}

} // namespace

extern "C" void laneway_add_fast_paths(CallInst *Slow, const FastPathPlan *Plans, size_t Count) {
  const RoutineCall Call = routineOf(*Slow);
  BasicBlock *Start = Slow->getParent();
  BasicBlock *Join = Start->splitBasicBlock(Slow->getNextNode(), "called");
  Start->getTerminator()->eraseFromParent();
  IRBuilder<> Builder(Join, Join->begin());
  PHINode *Result = Slow->use_empty() ? nullptr : Builder.CreatePHI(Slow->getType(), Count + 1);
  if (Result != nullptr) {
    Slow->replaceAllUsesWith(Result);
  }
  const auto Finish = [&](Value *Found) {
    if (Result != nullptr) {
      Result->addIncoming(Found, Builder.GetInsertBlock());
    }
    Builder.CreateBr(Join);
  };
  Builder.SetInsertPoint(Start);
  Builder.SetCurrentDebugLocation(Slow->getDebugLoc());
  for (const FastPathPlan &Plan : ArrayRef(Plans, Count)) {
    auto *Otherwise = BasicBlock::Create(Slow->getContext(), "slow", Join->getParent(), Join);
    Finish(PathWriter{Builder, Call, Plan, Otherwise}.write());
    Builder.SetInsertPoint(Otherwise);
  }
  Slow->moveBefore(*Builder.GetInsertBlock(), Builder.GetInsertPoint());
  Finish(Slow);
  if (!Call.Locator.empty()) {
    fillCache(*Slow, Call.Locator);
  }
}
