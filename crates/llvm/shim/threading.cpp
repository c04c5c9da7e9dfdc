// LLVM 22's jump threading confuses two iterations if it copies a loop's header into the latch. It
// lists the headers when it starts, in order to leave them alone. But a loop with several entries,
// as lanes make them, gets another header if the pass folds one entry away.

#include "threading.h"

#include <llvm/ADT/Any.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/Transforms/Scalar/JumpThreading.h>

using namespace llvm;

namespace {

constexpr StringLiteral PinTag = "laneway-pin";

// From each block to the others with its immediate dominator that it reaches without passing that.
using Siblings = DenseMap<const BasicBlock *, SmallVector<const BasicBlock *, 2>>;

Siblings linkSiblings(Function &Body) {
  const DominatorTree Tree(Body);
  Siblings Links;
  for (const BasicBlock &Block : Body) {
    const DomTreeNode *Own = Tree.getNode(&Block);
    if (Own == nullptr) {
      continue;
    }
    for (const BasicBlock *Source : predecessors(&Block)) {
      const DomTreeNode *Above = Tree.getNode(Source);
      while (Above != nullptr && Above->getLevel() > Own->getLevel()) {
        Above = Above->getIDom();
      }
      if (Above != nullptr && Above != Own && Above != Own->getIDom()) {
        Links[Above->getBlock()].push_back(&Block);
      }
    }
  }
  return Links;
}

// Drops the blocks that no cycle leads to. Nearly always that is all of them.
void keepCycles(Siblings &Links) {
  DenseMap<const BasicBlock *, unsigned> Arrivals;
  for (const auto &Each : Links) {
    for (const BasicBlock *Next : Each.second) {
      ++Arrivals[Next];
    }
  }
  SmallVector<const BasicBlock *> Free;
  copy_if(make_first_range(Links), std::back_inserter(Free),
          [&](const BasicBlock *Block) { return !Arrivals.contains(Block); });
  while (!Free.empty()) {
    const BasicBlock *Block = Free.pop_back_val();
    for (const BasicBlock *Next : Links.lookup(Block)) {
      if (--Arrivals[Next] == 0) {
        Free.push_back(Next);
      }
    }
    Links.erase(Block);
  }
}

// A block can become a header only if it is on a cycle that holds none of its dominators.
void pinEntries(Function &Body) {
  Siblings Links = linkSiblings(Body);
  keepCycles(Links);
  for (BasicBlock &Block : Body) {
    if (Links.contains(&Block) && !Block.isEHPad()) {
      CallInst *Pin = IRBuilder<>(&Block, Block.getFirstInsertionPt())
                          .CreateIntrinsic(Intrinsic::sideeffect, {});
      Pin->setCannotDuplicate();
      Pin->addFnAttr(Attribute::get(Body.getContext(), PinTag));
    }
  }
}

void unpin(Function &Body) {
  for (Instruction &Code : make_early_inc_range(instructions(Body))) {
    if (auto *Call = dyn_cast<CallInst>(&Code); Call != nullptr && Call->hasFnAttr(PinTag)) {
      Call->eraseFromParent();
    }
  }
}

void ifThreading(StringRef Pass, const Any &Subject, void (*Work)(Function &)) {
  if (Pass == JumpThreadingPass::name()) {
    // The pins are gone again before anything else sees the function.
    Work(const_cast<Function &>(*any_cast<const Function *>(Subject)));
  }
}

} // namespace

void guardJumpThreading(PassInstrumentationCallbacks &Callbacks) {
  Callbacks.registerBeforeNonSkippedPassCallback(
      [](StringRef Pass, const Any &Subject) { ifThreading(Pass, Subject, pinEntries); });
  Callbacks.registerAfterPassCallback(
      [](StringRef Pass, const Any &Subject, const PreservedAnalyses & /*Kept*/) {
        ifThreading(Pass, Subject, unpin);
      });
}
