// Cuts pieces out of files, and joins them into a shard.

#include "merging.h"
#include "shards.h"

#include <llvm/Bitcode/BitcodeReader.h>
#include <llvm/Linker/Linker.h>

using namespace llvm;

namespace {

// What the linker calls a merged module. Symbol tables list the program's own code under it.
constexpr StringLiteral MergedName = "ld-temp.o";

bool isOpaque(const GlobalValue &Global) {
  const auto *Body = dyn_cast<Function>(&Global);
  return Body != nullptr && Body->hasFnAttribute(LinkageTag) && Body->isWeakForLinker();
}

} // namespace

extern "C" {

// Returns a module in the file's context. All that it gets is defined there, or linking would drop
// it. The piece that `IsHome` also has what cannot be named, such as the list of constructors.
Module *laneway_extract(const Module *Unit, const ChosenSymbols *Chosen, bool IsHome) {
  const auto IsChosen = [&](const GlobalValue *Global) {
    if (isLlvms(*Global) || Global->hasLocalLinkage() || Global->hasCommonLinkage() ||
        isa<GlobalIFunc>(Global)) {
      return IsHome;
    }
    return isAmong(*Global, Chosen->owned) || isAmong(*Global, Chosen->imported) ||
           isAmong(*Global, Chosen->declared);
  };
  std::unique_ptr<Module> Piece = copyPart(*Unit, IsHome, IsChosen);
  for (GlobalObject &Object : Piece->global_objects()) {
    if (isAmong(Object, Chosen->imported) || isAmong(Object, Chosen->declared)) {
      Object.setLinkage(GlobalValue::ExternalLinkage);
      Object.setComdat(nullptr);
    }
  }
  Piece->setSourceFileName(MergedName);
  return Piece.release();
}

bool laneway_link_piece(Module *Shard, Text Bitcode) {
  auto Piece = parseBitcodeFile({stringOf(Bitcode), "piece"}, Shard->getContext());
  if (!Piece) {
    consumeError(Piece.takeError());
    return false;
  }
  return !Linker::linkModules(*Shard, std::move(*Piece));
}

void laneway_demote_imports(Module *Shard, const ChosenSymbols *Chosen) {
  for (GlobalObject &Object : Shard->global_objects()) {
    if (Object.isDeclaration()) {
      continue;
    }
    if (isAmong(Object, Chosen->imported)) {
      Object.setLinkage(GlobalValue::AvailableExternallyLinkage);
    } else if (auto *Body = dyn_cast<Function>(&Object); Body && isAmong(*Body, Chosen->declared)) {
      Body->deleteBody();
    }
  }
}

void laneway_internalize(Module *Shard, List<uint64_t> Symbols) {
  for (GlobalValue &Global : Shard->global_values()) {
    if (Global.isDeclarationForLinker() || Global.hasComdat() || !isAmong(Global, Symbols)) {
      continue;
    }
    if (isOpaque(Global)) {
      Global.setLinkage(GlobalValue::LinkOnceODRLinkage);
      cast<Function>(Global).addFnAttr(LinkageTag, "internal");
    } else {
      // A string needs no symbol.
      const bool IsNameless = isa<GlobalVariable>(Global) && Global.getName().starts_with('.');
      Global.setLinkage(IsNameless ? GlobalValue::PrivateLinkage : GlobalValue::InternalLinkage);
    }
  }
}

// Gives each local definition a hidden symbol, which `Number` keeps apart from other modules'.
void laneway_promote_locals(Module *Shard, uint32_t Number) {
  if (mayNameLocalSymbols(*Shard)) {
    return;
  }
  const std::string Suffix = "." + std::to_string(Number);
  unsigned Unnamed = 0;
  for (GlobalValue &Global : Shard->global_values()) {
    const bool IsOpaque = isOpaque(Global);
    if (IsOpaque ? !Global.hasLinkOnceLinkage() : !Global.hasLocalLinkage()) {
      continue;
    }
    if (!Global.getName().ends_with(Suffix)) {
      Global.setName((Global.hasName() ? Global.getName().str() : "." + utostr(Unnamed++)) +
                     Suffix);
    }
    Global.setLinkage(IsOpaque ? GlobalValue::WeakODRLinkage : GlobalValue::ExternalLinkage);
    Global.setVisibility(GlobalValue::HiddenVisibility);
    if (IsOpaque) {
      cast<Function>(Global).addFnAttr(LinkageTag, "external");
    }
  }
}

} // extern "C"
