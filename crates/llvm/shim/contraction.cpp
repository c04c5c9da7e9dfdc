// `llvm.fmuladd` rounds once or twice as LLVM likes: once if it folds constants or has FMA, and
// twice otherwise. Merging brings new constants and new callers, so each file's choice is fixed.

#include "merging.h"
#include "shim.h"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/Transforms/Utils/Cloning.h>

using namespace llvm;

namespace {

// Before simplification, a function that LLVM goes on to inline is rarely larger than this.
constexpr unsigned LargestInlined = 400;
// Through how many callers a constant is taken to arrive.
constexpr unsigned CallerLevels = 4;

bool isFused(const IntrinsicInst &Call) {
  const Type *Number = Call.getType()->getScalarType();
  return hasFma(*Call.getFunction()) && (Number->isFloatTy() || Number->isDoubleTy());
}

SmallVector<IntrinsicInst *> contractions(Module &Unit) {
  SmallVector<IntrinsicInst *> Found;
  for (Function &Declared : Unit) {
    if (Declared.getIntrinsicID() == Intrinsic::fmuladd) {
      for (User *Call : Declared.users()) {
        Found.push_back(cast<IntrinsicInst>(Call));
      }
    }
  }
  return Found;
}

// The functions with contractions, and those from which inlining could bring them constants.
FunctionSet surroundings(ArrayRef<IntrinsicInst *> Calls) {
  SetVector<const Function *> Found;
  for (const IntrinsicInst *Call : Calls) {
    Found.insert(Call->getFunction());
  }
  size_t Next = 0;
  for (unsigned Level = 0; Level < CallerLevels; ++Level) {
    for (const size_t End = Found.size(); Next < End; ++Next) {
      const Function *Body = Found[Next];
      if (Body->hasOneUse() || Body->getInstructionCount() <= LargestInlined) {
        for (const User *Mention : Body->users()) {
          if (const auto *Call = dyn_cast<CallBase>(Mention)) {
            Found.insert(Call->getFunction());
          }
        }
      }
    }
  }
  for (Next = 0; Next < Found.size(); ++Next) {
    for (const Instruction &Code : instructions(Found[Next])) {
      const Function *Callee = directCallee(Code);
      if (Callee != nullptr && !Found.contains(Callee) &&
          Callee->getInstructionCount() <= LargestInlined) {
        Found.insert(Callee);
      }
    }
  }
  return {Found.begin(), Found.end()};
}

bool isFencedConstant(const Value *Operand) {
  const auto *Fence = dyn_cast<IntrinsicInst>(Operand);
  return Fence != nullptr && Fence->getIntrinsicID() == Intrinsic::arithmetic_fence &&
         isa<Constant>(Fence->getArgOperand(0));
}

} // namespace

extern "C" {

// A copy of the code around the file's contractions, whose operands are fenced so that they stay
// to be seen when they become constants. Null if there are none.
Module *laneway_contraction_trial(Module *Unit) {
  const FunctionSet Kept = surroundings(contractions(*Unit));
  if (Kept.empty()) {
    return nullptr;
  }
  ValueToValueMapTy Copies;
  std::unique_ptr<Module> Trial = CloneModule(*Unit, Copies, [&](const GlobalValue *Global) {
    return isa<GlobalVariable>(Global) ||
           Kept.contains(dyn_cast_or_null<Function>(Global->getAliaseeObject()));
  });
  const auto IsLost = [&](const User *Mention) {
    const auto *Code = dyn_cast<Instruction>(Mention);
    return Code == nullptr || !Kept.contains(Code->getFunction());
  };
  for (const Function *Body : Kept) {
    if (any_of(Body->users(), IsLost)) {
      cast<Function>(Copies[Body])->setLinkage(GlobalValue::ExternalLinkage);
    }
  }
  for (IntrinsicInst *Call : contractions(*Trial)) {
    for (Use &Operand : Call->args()) {
      Operand.set(IRBuilder<>(Call).CreateArithmeticFence(Operand, Operand->getType()));
    }
  }
  return Trial.release();
}

// Whether, in a simplified trial, constants make a contraction round otherwise than at run time.
bool laneway_folds_contractions(Module *Trial) {
  return any_of(contractions(*Trial), [](const IntrinsicInst *Call) {
    return isFencedConstant(Call->getArgOperand(0)) && isFencedConstant(Call->getArgOperand(1)) &&
           isFencedConstant(Call->getArgOperand(2)) != isFused(*Call);
  });
}

void laneway_fix_contractions(Module *Unit) {
  for (IntrinsicInst *Call : contractions(*Unit)) {
    IRBuilder<> Builder(Call);
    Builder.setFastMathFlags(Call->getFastMathFlags());
    Value *Left = Call->getArgOperand(0);
    Value *Right = Call->getArgOperand(1);
    Value *Addend = Call->getArgOperand(2);
    Call->replaceAllUsesWith(isFused(*Call)
                                 ? Builder.CreateFMA(Left, Right, Addend)
                                 : Builder.CreateFAdd(Builder.CreateFMul(Left, Right), Addend));
    Call->eraseFromParent();
  }
  // -ffp-contract=fast fuses nothing without FMA, until the code is inlined where there is.
  for (Function &Body : *Unit) {
    if (hasFma(Body)) {
      continue;
    }
    for (Instruction &Code : instructions(Body)) {
      if (isa<FPMathOperator>(Code) && !Code.hasAllowReassoc()) {
        Code.setHasAllowContract(false);
      }
    }
  }
}

} // extern "C"
