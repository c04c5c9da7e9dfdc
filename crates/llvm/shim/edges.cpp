// Lowers LLVM's edge and value counters to one array, which runtime/edges.c maps from a file, and
// turns copies of that array into an indexed profile.

#include "shards.h"
#include "shim.h"

#include <llvm-c/Core.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/ProfileData/InstrProfReader.h>
#include <llvm/ProfileData/InstrProfWriter.h>
#include <llvm/Support/MemoryBuffer.h>
#include <llvm/Support/VirtualFileSystem.h>

#include <map>

using namespace llvm;

namespace {

// Keep these in step with runtime/edges.c. A value site is so many pairs of a value and its count.
constexpr uint64_t ValuesPerSite = 24;
constexpr uint64_t SiteWords = 2 * ValuesPerSite;
constexpr uint64_t PageWords = 512;

constexpr std::array ValueKinds = {IPVK_IndirectCallTarget, IPVK_MemOPSize};

// One function's words: its counters, and then its value sites, kind by kind.
struct Record {
  std::string Name;
  uint64_t Hash = 0;
  uint64_t Start = 0;
  uint64_t Counters = 0;
  std::array<uint64_t, ValueKinds.size()> Sites = {};

  uint64_t site(uint64_t Kind, uint64_t Index) const {
    return Start + Counters + (SiteWords * (Index + (Kind == IPVK_MemOPSize ? Sites[0] : 0)));
  }
  uint64_t end() const { return site(IPVK_MemOPSize, Sites[IPVK_MemOPSize]); }
};

struct EdgeCounters {
  std::vector<Record> Records;
  // The hash of each call target's name, by the number that the runtime gives it. 0 is any other.
  std::vector<uint64_t> Targets = {0};
  InstrProfWriter Writer;
};

using Probes = SmallVector<InstrProfInstBase *>;

Probes probesOf(Function &Body) {
  Probes Found;
  for (Instruction &Step : instructions(Body)) {
    if (isa<InstrProfIncrementInst, InstrProfValueProfileInst>(Step)) {
      Found.push_back(cast<InstrProfInstBase>(&Step));
    }
  }
  return Found;
}

Record describe(const Probes &All, uint64_t Start) {
  Record Own{getPGOFuncNameVarInitializer(All.front()->getName()).str(),
             All.front()->getHash()->getZExtValue(), Start};
  for (const InstrProfInstBase *Probe : All) {
    if (const auto *Site = dyn_cast<InstrProfValueProfileInst>(Probe)) {
      uint64_t &Count = Own.Sites.at(Site->getValueKind()->getZExtValue());
      Count = std::max(Count, Site->getIndex()->getZExtValue() + 1);
    } else {
      Own.Counters = cast<InstrProfIncrementInst>(Probe)->getNumCounters()->getZExtValue();
    }
  }
  return Own;
}

void lower(InstrProfInstBase *Probe, const Record &Own, Value *Words) {
  IRBuilder<> Builder(Probe);
  Type *Word = Builder.getInt64Ty();
  if (auto *Site = dyn_cast<InstrProfValueProfileInst>(Probe)) {
    const uint64_t Kind = Site->getValueKind()->getZExtValue();
    const FunctionCallee Count = Probe->getModule()->getOrInsertFunction(
        Kind == IPVK_MemOPSize ? "__laneway_count_size" : "__laneway_count_target",
        Builder.getVoidTy(), Builder.getPtrTy(), Word);
    const uint64_t At = Own.site(Kind, Site->getIndex()->getZExtValue());
    Builder.CreateCall(
        Count, {Builder.CreateConstInBoundsGEP1_64(Word, Words, At), Site->getTargetValue()});
  } else {
    auto *Increment = cast<InstrProfIncrementInst>(Probe);
    const uint64_t At = Own.Start + Increment->getIndex()->getZExtValue();
    Value *Counter = Builder.CreateConstInBoundsGEP1_64(Word, Words, At);
    Builder.CreateStore(Builder.CreateAdd(Builder.CreateLoad(Word, Counter), Increment->getStep()),
                        Counter);
  }
  Probe->eraseFromParent();
}

GlobalVariable *define(Module &Program, StringRef Name, Constant *Content) {
  auto *Global = cast<GlobalVariable>(Program.getOrInsertGlobal(Name, Content->getType()));
  Global->setInitializer(Content);
  Global->setVisibility(GlobalValue::HiddenVisibility);
  return Global;
}

// Defines all that the runtime names. The array fills whole pages, and `Length` is its words.
GlobalVariable *defineCounts(Module &Program, uint64_t Used, ArrayRef<Constant *> Targets,
                             size_t &Length) {
  Length = alignTo(Used + 1, PageWords);

  IRBuilder<> Builder(Program.getContext());
  const auto DefineZeros = [&](StringRef Name, uint64_t Count) {
    Type *Array = ArrayType::get(Builder.getInt64Ty(), Count);
    define(Program, (Name + "_length").str(), Builder.getInt64(Count));
    return define(Program, Name, Constant::getNullValue(Array));
  };
  GlobalVariable *Words = DefineZeros("__laneway_edges", Length);
  Words->setAlignment(Align(PageWords * sizeof(uint64_t)));
  DefineZeros("__laneway_target_index", NextPowerOf2(2 * Targets.size()));
  define(Program, "__laneway_targets_length", Builder.getInt64(Targets.size()));
  define(Program, "__laneway_targets",
         ConstantArray::get(ArrayType::get(Builder.getPtrTy(), Targets.size()), Targets));
  return Words;
}

// Threads that race may have entered a value twice.
std::vector<InstrProfValueData> valuesAt(const uint64_t *Site, ArrayRef<uint64_t> Meanings) {
  std::map<uint64_t, uint64_t> Counts;
  for (const uint64_t *Pair = Site; Pair < Site + SiteWords; Pair += 2) {
    if (Pair[1] != 0 && (Meanings.empty() || Pair[0] < Meanings.size())) {
      Counts[Meanings.empty() ? Pair[0] : Meanings[Pair[0]]] += Pair[1];
    }
  }
  std::vector<InstrProfValueData> Values;
  Values.reserve(Counts.size());
  for (const auto &[Seen, Count] : Counts) {
    Values.push_back({Seen, Count});
  }
  return Values;
}

std::unique_ptr<EdgeCounters> newCounters() {
  auto Counters = std::make_unique<EdgeCounters>();
  cantFail(Counters->Writer.mergeProfileKind(InstrProfKind::IRInstrumentation));
  return Counters;
}

// The counters of one module, before they are lowered.
struct Layout {
  explicit Layout(Module &Program) : Program(Program) {
    for (Function &Body : Program) {
      Probes All = probesOf(Body);
      if (All.empty()) {
        continue;
      }
      End = Records.emplace_back(describe(All, End)).end();
      ProbesByRecord.push_back(std::move(All));
      const bool IsTarget = Body.hasAddressTaken() ? !Body.hasAvailableExternallyLinkage()
                                                   : !Body.isDiscardableIfUnused();
      Targets.push_back(IsTarget ? &Body : nullptr);
    }
  }

