// Inlines a function into itself, which LLVM's inliner never does.

#include "merging.h"
#include "shim.h"

#include <llvm/IR/Instructions.h>
#include <llvm/Transforms/Utils/Cloning.h>

using namespace llvm;

namespace {

// A recursion that avoids the inlined calls pays for their slots at every level.
constexpr uint64_t LargestFrame = 48;

bool isMovable(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  return !Code.getParent()->hasAddressTaken() &&
         (Call == nullptr || !(Call->isInlineAsm() || Call->isMustTailCall() ||
                               Call->cannotDuplicate() || Call->hasByValArgument()));
}

} // namespace

extern "C" {

bool laneway_is_inlinable_self_call(const Instruction *Code) {
  const auto *Call = dyn_cast<CallBase>(Code);
  const Function &Body = *Code->getFunction();
  if (Call == nullptr || Call->getCalledFunction() != &Body || Call->isNoInline() ||
      Call->getCallingConv() != Body.getCallingConv() || Call->hasOperandBundles()) {
    return false;
  }
  const Frame Slots(Body);
  // Jumps must stay jumps, which the ends of the slots' lifetimes would prevent.
  const bool MayBeJump =
      isInTailPosition(*Call) && all_of(Call->users(), IsaPred<PHINode, ReturnInst>);
  if (Body.hasFnAttribute(TailCycleTag) && (Slots.Bytes > 0 || MayBeJump)) {
    return false;
  }
  return !Body.isInterposable() && !Body.isVarArg() && !Body.hasOptSize() &&
         !wipesRegisters(Body) && !Slots.IsObserved && Slots.Bytes <= LargestFrame &&
         Slots.Alignment <= alignof(max_align_t) && all_of(instructions(Body), isMovable);
}

// Each call gets the body as it was before any of them.
void laneway_inline_self_calls(Function *Body, CallBase *const *Calls, size_t Count) {
  ValueToValueMapTy Copies;
  Function *Before = CloneFunction(Body, Copies);
  for (CallBase *Call : ArrayRef(Calls, Count)) {
    Call->setCalledFunction(Before);
    InlineFunctionInfo Details(nullptr, nullptr, nullptr, nullptr, false);
    InlineFunction(*Call, Details, true);
  }
  Before->replaceAllUsesWith(Body);
  Before->eraseFromParent();
}

} // extern "C"
