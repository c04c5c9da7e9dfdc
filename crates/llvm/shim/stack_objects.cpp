// Gives a stack slot to an allocation whose block cannot outlive its function.
//
//   p = malloc(n)          p = n <= SIZE && !taken ? (taken = true, slot) : malloc(n)
//   use(p)            =>   use(p)
//   free(p)                if (p == slot) taken = false; else free(p)
//
// Only the escape has to be ruled out. The tests do the rest, and fold away where a block of a
// known size is freed on the lane that allocated it.

#include "heap_calls.h"
#include "merging.h"
#include "shim.h"

#include <llvm/ADT/SetVector.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

// As glibc aligns every block.
constexpr uint64_t BlockAlignment = 16;

// All that may be done with a block.
struct Life {
  // The values that may point into it.
  SetVector<Value *> Pointers;
  SetVector<CallBase *> Frees;
  // The other calls that are shown it.
  SetVector<CallBase *> Borrowers;

  // Returns false if the block may escape.
  bool follow(CallBase &Allocation) {
    Pointers.insert(&Allocation);
    for (size_t Next = 0; Next < Pointers.size(); ++Next) {
      if (!all_of(Pointers[Next]->uses(), [&](Use &Mention) { return admits(Mention); })) {
        return false;
      }
    }
    return all_of(Addresses, [&](const Value *Address) {
      return all_of(Address->users(), [&](const User *Step) { return isDistance(*Step); });
    });
  }

private:
  // The integers that are made of those pointers.
  SmallPtrSet<const Value *, 4> Addresses;

  // The distance between two places in the block does not tell where it is.
  bool isDistance(const User &Step) const {
    return Operator::getOpcode(&Step) == Instruction::Sub &&
           all_of(Step.operands(), [&](const Value *Side) { return Addresses.contains(Side); });
  }

  bool admits(Use &Mention) {
    auto *Code = cast<Instruction>(Mention.getUser());
    switch (Code->getOpcode()) {
    case Instruction::Load:
    case Instruction::ICmp:
      return true;
    case Instruction::Store:
      return Mention.getOperandNo() == StoreInst::getPointerOperandIndex();
    case Instruction::GetElementPtr:
    case Instruction::PHI:
    case Instruction::Select:
    case Instruction::Freeze:
      Pointers.insert(Code);
      return Code->getType()->isPointerTy();
    case Instruction::PtrToInt:
      Addresses.insert(Code);
      return true;
    case Instruction::Call:
    case Instruction::Invoke:
      return admitsCall(cast<CallBase>(*Code), Mention);
    default:
      return false;
    }
  }

  bool admitsCall(CallBase &Call, const Use &Mention) {
    if (isa<AssumeInst>(Call)) {
      return true;
    }
    if (!Call.isArgOperand(&Mention) || Call.isMustTailCall() || Call.isInlineAsm()) {
      return false;
    }
    if (heapCallOf(Call) == HeapCall::Free) {
      Frees.insert(&Call);
      return isa<CallInst>(Call);
    }
    const unsigned Index = Call.getArgOperandNo(&Mention);
    const CaptureInfo Captures = Call.getCaptureInfo(Index);
    const auto Forgets = [](CaptureComponents Kept) {
      return capturesNothing(Kept) || capturesAddressIsNullOnly(Kept);
    };
    if (!Forgets(Captures.getRetComponents())) {
      if (!Call.getType()->isPointerTy()) {
        return false;
      }
      Pointers.insert(&Call);
    }
    Borrowers.insert(&Call);
    return Forgets(Captures.getOtherComponents()) &&
           (Call.hasFnAttr(Attribute::NoFree) || Call.paramHasAttr(Index, Attribute::NoFree) ||
            Call.onlyReadsMemory());
  }
};

// Null if it may overflow.
Value *requestedBytes(const CallBase &Allocation, HeapCall Kind) {
  if (Kind != HeapCall::Calloc) {
    return Allocation.getArgOperand(0);
  }
  Value *Left = Allocation.getArgOperand(0);
  Value *Right = Allocation.getArgOperand(1);
  const auto *Count = dyn_cast<ConstantInt>(Left);
  const auto *Each = dyn_cast<ConstantInt>(Right);
  if (Count != nullptr && Each != nullptr) {
    return ConstantInt::get(Count->getType(), Count->getValue().umul_sat(Each->getValue()));
  }
  return Count != nullptr && Count->isOne() ? Right
         : Each != nullptr && Each->isOne() ? Left
                                            : nullptr;
}

// The slots must all stay in the entry block when that is split.
void gatherSlots(Function &Body) {
  BasicBlock &Entry = Body.getEntryBlock();
  const BasicBlock::iterator First = Entry.getFirstNonPHIOrDbgOrAlloca();
  for (Instruction &Code : make_early_inc_range(make_range(First, Entry.end()))) {
    if (const auto *Slot = dyn_cast<AllocaInst>(&Code); Slot != nullptr && Slot->isStaticAlloca()) {
      Code.moveBefore(First);
    }
  }
}

