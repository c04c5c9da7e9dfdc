// Gives a module the counts of a stored profile, as LLVM's own reader of profiles would.

#include "shim.h"
#include "weights.h"

#include <llvm/ADT/MapVector.h>
#include <llvm/ADT/SetVector.h>
#include <llvm/Analysis/ProfileSummaryInfo.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/Module.h>
#include <llvm/ProfileData/InstrProf.h>
#include <llvm/Transforms/Utils/SampleProfileInference.h>

using namespace llvm;

namespace {

// A function is entered as often as it is called, once that is this many times its own count.
constexpr uint64_t TellingRatio = 2;

// Recursion would raise its counts for ever.
constexpr unsigned MostRaises = 3;

// LLVM promotes no more targets than this.
constexpr uint32_t MostTargets = 3;

constexpr int64_t NotVirtual = -1;

using CallCounts = MapVector<Function *, uint64_t>;

uint64_t entriesOf(const Function &Body) {
  const auto Entries = Body.getEntryCount();
  return Entries ? Entries->getCount() : 0;
}

CallCounts callsFrom(Function &Body) {
  CallCounts Calls;
  const Derived Counts(Body);
  for (Instruction &Code : instructions(Body)) {
    const auto *Call = dyn_cast<CallBase>(&Code);
    Function *Callee = Call != nullptr ? Call->getCalledFunction() : nullptr;
    if (Callee != nullptr && Callee != &Body && !Callee->isDeclaration()) {
      Calls[Callee] += Counts.runs(Code.getParent());
    }
  }
  return Calls;
}

int64_t slotOfCall(const CallBase &Call) {
  const auto *Entry = dyn_cast<LoadInst>(Call.getCalledOperand());
  if (Entry == nullptr) {
    return NotVirtual;
  }
  APInt Offset(64, 0);
  const auto *Table =
      dyn_cast<LoadInst>(Entry->getPointerOperand()->stripAndAccumulateConstantOffsets(
          Call.getDataLayout(), Offset, true));
  const MDNode *Access = Table != nullptr ? Table->getMetadata(LLVMContext::MD_tbaa) : nullptr;
  const bool IsVirtual = Access != nullptr && Access->isTBAAVtableAccess();
  return IsVirtual ? Offset.getSExtValue() / static_cast<int64_t>(sizeof(void *)) : NotVirtual;
}

// The slots of a table start after its type information.
int64_t slotOfFunction(const Function &Body) {
  for (const Use &Mention : Body.uses()) {
    const auto *Table = dyn_cast<ConstantArray>(Mention.getUser());
    for (unsigned Place = 0; Table != nullptr && Place < Mention.getOperandNo(); ++Place) {
      if (Table->getOperand(Place)->getName().starts_with("_ZTI")) {
        return Mention.getOperandNo() - Place - 1;
      }
    }
  }
  return NotVirtual;
}

} // namespace

