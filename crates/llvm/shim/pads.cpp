// Keeps LLVM 22 from miscompiling a landing pad whose calls also share their return site.
//
// If two blocks have the same phi, the code generator sets one register for both, where the first
// of them needs it. For a return site that is after the call, which an exception skips. Lanes make
// this shape whenever copies of a call join again.

#include "shim.h"

#include <llvm/IR/CFG.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

// Where jumps lead from a call's return site, since the code generator drops empty blocks. Null if
// they never end.
const BasicBlock *endOfJumpsAfter(const BasicBlock *Caller) {
  SmallPtrSet<const BasicBlock *, 4> Seen;
  const BasicBlock *Block = cast<InvokeInst>(Caller->getTerminator())->getNormalDest();
  while (const BasicBlock *Next = Block->getUniqueSuccessor()) {
    if (!Seen.insert(Block).second) {
      return nullptr;
    }
    Block = Next;
  }
  return Block;
}

bool isAtRisk(const BasicBlock &Block) {
  return Block.isLandingPad() && isa<PHINode>(Block.front()) && Block.hasNPredecessorsOrMore(2) &&
         all_equal(map_range(predecessors(&Block), endOfJumpsAfter));
}

} // namespace

// Gives each call of such a pad a pad of its own.
extern "C" void laneway_separate_pads(Module *Program) {
  for (Function &Body : *Program) {
    SmallVector<BasicBlock *> Pending(make_pointer_range(make_filter_range(Body, isAtRisk)));
    while (!Pending.empty()) {
      BasicBlock *Pad = Pending.pop_back_val();
      SmallVector<BasicBlock *, 2> OwnAndRest;
      SplitLandingPadPredecessors(Pad, {*pred_begin(Pad)}, ".own", ".rest", OwnAndRest);
      if (isAtRisk(*OwnAndRest.back())) {
        Pending.push_back(OwnAndRest.back());
      }
    }
  }
}
