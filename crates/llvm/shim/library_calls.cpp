// The library functions that LLVM knows by name, which a program may use or define otherwise.

#include "merging.h"
#include "shim.h"

#include <llvm/Analysis/TargetLibraryInfo.h>
#include <llvm/IR/AttributeMask.h>
#include <llvm/IR/PassInstrumentation.h>
#include <llvm/IR/RuntimeLibcalls.h>
#include <llvm/Transforms/Utils/InjectTLIMappings.h>

using namespace llvm;

namespace {

const TargetLibraryInfoImpl &knownFunctions() {
  static const TargetLibraryInfoImpl Known(Triple("x86_64-pc-linux-gnu"));
  return Known;
}

// Removes all that says what a call does and does not do.
template <typename Holder> void forgetEffects(Holder &Subject) {
  AttributeMask OfCall;
  for (const auto Kind :
       {Attribute::AllocKind, Attribute::AllocSize, Attribute::Builtin, Attribute::Memory,
        Attribute::NoCallback, Attribute::NoFree, Attribute::NoRecurse, Attribute::NoSync,
        Attribute::Speculatable, Attribute::WillReturn}) {
    OfCall.addAttribute(Kind);
  }
  Subject.removeFnAttrs(OfCall.addAttribute("alloc-family"));
  Subject.removeRetAttr(Attribute::NoAlias);
  AttributeMask OfPointer;
  for (const auto Kind :
       {Attribute::AllocatedPointer, Attribute::Captures, Attribute::Initializes, Attribute::NoFree,
        Attribute::ReadNone, Attribute::ReadOnly, Attribute::Returned, Attribute::WriteOnly}) {
    OfPointer.addAttribute(Kind);
  }
  for (unsigned Index = 0; Index < Subject.arg_size(); ++Index) {
    Subject.removeParamAttrs(Index, OfPointer);
  }
}

} // namespace

bool isLibraryName(StringRef Name) {
  LibFunc Found{};
  return knownFunctions().getLibFunc(Name, Found);
}

extern "C" {

bool laneway_is_library_function(const char *Name, size_t Length) {
  return isLibraryName({Name, Length});
}

// Passes and the code generator call the library by name, and would reach a local of that name.
void laneway_rename_library_namesakes(Module *Unit) {
  for (GlobalValue &Global : Unit->global_values()) {
    const StringRef Name = GlobalValue::dropLLVMManglingEscape(Global.getName());
    if (Global.hasLocalLinkage() &&
        (isLibraryName(Name) || !RTLIB::RuntimeLibcallsInfo::lookupLibcallImplName(Name).empty())) {
      Global.setName(Name.str() + ".local");
    }
  }
}

// Notes on each call its vector forms in the library that -fveclib named. The notes go wherever
// the call is inlined, and other files keep the scalar functions, whose results differ.
void laneway_use_vector_library(Module *Unit, const char *Name, size_t Length) {
  const VectorLibrary Library = StringSwitch<VectorLibrary>({Name, Length})
                                    .Case("libmvec", VectorLibrary::LIBMVEC)
                                    .Case("SVML", VectorLibrary::SVML)
                                    .Case("AMDLIBM", VectorLibrary::AMDLIBM)
                                    .Default(VectorLibrary::NoLibrary);
  FunctionAnalysisManager Analyses;
  Analyses.registerPass([] { return PassInstrumentationAnalysis(); });
  Analyses.registerPass([&] {
    return TargetLibraryAnalysis(TargetLibraryInfoImpl(Unit->getTargetTriple(), Library));
  });
  for (Function &Body : *Unit) {
    InjectTLIMappings().run(Body, Analyses);
  }
}

// What was inferred within a file may rest on callees that turn out to be others.
void laneway_forget_inferences(Module *Unit) {
  for (Function &Body : *Unit) {
    if (!Body.isDeclaration()) {
      forgetEffects(Body);
    }
  }
}

// Makes a library's function an ordinary one, whose calls are neither removed nor made up.
void laneway_disown_library_function(Module *Program, const char *Name, size_t Length) {
  const std::string Ban = "no-builtin-" + std::string(Name, Length);
  for (Function &Body : *Program) {
    if (!Body.isDeclaration()) {
      Body.addFnAttr(Ban);
    }
  }
  Function *Replaced = Program->getFunction({Name, Length});
  if (Replaced == nullptr) {
    return;
  }
  forgetEffects(*Replaced);
  Replaced->addFnAttr(Attribute::NoBuiltin);
  for (User *Mention : Replaced->users()) {
    if (auto *Call = dyn_cast<CallBase>(Mention);
        Call != nullptr && directCallee(*Call) == Replaced) {
      forgetEffects(*Call);
    }
  }
}

} // extern "C"
