// With fast-math flags, a result depends on what else the optimizer sees and does. So a function
// with such arithmetic is optimized as its own file had it, and then frozen until code generation.

#include "merging.h"
#include "shim.h"

#include <llvm/IR/Operator.h>

using namespace llvm;

namespace {

// `optnone` displaces or needs these. A frozen function's tag lists those that it had.
constexpr Attribute::AttrKind Displaced[] = {Attribute::AlwaysInline, Attribute::MinSize,
                                             Attribute::NoInline, Attribute::OptimizeForSize,
                                             Attribute::OptimizeForDebugging};

bool isLoose(const Instruction &Code) {
  if (!isa<FPMathOperator>(Code) || !isa<BinaryOperator, CallBase>(Code)) {
    return false;
  }
  return Code.hasAllowReassoc() || Code.hasAllowReciprocal() || Code.hasApproxFunc() ||
         (Code.hasAllowContract() && hasFma(*Code.getFunction()));
}

} // namespace

extern "C" {

bool laneway_has_fast_math(const Function *Body) {
  return !Body->hasOptNone() && any_of(instructions(Body), isLoose);
}

bool laneway_is_frozen(const Function *Body) { return Body->hasFnAttribute(FrozenTag); }

void laneway_freeze(Function *Body) {
  std::string Had;
  for (const Attribute::AttrKind Kind : Displaced) {
    Had += Body->hasFnAttribute(Kind) ? '1' : '0';
    Body->removeFnAttr(Kind);
  }
  Body->addFnAttr(FrozenTag, Had);
  Body->addFnAttr(Attribute::OptimizeNone);
  Body->addFnAttr(Attribute::NoInline);
}

void laneway_thaw(Module *Program) {
  for (Function &Body : *Program) {
    if (!laneway_is_frozen(&Body)) {
      continue;
    }
    Body.removeFnAttr(Attribute::OptimizeNone);
    Body.removeFnAttr(Attribute::NoInline);
    for (auto [Kind, Had] : zip(Displaced, Body.getFnAttribute(FrozenTag).getValueAsString())) {
      if (Had == '1') {
        Body.addFnAttr(Kind);
      }
    }
  }
}

} // extern "C"
