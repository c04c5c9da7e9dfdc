// Which calls go by a symbol that the linker or the loader may redirect.

#include "merging.h"
#include "shim.h"
#include "weights.h"

using namespace llvm;

namespace {

void bindLocally(Function &Body) {
  GlobalAlias *Symbol = GlobalAlias::create(Body.getLinkage(), "", &Body);
  Symbol->setVisibility(Body.getVisibility());
  Symbol->takeName(&Body);
  Body.setName(Symbol->getName() + ".local");
  Body.setLinkage(GlobalValue::InternalLinkage);
}

} // namespace

extern "C" {

// The file's own uses of the function no longer go by its symbol. With `OnlyIfAssumed`, that is so
// only if its compiler took the definition for final, as under -fno-semantic-interposition.
void laneway_bind_locally(Module *Unit, const char *Name, size_t Length, bool OnlyIfAssumed) {
  Function *Body = Unit->getFunction({Name, Length});
  if (Body != nullptr && !Body->isDeclaration() && Body->hasExternalLinkage() &&
      (Body->isDSOLocal() || !OnlyIfAssumed)) {
    bindLocally(*Body);
  }
}

// Other files' uses of it go through the loader, though its own file took it for final.
void laneway_allow_interposition(GlobalValue *Global) {
  Global->setLinkage(GlobalValue::WeakAnyLinkage);
  Global->setDSOLocal(Global->isImplicitDSOLocal());
}

// A shared library's exports that are not weak by now were never called through the loader.
void laneway_call_exports_directly(Module *Program) {
  const auto IsCall = [](const Use &Mention) {
    const auto *Call = dyn_cast<CallBase>(Mention.getUser());
    return Call != nullptr && Call->isCallee(&Mention);
  };
  for (Function &Body : *Program) {
    if (Body.hasFnAttribute(UnitTag) && !Body.isDeclaration() && Body.hasExternalLinkage() &&
        !Body.isDSOLocal() && any_of(Body.uses(), IsCall)) {
      Body.replaceUsesWithIf(
          GlobalAlias::create(GlobalValue::InternalLinkage, Body.getName() + ".local", &Body),
          IsCall);
    }
  }
}

// Reports each call of a weak function, with how often the edge profile says that it ran.
void laneway_count_weak_calls(Module *Program, void *Receiver,
                              void (*Report)(void *, const Function *, uint64_t)) {
  const auto CallsWeak = [](const Instruction &Code) {
    const Function *Callee = directCallee(Code);
    return Callee != nullptr && Callee->hasWeakAnyLinkage();
  };
  for (Function &Body : *Program) {
    if (none_of(instructions(Body), CallsWeak)) {
      continue;
    }
    const Derived Counts(Body);
    for (const Instruction &Call : make_filter_range(instructions(Body), CallsWeak)) {
      Report(Receiver, directCallee(Call), Counts.runs(Call.getParent()));
    }
  }
}

} // extern "C"
