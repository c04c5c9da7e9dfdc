// Writes counts so that LLVM derives them again. It keeps only a function's entries and the odds of
// its branches, so a small error in the odds of a loop's exit multiplies all that is in the loop.

#pragma once

#include <llvm/Analysis/BlockFrequencyInfo.h>
#include <llvm/Analysis/BranchProbabilityInfo.h>
#include <llvm/Analysis/LoopInfo.h>
#include <llvm/IR/Dominators.h>

using BlockCounts = llvm::SmallVector<std::pair<llvm::BasicBlock *, uint64_t>>;
using BlockSet = llvm::SmallPtrSet<const llvm::BasicBlock *, 32>;

// What LLVM makes of a function's weights.
struct Derived {
  explicit Derived(llvm::Function &Body)
      : Dominators(Body), Loops(Dominators), Odds(Body, Loops, nullptr, &Dominators),
        Frequencies(Body, Odds, Loops) {}

  uint64_t runs(const llvm::BasicBlock *Block) const {
    return Frequencies.getBlockProfileCount(Block).value_or(0);
  }

  llvm::DominatorTree Dominators;
  llvm::LoopInfo Loops;
  llvm::BranchProbabilityInfo Odds;
  llvm::BlockFrequencyInfo Frequencies;
};

// Empty if it has none.
llvm::SmallVector<uint64_t> weightsOf(const llvm::Instruction &Exit);

// A weight that is not zero stays so, however large the others are. If all are zero, it does
// nothing.
void setWeights(llvm::Instruction &Exit, llvm::ArrayRef<uint64_t> Weights);

// The cases that share a target divide its count as their weights did.
void setEdgeCounts(llvm::Instruction &Exit,
                   llvm::function_ref<uint64_t(llvm::BasicBlock *)> CountTo);

BlockSet blocksThatRan(const llvm::Function &Body);

// Changes the function's entries, if that brings these blocks much closer to their counts.
void scaleEntries(llvm::Function &Body, const BlockCounts &Counts);

// Supplies what the weights cannot say of these counts, and scales the entries to match their sum.
void fitToCounts(llvm::Function &Body, const BlockCounts &Counts);
