// Reads from the merged skeletons what the linker has made of each symbol, and applies that to one
// file, which can then be optimized alone.

#include "merging.h"
#include "shards.h"

#include <llvm/ADT/Bitfields.h>
#include <llvm/IR/Constants.h>
#include <llvm/Transforms/Utils/ModuleUtils.h>

using namespace llvm;

namespace {

constexpr StringLiteral TraitsFlag = "laneway.traits";

// The bits of a resolution's `tags`.
constexpr StringLiteral Tags[] = {RecursiveTag,   TailCycleTag, ComputesTag, ClearsTag,
                                  EnvironmentTag, LoadingTag,   LinkageTag};
constexpr uint16_t MayRecurse = 1;
// It belongs to one file, as an inline function does not.
constexpr uint16_t HasUnit = 1 << std::size(Tags);

// The fields of its `binding`.
using LinkageField = Bitfield::Element<unsigned, 0, 4>;
using VisibilityField = Bitfield::Element<unsigned, 4, 2>;
using AddressField = Bitfield::Element<unsigned, 6, 2>;
using IsLocalField = Bitfield::Element<bool, 8, 1>;

Attribute attributeOf(const GlobalObject *Object, StringRef Tag) {
  if (const auto *Body = dyn_cast_or_null<Function>(Object)) {
    return Body->getFnAttribute(Tag);
  }
  const auto *Variable = dyn_cast_or_null<GlobalVariable>(Object);
  return Variable != nullptr ? Variable->getAttribute(Tag) : Attribute();
}

const GlobalObject *definitionOf(const GlobalValue &Global) {
  const GlobalObject *Object = Global.getAliaseeObject();
  const auto *Indirect = dyn_cast_or_null<GlobalIFunc>(Object);
  return Indirect != nullptr ? Indirect->getResolverFunction() : Object;
}

uint16_t tagsOf(const GlobalValue &Global) {
  const GlobalObject *Object = Global.getAliaseeObject();
  uint16_t Bits = attributeOf(Object, UnitTag).getValueAsString().empty() ? 0 : HasUnit;
  for (const auto [Bit, Tag] : enumerate(Tags)) {
    Bits |= attributeOf(Object, Tag).isValid() ? 1 << Bit : 0;
  }
  return Bits;
}

Resolution resolutionOf(const GlobalValue &Global) {
  Resolution Found = {};
  const auto *Object = dyn_cast<GlobalObject>(&Global);
  const Attribute Name = attributeOf(Object, NameTag);
  Found.is_static = Name.isValid();
  Found.symbol = Found.is_static ? symbolOf(Name.getValueAsString()) : symbolOf(Global);
  if (!Global.isDeclarationForLinker()) {
    to_integer(attributeOf(definitionOf(Global), HomeTag).getValueAsString(), Found.home);
  }
  // An opaque function has another linkage for the time being.
  const StringRef Opaque = attributeOf(Object, LinkageTag).getValueAsString();
  Found.is_internal = Global.hasLocalLinkage() || Opaque == "internal";
  Bitfield::set<LinkageField>(Found.binding,
                              Opaque.empty() ? Global.getLinkage() : GlobalValue::ExternalLinkage);
  Bitfield::set<VisibilityField>(Found.binding, Global.getVisibility());
  Bitfield::set<AddressField>(Found.binding, static_cast<unsigned>(Global.getUnnamedAddr()));
  Bitfield::set<IsLocalField>(Found.binding, Global.isDSOLocal());
  Found.tags = tagsOf(Global);
  return Found;
}

// The function that other files may as well call, as for the two constructors of most classes.
// One with a dot in its name may be the linker's own copy.
const Function *sureAliasee(const GlobalValue &Global, bool IsLibrary) {
  const auto *Alias = dyn_cast<GlobalAlias>(&Global);
  const auto *Body = Alias != nullptr ? dyn_cast<Function>(Alias->getAliasee()) : nullptr;
  const auto IsFinal = [&](const GlobalValue &Each) {
    return Each.hasLocalLinkage() || (!IsLibrary && !Each.isInterposable());
  };
  // A declaration that takes its name must leave it as visible as it is.
  const bool IsSure = Body != nullptr && IsFinal(*Alias) && IsFinal(*Body) &&
                      Alias->hasLocalLinkage() == Body->hasLocalLinkage() &&
                      Alias->getVisibility() == Body->getVisibility() &&
                      !Body->hasFnAttribute(NameTag) && !Body->hasFnAttribute(LinkageTag) &&
                      isASCII(Body->getName()) && !Body->getName().contains('.');
  return IsSure ? Body : nullptr;
}

void markLoading(Module &Skeleton) {
  SetVector<Function *> Found;
  for (GlobalIFunc &Indirect : Skeleton.ifuncs()) {
    Found.insert(Indirect.getResolverFunction());
  }
  for (size_t Next = 0; Next < Found.size(); ++Next) {
    if (Function *Body = Found[Next]) {
      Body->addFnAttr(LoadingTag);
      Found.insert_range(map_range(instructions(*Body), directCallee));
    }
  }
}

void addTags(Function &Body, uint16_t Bits) {
  for (const auto [Bit, Tag] : enumerate(Tags)) {
    if ((Bits >> Bit & 1) != 0) {
      Body.addFnAttr(Tag == LinkageTag ? OpaqueTag : Tag);
    }
  }
  if (Body.isDeclaration() && (Bits & HasUnit) != 0) {
    Body.addFnAttr(UnitTag, "another");
  }
}

// A hidden symbol is reached as directly as a local one, and from any shard.
void bind(GlobalValue &Global, const Resolution &Own) {
  const auto Linkage =
      static_cast<GlobalValue::LinkageTypes>(Bitfield::get<LinkageField>(Own.binding));
  if (!Global.isDeclarationForLinker()) {
    Global.setLinkage(Own.is_internal ? GlobalValue::ExternalLinkage
                      : GlobalValue::isLinkOnceLinkage(Linkage)
                          ? GlobalValue::getWeakLinkage(GlobalValue::isLinkOnceODRLinkage(Linkage))
                          : Linkage);
    Global.setUnnamedAddr(
        static_cast<GlobalValue::UnnamedAddr>(Bitfield::get<AddressField>(Own.binding)));
  } else if (Own.home != 0 && Global.hasExternalWeakLinkage()) {
    Global.setLinkage(GlobalValue::ExternalLinkage);
  }
  // In a shared library, only its own file may take a definition for final.
  if (!Global.isDeclarationForLinker() || !laneway_has_trait(Global.getParent(), Trait::Library)) {
    Global.setDSOLocal(Bitfield::get<IsLocalField>(Own.binding));
  }
  Global.setVisibility(Own.is_internal ? GlobalValue::HiddenVisibility
                                       : static_cast<GlobalValue::VisibilityTypes>(
                                             Bitfield::get<VisibilityField>(Own.binding)));
}

// Whether the file may still inline a definition that has lost to another.
bool mayKeepCopy(const GlobalValue &Global, const Resolution &Own) {
  const auto IsPinned = [](const User *Mention) { return isa<GlobalAlias, BlockAddress>(Mention); };
  const auto *Body = dyn_cast<Function>(&Global);
  const auto *Variable = dyn_cast<GlobalVariable>(&Global);
  const auto HasLabel = [](const BasicBlock &Block) { return Block.hasAddressTaken(); };
  const bool IsCopyable = Body != nullptr ? !Body->isPresplitCoroutine() && none_of(*Body, HasLabel)
                                          : Variable != nullptr && Variable->isConstant();
  return IsCopyable && !Own.is_disputed && none_of(Global.users(), IsPinned) &&
         (Global.hasLinkOnceODRLinkage() || Global.hasWeakODRLinkage() ||
          Global.hasAvailableExternallyLinkage());
}

// Returns the declaration. What is left of the definition serves the file's aliases of it.
GlobalValue &replaceByDeclaration(GlobalValue &Lost) {
  Module &Unit = *Lost.getParent();
  GlobalValue *Declared = nullptr;
  if (auto *Signature = dyn_cast<FunctionType>(Lost.getValueType())) {
    Function *Body = Function::Create(Signature, GlobalValue::ExternalLinkage, "", Unit);
    if (const auto *Model = dyn_cast_or_null<Function>(Lost.getAliaseeObject())) {
      Body->setCallingConv(Model->getCallingConv());
    }
    Declared = Body;
  } else {
    Declared = new GlobalVariable(Unit, Lost.getValueType(), false, GlobalValue::ExternalLinkage,
                                  nullptr, "", nullptr, Lost.getThreadLocalMode());
  }
  Declared->takeName(&Lost);
  Lost.replaceUsesWithIf(Declared, [](const Use &Mention) {
    return !isa<GlobalAlias, GlobalIFunc, BlockAddress>(Mention.getUser());
  });
  Lost.setName(Declared->getName() + ".local");
  Lost.setLinkage(GlobalValue::InternalLinkage);
  return *Declared;
}

// The file that has a variable also initializes it.
void dropLostConstructors(Module &Unit) {
  const auto UnlessLost = [](Constant *Entry) -> Constant * {
    const auto *Key = dyn_cast_or_null<GlobalValue>(Entry->getAggregateElement(2));
    return Key != nullptr && Key->isDeclarationForLinker() ? nullptr : Entry;
  };
  transformGlobalCtors(Unit, UnlessLost);
  transformGlobalDtors(Unit, UnlessLost);
  removeFromUsedLists(Unit, [](Constant *Entry) {
    const auto *Global = dyn_cast<GlobalValue>(Entry);
    return Global != nullptr && Global->isDeclarationForLinker();
  });
}

void redirect(Function &Declared, StringRef Aliasee) {
  if (GlobalValue *Known = Declared.getParent()->getNamedValue(Aliasee)) {
    if (!Known->hasLocalLinkage()) {
      Declared.replaceAllUsesWith(Known);
    }
  } else {
    Declared.setName(Aliasee);
  }
}

} // namespace

