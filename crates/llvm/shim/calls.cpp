// Which calls and functions may be split, and the normal form in which the planners see calls.

#include "merging.h"

#include <llvm/Analysis/InlineCost.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

extern "C" bool laneway_is_copyable(const BasicBlock *Block);
extern "C" bool laneway_must_stay_tail_call(const Instruction *Candidate);

namespace {

// Keep in step with `CLONINGS` in read/lower.rs.
enum Cloning : uint8_t { Forbidden, Called, InlinedForExits, Inlined };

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

// What `noinline` is commonly meant to keep apart from the caller: a stack slot, a volatile
// access, or the address of a thread's variable in code that may move between threads.
bool needsBarrier(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  return isa<AllocaInst>(Code) || Code.isVolatile() ||
         (Call != nullptr && (Call->getIntrinsicID() == Intrinsic::threadlocal_address ||
                              (Call->doesNotAccessMemory() && !isa<IntrinsicInst>(Call))));
}

// Through how many conversions and merges a result is followed to a test.
constexpr unsigned LongestWayToTest = 3;

bool isTested(const Value &Result, unsigned Steps) {
  return any_of(Result.users(), [&](const User *Reader) {
    return isa<CmpInst, BranchInst, SwitchInst>(Reader) ||
           (isa<SelectInst>(Reader) && Reader->getOperand(0) == &Result) ||
           (isa<CastInst, ExtractValueInst, FreezeInst, PHINode>(Reader) && Steps > 0 &&
            isTested(*Reader, Steps - 1));
  });
}

} // namespace

extern "C" {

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

uint8_t laneway_cloning(Function *Body) {
  const auto IsPinned = [](const BasicBlock &Block) {
    return Block.hasAddressTaken() || (!Block.isEntryBlock() && !laneway_is_copyable(&Block));
  };
  if (!Body->hasExactDefinition() || Body->isVarArg() || Body->hasSection() ||
      wipesRegisters(*Body) || Body->hasPrefixData() || Body->hasPrologueData() ||
      any_of(*Body, IsPinned) || any_of(instructions(Body), belongsToFrame)) {
    return Forbidden;
  }
  const Frame Slots(*Body);
  const auto WouldSwell = [&](const User *Mention) {
    const auto *Call = dyn_cast<CallBase>(Mention);
    return Call != nullptr && Call->getFunction()->hasFnAttribute(RecursiveTag) &&
           !Slots.suitsRecursion(*Call->getFunction());
  };
  if (!isInlineViable(*Body).isSuccess() || Slots.Bytes > SmallFrameBytes || Slots.IsRealigned ||
      Body->hasFnAttribute(NoSlpTag) || (Slots.Bytes > 0 && any_of(Body->users(), WouldSwell))) {
    return Called;
  }
  if (!Body->hasFnAttribute(Attribute::NoInline)) {
    return Inlined;
  }
  const bool IsAlwaysTested = all_of(Body->users(), [](const User *Mention) {
    return !isa<CallBase>(Mention) || isTested(*Mention, LongestWayToTest);
  });
  return IsAlwaysTested && none_of(instructions(Body), needsBarrier) ? InlinedForExits : Called;
}

} // extern "C"
