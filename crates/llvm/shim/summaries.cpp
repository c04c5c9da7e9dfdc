// Describes a file's definitions and counts to the coordinator, which divides them among shards.

#include "merging.h"
#include "shards.h"
#include "weights.h"

#include <llvm/ADT/EquivalenceClasses.h>
#include <llvm/ADT/MapVector.h>
#include <llvm/Analysis/ProfileSummaryInfo.h>
#include <llvm/IR/Constants.h>
#include <llvm/ProfileData/InstrProf.h>

using namespace llvm;

namespace {

// LLVM promotes no more targets than this.
constexpr uint32_t MostTargets = 3;

// What a definition mentions, and the functions whose labels are among that.
struct Mentions {
  GlobalSet Globals;
  SmallVector<Function *> Labelled;
  SmallPtrSet<const Constant *, 16> Seen;

  explicit Mentions(const GlobalValue &Global) {
    add(Global);
    if (const auto *Body = dyn_cast<Function>(&Global)) {
      for (const Instruction &Code : instructions(*Body)) {
        add(Code);
      }
    }
  }

  void add(const User &Holder) {
    for (const Use &Operand : Holder.operands()) {
      auto *Part = dyn_cast_or_null<Constant>(Operand.get());
      if (auto *Global = dyn_cast_or_null<GlobalValue>(Part)) {
        Globals.insert(Global);
      } else if (const auto *Label = dyn_cast_or_null<BlockAddress>(Part)) {
        Globals.insert(Labelled.emplace_back(Label->getFunction()));
      } else if (Part != nullptr && !isa<ConstantData>(Part) && Seen.insert(Part).second) {
        add(*Part);
      }
    }
  }
};

// The functions whose calls must stay in their object. From another, that of a shared library's
// export would go through the loader. And it shows whether one that asks for its frame is inlined.
FunctionSet boundFunctions(const Module &Unit) {
  const bool IsLibrary = laneway_has_trait(&Unit, Trait::Library);
  FunctionSet Bound;
  for (const Function &Body : Unit) {
    const bool IsExport = IsLibrary && Body.hasExternalLinkage() && Body.hasDefaultVisibility();
    const bool ShowsInlining = !Body.hasFnAttribute(Attribute::NoInline) && Frame(Body).IsObserved;
    if (!Body.isDeclarationForLinker() && (IsExport || ShowsInlining)) {
      Bound.insert(&Body);
    }
  }
  return Bound;
}

bool isImportable(const GlobalValue &Global) {
  if (Global.isInterposable() || Global.hasSection()) {
    return false;
  }
  if (const auto *Body = dyn_cast<Function>(&Global)) {
    return !Body->hasFnAttribute(Attribute::NoInline) && !Body->isPresplitCoroutine() &&
           none_of(*Body, [](const BasicBlock &Block) { return Block.hasAddressTaken(); });
  }
  const auto *Variable = dyn_cast<GlobalVariable>(&Global);
  return Variable != nullptr && Variable->isConstant() && !Variable->isThreadLocal() &&
         Variable->hasDefinitiveInitializer();
}

// The lists of LLVM mark only what is defined beside them.
GlobalSet listedGlobals(const Module &Unit) {
  GlobalSet Listed;
  for (const GlobalVariable &Variable : make_filter_range(Unit.globals(), isLlvms)) {
    Listed.insert_range(mentionsOf(Variable));
  }
  for (const GlobalIFunc &Indirect : Unit.ifuncs()) {
    Listed.insert_range(mentionsOf(Indirect));
  }
  return Listed;
}

uint64_t sizeOf(const GlobalValue &Global) {
  if (const auto *Variable = dyn_cast<GlobalVariable>(&Global)) {
    return Global.getDataLayout().getTypeAllocSize(Variable->getValueType());
  }
  const auto *Body = dyn_cast<Function>(&Global);
  return Body != nullptr ? Body->getInstructionCount() : 0;
}

} // namespace

GlobalSet mentionsOf(const GlobalValue &Global) { return Mentions(Global).Globals; }

