// Lends a program the bodies of the functions that it imports from libstdc++, for inlining alone.

#include "merging.h"
#include "routines.h"
#include "shards.h"

#include <llvm/ADT/SetVector.h>
#include <llvm/Bitcode/BitcodeReader.h>
#include <llvm/IR/Module.h>
#include <llvm/Linker/Linker.h>

using namespace llvm;

namespace {

// Whether a copy of it, and of all that it calls, would do what the library's own does. A second
// copy of a variable would not, nor would a call that the program's own definition took.
bool isSelfContained(const Function &Root, const Module &Program) {
  SetVector<const GlobalValue *> Reached;
  Reached.insert(&Root);
  for (size_t Next = 0; Next < Reached.size(); ++Next) {
    const GlobalValue &Global = *Reached[Next];
    const GlobalValue *Namesake = Program.getNamedValue(Global.getName());
    if (Global.isDeclaration()) {
      if (Namesake != nullptr && !Namesake->isDeclarationForLinker()) {
        return false;
      }
    } else if (isa<Function>(Global)) {
      Reached.insert_range(mentionsOf(Global));
    } else if (!Global.hasPrivateLinkage()) {
      return false;
    }
  }
  return true;
}

} // namespace

extern "C" {

// Returns false if the bitcode cannot be read or linked.
bool laneway_borrow_bodies(Module *Program, Text Bitcode) {
  auto Parsed =
      parseBitcodeFile({{Bitcode.start, Bitcode.length}, "library"}, Program->getContext());
  if (!Parsed) {
    consumeError(Parsed.takeError());
    return false;
  }
  Module &Library = **Parsed;
  SmallPtrSet<const GlobalValue *, 32> Lent;
  for (const Function &Body : Library) {
    const Function *Import = Program->getFunction(Body.getName());
    if (!Body.isDeclaration() && Import != nullptr && Import->isDeclaration() &&
        Import->getFunctionType() == Body.getFunctionType() &&
        isImported(*Program, Body.getName()) && isSelfContained(Body, *Program)) {
      Lent.insert(&Body);
    }
  }
  for (GlobalValue &Global : Library.global_values()) {
    if (auto *Object = dyn_cast<GlobalObject>(&Global)) {
      Object->setComdat(nullptr);
    }
    if (Lent.contains(&Global)) {
      Global.setLinkage(GlobalValue::AvailableExternallyLinkage);
      cast<Function>(Global).addFnAttr(BorrowedTag);
    } else if (!Global.isDeclaration() && !Global.hasLocalLinkage()) {
      // It must not stand in for any import.
      Global.setName(Global.getName() + ".library");
      Global.setLinkage(GlobalValue::InternalLinkage);
    }
  }
  // The program's own flags say how its code is generated.
  if (NamedMDNode *Flags = Library.getModuleFlagsMetadata()) {
    Library.eraseNamedMetadata(Flags);
  }
  Library.setModuleInlineAsm("");
  Library.setTargetTriple(Program->getTargetTriple());
  return !Linker::linkModules(*Program, std::move(*Parsed), Linker::LinkOnlyNeeded);
}

// A build that counts edges has to run the borrowed bodies, and not the library's.
void laneway_adopt_bodies(Module *Program) {
  for (Function &Body : *Program) {
    if (Body.hasFnAttribute(BorrowedTag) && Body.hasAvailableExternallyLinkage()) {
      Body.setLinkage(GlobalValue::InternalLinkage);
    }
  }
}

void laneway_list_borrowed(const Module *Program, void *Receiver, void (*Report)(void *, Text)) {
  for (const Function &Body : *Program) {
    if (Body.hasFnAttribute(BorrowedTag)) {
      Report(Receiver, {Body.getName().data(), Body.getName().size()});
    }
  }
}

} // extern "C"
