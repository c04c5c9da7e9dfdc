// Reads switches, and lowers them as the planner has chosen.

#include "shim.h"
#include "weights.h"

#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/ProfDataUtils.h>
#include <llvm/Support/KnownBits.h>

using namespace llvm;

namespace {

SmallVector<uint64_t> weightsOrZeros(const SwitchInst &Switch) {
  SmallVector<uint64_t> Weights = weightsOf(Switch);
  Weights.resize(Switch.getNumSuccessors());
  return Weights;
}

void replaceWeights(Instruction &Exit, ArrayRef<uint64_t> Weights) {
  Exit.setMetadata(LLVMContext::MD_prof, nullptr);
  setWeights(Exit, Weights);
}

// Gives the phis of `Target` an input for one more edge, equal to that from `Like`.
void addEdge(BasicBlock *From, BasicBlock *Target, const BasicBlock *Like) {
  for (PHINode &Phi : Target->phis()) {
    Phi.addIncoming(Phi.getIncomingValueForBlock(Like), From);
  }
}

void dropDefault(SwitchInst &Switch) {
  BasicBlock *Never = BasicBlock::Create(Switch.getContext(), "never", Switch.getFunction());
  IRBuilder<>(Never).CreateUnreachable();
  Switch.getDefaultDest()->removePredecessor(Switch.getParent(), true);
  Switch.setDefaultDest(Never);
}

} // namespace

extern "C" {

uint64_t laneway_largest_operand(const SwitchInst *Switch) {
  const KnownBits Known = computeKnownBits(Switch->getCondition(), Switch->getDataLayout());
  return Known.getMaxValue().getZExtValue();
}

void laneway_add_bit_test(SwitchInst *Switch, BasicBlock *Target, uint64_t Low, uint64_t Span,
                          uint64_t Mask) {
  SmallVector<uint64_t> Weights = weightsOrZeros(*Switch);
  uint64_t Taken = 0;
  uint64_t Rest = 0;
  for (auto [Successor, Weight] : zip(successors(Switch), Weights)) {
    if (Successor == Target) {
      Taken += std::exchange(Weight, 0);
    }
    Rest += Weight;
  }
  replaceWeights(*Switch, Weights);

  BasicBlock *RangeTest = Switch->getParent();
  BasicBlock *Table = RangeTest->splitBasicBlock(Switch, "table");
  BasicBlock *BitTest = BasicBlock::Create(Switch->getContext(), "bit", Table->getParent(), Table);
  RangeTest->getTerminator()->eraseFromParent();
  IRBuilder<> Builder(RangeTest);
  Builder.SetCurrentDebugLocation(Switch->getDebugLoc());
  Value *Operand = Builder.CreateZExt(Switch->getCondition(), Builder.getInt64Ty());
  Value *Bit = Builder.CreateSub(Operand, Builder.getInt64(Low));
  Value *IsInside = Builder.CreateICmpULE(Bit, Builder.getInt64(Span));

  if (Target != Switch->getDefaultDest() && Mask == maskTrailingOnes<uint64_t>(Span + 1)) {
    replaceWeights(*Builder.CreateCondBr(IsInside, Target, Table), {Taken, Rest});
    addEdge(RangeTest, Target, Table);
    BitTest->eraseFromParent();
    return;
  }
  // The counts do not say which of the two tests turns a value away.
  if (Target == Switch->getDefaultDest()) {
    Taken = divideCeil(Taken, 2);
    replaceWeights(*Builder.CreateCondBr(IsInside, BitTest, Target), {Taken + Rest, Taken});
    addEdge(RangeTest, Target, Table);
  } else {
    Rest = divideCeil(Rest, 2);
    replaceWeights(*Builder.CreateCondBr(IsInside, BitTest, Table), {Taken + Rest, Rest});
  }
  Builder.SetInsertPoint(BitTest);
  Value *Selected = Builder.CreateAnd(Builder.CreateShl(Builder.getInt64(1), Bit), Mask);
  Value *IsSet = Builder.CreateIsNotNull(Selected);
  replaceWeights(*Builder.CreateCondBr(IsSet, Target, Table), {Taken, Rest});
  addEdge(BitTest, Target, Table);
  if (Target == Switch->getDefaultDest()) {
    dropDefault(*Switch);
  }
}

// `Values` must be all that can reach the default.
void laneway_complete_switch(SwitchInst *Switch, const uint64_t *Values, size_t Count) {
  SmallVector<uint64_t> Weights = weightsOrZeros(*Switch);
  Weights.append(Count, divideCeil(std::exchange(Weights.front(), 0), Count));
  auto *Type = cast<IntegerType>(Switch->getCondition()->getType());
  for (const uint64_t Value : ArrayRef(Values, Count)) {
    Switch->addCase(ConstantInt::get(Type, Value), Switch->getDefaultDest());
    addEdge(Switch->getParent(), Switch->getDefaultDest(), Switch->getParent());
  }
  dropDefault(*Switch);
  replaceWeights(*Switch, Weights);
}

} // extern "C"
