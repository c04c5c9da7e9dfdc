// Inlines the allocator's fast paths, from runtime/heap/paths.c, at calls of malloc, new and the
// like.

#include "heap_calls.h"
#include "merging.h"
#include "shim.h"
#include "weights.h"

#include <llvm/Analysis/ValueTracking.h>
#include <llvm/Bitcode/BitcodeReader.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/Linker/Linker.h>
#include <llvm/Support/KnownBits.h>
#include <llvm/Transforms/Utils/Cloning.h>

#include <dlfcn.h>

using namespace llvm;

namespace {

struct Entry {
  StringLiteral Symbol;
  // The result and then the parameters: p is a pointer, z a size, and v nothing.
  StringLiteral Signature;
  HeapCall Kind;
};

constexpr Entry Entries[] = {
    {"malloc", "pz", HeapCall::Malloc},    {"calloc", "pzz", HeapCall::Calloc},
    {"realloc", "ppz", HeapCall::Realloc}, {"_Znwm", "pz", HeapCall::New},
    {"_Znam", "pz", HeapCall::New},        {"free", "vp", HeapCall::Free},
    {"_ZdlPv", "vp", HeapCall::Free},      {"_ZdlPvm", "vpz", HeapCall::Free},
    {"_ZdaPv", "vp", HeapCall::Free},      {"_ZdaPvm", "vpz", HeapCall::Free},
};

constexpr StringLiteral PathPrefix = "__laneway_inline_";
// In the order of `HeapCall`.
constexpr StringLiteral PathNames[] = {"", "malloc", "calloc", "realloc", "new", "free"};

bool hasSignature(const FunctionType &Actual, StringRef Letters) {
  const auto Fits = [](const Type *Part, char Letter) {
    return Letter == 'p'   ? Part->isPointerTy() && Part->getPointerAddressSpace() == 0
           : Letter == 'z' ? Part->isIntegerTy(64)
                           : Part->isVoidTy();
  };
  return !Actual.isVarArg() && llvm::equal(Actual.subtypes(), Letters, Fits);
}

bool linkPaths(Module &Program, Text Bitcode) {
  auto Parsed = parseBitcodeFile({{Bitcode.start, Bitcode.length}, "heap"}, Program.getContext());
  if (!Parsed) {
    consumeError(Parsed.takeError());
    return false;
  }
  Module &Paths = **Parsed;
  // The program's own flags say how its code is generated.
  while (!Paths.named_metadata_empty()) {
    Paths.eraseNamedMetadata(&*Paths.named_metadata_begin());
  }
  Paths.setTargetTriple(Program.getTargetTriple());
  return !Linker::linkModules(Program, std::move(*Parsed));
}

void inlinePath(CallBase &Call) {
  const HeapCall Kind = heapCallOf(Call);
  Function *Path =
      Call.getModule()->getFunction((PathPrefix + PathNames[static_cast<size_t>(Kind)]).str());
  SmallVector<Value *, 2> Arguments(Call.args());
  if (Kind == HeapCall::New) {
    Arguments.push_back(Call.getCalledOperand());
  }
  Arguments.truncate(Path->arg_size());
  IRBuilder<> Builder(&Call);
  CallBase *Replacement = nullptr;
  if (auto *Invoke = dyn_cast<InvokeInst>(&Call)) {
    Replacement =
        Builder.CreateInvoke(Path, Invoke->getNormalDest(), Invoke->getUnwindDest(), Arguments);
    Replacement->copyMetadata(Call, {LLVMContext::MD_prof});
  } else {
    Replacement = Builder.CreateCall(Path, Arguments);
    // The slow path may then stay a jump.
    cast<CallInst>(Replacement)->setTailCallKind(cast<CallInst>(Call).getTailCallKind());
  }
  Call.replaceAllUsesWith(Replacement);
  Call.eraseFromParent();
  InlineFunctionInfo Info;
  InlineFunction(*Replacement, Info);
}

} // namespace

HeapCall heapCallOf(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  const Function *Callee = Call != nullptr ? Call->getCalledFunction() : nullptr;
  if (Callee == nullptr || !Callee->isDeclaration() || Call->isMustTailCall() ||
      Call->hasOperandBundles() || Call->getCallingConv() != CallingConv::C) {
    return HeapCall::None;
  }
  for (const Entry &Known : Entries) {
    if (Callee->getName() == Known.Symbol &&
        hasSignature(*Callee->getFunctionType(), Known.Signature)) {
      return Known.Kind;
    }
  }
  return HeapCall::None;
}

extern "C" {

// Reports each call that may be changed, with how often it ran in training.
void laneway_list_heap_calls(Module *Program, void *Receiver,
                             void (*Report)(void *, CallBase *, uint64_t)) {
  const auto IsHeapCall = [](const Instruction &Code) {
    return heapCallOf(Code) != HeapCall::None;
  };
  for (Function &Body : *Program) {
    if (Body.hasOptNone() || Body.hasFnAttribute(UnoptimizedTag) || wipesRegisters(Body) ||
        Body.callsFunctionThatReturnsTwice() || none_of(instructions(Body), IsHeapCall)) {
      continue;
    }
    const Derived Counts(Body);
    for (Instruction &Call : make_filter_range(instructions(Body), IsHeapCall)) {
      Report(Receiver, cast<CallBase>(&Call), Counts.runs(Call.getParent()));
    }
  }
}

// Returns false if the bitcode cannot be read or linked.
bool laneway_inline_heap_paths(Module *Program, Text Bitcode, CallBase *const *Calls,
                               size_t Count) {
  if (!linkPaths(*Program, Bitcode)) {
    return false;
  }
  for (CallBase *Call : ArrayRef(Calls, Count)) {
    inlinePath(*Call);
  }
  for (Function &Path : make_early_inc_range(*Program)) {
    if (Path.getName().starts_with(PathPrefix)) {
      Path.setLinkage(GlobalValue::InternalLinkage);
      if (Path.use_empty()) {
        Path.eraseFromParent();
      }
    }
  }
  return true;
}

// Whether it may load a library that takes glibc's allocator in preference to the program's.
bool laneway_may_bind_deeply(const Module *Program) {
  const Function *Open = Program->getFunction("dlopen");
  return Open != nullptr && any_of(Open->uses(), [&](const Use &Mention) {
           const auto *Call = dyn_cast<CallBase>(Mention.getUser());
           if (Call == nullptr || !Call->isCallee(&Mention) || Call->arg_size() != 2 ||
               !Call->getArgOperand(1)->getType()->isIntegerTy(32)) {
             return true;
           }
           const KnownBits Flags =
               computeKnownBits(Call->getArgOperand(1), Program->getDataLayout());
           return (Flags.Zero & RTLD_DEEPBIND) == 0;
         });
}

} // extern "C"
