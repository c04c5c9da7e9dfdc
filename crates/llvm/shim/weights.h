// Writes counts so that LLVM derives them again. It keeps only a function's entries and the odds of
// its branches, so a small error in the odds of a loop's exit multiplies all that is in the loop.

#pragma once

#include <llvm/ADT/DenseMap.h>
#include <llvm/IR/Function.h>

using BlockCounts = llvm::SmallVector<std::pair<llvm::BasicBlock *, uint64_t>>;

// A weight that is not zero stays so, however large the others are. If all are zero, it does
// nothing.
void setWeights(llvm::Instruction &Exit, llvm::ArrayRef<uint64_t> Weights);

// Supplies what the weights cannot say of these counts, and scales the entries to match their sum.
void fitToCounts(llvm::Function &Body, const BlockCounts &Counts);
