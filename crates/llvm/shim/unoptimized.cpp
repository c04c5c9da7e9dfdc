// Keeps what code that was compiled at -O0 may rely on.

#include "merging.h"
#include "shim.h"

#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/IntrinsicInst.h>

using namespace llvm;

namespace {

void keepAccess(Instruction &Code, bool IsConcurrent) {
  const auto IsShared = [&](const Value *Place) {
    const Value *Object = getUnderlyingObject(Place);
    return isa<ConstantPointerNull>(Object) || (IsConcurrent && !isa<AllocaInst>(Object));
  };
  if (auto *Load = dyn_cast<LoadInst>(&Code); Load && IsShared(Load->getPointerOperand())) {
    Load->setVolatile(true);
  } else if (auto *Store = dyn_cast<StoreInst>(&Code);
             Store != nullptr && IsShared(Store->getPointerOperand())) {
    Store->setVolatile(true);
  } else if (auto *Fill = dyn_cast<MemSetInst>(&Code)) {
    Fill->setVolatile(ConstantInt::getTrue(Code.getContext()));
  }
}

// Out of range, the processor gives the least integer.
void convertAsProcessor(FPToSIInst &Conversion) {
  Type *Real = Conversion.getSrcTy();
  if (!Real->isFloatTy() && !Real->isDoubleTy()) {
    return;
  }
  IRBuilder<> Builder(&Conversion);
  Type *Integer = Conversion.getType();
  const APInt Least = APInt::getSignedMinValue(Integer->getIntegerBitWidth());
  Value *Size = Builder.CreateUnaryIntrinsic(Intrinsic::fabs, Conversion.getOperand(0));
  Value *Fits = Builder.CreateFCmpOLT(Size, ConstantFP::get(Real, Least.roundToDouble()));
  Value *Converted = Builder.CreateFPToSI(Conversion.getOperand(0), Integer);
  Conversion.replaceAllUsesWith(Builder.CreateSelect(Fits, Converted, Builder.getInt(Least)));
}

// The language leaves these undefined for some operands, and the processor does not.
void keepProcessorsResult(Instruction &Code) {
  Type *Integer = Code.getType();
  if (!Integer->isIntegerTy(32) && !Integer->isIntegerTy(64)) {
    return;
  }
  if (Code.isShift()) {
    const unsigned Mask = Integer->getIntegerBitWidth() - 1;
    Code.setOperand(1, IRBuilder<>(&Code).CreateAnd(Code.getOperand(1), Mask));
  } else if (Code.isIntDivRem() && !isa<Constant>(Code.getOperand(1))) {
    // It raises SIGFPE also if nothing uses its result.
    IRBuilder<> Builder(Code.getNextNode());
    auto *Signature = FunctionType::get(Builder.getVoidTy(), {Integer}, false);
    Builder.CreateCall(InlineAsm::get(Signature, "", "r", true), {&Code})->setDoesNotThrow();
  } else if (auto *Conversion = dyn_cast<FPToSIInst>(&Code)) {
    convertAsProcessor(*Conversion);
  }
}

} // namespace

// Code that was compiled at -O0 does each thing where it is written. `IsConcurrent` says that a
// thread or a signal handler could notice.
extern "C" void laneway_keep_unoptimized_meaning(Module *Program, bool IsConcurrent) {
  const auto IsUnoptimized = [](const Function &Body) {
    return Body.hasFnAttribute(UnoptimizedTag);
  };
  if (none_of(*Program, IsUnoptimized)) {
    return;
  }
  const bool HasEnvironment = usesEnvironment(*Program);
  for (Function &Body : make_filter_range(*Program, IsUnoptimized)) {
    const bool MustStay = Body.callsFunctionThatReturnsTwice() || Frame(Body).IsObserved ||
                          (HasEnvironment && any_of(instructions(Body), isArithmetic));
    if (!MustStay || Body.hasFnAttribute(Attribute::AlwaysInline)) {
      for (Instruction &Code : make_early_inc_range(instructions(Body))) {
        keepAccess(Code, IsConcurrent);
        keepProcessorsResult(Code);
      }
      continue;
    }
    Body.removeFnAttr(Attribute::OptimizeForSize);
    Body.removeFnAttr(Attribute::MinSize);
    Body.addFnAttr(Attribute::OptimizeNone);
    Body.addFnAttr(Attribute::NoInline);
    makeOpaque(Body);
  }
}
