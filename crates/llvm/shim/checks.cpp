#include "checks.h"
#include "shim.h"

#include <llvm/ADT/SetVector.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/IR/Operator.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

// Anything may stand for poison, so each part is frozen: LLVM then takes it to be equal.
Value *differs(IRBuilder<> &Builder, Value *First, Value *Second) {
  Type *Whole = First->getType();
  if (Whole->isAggregateType()) {
    const uint64_t Count =
        Whole->isStructTy() ? Whole->getStructNumElements() : Whole->getArrayNumElements();
    Value *Any = Builder.getFalse();
    for (unsigned Field = 0; Field < Count; ++Field) {
      Value *Part = Builder.CreateExtractValue(First, Field);
      Any =
          Builder.CreateOr(differs(Builder, Part, Builder.CreateExtractValue(Second, Field)), Any);
    }
    return Any;
  }
  Value *Differs = nullptr;
  if (Whole->isFPOrFPVectorTy()) {
    // Arithmetic may give any NaN.
    Type *Bits = Whole->getWithNewType(Builder.getIntNTy(Whole->getScalarSizeInBits()));
    Value *Pattern = Builder.CreateBitCast(First, Bits);
    Differs = Builder.CreateICmpNE(Pattern, Builder.CreateBitCast(Second, Bits));
    Value *IsNumber = Builder.CreateFCmpORD(First, First);
    Value *HasNumber = Builder.CreateOr(IsNumber, Builder.CreateFCmpORD(Second, Second));
    Differs = Builder.CreateAnd(Differs, HasNumber);
  } else {
    Differs = Builder.CreateICmpNE(First, Second);
  }
  Differs = Builder.CreateFreeze(Differs);
  return Whole->isVectorTy() ? Builder.CreateOrReduce(Differs) : Differs;
}

// Null if nothing may come after it.
Instruction *placeAfter(Value &Result) {
  auto *Code = dyn_cast<Instruction>(&Result);
  if (Code == nullptr) {
    return &cast<Argument>(Result).getParent()->getEntryBlock().front();
  }
  if (Code->isTerminator()) {
    return &*SplitBlockPredecessors(Code->getSuccessor(0), {Code->getParent()}, ".check")
                 ->getFirstInsertionPt();
  }
  if (const auto *Call = dyn_cast<CallInst>(Code); Call != nullptr && Call->isMustTailCall()) {
    return nullptr;
  }
  return isa<PHINode>(Code) ? &*Code->getParent()->getFirstInsertionPt() : Code->getNextNode();
}

// An unused result may overflow into poison, for which any finding is right and no comparison is.
// So the arithmetic that leads to a checked value wraps, as it does for the analyses.
void dropPromises(Value &Checked) {
  constexpr size_t MostInstructions = 64;
  SmallSetVector<Value *, 16> Slice;
  Slice.insert(&Checked);
  for (size_t Next = 0; Next < std::min(Slice.size(), MostInstructions); ++Next) {
    if (isa<BinaryOperator, CastInst, ICmpInst, GetElementPtrInst, PHINode, SelectInst>(
            Slice[Next])) {
      auto *Code = cast<Instruction>(Slice[Next]);
      if (!isa<FPMathOperator>(Code)) {
        Code->dropPoisonGeneratingFlags();
      }
      Slice.insert_range(Code->operand_values());
    }
  }
}

// Two runs of such an instruction need not agree.
bool isApproximate(const Value &Result) {
  const auto *Operation = dyn_cast<FPMathOperator>(&Result);
  return Operation != nullptr && Operation->getFastMathFlags().any();
}

} // namespace

void trapIfDifferent(Value &Found, Value &Expected, Instruction &Place) {
  BasicBlock *Block = Place.getParent();
  // Slots that left the entry block would be allocated at run time.
  if (Block->isEntryBlock()) {
    for (Instruction &Code : make_early_inc_range(make_range(Place.getIterator(), Block->end()))) {
      if (auto *Slot = dyn_cast<AllocaInst>(&Code); Slot != nullptr && Slot->isStaticAlloca()) {
        if (Slot == &Place) {
          trapIfDifferent(Found, Expected, *Place.getNextNode());
          return;
        }
        Slot->moveBefore(Place.getIterator());
      }
    }
  }
  dropPromises(Found);
  dropPromises(Expected);
  IRBuilder<> Builder(&Place);
  MDNode *Weights = MDBuilder(Place.getContext()).createUnlikelyBranchWeights();
  Value *Differs = differs(Builder, &Found, &Expected);
  Builder.SetInsertPoint(SplitBlockAndInsertIfThen(Differs, Place.getIterator(), true, Weights));
  Builder.CreateIntrinsic(Intrinsic::trap, {});
}

// The same, as soon as an instruction or a parameter has its value.
void laneway_check_result(Value *Found, Value *Expected) {
  if (Instruction *Place = isApproximate(*Found) ? nullptr : placeAfter(*Found)) {
    trapIfDifferent(*Found, *Expected, *Place);
  }
}