extern "C" {

// `Globals` has the symbols that were never local, sorted.
void laneway_summarize_symbols(Module *Unit, List<uint64_t> Globals, void *Receiver,
                               void (*Report)(void *, const SymbolSummary *)) {
  const bool IsIndivisible = mayNameLocalSymbols(*Unit);
  const GlobalSet Listed = listedGlobals(*Unit);
  const FunctionSet Bound = boundFunctions(*Unit);
  EquivalenceClasses<const void *> Groups;
  std::vector<std::tuple<const GlobalValue *, SymbolSummary, SmallVector<uint64_t>>> All;
  for (GlobalValue &Global : Unit->global_values()) {
    if (Global.isDeclaration() || Global.hasCommonLinkage()) {
      continue;
    }
    const Mentions Used(Global);
    const auto *Body = dyn_cast<Function>(&Global);
    auto &[Subject, Own, Symbols] = All.emplace_back(&Global, SymbolSummary{}, 0);
    Own.symbol = isLlvms(Global) || Global.hasLocalLinkage() ? 0 : symbolOf(Global);
    Own.size = sizeOf(Global);
    Own.is_function = Body != nullptr;
    Own.blocks = Own.is_function ? Body->size() : 0;
    Own.is_copy = Global.hasAvailableExternallyLinkage();
    Own.is_borrowed = Own.is_function && Body->hasFnAttribute(BorrowedTag);
    Own.was_local = !Own.is_copy && !isAmong(Global, Globals);
    Own.stays_home = IsIndivisible || Global.hasSection() || isa<GlobalIFunc>(Global) ||
                     Listed.contains(&Global) ||
                     (Own.is_function && Body->hasFnAttribute(LoadingTag));
    Own.is_importable =
        !IsIndivisible && isImportable(Global) && Used.Labelled.empty() && !Bound.contains(Body);

    Groups.insert(&Global);
    const auto Join = [&](const void *Other) {
      if (!Global.hasAvailableExternallyLinkage()) {
        Groups.unionSets(&Global, Other);
      }
    };
    for_each(Used.Labelled, Join);
    if (const Comdat *Group = Global.getComdat()) {
      Join(Group);
    }
    for (const GlobalValue *Other : Used.Globals) {
      const bool IsBound = Bound.contains(dyn_cast<Function>(Other));
      Own.is_importable &= !IsBound;
      if (isa<GlobalAlias>(Global) || (Own.is_function && IsBound)) {
        Join(Other);
      }
      if (!isLlvms(*Other) && !Other->hasLocalLinkage()) {
        Symbols.push_back(symbolOf(*Other));
      }
    }
  }
  DenseMap<const void *, uint32_t> Numbers;
  for (auto &[Subject, Own, Symbols] : All) {
    Own.group = Numbers.try_emplace(Groups.getLeaderValue(Subject), Numbers.size()).first->second;
    Own.mentions = {Symbols.data(), Symbols.size()};
    Report(Receiver, &Own);
  }
}

// Reports the functions that ran. Returns the count from which LLVM takes a call for hot.
uint64_t laneway_weigh_functions(Module *Unit, void *Receiver,
                                 void (*Report)(void *, const FunctionHeat *)) {
  for (Function &Body : *Unit) {
    if (Body.isDeclaration() || !laneway_was_entered(&Body)) {
      continue;
    }
    const Derived Counts(Body);
    FunctionHeat Heat = {};
    Heat.symbol = symbolOf(Body);
    Heat.entries = Counts.runs(&Body.getEntryBlock());
    Heat.blocks = Body.size();
    Heat.blocks_reached = blocksThatRan(Body).size();
    MapVector<uint64_t, CountedCall> Calls;
    const auto Count = [&](uint64_t Callee, uint64_t Runs, bool IsIndirect) {
      CountedCall &Known = Calls[Callee];
      Known = {Callee, SaturatingAdd(Known.count, Runs), Known.is_indirect || IsIndirect};
    };
    for (const BasicBlock &Block : Body) {
      const uint64_t Runs = Counts.runs(&Block);
      Heat.work += static_cast<double>(Runs) * static_cast<double>(Block.size());
      for (const Instruction &Code : make_filter_range(Block, IsaPred<CallBase>)) {
        const auto *Callee = dyn_cast<GlobalValue>(cast<CallBase>(Code).getCalledOperand());
        if (Callee != nullptr && !isLlvms(*Callee) && Runs != 0) {
          Count(symbolOf(*Callee), Runs, false);
        }
        uint64_t Total = 0;
        for (const InstrProfValueData &Target :
             getValueProfDataFromInst(Code, IPVK_IndirectCallTarget, MostTargets, Total)) {
          Count(Target.Value, Target.Count, true);
        }
      }
    }
    const SmallVector<CountedCall> Listed(make_second_range(Calls));
    Heat.calls = {Listed.data(), Listed.size()};
    Report(Receiver, &Heat);
  }
  return ProfileSummaryInfo(*Unit).getOrCompHotCountThreshold();
}

} // extern "C"