extern "C" {

// The edges of one block stand together. Those of other blocks keep their odds.
void laneway_set_counts(Function *Body, uint64_t Entries, List<CountedBlock> Blocks,
                        List<CountedEdge> Edges) {
  Body->setEntryCount(Entries);
  for (ArrayRef Rest(Edges.first, Edges.count); !Rest.empty();) {
    BasicBlock *Source = Rest.front().source;
    SmallDenseMap<BasicBlock *, uint64_t> Counts;
    for (; !Rest.empty() && Rest.front().source == Source; Rest = Rest.drop_front()) {
      Counts[Rest.front().target] = Rest.front().count;
    }
    setEdgeCounts(*Source->getTerminator(), [&](BasicBlock *To) { return Counts.lookup(To); });
  }
  BlockCounts Counts;
  for (const CountedBlock &Each : ArrayRef(Blocks.first, Blocks.count)) {
    Counts.emplace_back(Each.block, Each.count);
  }
  if (Entries != 0) {
    fitToCounts(*Body, Counts);
  }
}

// Replaces all counts by a flow that is close to the known ones. Block 0 is the entry, and every
// block must lie on a way from there to an exit.
void laneway_infer_flow(FlowPart *Blocks, size_t BlockCount, FlowPart *Edges, size_t EdgeCount) {
  FlowFunction Graph;
  for (const auto [Index, Part] : enumerate(ArrayRef(Blocks, BlockCount))) {
    Graph.Blocks.push_back({Index, Part.count, !Part.is_known, Part.is_unlikely, 0, {}, {}});
  }
  for (const FlowPart &Part : ArrayRef(Edges, EdgeCount)) {
    Graph.Jumps.push_back({Part.source, Part.target, Part.count, !Part.is_known, Part.is_unlikely});
  }
  for (FlowJump &Jump : Graph.Jumps) {
    Graph.Blocks[Jump.Source].SuccJumps.push_back(&Jump);
    Graph.Blocks[Jump.Target].PredJumps.push_back(&Jump);
  }
  // These are the costs with which BOLT mends a stale profile.
  ProfiParams Costs;
  Costs.EvenFlowDistribution = Costs.RebalanceUnknown = Costs.JoinIslands = true;
  Costs.CostBlockInc = Costs.CostBlockDec = Costs.CostBlockZeroInc = 150;
  Costs.CostBlockEntryInc = Costs.CostBlockEntryDec = 150;
  Costs.CostJumpInc = Costs.CostJumpDec = Costs.CostJumpFTInc = Costs.CostJumpFTDec = 150;
  Costs.CostBlockUnknownInc = 1;
  Costs.CostJumpUnknownInc = Costs.CostJumpUnknownFTInc = 3;
  applyFlowInference(Costs, Graph);
  for (const auto [Part, Block] : zip(MutableArrayRef(Blocks, BlockCount), Graph.Blocks)) {
    Part.count = Block.Flow;
  }
  for (const auto [Part, Jump] : zip(MutableArrayRef(Edges, EdgeCount), Graph.Jumps)) {
    Part.count = Jump.Flow;
  }
}

// Gives the functions that the profile missed the counts of their calls. With `Mends`, that
// includes those that were inlined at their hot calls when it was taken.
void laneway_spread_entries(Module *Program, bool Mends) {
  DenseMap<Function *, CallCounts> Made;
  DenseMap<Function *, uint64_t> Received;
  DenseMap<Function *, unsigned> RaisesLeft;
  SmallVector<Function *> Changed;
  for (Function &Body : *Program) {
    const bool IsMissed = Mends ? entriesOf(Body) == 0 : !Body.hasProfileData();
    RaisesLeft[&Body] = IsMissed ? MostRaises : 0;
    if (entriesOf(Body) != 0) {
      Changed.push_back(&Body);
    }
  }
  // Errors multiply from call to call, so no count may pass those that were there at first.
  uint64_t Most = 0;
  for (bool IsFirst = true; !Changed.empty(); IsFirst = false) {
    SetVector<Function *> Called;
    for (Function *Caller : std::exchange(Changed, {})) {
      for (const auto &[Callee, Count] : Made[Caller]) {
        Received[Callee] -= Count;
      }
      for (const auto &[Callee, Count] : Made[Caller] = callsFrom(*Caller)) {
        Received[Callee] += Count;
        Most = IsFirst ? std::max(Most, Received[Callee]) : Most;
        Called.insert(Callee);
      }
    }
    for (Function *Callee : Called) {
      const uint64_t Calls = std::min(Received[Callee], Most);
      unsigned &Left = RaisesLeft[Callee];
      if (Calls > TellingRatio * entriesOf(*Callee) && (Left > 0 || (Mends && IsFirst))) {
        Left -= std::min(Left, 1U);
        Callee->setEntryCount(Calls);
        Changed.push_back(Callee);
      }
    }
  }
}

// Marks the functions that are often entered for inlining, and those that hardly ran as cold.
void laneway_class_by_counts(Module *Program) {
  const ProfileSummaryInfo Summary(*Program);
  for (Function &Body : *Program) {
    if (Body.isDeclaration() || Body.hasFnAttribute(Attribute::Hot)) {
      continue;
    }
    uint64_t Hottest = entriesOf(Body);
    if (Summary.isHotCount(Hottest)) {
      Body.addFnAttr(Attribute::InlineHint);
    } else if (Hottest != 0) {
      const Derived Counts(Body);
      for (const BasicBlock &Block : Body) {
        Hottest = std::max(Hottest, Counts.runs(&Block));
      }
    }
    if (Summary.isColdCount(Hottest)) {
      Body.addFnAttr(Attribute::Cold);
    }
  }
}

// The place of a virtual function in its table, or that which a virtual call reads. Otherwise -1.
int64_t laneway_virtual_slot(const Value *Subject) {
  const auto *Call = dyn_cast<CallBase>(Subject);
  return Call != nullptr ? slotOfCall(*Call) : slotOfFunction(*cast<Function>(Subject));
}

// The likeliest come first.
void laneway_note_targets(CallBase *Call, uint64_t Runs, List<CountedTarget> Targets) {
  SmallVector<InstrProfValueData> Values;
  for (const CountedTarget &Each : ArrayRef(Targets.first, Targets.count)) {
    Values.push_back({IndexedInstrProf::ComputeHash(getIRPGOFuncName(*Each.callee)), Each.count});
  }
  annotateValueSite(*Call->getModule(), *Call, Values, Runs, IPVK_IndirectCallTarget, MostTargets);
}

} // extern "C"
