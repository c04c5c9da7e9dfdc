// Keeps the counts that LLVM derives from branch weights close to those of training.

#include "weights.h"
#include "shim.h"

#include <llvm/ADT/SmallVectorExtras.h>
#include <llvm/Analysis/BlockFrequencyInfo.h>
#include <llvm/Analysis/BranchProbabilityInfo.h>
#include <llvm/Analysis/LoopInfo.h>
#include <llvm/IR/CycleInfo.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/IR/ProfDataUtils.h>

#include <cmath>

using namespace llvm;

namespace {

using BlockSet = SmallPtrSet<const BasicBlock *, 32>;

// A smaller error is not worth falsifying the entries for.
constexpr double TolerableRatio = 1.25;

// No way out of a block that never ran is less likely than this, which bounds its loops.
constexpr uint32_t LongestGuessedOdds = 32;

struct Derived {
  explicit Derived(Function &Body)
      : Dominators(Body), Loops(Dominators), Odds(Body, Loops), Frequencies(Body, Odds, Loops) {}

  uint64_t runs(const BasicBlock *Block) const {
    return Frequencies.getBlockProfileCount(Block).value_or(0);
  }

  DominatorTree Dominators;
  LoopInfo Loops;
  BranchProbabilityInfo Odds;
  BlockFrequencyInfo Frequencies;
};

// Empty if it has none.
SmallVector<uint64_t> weightsOf(const Instruction &Exit) {
  SmallVector<uint32_t> Found;
  if (!extractBranchWeights(Exit, Found) || Found.size() != Exit.getNumSuccessors()) {
    return {};
  }
  return {Found.begin(), Found.end()};
}

bool wasTaken(ArrayRef<uint64_t> Weights, size_t Slot) {
  return Weights.empty() || Weights[Slot] != 0;
}

BlockSet blocksThatRan(const Function &Body) {
  BlockSet Ran{&Body.getEntryBlock()};
  SmallVector<const BasicBlock *> Pending{&Body.getEntryBlock()};
  while (!Pending.empty()) {
    const BasicBlock *Block = Pending.pop_back_val();
    const SmallVector<uint64_t> Weights = weightsOf(*Block->getTerminator());
    for (const auto [Slot, Next] : enumerate(successors(Block))) {
      if (wasTaken(Weights, Slot) && Ran.insert(Next).second) {
        Pending.push_back(Next);
      }
    }
  }
  return Ran;
}

// A loop that was left only from within a call, as by `exit`, would seem to run for ever.
void giveWayOut(const Cycle &Loop, const BlockSet &Ran) {
  for (const Cycle *Inner : Loop.children()) {
    giveWayOut(*Inner, Ran);
  }
  std::optional<std::pair<Instruction *, size_t>> Untaken;
  for (BasicBlock *Block : Loop.blocks()) {
    const SmallVector<uint64_t> Weights = weightsOf(*Block->getTerminator());
    for (const auto [Slot, Next] : enumerate(successors(Block))) {
      if (!Ran.contains(Block) || Loop.contains(Next)) {
        continue;
      }
      if (wasTaken(Weights, Slot)) {
        return;
      }
      Untaken = Untaken.value_or(std::pair(Block->getTerminator(), Slot));
    }
  }
  if (Untaken) {
    SmallVector<uint64_t> Weights = weightsOf(*Untaken->first);
    Weights[Untaken->second] = 1;
    setWeights(*Untaken->first, Weights);
  }
}

void scaleEntries(Function &Body, const BlockCounts &Counts) {
  const Derived Now(Body);
  double Wanted = 0;
  double Found = 0;
  for (const auto &[Block, Count] : Counts) {
    Wanted += static_cast<double>(Count);
    Found += static_cast<double>(Now.runs(Block));
  }
  if (Found > 0 && std::max(Wanted, Found) > TolerableRatio * std::min(Wanted, Found)) {
    const auto Entries = static_cast<double>(Now.runs(&Body.getEntryBlock()));
    Body.setEntryCount(static_cast<uint64_t>(std::max(1.0, std::round(Entries * Wanted / Found))));
  }
}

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

void setWeights(Instruction &Exit, ArrayRef<uint64_t> Weights) {
  const uint64_t Total = sum_of(Weights);
  if (Weights.size() > 1 && Total != 0) {
    const uint64_t Divisor = (Total / UINT32_MAX) + 1;
    const auto Fit = [&](uint64_t Weight) -> uint32_t { return divideCeil(Weight, Divisor); };
    setBranchWeights(Exit, map_to_vector(Weights, Fit), false);
  }
}

void fitToCounts(Function &Body, const BlockCounts &Counts) {
  CycleInfo Loops;
  Loops.compute(Body);
  const BlockSet Ran = blocksThatRan(Body);
  for (const Cycle *Loop : Loops.toplevel_cycles()) {
    giveWayOut(*Loop, Ran);
  }
  // The odds do not tell LLVM how the runs of a loop divide among several headers.
  Derived Shape(Body);
  for (const auto &[Block, Count] : Counts) {
    const bool IsHeader = Shape.Frequencies.isIrrLoopHeader(Block) ||
                          Block->getTerminator()->hasMetadata(LLVMContext::MD_irr_loop);
    MDBuilder Builder(Body.getContext());
    Block->getTerminator()->setMetadata(
        LLVMContext::MD_irr_loop, IsHeader ? Builder.createIrrLoopHeaderWeight(Count) : nullptr);
  }
  scaleEntries(Body, Counts);
}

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