extern "C" {

// The skeleton must have been guarded across its files.
void laneway_list_resolutions(Module *Skeleton, bool IsLibrary, void *Receiver,
                              void (*Report)(void *, const Resolution *)) {
  markLoading(*Skeleton);
  for (const GlobalValue &Global : Skeleton->global_values()) {
    const auto *Variable = dyn_cast<GlobalVariable>(&Global);
    if (isLlvms(Global) || (Variable != nullptr && Variable->hasAttribute(NameTag))) {
      continue;
    }
    Resolution Found = resolutionOf(Global);
    if (const Function *Aliasee = sureAliasee(Global, IsLibrary)) {
      Found.aliasee = textOf(Aliasee->getName());
    }
    Report(Receiver, &Found);
  }
}

// Leaves the file the definitions that won, and copies of the inline functions that did not.
void laneway_resolve(Module *Unit, uint32_t Number, List<Resolution> All) {
  DenseMap<std::pair<uint64_t, unsigned>, const Resolution *> Known;
  for (const Resolution &Each : itemsOf(All)) {
    Known[{Each.symbol, Each.is_static}] = &Each;
  }
  SmallPtrSet<const Comdat *, 8> Visible;
  SmallVector<std::pair<Function *, StringRef>> Aliases;
  // Aliases come last, and must be judged first.
  const SmallVector<GlobalValue *> Globals(make_pointer_range(Unit->global_values()));
  for (GlobalValue *Global : reverse(Globals)) {
    // The linker merges common variables as it did for the original.
    if (isLlvms(*Global) || Global->hasCommonLinkage()) {
      continue;
    }
    const Resolution *Own = Known.lookup({symbolOf(*Global), Global->hasLocalLinkage()});
    if (Own != nullptr && !Global->hasLocalLinkage()) {
      const bool HasWon = Own->home == Number && !Global->isDeclarationForLinker();
      if (HasWon && !Own->is_internal) {
        Visible.insert(Global->getComdat());
      } else if (!HasWon && !Global->isDeclaration()) {
        if (mayKeepCopy(*Global, *Own)) {
          Global->setLinkage(GlobalValue::AvailableExternallyLinkage);
        } else {
          Global = &replaceByDeclaration(*Global);
        }
      }
      bind(*Global, *Own);
    }
    if (auto *Body = dyn_cast<Function>(Global)) {
      addTags(*Body, Own != nullptr ? Own->tags : Body->isDeclaration() ? 0 : MayRecurse);
      if (Own != nullptr && Own->aliasee.length != 0 && Body->isDeclaration()) {
        Aliases.emplace_back(Body, stringOf(Own->aliasee));
      }
    }
  }
  for (const auto &[Declared, Aliasee] : Aliases) {
    redirect(*Declared, Aliasee);
  }
  // A group still matters only if a native object may have it too.
  for (GlobalObject &Object : Unit->global_objects()) {
    if (Object.isDeclarationForLinker() || !Visible.contains(Object.getComdat())) {
      Object.setComdat(nullptr);
    }
  }
  dropLostConstructors(*Unit);
}

uint32_t laneway_find_traits(const Module *Skeleton) {
  uint32_t Traits = static_cast<uint32_t>(Trait::Shards);
  for (const Trait Each : {Trait::Exceptions, Trait::NewHandler}) {
    Traits |= laneway_has_trait(Skeleton, Each) ? static_cast<uint32_t>(Each) : 0;
  }
  return Traits | (usesEnvironment(*Skeleton) ? static_cast<uint32_t>(Trait::Environment) : 0);
}

void laneway_set_traits(Module *Unit, uint32_t Traits) {
  Unit->addModuleFlag(Module::Error, TraitsFlag, Traits);
}

// Of a whole program, it knows only the traits that take no search of the code.
bool laneway_has_trait(const Module *Program, Trait Sought) {
  if (const auto *Traits =
          mdconst::extract_or_null<ConstantInt>(Program->getModuleFlag(TraitsFlag))) {
    return (Traits->getZExtValue() & static_cast<uint32_t>(Sought)) != 0;
  }
  if (Sought == Trait::Exceptions) {
    return any_of(*Program, [](const Function &Body) { return Body.hasPersonalityFn(); });
  }
  return Sought == Trait::NewHandler &&
         Program->getFunction("_ZSt15set_new_handlerPFvvE") != nullptr;
}

} // extern "C"