  void lowerInto(Value *Words) {
    for (const auto &[Own, All] : zip(Records, ProbesByRecord)) {
      for (InstrProfInstBase *Probe : All) {
        lower(Probe, Own, Words);
      }
    }
    // It would mislead LLVM's runtime, which a native object may bring in.
    if (GlobalVariable *Version = Program.getNamedGlobal("__llvm_profile_raw_version")) {
      Version->setComdat(nullptr);
      Version->setLinkage(GlobalValue::InternalLinkage);
    }
  }

  Module &Program;
  std::vector<Record> Records;
  std::vector<Probes> ProbesByRecord;
  // Null for a record whose function no pointer leads to.
  std::vector<Function *> Targets;
  uint64_t End = 0;
};

} // namespace

extern "C" {

// Sets `Length` to the array's number of words. laneway_drop_edge_counters frees the result.
void *laneway_lower_edge_counters(Module *Program, size_t *Length) {
  std::unique_ptr<EdgeCounters> Counters = newCounters();
  Layout All(*Program);
  SmallVector<Constant *> Targets;
  for (const auto &[Own, Target] : zip(All.Records, All.Targets)) {
    if (Target != nullptr) {
      Targets.push_back(Target);
      Counters->Targets.push_back(IndexedInstrProf::ComputeHash(Own.Name));
    }
  }
  All.lowerInto(defineCounts(*Program, All.End, Targets, *Length));
  Counters->Records = std::move(All.Records);
  return Counters.release();
}

// A shard counts in a slice of the array, which it knows only by name.
Value *laneway_declare_slice(Module *Shard, Text Name) {
  GlobalVariable *Slice = Shard->getOrInsertGlobal(
      stringOf(Name), ArrayType::get(Type::getInt64Ty(Shard->getContext()), 0));
  Slice->setVisibility(GlobalValue::HiddenVisibility);
  return Slice;
}

// Returns the slice's number of words.
size_t laneway_lower_into_slice(Module *Shard, Text Slice, void *Receiver,
                                void (*Report)(void *, const EdgeRecord *)) {
  Layout All(*Shard);
  for (const auto &[Own, Target] : zip(All.Records, All.Targets)) {
    const bool HasName =
        Target != nullptr && !Target->isDiscardableIfUnused() && isASCII(Target->getName());
    const EdgeRecord Found{textOf(Own.Name),
                           Own.Hash,
                           Own.Start,
                           Own.Counters,
                           {Own.Sites[0], Own.Sites[1]},
                           textOf(HasName ? Target->getName() : "")};
    Report(Receiver, &Found);
  }
  All.lowerInto(laneway_declare_slice(Shard, Slice));
  return All.End;
}

// Defines the array that all shards count in, and returns its number of words.
size_t laneway_define_slices(Module *Table, List<CounterSlice> Slices, size_t Used,
                             List<Text> Targets) {
  IRBuilder<> Builder(Table->getContext());
  SmallVector<Constant *> Addresses;
  for (const Text &Name : itemsOf(Targets)) {
    Addresses.push_back(cast<Constant>(
        Table->getOrInsertFunction(stringOf(Name), Builder.getVoidTy()).getCallee()));
  }
  size_t Length = 0;
  GlobalVariable *Words = defineCounts(*Table, Used, Addresses, Length);
  Type *Word = Builder.getInt64Ty();
  for (const CounterSlice &Slice : itemsOf(Slices)) {
    auto *Start = cast<Constant>(Builder.CreateConstInBoundsGEP1_64(Word, Words, Slice.start));
    GlobalAlias::create(Word, 0, GlobalValue::ExternalLinkage, stringOf(Slice.name), Start, Table)
        ->setVisibility(GlobalValue::HiddenVisibility);
  }
  return Length;
}

// The targets among the records are in the order in which laneway_define_slices got them.
void *laneway_gather_edge_counters(List<EdgeRecord> Records) {
  std::unique_ptr<EdgeCounters> Counters = newCounters();
  for (const EdgeRecord &Own : itemsOf(Records)) {
    const StringRef Name = stringOf(Own.name);
    Counters->Records.push_back(
        {Name.str(), Own.hash, Own.start, Own.counters, {Own.sites[0], Own.sites[1]}});
    if (Own.target.length != 0) {
      Counters->Targets.push_back(IndexedInstrProf::ComputeHash(Name));
    }
  }
  return Counters.release();
}

// For a build that counts something else in the same way.
Value *laneway_define_counts(Module *Program, size_t Used, size_t *Length) {
  return defineCounts(*Program, Used, {}, *Length);
}

void laneway_add_edge_counts(void *Opaque, const uint64_t *Words) {
  auto *Counters = static_cast<EdgeCounters *>(Opaque);
  for (const Record &Own : Counters->Records) {
    NamedInstrProfRecord Counts(Own.Name, Own.Hash,
                                {Words + Own.Start, Words + Own.Start + Own.Counters});
    for (const InstrProfValueKind Kind : ValueKinds) {
      const auto Meanings =
          Kind == IPVK_MemOPSize ? ArrayRef<uint64_t>() : ArrayRef(Counters->Targets);
      for (uint64_t Index = 0; Index < Own.Sites.at(Kind); ++Index) {
        Counts.addValueData(Kind, Index, valuesAt(Words + Own.site(Kind, Index), Meanings),
                            nullptr);
      }
    }
    // A sum that overflows is capped, which is all that could be done.
    Counters->Writer.addRecord(std::move(Counts),
                               [](Error Overflow) { consumeError(std::move(Overflow)); });
  }
}

// Returns a buffer for LLVMDisposeMemoryBuffer, or null.
MemoryBuffer *laneway_write_edge_profile(void *Opaque) {
  return static_cast<EdgeCounters *>(Opaque)->Writer.writeBuffer().release();
}

// Reports each function of an indexed profile with the sum of its counters. Returns null, or a
// message for LLVMDisposeMessage.
char *laneway_list_edge_profile(const char *Path, void *Receiver,
                                void (*Report)(void *, Text, uint64_t)) {
  auto Reader = IndexedInstrProfReader::create(Path, *vfs::getRealFileSystem());
  if (!Reader) {
    return LLVMCreateMessage(toString(Reader.takeError()).c_str());
  }
  if (!(*Reader)->isIRLevelProfile()) {
    return LLVMCreateMessage("it is from -fprofile-instr-generate, and not -fprofile-generate");
  }
  for (const NamedInstrProfRecord &Own : **Reader) {
    if (!NamedInstrProfRecord::hasCSFlagInHash(Own.Hash)) {
      Report(Receiver, {Own.Name.data(), Own.Name.size()}, sum_of(Own.Counts));
    }
  }
  return (*Reader)->hasError() ? LLVMCreateMessage(toString((*Reader)->getError()).c_str())
                               : nullptr;
}

void laneway_drop_edge_counters(void *Opaque) { delete static_cast<EdgeCounters *>(Opaque); }

void laneway_name_counts_path(Module *Program, const char *Path, size_t Length) {
  define(*Program, "__laneway_counts_path",
         ConstantDataArray::getString(Program->getContext(), StringRef(Path, Length)));
}

} // extern "C"
