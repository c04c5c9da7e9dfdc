// Copies small structures word by word.
//
// A 16-byte load of what two stores have just written waits for both to reach the cache, and a
// value that went through a vector is lost to every analysis. Words have neither problem.

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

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
  // The vectorizer makes these from the copies of two fields.
  auto *Store = dyn_cast<StoreInst>(&Step);
  auto *Load = Store == nullptr ? nullptr : dyn_cast<LoadInst>(Store->getValueOperand());
  if (Load == nullptr || !Load->hasOneUse() || !Load->isSimple() || !Store->isSimple() ||
      !isa<FixedVectorType>(Load->getType()) ||
      Load->getDataLayout().getTypeSizeInBits(Load->getType()) != 2 * WordBytes * CHAR_BIT) {
    return std::nullopt;
  }
  return Copy{Load,
              Store,
              Load->getPointerOperand(),
              Store->getPointerOperand(),
              2 * WordBytes,
              std::min(Load->getAlign(), Store->getAlign())};
}

bool isSmallStructure(const Copy &It) {
  const bool IsRealVector = isa<LoadInst>(It.Read) && It.Alignment > WordBytes;
  return It.Bytes > WordBytes && It.Bytes <= LongestCopy && It.Bytes % WordBytes == 0 &&
         It.Alignment >= WordBytes && !IsRealVector;
}

// All loads come before all stores, so the two may overlap.
void split(const Copy &It) {
  IRBuilder<> Reader(It.Read);
  IRBuilder<> Writer(It.Write);
  const auto wordAt = [](IRBuilder<> &Builder, Value *Base, uint64_t Index) {
    return Builder.CreateConstInBoundsGEP1_64(Builder.getInt64Ty(), Base, Index);
  };
  SmallVector<Value *> Words;
  for (uint64_t Index = 0; Index < It.Bytes / WordBytes; ++Index) {
    LoadInst *Word = Reader.CreateAlignedLoad(Reader.getInt64Ty(), wordAt(Reader, It.From, Index),
                                              Align(WordBytes));
    // It is still a plain move, but the code generator will not join it with its neighbour.
    Word->setAtomic(AtomicOrdering::Unordered);
    Words.push_back(Word);
  }
  for (auto [Index, Word] : enumerate(Words)) {
    Writer.CreateAlignedStore(Word, wordAt(Writer, It.To, Index), Align(WordBytes));
  }
  It.Write->eraseFromParent();
  if (It.Read != It.Write) {
    It.Read->eraseFromParent();
  }
}

SmallVector<Copy> smallCopies(Function &Body) {
  SmallVector<Copy> Copies;
  for (Instruction &Step : instructions(Body)) {
    if (const auto It = asCopy(Step); It && isSmallStructure(*It)) {
      Copies.push_back(*It);
    }
  }
  return Copies;
}

} // namespace

extern "C" {

size_t laneway_count_copies(Function *Body) { return smallCopies(*Body).size(); }

void laneway_split_copies(Function *Body) { for_each(smallCopies(*Body), split); }

} // extern "C"
