// Keeps hidden, in the merged module, what the boundaries between files used to hide.

#include "merging.h"
#include "shim.h"

#include <llvm/Analysis/CFG.h>
#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/IntrinsicsX86.h>
#include <llvm/IR/PatternMatch.h>

using namespace llvm;

namespace {

constexpr StringLiteral EnvironmentFunctions[] = {
    "feclearexcept", "feenableexcept", "fedisableexcept", "fegetexceptflag",
    "feholdexcept",  "fesetenv",       "fesetexceptflag", "fesetmode",
    "fesetround",    "fetestexcept",   "feupdateenv"};

// The functions that have a sought instruction, or call one that does, however deeply.
FunctionSet reaching(const Module &Program, bool (*IsSought)(const Instruction &)) {
  SetVector<const Function *> Found;
  for (const Function &Body : Program) {
    if (any_of(instructions(Body), IsSought)) {
      Found.insert(&Body);
    }
  }
  for (size_t Next = 0; Next < Found.size(); ++Next) {
    for (const User *Mention : Found[Next]->users()) {
      if (const auto *Call = dyn_cast<CallBase>(Mention)) {
        Found.insert(Call->getFunction());
      }
    }
  }
  return {Found.begin(), Found.end()};
}

// Such calls into other files stay calls, in their places.
void keepCalls(Function &Caller) {
  const bool SetsRounding = Caller.hasFnAttribute(EnvironmentTag);
  for (Instruction &Code : instructions(Caller)) {
    Function *Callee = directCallee(Code);
    if (Callee != nullptr &&
        (Callee->hasFnAttribute(ClearsTag) ||
         (SetsRounding && Callee->hasFnAttribute(ComputesTag))) &&
        !shareUnit(Caller, *Callee)) {
      cast<CallBase>(Code).setIsNoInline();
      makeOpaque(*Callee);
    }
  }
}

// LLVM moves and merges arithmetic as if rounding never changed, but cannot do so to a call.
void markEnvironment(Module &Program) {
  DenseSet<StringRef> Units;
  for (const Function *Body : reaching(Program, touchesEnvironment)) {
    Units.insert(Body->getFnAttribute(UnitTag).getValueAsString());
  }
  if (Units.empty()) {
    return;
  }
  const FunctionSet Computing = reaching(Program, isArithmetic);
  for (Function &Body : Program) {
    if (Units.contains(Body.getFnAttribute(UnitTag).getValueAsString())) {
      Body.addFnAttr(EnvironmentTag);
    }
    if (Computing.contains(&Body)) {
      Body.addFnAttr(ComputesTag);
    }
  }
}

// Whether the instruction writes zeros to the memory of the function's caller.
bool clearsArgument(const Instruction &Code) {
  const auto Clears = [](const Value *Place, const Value *Content) {
    return match(Content, PatternMatch::m_Zero()) &&
           isa<Argument>(getUnderlyingObjectAggressive(Place));
  };
  if (const auto *Fill = dyn_cast<MemSetInst>(&Code)) {
    return Clears(Fill->getDest(), Fill->getValue());
  }
  const auto *Store = dyn_cast<StoreInst>(&Code);
  return Store != nullptr && Clears(Store->getPointerOperand(), Store->getValueOperand());
}

bool isClearingLoop(const Function &Body) {
  const auto DoesMore = [](const Instruction &Code) {
    return Code.mayWriteToMemory() && !clearsArgument(Code);
  };
  if (any_of(instructions(Body), DoesMore) || none_of(instructions(Body), clearsArgument)) {
    return false;
  }
  SmallVector<std::pair<const BasicBlock *, const BasicBlock *>> BackEdges;
  FindFunctionBackedges(Body, BackEdges);
  return !BackEdges.empty();
}

} // namespace

// A secret is wiped by a function in another file so that the stores do not look dead.
void guardWipes(Function &Body) {
  // Other files see the bodies of inline functions, and cannot call static ones.
  if (Body.getFnAttribute(UnitTag).getValueAsString().empty() || Body.hasFnAttribute(StaticTag)) {
    return;
  }
  if (isClearingLoop(Body)) {
    Body.addFnAttr(ClearsTag);
  }
  for (BasicBlock &Block : Body) {
    // What is written to afterwards was being initialized.
    auto Backwards = reverse(Block);
    const auto Last = find_if(Backwards, IsaPred<StoreInst, MemTransferInst>);
    for (Instruction &Code : make_range(Backwards.begin(), Last)) {
      if (auto *Fill = dyn_cast<MemSetInst>(&Code); Fill != nullptr && clearsArgument(Code)) {
        Fill->setVolatile(ConstantInt::getTrue(Body.getContext()));
      }
    }
  }
}

