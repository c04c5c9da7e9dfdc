// Tests of one value for one constant.

#include "shim.h"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/ProfDataUtils.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

extern "C" {

// Both ways lead on to `Before`. The original may not have branched on the value, so it is frozen.
void laneway_guard_value(Value *Tested, uint64_t Constant, Instruction *Before, uint64_t Hits,
                         uint64_t Misses) {
  IRBuilder<> Builder(Before);
  Value *Matches = Builder.CreateICmpEQ(Builder.CreateFreeze(Tested),
                                        ConstantInt::get(Tested->getType(), Constant));
  BasicBlock *Test = Before->getParent();
  SplitBlockAndInsertIfThen(Matches, Before->getIterator(), false);
  setFittedBranchWeights(*Test->getTerminator(), {Hits, Misses}, false);
}

} // extern "C"