void allocateFromSlot(CallBase &Allocation, Value *Bytes, uint64_t Room, AllocaInst *Slot,
                      AllocaInst *IsTaken) {
  const bool IsZeroed = heapCallOf(Allocation) == HeapCall::Calloc;
  LLVMContext &Context = Allocation.getContext();
  BasicBlock *Before = Allocation.getParent();
  BasicBlock *OnHeap = Before->splitBasicBlock(&Allocation);
  BasicBlock *Join = nullptr;
  if (auto *Invoke = dyn_cast<InvokeInst>(&Allocation)) {
    BasicBlock *Next = Invoke->getNormalDest();
    Join = BasicBlock::Create(Context, "", Before->getParent(), Next);
    IRBuilder<>(Join).CreateBr(Next);
    Next->replacePhiUsesWith(OnHeap, Join);
    Invoke->setNormalDest(Join);
  } else {
    Join = OnHeap->splitBasicBlock(Allocation.getNextNode());
  }
  BasicBlock *OnStack = BasicBlock::Create(Context, "", Before->getParent(), OnHeap);

  Before->getTerminator()->eraseFromParent();
  IRBuilder<> Builder(Before);
  Builder.SetCurrentDebugLocation(Allocation.getDebugLoc());
  Value *Fits = Builder.CreateICmpULE(Bytes, Builder.getInt64(Room));
  Value *IsFree = Builder.CreateNot(Builder.CreateLoad(Builder.getInt1Ty(), IsTaken));
  Builder.CreateCondBr(Builder.CreateAnd(IsFree, Fits), OnStack, OnHeap,
                       MDBuilder(Context).createLikelyBranchWeights());

  Builder.SetInsertPoint(OnStack);
  Builder.CreateStore(Builder.getTrue(), IsTaken);
  if (IsZeroed) {
    Builder.CreateMemSet(Slot, Builder.getInt8(0), Bytes, Slot->getAlign());
  }
  Builder.CreateBr(Join);

  Builder.SetInsertPoint(Join->begin());
  PHINode *Block = Builder.CreatePHI(Allocation.getType(), 2);
  Allocation.replaceAllUsesWith(Block);
  Block->addIncoming(Slot, OnStack);
  Block->addIncoming(&Allocation, OnHeap);
}

void freeToSlot(CallBase &Free, AllocaInst *Slot, AllocaInst *IsTaken) {
  IRBuilder<> Builder(&Free);
  Instruction *OnStack = nullptr;
  Instruction *OnHeap = nullptr;
  SplitBlockAndInsertIfThenElse(Builder.CreateICmpEQ(Free.getArgOperand(0), Slot), &Free, &OnStack,
                                &OnHeap);
  Free.moveBefore(OnHeap->getIterator());
  Builder.SetInsertPoint(OnStack);
  // The next block in the slot may have another type, so no access to this one may sink below here.
  Builder.CreateFence(AtomicOrdering::SequentiallyConsistent, SyncScope::SingleThread);
  Builder.CreateStore(Builder.getFalse(), IsTaken);
}

} // namespace

// Returns the bytes that the frame has gained, or 0 if the call stays as it is. A block of unknown
// size gets a slot of `GuessedBytes`. No other call is removed.
extern "C" uint64_t laneway_move_to_stack(CallBase *Allocation, uint64_t MostBytes,
                                          uint64_t GuessedBytes) {
  Function &Body = *Allocation->getFunction();
  const HeapCall Kind = heapCallOf(*Allocation);
  // A recursion would need the slot at every level.
  if (Kind == HeapCall::Free || Kind == HeapCall::Realloc || Body.hasFnAttribute(RecursiveTag) ||
      Body.hasFnAttribute(TailCycleTag)) {
    return 0;
  }
  Value *Bytes = requestedBytes(*Allocation, Kind);
  const auto *Known = dyn_cast_or_null<ConstantInt>(Bytes);
  const uint64_t Wanted = Known != nullptr ? Known->getZExtValue() : GuessedBytes;
  Life Block;
  if (Bytes == nullptr || Wanted > MostBytes || !Block.follow(*Allocation) || Block.Frees.empty()) {
    return 0;
  }
  gatherSlots(Body);
  // As much as glibc would have let the program use.
  const uint64_t Room = alignTo(std::max(Wanted, BlockAlignment) + sizeof(size_t), BlockAlignment);
  IRBuilder<> Builder(&Body.getEntryBlock(), Body.getEntryBlock().begin());
  AllocaInst *Slot = Builder.CreateAlloca(ArrayType::get(Builder.getInt8Ty(), Room));
  Slot->setAlignment(Align(BlockAlignment));
  AllocaInst *IsTaken = Builder.CreateAlloca(Builder.getInt1Ty());
  Builder.SetInsertPointPastAllocas(&Body);
  Builder.CreateStore(Builder.getFalse(), IsTaken);

  allocateFromSlot(*Allocation, Bytes, Wanted, Slot, IsTaken);
  for (CallBase *Free : Block.Frees) {
    freeToSlot(*Free, Slot, IsTaken);
  }
  // That mark promises to leave the caller's frame alone.
  for (CallBase *Borrower : Block.Borrowers) {
    if (auto *Call = dyn_cast<CallInst>(Borrower); Call != nullptr && Call->isTailCall()) {
      Call->setTailCall(false);
    }
  }
  return Room;
}
