// Finds the copies of memory, and replaces one by the loads and stores that an edit lists.

#include "shim.h"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

using namespace llvm;

namespace {

struct Copy {
  Instruction *Read;
  Value *From;
  Value *To;
  uint64_t Bytes;
  Align Alignment;
};

std::optional<Copy> asCopy(Instruction &Write) {
  if (auto *Call = dyn_cast<MemTransferInst>(&Write); Call != nullptr && !Call->isVolatile()) {
    if (const auto *Length = dyn_cast<ConstantInt>(Call->getLength())) {
      const Align Least =
          std::min(Call->getSourceAlign().valueOrOne(), Call->getDestAlign().valueOrOne());
      return Copy{Call, Call->getRawSource(), Call->getRawDest(), Length->getZExtValue(), Least};
    }
  }
  auto *Store = dyn_cast<StoreInst>(&Write);
  auto *Load = Store == nullptr ? nullptr : dyn_cast<LoadInst>(Store->getValueOperand());
  if (Load == nullptr || !Load->hasOneUse() || !Load->isSimple() || !Store->isSimple() ||
      !isa<FixedVectorType>(Load->getType()) ||
      !Load->getDataLayout().typeSizeEqualsStoreSize(Load->getType())) {
    return std::nullopt;
  }
  return Copy{Load, Load->getPointerOperand(), Store->getPointerOperand(),
              Load->getDataLayout().getTypeStoreSize(Load->getType()),
              std::min(Load->getAlign(), Store->getAlign())};
}

uint64_t bytesOf(ArrayRef<CopiedField> Fields) {
  return Fields.back().offset + Fields.back().bytes - Fields.front().offset;
}

Value *loadPiece(IRBuilder<> &Reader, const Copy &It, ArrayRef<CopiedField> Fields,
                 bool KeepsApart) {
  Type *Whole = Reader.getIntNTy(bytesOf(Fields) * CHAR_BIT);
  Value *Piece = nullptr;
  for (const CopiedField &Field : Fields) {
    Value *Address = Reader.CreateConstInBoundsGEP1_64(Reader.getInt8Ty(), It.From, Field.offset);
    LoadInst *Load = Reader.CreateAlignedLoad(Reader.getIntNTy(Field.bytes * CHAR_BIT), Address,
                                              commonAlignment(It.Alignment, Field.offset));
    if (KeepsApart) {
      // It is still a plain move, but the code generator will not join it with its neighbour.
      Load->setAtomic(AtomicOrdering::Unordered);
    }
    if (Fields.size() == 1) {
      return Load;
    }
    // Padding must not spoil the field beside it.
    Value *Part = Reader.CreateZExt(Reader.CreateFreeze(Load), Whole);
    const uint64_t Shift = (Field.offset - Fields.front().offset) * CHAR_BIT;
    Piece = Piece == nullptr ? Part : Reader.CreateOr(Piece, Reader.CreateShl(Part, Shift));
  }
  return Piece;
}

} // namespace

extern "C" {

bool laneway_describe_copy(Instruction *Write, CopyFacts *Facts) {
  const std::optional<Copy> It = asCopy(*Write);
  if (It) {
    *Facts = {It->From, It->Bytes, It->Alignment.value(), It->Read != Write};
  }
  return It.has_value();
}

void laneway_copy_in_pieces(Instruction *Write, const CopiedField *Fields, size_t Count,
                            bool KeepsApart) {
  const std::optional<Copy> It = asCopy(*Write);
  if (!It) {
    report_fatal_error("an edit names no copy");
  }
  IRBuilder<> Reader(It->Read);
  SmallVector<std::pair<uint64_t, Value *>> Pieces;
  for (size_t First = 0, Last = 0; Last < Count; ++Last) {
    if (Fields[Last].ends_piece) {
      const ArrayRef Own(Fields + First, Fields + Last + 1);
      Pieces.emplace_back(Own.front().offset, loadPiece(Reader, *It, Own, KeepsApart));
      First = Last + 1;
    }
  }
  IRBuilder<> Writer(Write);
  for (auto [Offset, Piece] : Pieces) {
    Value *Address = Writer.CreateConstInBoundsGEP1_64(Writer.getInt8Ty(), It->To, Offset);
    Writer.CreateAlignedStore(Piece, Address, commonAlignment(It->Alignment, Offset));
  }
  const bool IsPair = It->Read != Write;
  Write->eraseFromParent();
  if (IsPair) {
    It->Read->eraseFromParent();
  }
}

} // extern "C"
