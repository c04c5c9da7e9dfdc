// Copies small structures in the pieces in which they were written.
//
// A load that spans two recent stores waits for both to reach the cache, and a value that went
// through a vector is lost to every analysis. LLVM copies by vectors, and by moves that overlap.

#include <llvm/ADT/bit.h>
#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

#include <set>

using namespace llvm;

namespace {

constexpr uint64_t WordBytes = 8;
// Anything longer is seldom written field by field just before it is copied.
constexpr uint64_t LongestCopy = 32;

struct Copy {
  Instruction *Read;
  Instruction *Write;
  Value *From;
  Value *To;
  uint64_t Bytes;
  Align Alignment;
  // Offsets at which a field of the source ends.
  std::set<uint64_t> Seams = {};
};

std::optional<Copy> asCopy(Instruction &Step) {
  if (auto *Call = dyn_cast<MemTransferInst>(&Step); Call != nullptr && !Call->isVolatile()) {
    if (const auto *Length = dyn_cast<ConstantInt>(Call->getLength())) {
      const Align Least =
          std::min(Call->getSourceAlign().valueOrOne(), Call->getDestAlign().valueOrOne());
      return Copy{Call, Call, Call->getRawSource(), Call->getRawDest(), Length->getZExtValue(),
                  Least};
    }
  }
  // The vectorizer makes these from the copies of two fields. Real vectors are better aligned.
  auto *Store = dyn_cast<StoreInst>(&Step);
  auto *Load = Store == nullptr ? nullptr : dyn_cast<LoadInst>(Store->getValueOperand());
  if (Load == nullptr || !Load->hasOneUse() || !Load->isSimple() || !Store->isSimple() ||
      !isa<FixedVectorType>(Load->getType()) ||
      Load->getDataLayout().getTypeSizeInBits(Load->getType()) != 2 * WordBytes * CHAR_BIT ||
      std::min(Load->getAlign(), Store->getAlign()) != WordBytes) {
    return std::nullopt;
  }
  return Copy{Load,          Store,           Load->getPointerOperand(), Store->getPointerOperand(),
              2 * WordBytes, Align(WordBytes)};
}

bool isWholeWords(const Copy &It) {
  return It.Bytes > WordBytes && It.Bytes % WordBytes == 0 && It.Alignment >= WordBytes;
}

// Typically what follows the tag of a union.
bool wouldOverlap(const Copy &It) { return popcount(It.Bytes % WordBytes) > 1; }

// Where the function stores fields, or loads a tag, as offsets from each base address.
DenseMap<const Value *, std::set<int64_t>> seamsOf(const Function &Body) {
  DenseMap<const Value *, std::set<int64_t>> Seams;
  const DataLayout &Layout = Body.getDataLayout();
  for (const Instruction &Step : instructions(Body)) {
    if (const Value *Address = getLoadStorePointerOperand(&Step)) {
      int64_t Offset = 0;
      const Value *Base = GetPointerBaseWithConstantOffset(Address, Offset, Layout);
      const uint64_t Bytes = Layout.getTypeStoreSize(getLoadStoreType(&Step)).getKnownMinValue();
      if (isa<StoreInst>(Step) || (Bytes == 1 && Offset == 0)) {
        Seams[Base].insert({Offset, Offset + static_cast<int64_t>(Bytes)});
      }
    }
  }
  return Seams;
}

SmallVector<Copy> smallCopies(Function &Body) {
  SmallVector<Copy> Copies;
  auto Seams = seamsOf(Body);
  for (Instruction &Step : instructions(Body)) {
    auto It = asCopy(Step);
    if (!It || It->Bytes > LongestCopy || !(isWholeWords(*It) || wouldOverlap(*It))) {
      continue;
    }
    int64_t Start = 0;
    const Value *Base = GetPointerBaseWithConstantOffset(It->From, Start, Body.getDataLayout());
    for (const int64_t Seam : Seams[Base]) {
      if (Seam > Start) {
        It->Seams.insert(static_cast<uint64_t>(Seam) - Start);
      }
    }
    Copies.push_back(*It);
  }
  return Copies;
}

LoadInst *loadPiece(IRBuilder<> &Reader, const Copy &It, uint64_t Offset, uint64_t Bytes) {
  Value *Address = Reader.CreateConstInBoundsGEP1_64(Reader.getInt8Ty(), It.From, Offset);
  return Reader.CreateAlignedLoad(Reader.getIntNTy(Bytes * CHAR_BIT), Address,
                                  commonAlignment(It.Alignment, Offset));
}

// Reads an aligned piece, by halves wherever a seam runs through it.
Value *readFields(IRBuilder<> &Reader, const Copy &It, uint64_t Offset, uint64_t Bytes) {
  const auto Seam = It.Seams.upper_bound(Offset);
  if (Seam == It.Seams.end() || *Seam >= Offset + Bytes) {
    LoadInst *Piece = loadPiece(Reader, It, Offset, Bytes);
    // It is still a plain move, but the code generator will not join it with its neighbour.
    Piece->setAtomic(AtomicOrdering::Unordered);
    return Piece;
  }
  const auto half = [&](uint64_t Start) {
    // Padding must not spoil the field beside it.
    Value *Half = Reader.CreateFreeze(readFields(Reader, It, Start, Bytes / 2));
    return Reader.CreateZExt(Half, Reader.getIntNTy(Bytes * CHAR_BIT));
  };
  Value *Low = half(Offset);
  return Reader.CreateOr(Low, Reader.CreateShl(half(Offset + Bytes / 2), Bytes / 2 * CHAR_BIT));
}

// The shortest piece comes first, since an odd size starts after a tag and ends with a word. All
// loads come before all stores, so the two may overlap.
void split(const Copy &It) {
  IRBuilder<> Reader(It.Read);
  SmallVector<std::pair<uint64_t, Value *>> Pieces;
  for (uint64_t Offset = 0; Offset < It.Bytes;) {
    const uint64_t Bytes = std::min(WordBytes, uint64_t{1} << countr_zero(It.Bytes - Offset));
    Pieces.emplace_back(Offset, isWholeWords(It) ? readFields(Reader, It, Offset, Bytes)
                                                 : loadPiece(Reader, It, Offset, Bytes));
    Offset += Bytes;
  }
  IRBuilder<> Writer(It.Write);
  for (auto [Offset, Piece] : Pieces) {
    Value *Address = Writer.CreateConstInBoundsGEP1_64(Writer.getInt8Ty(), It.To, Offset);
    Writer.CreateAlignedStore(Piece, Address, commonAlignment(It.Alignment, Offset));
  }
  It.Write->eraseFromParent();
  if (It.Read != It.Write) {
    It.Read->eraseFromParent();
  }
}

} // namespace

extern "C" {

size_t laneway_count_copies(Function *Body) { return smallCopies(*Body).size(); }

void laneway_split_copies(Function *Body) { for_each(smallCopies(*Body), split); }

} // extern "C"
