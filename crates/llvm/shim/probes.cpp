// Adds the probes of runtime/probes.c to a build, and keeps their findings on the instructions.

#include "routines.h"

#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>

using namespace llvm;

namespace {

constexpr StringLiteral FindingsTag = "laneway.probed";

// Every argument becomes a word.
void callRuntime(IRBuilder<> &Builder, StringRef Name, ArrayRef<Value *> Arguments) {
  Type *Word = Builder.getInt64Ty();
  SmallVector<Value *> Words;
  for (Value *Each : Arguments) {
    Words.push_back(Each == nullptr                  ? Builder.getInt64(0)
                    : Each->getType()->isPointerTy() ? Builder.CreatePtrToInt(Each, Word)
                                                     : Builder.CreateZExtOrTrunc(Each, Word));
  }
  auto *Signature =
      FunctionType::get(Builder.getVoidTy(), SmallVector<Type *>(Words.size(), Word), false);
  Module &Program = *Builder.GetInsertBlock()->getModule();
  Builder.CreateCall(Program.getOrInsertFunction(Name, Signature), Words);
}

// Many cases may share a target, and only that has to be predicted.
void probeSwitch(SwitchInst &Switch, Value *Site) {
  const SmallSetVector<BasicBlock *, 8> Targets(from_range, successors(&Switch));
  for (const auto [Number, Target] : enumerate(Targets)) {
    IRBuilder<> Builder(laneway_split_edge(Switch.getParent(), Target));
    callRuntime(Builder, "__laneway_probe_branch", {Site, Builder.getInt64(Number)});
  }
}

void probeCall(IRBuilder<> &Builder, const RoutineCall &Call, Value *Site) {
  Value *Unlimited = Builder.getInt64(UINT64_MAX);
  if (Call.Kind == RoutineKind::Writes) {
    callRuntime(Builder, "__laneway_probe_length", {Site, Call.Length});
  } else if (Call.Kind == RoutineKind::UsesState) {
    Value *Length = Builder.CreateSelect(isSingleThreaded(Builder), Builder.getInt64(0), Unlimited);
    callRuntime(Builder, "__laneway_probe_length", {Site, Length});
  } else {
    Value *Sought = Call.Character != nullptr ? Builder.CreateAnd(Call.Character, 0xff) : Unlimited;
    callRuntime(Builder, "__laneway_probe_text",
                {Site, Call.First, Call.Second, Call.Length != nullptr ? Call.Length : Unlimited,
                 Sought, Builder.getInt1(Call.StopsAtZero)});
  }
}

} // namespace

extern "C" {

// `Site` points to the probe's counters.
void laneway_add_probe(Instruction *Code, Value *Site) {
  IRBuilder<> Builder(Code);
  if (auto *Switch = dyn_cast<SwitchInst>(Code)) {
    probeSwitch(*Switch, Site);
  } else if (isa<BranchInst, IndirectBrInst>(Code)) {
    callRuntime(Builder, "__laneway_probe_branch", {Site, Code->getOperand(0)});
  } else if (isa<SelectInst>(Code)) {
    callRuntime(Builder, "__laneway_probe_select", {Site, Code->getOperand(0)});
  } else {
    probeCall(Builder, routineOf(*Code), Site);
  }
}

void laneway_write_findings(Instruction *Code, const uint64_t *Words, size_t Count) {
  Constant *All = ConstantDataArray::get(Code->getContext(), ArrayRef(Words, Count));
  Code->setMetadata(FindingsTag, MDNode::get(Code->getContext(), ConstantAsMetadata::get(All)));
}

bool laneway_read_findings(const Instruction *Code, uint64_t *Words, size_t Count) {
  const MDNode *Node = Code->getMetadata(FindingsTag);
  const auto *All = Node != nullptr && Node->getNumOperands() == 1
                        ? mdconst::dyn_extract_or_null<ConstantDataArray>(Node->getOperand(0))
                        : nullptr;
  if (All == nullptr || All->getNumElements() != Count || !All->getElementType()->isIntegerTy(64)) {
    return false;
  }
  for (size_t Index = 0; Index < Count; ++Index) {
    Words[Index] = All->getElementAsInteger(Index);
  }
  return true;
}

} // extern "C"
