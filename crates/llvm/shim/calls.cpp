// Which calls and functions may be split, and the normal form in which the planners see calls.

#include "merging.h"
#include "shim.h"

#include <llvm/Analysis/InlineCost.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

// The callee, if the call passes plain values to a body that cannot be replaced at load time.
Function *knownCallee(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  Function *Callee = Call != nullptr ? Call->getCalledFunction() : nullptr;
  if (Callee == nullptr || !Callee->hasExactDefinition() || !Callee->isDSOLocal() ||
      Callee->isVarArg() || Call->getCallingConv() != Callee->getCallingConv() ||
      laneway_must_stay_tail_call(Call) || Call->hasOperandBundles() || Call->doesNotReturn()) {
    return nullptr;
  }
  const auto IsCopied = [&](const Argument &Parameter) {
    return Parameter.hasPassPointeeByValueCopyAttr() || Parameter.hasSwiftErrorAttr() ||
           Call->isPassPointeeByValueArgument(Parameter.getArgNo());
  };
  return any_of(Callee->args(), IsCopied) ? nullptr : Callee;
}

// Whether the instruction means something else in another frame.
bool belongsToFrame(const Instruction &Code) {
  if (const auto *Slot = dyn_cast<AllocaInst>(&Code)) {
    return !Slot->isStaticAlloca();
  }
  const auto *Call = dyn_cast<CallBase>(&Code);
  if (Call == nullptr) {
    return false;
  }
  switch (Call->getIntrinsicID()) {
  case Intrinsic::addressofreturnaddress:
  case Intrinsic::eh_dwarf_cfa:
  case Intrinsic::eh_return_i64:
  case Intrinsic::eh_unwind_init:
  case Intrinsic::frameaddress:
  case Intrinsic::localescape:
  case Intrinsic::read_register:
  case Intrinsic::returnaddress:
  case Intrinsic::stacksave:
    return true;
  default:
    return laneway_must_stay_tail_call(Call) || Call->isConvergent() || Call->cannotDuplicate() ||
           Call->isInlineAsm();
  }
}

// A stack slot, a volatile access, or the address of a thread's variable.
bool isPrivateState(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  return isa<AllocaInst>(Code) || Code.isVolatile() ||
         (Call != nullptr && (Call->getIntrinsicID() == Intrinsic::threadlocal_address ||
                              (Call->doesNotAccessMemory() && !isa<IntrinsicInst>(Call))));
}

} // namespace

extern "C" {

// Whether it goes to a comparison or a branch, through at most `Steps` conversions and merges.
bool laneway_is_tested(const Value *Result, unsigned Steps) {
  return any_of(Result->users(), [&](const User *Reader) {
    return isa<CmpInst, BranchInst, SwitchInst>(Reader) ||
           (isa<SelectInst>(Reader) && Reader->getOperand(0) == Result) ||
           (isa<CastInst, ExtractValueInst, FreezeInst, PHINode>(Reader) && Steps > 0 &&
            laneway_is_tested(Reader, Steps - 1));
  });
}

bool laneway_is_recursive(const Function *Body) { return Body->hasFnAttribute(RecursiveTag); }

bool laneway_is_in_tail_cycle(const Function *Body) { return Body->hasFnAttribute(TailCycleTag); }

// Ends a block at each call that could be split, and gives the call a return site of its own.
void laneway_isolate_calls(Function *Body) {
  SmallVector<Instruction *> Calls;
  for (Instruction &Code : instructions(Body)) {
    if (knownCallee(Code) != nullptr) {
      Calls.push_back(&Code);
    }
  }
  for (Instruction *Call : Calls) {
    auto *Invoke = dyn_cast<InvokeInst>(Call);
    if (Invoke == nullptr) {
      Call->getParent()->splitBasicBlock(Call->getNextNode());
      // Otherwise a report would show the next line as run before the call has returned.
      Call->getNextNode()->setDebugLoc(Call->getDebugLoc());
    } else if (Invoke->getNormalDest()->getSinglePredecessor() == nullptr) {
      SplitBlockPredecessors(Invoke->getNormalDest(), {Invoke->getParent()}, "");
    }
  }
}

// The block's call, if it is in that form and could be split; or null.
Instruction *laneway_isolated_call(BasicBlock *Block) {
  Instruction *Exit = Block->getTerminator();
  const auto *Jump = dyn_cast<BranchInst>(Exit);
  Instruction *Call = Jump != nullptr && Jump->isUnconditional() ? Exit->getPrevNode() : Exit;
  if (Call == nullptr || knownCallee(*Call) == nullptr) {
    return nullptr;
  }
  const BasicBlock *Site = Exit->getSuccessor(0);
  return Site->getSinglePredecessor() == Block && Site->phis().empty() ? Call : nullptr;
}

CalleeFacts laneway_describe_callee(Function *Body) {
  const auto IsPinned = [](const BasicBlock &Block) {
    return Block.hasAddressTaken() || (!Block.isEntryBlock() && !laneway_is_copyable(&Block));
  };
  const Frame Slots(*Body);
  CalleeFacts Facts = {};
  Facts.is_clonable = Body->hasExactDefinition() && !Body->isVarArg() && !Body->hasSection() &&
                      !wipesRegisters(*Body) && !Body->hasPrefixData() &&
                      !Body->hasPrologueData() && none_of(*Body, IsPinned) &&
                      none_of(instructions(Body), belongsToFrame);
  Facts.is_inlinable = isInlineViable(*Body).isSuccess() && !Body->hasFnAttribute(NoSlpTag);
  Facts.is_noinline = Body->hasFnAttribute(Attribute::NoInline);
  Facts.has_private_state = any_of(instructions(Body), isPrivateState);
  Facts.frame_bytes = Slots.Bytes;
  Facts.frame_alignment = Slots.Alignment;
  return Facts;
}

} // extern "C"
