// Keeps LLVM from taking the targets of a dispatch that training missed for dead code.
//
// An opcode that the training script lacks has a count of zero, and so gets no inlining, no
// registers and the smallest code. On other inputs, interpreters spend much of their time there.

#include <llvm/IR/CFG.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/ProfDataUtils.h>

#include <numeric>

using namespace llvm;

namespace {

// Each target gets at least this share of the average target's count: enough not to be cold, and
// too little to be hot.
constexpr double LeastShareOfAverage = 0.01;

void raiseWeights(Instruction &Exit) {
  SmallVector<uint32_t> Old;
  if (!isa<SwitchInst, IndirectBrInst>(Exit) || !extractBranchWeights(Exit, Old)) {
    return;
  }
  const double Average =
      std::accumulate(Old.begin(), Old.end(), 0.0) / static_cast<double>(Old.size());
  const auto Least = static_cast<uint64_t>(Average * LeastShareOfAverage);
  if (Least == 0) {
    return;
  }
  SmallVector<uint64_t> Weights;
  for (auto [Target, Weight] : zip(successors(&Exit), Old)) {
    const bool IsFatal = isa<UnreachableInst>(Target->getTerminator());
    Weights.push_back(IsFatal ? Weight : std::max<uint64_t>(Weight, Least));
  }
  setFittedBranchWeights(Exit, Weights, false);
}

} // namespace

extern "C" void laneway_allow_for_other_inputs(Module *Program) {
  for (Function &Body : *Program) {
    for (BasicBlock &Block : Body) {
      raiseWeights(*Block.getTerminator());
    }
  }
}
