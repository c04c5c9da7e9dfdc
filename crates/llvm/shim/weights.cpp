// Keeps the counts that LLVM derives from branch weights close to those of training.

#include "weights.h"

#include <llvm/ADT/SmallVectorExtras.h>
#include <llvm/IR/CycleInfo.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/IR/ProfDataUtils.h>

#include <cmath>

using namespace llvm;

namespace {

// A smaller error is not worth falsifying the entries for.
constexpr double TolerableRatio = 1.25;

bool wasTaken(ArrayRef<uint64_t> Weights, size_t Slot) {
  return Weights.empty() || Weights[Slot] != 0;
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

} // namespace

SmallVector<uint64_t> weightsOf(const Instruction &Exit) {
  SmallVector<uint32_t> Found;
  if (!extractBranchWeights(Exit, Found) || Found.size() != Exit.getNumSuccessors()) {
    return {};
  }
  return {Found.begin(), Found.end()};
}

void setWeights(Instruction &Exit, ArrayRef<uint64_t> Weights) {
  const uint64_t Total = sum_of(Weights);
  if (Weights.size() > 1 && Total != 0) {
    const uint64_t Divisor = (Total / UINT32_MAX) + 1;
    const auto Fit = [&](uint64_t Weight) -> uint32_t { return divideCeil(Weight, Divisor); };
    setBranchWeights(Exit, map_to_vector(Weights, Fit), false);
  }
}

void setEdgeCounts(Instruction &Exit, function_ref<uint64_t(BasicBlock *)> CountTo) {
  if (!isa<BranchInst, SwitchInst, IndirectBrInst>(Exit)) {
    return;
  }
  SmallVector<uint64_t> Weights = weightsOf(Exit);
  Weights.resize(Exit.getNumSuccessors());
  SmallDenseMap<BasicBlock *, double> Totals;
  for (auto [Target, Weight] : zip(successors(&Exit), Weights)) {
    Totals[Target] += static_cast<double>(Weight + 1);
  }
  for (auto [Target, Weight] : zip(successors(&Exit), Weights)) {
    const double Share = static_cast<double>(Weight + 1) / Totals[Target];
    Weight = static_cast<uint64_t>(std::ceil(static_cast<double>(CountTo(Target)) * Share));
  }
  setWeights(Exit, Weights);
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
