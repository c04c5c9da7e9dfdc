// LLVM's inliner, kept from using stack where the original program did not.
//
// Inlining moves a frame into its caller's. That costs a recursion stack at every level, and stops
// a call from being a jump. What a file's own compiler would have inlined is always allowed.

#include "merging.h"
#include "shim.h"

#include <llvm/Analysis/AssumptionCache.h>
#include <llvm/Analysis/TargetLibraryInfo.h>
#include <llvm/Analysis/TargetTransformInfo.h>
#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/Module.h>

using namespace llvm;

namespace {

// It holds a frame that it did not hold in the original.
constexpr StringLiteral GrownTag = "laneway-grown";

constexpr StringLiteral KeepsCalleesTag = "laneway.keeps_callees";

class Advisor final : public InlineAdvisor {
public:
  Advisor(Module &Program, FunctionAnalysisManager &Analyses, InlineParams Params,
          InlineContext Context)
      : InlineAdvisor(Program, Analyses, Context), Default(Program, Analyses, Params, Context),
        IsEarly(Context.Pass == InlinePass::EarlyInliner),
        KeepsCallees(Program.getNamedMetadata(KeepsCalleesTag) != nullptr &&
                     Program.getProfileSummary(false) == nullptr) {}

private:
  std::unique_ptr<InlineAdvice> getAdviceImpl(CallBase &Call) override {
    Function &Caller = *Call.getCaller();
    const Function &Callee = *Call.getCalledFunction();
    if (!Caller.hasFnAttribute(UnitTag) || Call.hasFnAttr(Attribute::AlwaysInline)) {
      return Default.getAdvice(Call);
    }
    if (Callee.hasFnAttribute(NoSlpTag) && !Caller.hasFnAttribute(NoSlpTag)) {
      return decide(Call, false);
    }
    if (IsEarly && mayFreeTailCall(Call) && wasInlined(Call)) {
      return decide(Call, true);
    }
    if (KeepsCallees && needsLastCallBonus(Call)) {
      return decide(Call, false);
    }
    const Frame Moved(Callee);
    if ((Moved.Bytes == 0 && !Moved.IsObserved) || wasInlined(Call)) {
      return Default.getAdvice(Call);
    }
    const FrameVerdict Verdict = laneway_judge_frame(Moved.Bytes, Moved.Alignment, Caller.size(),
                                                     Caller.hasFnAttribute(RecursiveTag));
    if (!mayMove(Moved, Caller, Callee) || Verdict == FrameVerdict::TooLarge) {
      return decide(Call, false);
    }
    std::unique_ptr<InlineAdvice> Advice = Default.getAdvice(Call);
    if (Advice->isInliningRecommended() && Verdict == FrameVerdict::Large) {
      Caller.addFnAttr(GrownTag);
    }
    return Advice;
  }

  std::unique_ptr<InlineAdvice> decide(CallBase &Call, bool Inlines) {
    return std::make_unique<InlineAdvice>(this, Call, getCallerORE(Call), Inlines);
  }

  bool mayMove(const Frame &Moved, const Function &Caller, const Function &Callee) const {
    // Tail calls are marked after the early inliner, and only where no stack slot has escaped.
    if (IsEarly || Moved.IsObserved) {
      return false;
    }
    // The ends of the slots' lifetimes would come between the callee's tail calls and the return.
    return !Caller.hasFnAttribute(TailCycleTag) || !Callee.hasFnAttribute(TailCycleTag);
  }

  // Whether a tail call may be a jump only once this call is inlined, be the call hot or cold.
  static bool mayFreeTailCall(const CallBase &Call) {
    const Function &Caller = *Call.getCaller();
    const auto IsSlot = [](const Value *Operand) {
      return Operand->getType()->isPointerTy() && isa<AllocaInst>(getUnderlyingObject(Operand));
    };
    return Caller.hasFnAttribute(TailCycleTag) &&
           (any_of(Call.args(), IsSlot) ||
            (Call.getCalledFunction()->hasFnAttribute(TailCycleTag) && isInTailPosition(Call) &&
             Call.getFunctionType() != Caller.getFunctionType()));
  }

  // Whether the call's own file inlines it, as far as can be told now.
  bool wasInlined(CallBase &Call) {
    Function &Callee = *Call.getCalledFunction();
    if (!shareUnit(*Call.getCaller(), Callee) || Callee.hasFnAttribute(GrownTag) ||
        &Callee == Call.getCaller() || Call.getCaller()->hasFnAttribute(UnoptimizedTag)) {
      return false;
    }
    const InlineCost Cost = costOf(Call, 2);
    if (!Cost.isVariable()) {
      return Cost.isAlways();
    }
    // Only a function that was local then had a bonus for its last call.
    const bool HadBonus = Callee.hasFnAttribute(StaticTag);
    return Cost.getCostDelta() > (HadBonus ? 0 : Cost.getStaticBonusApplied());
  }

  // Whether it would be inlined only because nothing else calls its callee.
  bool needsLastCallBonus(CallBase &Call) {
    const Function &Callee = *Call.getCalledFunction();
    if (!Callee.hasLocalLinkage() || !Callee.hasOneLiveUse()) {
      return false;
    }
    const InlineCost Cost = costOf(Call, 3);
    return Cost.isVariable() && Cost.getCostDelta() <= Cost.getStaticBonusApplied();
  }

  InlineCost costOf(CallBase &Call, unsigned Level) {
    const auto Assumptions = [&](Function &Body) -> AssumptionCache & {
      return FAM.getResult<AssumptionAnalysis>(Body);
    };
    const auto Library = [&](Function &Body) -> const TargetLibraryInfo & {
      return FAM.getResult<TargetLibraryAnalysis>(Body);
    };
    return getInlineCost(Call, getInlineParams(Level, 0),
                         FAM.getResult<TargetIRAnalysis>(*Call.getCalledFunction()), Assumptions,
                         Library);
  }

  DefaultInlineAdvisor Default;
  bool IsEarly;
  bool KeepsCallees;
};

} // namespace

Frame::Frame(const Function &Body) {
  for (const Instruction &Code : instructions(Body)) {
    if (const auto *Slot = dyn_cast<AllocaInst>(&Code)) {
      // A size that varies may be a large constant at some call.
      Bytes += Slot->getAllocationSize(Body.getDataLayout())
                   .value_or(TypeSize::getFixed(std::numeric_limits<uint32_t>::max()));
      Alignment = std::max(Alignment, Slot->getAlign().value());
    } else if (const auto *Call = dyn_cast<CallBase>(&Code)) {
      IsObserved |= is_contained(
          {Intrinsic::frameaddress, Intrinsic::returnaddress, Intrinsic::eh_sjlj_setjmp},
          Call->getIntrinsicID());
    }
  }
}

InlineAdvisor *createAdvisor(Module &Program, FunctionAnalysisManager &Analyses,
                             InlineParams Params, InlineContext Context) {
  return new Advisor(Program, Analyses, Params, Context);
}

extern "C" void laneway_keep_lone_callees(Module *Program) {
  Program->getOrInsertNamedMetadata(KeepsCalleesTag);
}
