// Every file's bitcode has line tables, for profiles. Programs get only what their builds asked
// for.

#include "shim.h"

#include <llvm/IR/DebugInfo.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/Module.h>

using namespace llvm;

namespace {

// Stands in the flags of a compile unit whose file was compiled without -g.
constexpr StringLiteral Unrequested = "laneway-unrequested";
constexpr unsigned FlagsOperand = 2;

constexpr StringLiteral VersionFlag = "Dwarf Version";
constexpr uint32_t NewestVersion = 5;

bool isUnrequested(const DICompileUnit *Unit) {
  return Unit != nullptr && Unit->getFlags() == Unrequested;
}

// The place itself, or the call through which code of an undescribed file was first inlined.
DILocation *describedPlace(DILocation *Place) {
  DILocation *Described = Place;
  for (; Place != nullptr; Place = Place->getInlinedAt()) {
    if (isUnrequested(Place->getScope()->getSubprogram()->getUnit())) {
      Described = Place->getInlinedAt();
    }
  }
  return Described;
}

void hideInlinedCode(Instruction &Code) {
  Code.setDebugLoc(describedPlace(Code.getDebugLoc()));
  for (DbgRecord &Record : make_early_inc_range(Code.getDbgRecordRange())) {
    if (describedPlace(Record.getDebugLoc()) != Record.getDebugLoc().get()) {
      Record.eraseFromParent();
    }
  }
  updateLoopMetadataDebugLocations(Code, [](Metadata *Entry) -> Metadata * {
    auto *Place = dyn_cast<DILocation>(Entry);
    return Place != nullptr ? describedPlace(Place) : Entry;
  });
}

void removeIf(NamedMDNode *List, function_ref<bool(const MDNode *)> Goes) {
  if (List == nullptr) {
    return;
  }
  const SmallVector<MDNode *> Entries(List->operands());
  List->clearOperands();
  for (MDNode *Entry : Entries) {
    if (!Goes(Entry)) {
      List->addOperand(Entry);
    }
  }
}

} // namespace

extern "C" {

void laneway_note_debug_request(Module *Unit, bool IsRequested) {
  if (!IsRequested) {
    // An object may have been compiled with -g, and stripped.
    const auto HasMore = [](const DICompileUnit *Each) {
      return Each->getEmissionKind() == DICompileUnit::FullDebug;
    };
    if (any_of(Unit->debug_compile_units(), HasMore)) {
      stripNonLineTableDebugInfo(*Unit);
    }
    for (DICompileUnit *Each : Unit->debug_compile_units()) {
      Each->replaceOperandWith(FlagsOperand, MDString::get(Unit->getContext(), Unrequested));
    }
  }
  // A module has one version of DWARF, and the oldest suits every reader. Each file must state
  // one, since LLVM takes a missing minimum for 0.
  const uint32_t Own = Unit->getDwarfVersion();
  removeIf(Unit->getModuleFlagsMetadata(),
           [](const MDNode *Flag) { return Flag->getOperand(1).equalsStr(VersionFlag); });
  Unit->addModuleFlag(Module::Min, VersionFlag, IsRequested && Own != 0 ? Own : NewestVersion);
}

void laneway_strip_unrequested_debug_info(Module *Program) {
  if (none_of(Program->debug_compile_units(), isUnrequested)) {
    return;
  }
  for (Function &Body : *Program) {
    const DISubprogram *Routine = Body.getSubprogram();
    if (Routine == nullptr || isUnrequested(Routine->getUnit())) {
      stripDebugInfo(Body);
    } else {
      for_each(instructions(Body), hideInlinedCode);
    }
  }
  removeIf(Program->getNamedMetadata("llvm.dbg.cu"),
           [](const MDNode *Unit) { return isUnrequested(cast<DICompileUnit>(Unit)); });
}

} // extern "C"
