// Describes what a call does to memory, as far as that shows without its callee's body.

#include "effects.h"
#include "shim.h"

#include <llvm/Analysis/MemoryLocation.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

using namespace llvm;

namespace {

// It is empty unless the callee is the library's own.
StringRef libraryName(const CallBase &Call) {
  const Function *Callee = Call.getCalledFunction();
  const bool IsKnown = Callee != nullptr && Callee->isDeclaration() && !Call.isNoBuiltin() &&
                       !Call.getFunction()->hasFnAttribute("no-builtins") &&
                       !Call.getFunction()->hasFnAttribute("no-builtin-" + Callee->getName().str());
  return IsKnown ? Callee->getName() : "";
}

bool isAmong(StringRef Name, std::initializer_list<StringRef> Names) {
  return is_contained(Names, Name);
}

// Adds what LLVM does not know, or cannot assume of one file alone.
MemoryEffects effectsOf(const CallBase &Call) {
  const StringRef Name = libraryName(Call);
  const MemoryEffects Own = MemoryEffects::inaccessibleMemOnly() | MemoryEffects::errnoMemOnly();
  // Reading what was freed is undefined, so freeing changes nothing that can be read.
  if (onlyFrees(Call)) {
    return Own;
  }
  // Without a handler, `new` calls nothing of the program's.
  if (isAmong(Name, {"_Znwm", "_Znam", "_ZnwmSt11align_val_t", "_ZnamSt11align_val_t"}) &&
      !laneway_has_trait(Call.getModule(), Trait::NewHandler)) {
    return Own;
  }
  // These only read the locale.
  if (isAmong(Name, {"strtol", "strtoul", "strtoll", "strtoull", "strtod", "strtof", "strtold",
                     "strcoll", "strxfrm"})) {
    return Call.getMemoryEffects() & (MemoryEffects::readOnly() | MemoryEffects::argMemOnly() |
                                      MemoryEffects::errnoMemOnly());
  }
  return Call.getMemoryEffects();
}

ModRefInfo elsewhere(MemoryEffects Effects) { return Effects.getModRef(IRMemLocation::Other); }

// What LLVM infers for a body says nothing of threads. A library's function that writes only its
// arguments and its own state shows nothing else, whatever locks it takes.
bool isQuiet(const CallBase &Call) {
  const Function *Callee = Call.getCalledFunction();
  if (Call.isVolatile() || isa<AnyMemIntrinsic>(Call)) {
    return isa<MemIntrinsic>(Call) && !Call.isVolatile();
  }
  return Call.doesNotAccessMemory() || Call.hasFnAttr(Attribute::NoSync) ||
         (Callee != nullptr && Callee->isDeclaration() && !Callee->isIntrinsic() &&
          !isModSet(elsewhere(effectsOf(Call))));
}

} // namespace

bool onlyFrees(const CallBase &Call) {
  return isAmong(libraryName(Call), {"free", "_ZdlPv", "_ZdlPvm", "_ZdaPv", "_ZdaPvm",
                                     "_ZdlPvSt11align_val_t", "_ZdlPvmSt11align_val_t"});
}

extern "C" {

CallFacts laneway_describe_call(const CallBase *Call) {
  const bool IsQuiet = isQuiet(*Call);
  const MemoryEffects Effects = IsQuiet ? effectsOf(*Call) : MemoryEffects::unknown();
  CallFacts Facts = {};
  Facts.synchronizes = !IsQuiet;
  Facts.reads_elsewhere = isRefSet(elsewhere(Effects));
  Facts.writes_elsewhere = isModSet(elsewhere(Effects));
  Facts.reads_hidden_state = isRefSet(Effects.getWithoutLoc(IRMemLocation::ArgMem).getModRef());
  Facts.uses_errno = isModOrRefSet(Effects.getModRef(IRMemLocation::ErrnoMem));
  Facts.sets_errno = isModSet(Effects.getModRef(IRMemLocation::ErrnoMem));
  // The code generator has its own rules for intrinsics, and rounding modes are hidden state.
  if (isa<CallInst>(Call) && Call->getCalledFunction() != nullptr && !isa<IntrinsicInst>(Call) &&
      Call->onlyReadsMemory() && !Call->mayHaveSideEffects() && !Call->getType()->isVoidTy() &&
      !Call->isConvergent() && !Call->hasOperandBundles() && !Call->isMustTailCall() &&
      !Call->isStrictFP() && !Call->getType()->isFPOrFPVectorTy()) {
    Facts.pure_attributes = reinterpret_cast<uintptr_t>(Call->getAttributes().getRawPointer()) + 1;
  }
  return Facts;
}

ArgumentFacts laneway_describe_argument(const CallBase *Call, unsigned Index) {
  ArgumentFacts Facts = {};
  if (!Call->getArgOperand(Index)->getType()->isPtrOrPtrVectorTy()) {
    return Facts;
  }
  const ModRefInfo Access =
      isQuiet(*Call) ? effectsOf(*Call).getModRef(IRMemLocation::ArgMem) : ModRefInfo::ModRef;
  Facts.is_read =
      (isRefSet(Access) && !Call->onlyWritesMemory(Index)) || Call->isByValArgument(Index);
  Facts.is_written = isModSet(Access) && !Call->onlyReadsMemory(Index);
  if (isa<MemIntrinsic>(Call)) {
    const LocationSize Size = MemoryLocation::getForArgument(Call, Index, nullptr).Size;
    Facts.bytes =
        Size.hasValue() && isUInt<32>(Size.getValue()) ? Size.getValue().getFixedValue() : 0;
  }
  return Facts;
}

} // extern "C"
