// Turns a branch and its two arms into straight code.

#include "shim.h"

#include <llvm/Analysis/Loads.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

constexpr StringLiteral SlotTag = "laneway.idle";

// Takes the loads and stores of the arm that is not chosen.
Value *idleSlot(Function &Body) {
  BasicBlock &Entry = Body.getEntryBlock();
  for (Instruction &Code : Entry) {
    if (isa<AllocaInst>(Code) && Code.hasMetadata(SlotTag)) {
      return &Code;
    }
  }
  IRBuilder<> Builder(&Entry, Entry.begin());
  AllocaInst *Slot = Builder.CreateAlloca(Builder.getInt64Ty(), nullptr, "idle");
  Slot->setMetadata(SlotTag, MDNode::get(Body.getContext(), {}));
  return Slot;
}

struct Converter {
  BranchInst &Branch;
  IRBuilder<> Builder;

  Value *choose(Value *IfTrue, Value *IfFalse) {
    return IfTrue == IfFalse
               ? IfTrue
               : Builder.CreateSelect(Branch.getCondition(), IfTrue, IfFalse, "", &Branch);
  }

  bool needsGuard(Instruction &Code) {
    auto *Load = dyn_cast<LoadInst>(&Code);
    return isa<StoreInst>(Code) ||
           (Load != nullptr &&
            !isSafeToLoadUnconditionally(Load->getPointerOperand(), Load->getType(),
                                         Load->getAlign(), Load->getDataLayout(), &Branch));
  }

  // One of the two may be null. If neither is, they are both loads or both stores, of one type.
  void hoist(Instruction *IfTrue, Instruction *IfFalse) {
    Instruction *Kept = IfTrue != nullptr ? IfTrue : IfFalse;
    Instruction *Dropped = IfTrue != nullptr ? IfFalse : nullptr;
    if (Dropped != nullptr || needsGuard(*Kept)) {
      Align Least = Align(sizeof(uint64_t));
      const auto Address = [&](Instruction *Access) {
        if (Access == nullptr) {
          return idleSlot(*Branch.getFunction());
        }
        Least = std::min(Least, getLoadStoreAlignment(Access));
        return getLoadStorePointerOperand(Access);
      };
      Value *First = Address(IfTrue);
      Kept->setOperand(Kept->getNumOperands() - 1, choose(First, Address(IfFalse)));
      setLoadStoreAlignment(Kept, Least);
    }
    if (Dropped != nullptr) {
      if (isa<StoreInst>(Kept)) {
        Kept->setOperand(0, choose(Kept->getOperand(0), Dropped->getOperand(0)));
      }
      Dropped->replaceAllUsesWith(Kept);
      Dropped->eraseFromParent();
      Kept->dropPoisonGeneratingMetadata();
    }
    Kept->dropUBImplyingAttrsAndMetadata();
    Kept->dropDbgRecords();
    Kept->dropLocation();
    Kept->moveBefore(Branch.getIterator());
  }
};

} // namespace

extern "C" {

// The code generator then makes no branch of a select.
void laneway_mark_unpredictable(Instruction *Code) {
  Code->setMetadata(LLVMContext::MD_unpredictable,
                    MDBuilder(Code->getContext()).createUnpredictable());
}

// `Steps` has every instruction of the arms but their jumps to `Join`. No block but the arms goes.
void laneway_convert_to_selects(Instruction *Exit, BasicBlock *Join, Instruction *const (*Steps)[2],
                                size_t Count) {
  auto &Branch = cast<BranchInst>(*Exit);
  laneway_mark_unpredictable(&Branch);
  Converter Work{Branch, IRBuilder<>(&Branch)};
  for (const auto &[IfTrue, IfFalse] : ArrayRef(Steps, Count)) {
    Work.hoist(IfTrue, IfFalse);
  }

  BasicBlock *Head = Branch.getParent();
  const auto Arm = [&](unsigned Side) {
    return Branch.getSuccessor(Side) == Join ? Head : Branch.getSuccessor(Side);
  };
  const std::array Arms = {Arm(0), Arm(1)};
  // A phi of a loop's header may be the input of another, so none changes before all are read.
  SmallVector<Value *> Merged;
  for (const PHINode &Phi : Join->phis()) {
    Merged.push_back(
        Work.choose(Phi.getIncomingValueForBlock(Arms[0]), Phi.getIncomingValueForBlock(Arms[1])));
  }
  for (auto [Phi, Input] : zip(Join->phis(), Merged)) {
    Phi.removeIncomingValue(Arms[0], false);
    Phi.removeIncomingValue(Arms[1], false);
    Phi.addIncoming(Input, Head);
  }
  Instruction *Jump = Work.Builder.CreateBr(Join);
  Jump->copyMetadata(Branch, {LLVMContext::MD_loop});
  Branch.eraseFromParent();
  for (BasicBlock *Empty : Arms) {
    if (Empty != Head) {
      Jump->copyMetadata(*Empty->getTerminator(), {LLVMContext::MD_loop});
      Empty->eraseFromParent();
    }
  }
}

// Lets the branch around this one be converted in turn.
void laneway_merge_straight_blocks(Function *Body) {
  for (BasicBlock &Block : make_early_inc_range(*Body)) {
    MergeBlockIntoPredecessor(&Block);
  }
}

} // extern "C"