// Whether the instruction changes how arithmetic rounds, or looks at the flags that it raises.
bool touchesEnvironment(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  if (Call == nullptr) {
    return false;
  }
  if (const auto *Assembly = dyn_cast<InlineAsm>(Call->getCalledOperand())) {
    const StringRef Text = Assembly->getAsmString();
    return Text.contains("mxcsr") || Text.contains("fldcw");
  }
  const Intrinsic::ID Kind = Call->getIntrinsicID();
  return Kind == Intrinsic::x86_sse_ldmxcsr || Kind == Intrinsic::x86_sse_stmxcsr ||
         Kind == Intrinsic::set_rounding ||
         is_contained(EnvironmentFunctions, Call->getCalledOperand()->getName());
}

bool isArithmetic(const Instruction &Code) {
  const auto IsReal = [](const Value *Operand) { return Operand->getType()->isFPOrFPVectorTy(); };
  const Function *Callee = directCallee(Code);
  return (isa<BinaryOperator, CastInst, FCmpInst>(Code) ||
          (Callee != nullptr && Callee->isDeclaration())) &&
         (IsReal(&Code) || any_of(Code.operand_values(), IsReal));
}

bool usesEnvironment(const Module &Program) {
  const auto Uses = [](const Function &Body) {
    return any_of(instructions(Body), touchesEnvironment);
  };
  return laneway_has_trait(&Program, Trait::Environment) || any_of(Program, Uses);
}

// LLVM may inline an ODR function, but draws no conclusion from its body and keeps its signature.
void makeOpaque(Function &Body) {
  if (Body.hasExactDefinition()) {
    const bool IsLocal = Body.hasLocalLinkage();
    Body.addFnAttr(LinkageTag, IsLocal ? "internal" : "external");
    Body.setLinkage(IsLocal ? GlobalValue::LinkOnceODRLinkage : GlobalValue::WeakODRLinkage);
  }
}

// Needs variables in registers, and must come before any pass that looks across calls. A part of a
// program has the tags that depend on the whole from its skeleton.
void guardAcrossFiles(Module &Program) {
  const bool IsWhole = !laneway_has_trait(&Program, Trait::Shards);
  if (IsWhole) {
    markEnvironment(Program);
  }
  for_each(Program, guardWipes);
  for (Function &Body : Program) {
    keepCalls(Body);
    // Two calls of a function that returns its return address do not give the same.
    if (wipesRegisters(Body) || Body.hasFnAttribute(FrozenTag) || Body.hasFnAttribute(OpaqueTag) ||
        Frame(Body).IsObserved) {
      makeOpaque(Body);
    }
  }
  if (IsWhole) {
    markCycles(Program);
  }
}

extern "C" {

void laneway_end_opacity(Module *Program) {
  for (Function &Body : *Program) {
    const Attribute Linkage = Body.getFnAttribute(LinkageTag);
    if (Linkage.isValid() && Body.isWeakForLinker()) {
      Body.setLinkage(Linkage.getValueAsString() == "internal" ? GlobalValue::InternalLinkage
                                                               : GlobalValue::ExternalLinkage);
    }
  }
}

// An exception passes through any frame that has an unwind table, whatever its file assumed.
void laneway_let_exceptions_pass(Module *Program) {
  if (!laneway_has_trait(Program, Trait::Exceptions)) {
    return;
  }
  for (Function &Body : *Program) {
    if (!Body.hasFnAttribute(NoExceptionsTag)) {
      continue;
    }
    Body.removeFnAttr(Attribute::NoUnwind);
    for (Instruction &Code : instructions(Body)) {
      if (auto *Call = dyn_cast<CallInst>(&Code); Call != nullptr && !Call->isInlineAsm()) {
        Call->removeFnAttr(Attribute::NoUnwind);
      }
    }
  }
}

} // extern "C"
