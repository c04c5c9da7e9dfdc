// The edits that reusing a value takes, where the C API has no way to make them.

#include "shim.h"

#include <llvm/IR/DebugInfoMetadata.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

extern "C" {

// A new block on every edge from the block that `Exit` ends to `Target`.
BasicBlock *laneway_edge_block(Instruction *Exit, BasicBlock *Target) {
  return SplitBlockPredecessors(Target, {Exit->getParent()}, ".value");
}

// Ends the block after `Store` with a branch, which seldom takes the way through a new block.
Instruction *laneway_guard_branch(Instruction *Store) {
  LLVMContext &Context = Store->getContext();
  SplitBlockAndInsertIfThen(ConstantInt::getTrue(Context), Store->getNextNode(), false,
                            MDBuilder(Context).createUnlikelyBranchWeights());
  return Store->getNextNode();
}

// Lets the instruction's result stand in for that of another, which promised less.
void laneway_weaken(Instruction *Code) {
  if (isa<LoadInst>(Code) && Code->hasMetadata(LLVMContext::MD_noundef)) {
    return;
  }
  Code->dropPoisonGeneratingAnnotations();
}

// A copy of `Like` on other operands, which promises nothing about them or about its result.
Instruction *laneway_repeat(LLVMBuilderRef Builder, const Instruction *Like, Value *const *Operands,
                            unsigned Count) {
  Instruction *Again = Like->clone();
  for (unsigned Index = 0; Index < Count; ++Index) {
    Again->setOperand(Index, Operands[Index]);
  }
  unwrap(Builder)->Insert(Again);
  Again->dropPoisonGeneratingAnnotations();
  Again->dropUBImplyingAttrsAndUnknownMetadata({LLVMContext::MD_tbaa});
  Again->dropLocation();
  if (auto *Load = dyn_cast<LoadInst>(Again)) {
    Load->setAlignment(Align(1));
  }
  return Again;
}

} // extern "C"
