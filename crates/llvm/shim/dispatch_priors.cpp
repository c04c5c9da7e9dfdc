// Gives counts to the targets of a dispatch that training missed, and leaves the rest as it was.

#include "shim.h"
#include "weights.h"

#include <llvm/IR/CycleInfo.h>

using namespace llvm;

namespace {

// No way out of a block that never ran is less likely than this, which bounds its loops.
constexpr uint32_t LongestGuessedOdds = 32;

// The innermost loop around `Block` whose header ran, or null.
const Cycle *trainedLoop(const CycleInfo &Loops, const BasicBlock &Block, const BlockSet &Ran) {
  const Cycle *Loop = Loops.getCycle(&Block);
  while (Loop != nullptr && !Ran.contains(Loop->getHeader())) {
    Loop = Loop->getParentCycle();
  }
  return Loop;
}

// Whatever is guessed to enter code that never ran must neither multiply in its loops, nor leave
// the loop around it, which would then seem short.
void guessOdds(BasicBlock &Block, const Cycle *Around, const BranchProbabilityInfo &Odds) {
  const auto Stays = [&](const BasicBlock *Next) {
    return Around == nullptr || Around->contains(Next);
  };
  SmallVector<uint64_t> Weights;
  const uint32_t Least = BranchProbability::getDenominator() / LongestGuessedOdds /
                         std::max(1U, succ_size(&Block) - 1);
  for (const auto [Slot, Next] : enumerate(successors(&Block))) {
    const uint32_t Guess = Odds.getEdgeProbability(&Block, Slot).getNumerator();
    Weights.push_back(Stays(Next) ? std::max(Guess, Least) : 0);
  }
  setWeights(*Block.getTerminator(), Weights);
}

void raise(Instruction &Dispatch, const Cycle *Around, const DispatchPriors &Priors) {
  SmallVector<uint64_t> Weights = weightsOf(Dispatch);
  if (Weights.empty()) {
    return;
  }
  // The targets that leave the loop are raised among themselves, since they decide its length.
  for (const bool Leaves : {false, true}) {
    SmallVector<size_t> Slots;
    SmallVector<DispatchTarget> Targets;
    for (const auto [Slot, Next] : enumerate(successors(&Dispatch))) {
      if (Leaves == (Around != nullptr && !Around->contains(Next))) {
        Slots.push_back(Slot);
        Targets.push_back({Weights[Slot], isa<UnreachableInst>(Next->getTerminator())});
      }
    }
    if (!Targets.empty()) {
      Priors.raise(Priors.receiver, Targets.data(), Targets.size());
    }
    for (const auto [Slot, Target] : zip(Slots, Targets)) {
      Weights[Slot] = Target.weight;
    }
  }
  setWeights(Dispatch, Weights);
}

} // namespace

extern "C" void laneway_raise_dispatches(Function *Body, const DispatchPriors *Priors) {
  const auto IsDispatch = [](const BasicBlock &Block) {
    return isa<SwitchInst, IndirectBrInst>(Block.getTerminator());
  };
  if (none_of(*Body, IsDispatch)) {
    return;
  }
  CycleInfo Loops;
  Loops.compute(*Body);
  const BlockSet Ran = blocksThatRan(*Body);
  const Derived Before(*Body);
  BlockCounts Counts;
  for (BasicBlock &Block : *Body) {
    if (Ran.contains(&Block)) {
      Counts.emplace_back(&Block, Before.runs(&Block));
      if (IsDispatch(Block)) {
        raise(*Block.getTerminator(), Loops.getCycle(&Block), *Priors);
      }
    }
  }
  if (blocksThatRan(*Body).size() != Ran.size()) {
    for (BasicBlock &Block : *Body) {
      if (!Ran.contains(&Block) && Loops.getCycle(&Block) != nullptr &&
          isa<BranchInst, SwitchInst>(Block.getTerminator())) {
        guessOdds(Block, trainedLoop(Loops, Block, Ran), Before.Odds);
      }
    }
  }
  scaleEntries(*Body, Counts);
}
