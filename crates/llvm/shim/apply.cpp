// The applier: turns a checked plan into blocks. Every rule about copying code safely is here or
// in `laneway_is_copyable`.
//
// Phases: clone the blocks; connect the copies; repair SSA; separate noalias scopes; set the
// counts; fold; call clones; drop what became unreachable. The verifier reads the result, and only
// then are checks added and clones inlined.

#include "checks.h"
#include "clones.h"
#include "shim.h"
#include "weights.h"

#include <llvm/ADT/MapVector.h>
#include <llvm/IR/DebugInfo.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/ProfDataUtils.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>
#include <llvm/Transforms/Utils/Cloning.h>
#include <llvm/Transforms/Utils/Local.h>
#include <llvm/Transforms/Utils/SSAUpdater.h>

#include <cmath>

using namespace llvm;

// What remains to be done once the verifier has seen a function.
struct Deferred {
  // The operands and the results to check at run time, each with what the plan says of it.
  SmallVector<std::tuple<WeakVH, unsigned, Constant *>> Operands;
  SmallVector<std::pair<WeakTrackingVH, Constant *>> Results;
  // A phi that loses all inputs but one gives way to that one, which is known only in its block.
  SmallVector<std::tuple<WeakVH, WeakTrackingVH, Constant *>> PhisByBlock;
  SmallVector<WeakVH> ReducedDivisions;
  SmallVector<WeakVH> ToInline;
};

namespace {

template <typename List> auto all(const List &Items) { return ArrayRef(Items.first, Items.count); }

using ScopeMap = DenseMap<MDNode *, MDNode *>;

class Applier {
public:
  Applier(const FunctionPlan &Whole, bool Traps, Deferred &Later)
      : Traps(Traps), Later(Later), Body(*Whole.body), ClonedFrom(Whole.original),
        Plan(all(Whole.copies)), Rematerialized(all(Whole.rematerialized)), Blocks(Plan.size()),
        Clones(Plan.size()), EndsInGoto(Plan.size()) {}

  void run(BasicBlock **Made) {
    dropUnplannedBlocks();
    groupCopies();
    rematerialize();
    cloneBlocks();
    copy(Blocks, Made);
    takePhiInputs();
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      setCounts(Copy);
      connect(Copy);
    }
    repairUses();
    separateScopes();
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      foldConstants(Copy);
    }
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      foldExit(Copy);
      bindCall(Copy);
    }
    EliminateUnreachableBlocks(Body);
  }

private:
  // Whether to keep what the plan folds, and trap where the plan turns out to be wrong.
  bool Traps;
  Deferred &Later;
  Function &Body;
  Function *ClonedFrom;
  ArrayRef<PlanCopy> Plan;
  ArrayRef<Instruction *> Rematerialized;
  std::vector<BasicBlock *> Blocks;
  // From each original instruction to its clone. Empty for the copy that is the original block.
  std::vector<DenseMap<const Instruction *, Instruction *>> Clones;
  std::vector<bool> EndsInGoto;
  MapVector<BasicBlock *, SmallVector<size_t, 2>> CopiesOf;
  DenseMap<const BasicBlock *, size_t> OriginalCopy;
  // The results of the blocks that have several copies.
  SmallVector<Instruction *> Copied;
  // What each original phi took from each original predecessor.
  DenseMap<std::pair<const PHINode *, const BasicBlock *>, Value *> PhiInputs;

  // For each block that ends in a computed goto, the address that its copies' one goto takes.
  DenseMap<const BasicBlock *, PHINode *> SharedGotos;

  // These are the blocks that nothing reaches, and in a clone those after it starts over.
  void dropUnplannedBlocks() {
    for (const PlanCopy &Copy : Plan) {
      BasicBlock *Block = Copy.original;
      if (Copy.starts_over) {
        for (BasicBlock *Next : successors(Block)) {
          Next->removePredecessor(Block, true);
        }
        startOver(*Block, *ClonedFrom);
      }
    }
    // The plan may refer to the phis that are left with one input.
    EliminateUnreachableBlocks(Body, nullptr, true);
  }

  Instruction *inCopy(Instruction *Original, size_t Copy) const {
    return Clones[Copy].empty() ? Original : Clones[Copy].at(Original);
  }

  void groupCopies() {
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      CopiesOf[Plan[Copy].original].push_back(Copy);
      if (Plan[Copy].is_original) {
        OriginalCopy[Plan[Copy].original] = Copy;
      }
    }
  }

  // Computes the listed instructions again in each other block that uses them.
  void rematerialize() {
    const DenseSet<Value *> Listed(Rematerialized.begin(), Rematerialized.end());
    SmallVector<Instruction *> Pending(Rematerialized);
    const auto consider = [&](Value *Result) {
      if (Listed.contains(Result)) {
        Pending.push_back(cast<Instruction>(Result));
      }
    };
    while (!Pending.empty()) {
      Instruction *Code = Pending.pop_back_val();
      for (Use &Operand : make_early_inc_range(Code->uses())) {
        auto *User = cast<Instruction>(Operand.getUser());
        if (User->getParent() != Code->getParent() && !isa<PHINode>(User)) {
          Instruction *Again = Code->clone();
          Again->insertBefore(User->getIterator());
          Operand.set(Again);
          for_each(Again->operand_values(), consider);
        }
      }
    }
  }

  void cloneBlocks() {
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      BasicBlock *Original = Plan[Copy].original;
      Blocks[Copy] = Original;
      if (OriginalCopy.at(Original) == Copy) {
        for (Instruction &Code : *Original) {
          if (CopiesOf[Original].size() > 1 && !Code.getType()->isVoidTy()) {
            Copied.push_back(&Code);
          }
        }
        continue;
      }
      ValueToValueMapTy Map;
      Blocks[Copy] = CloneBasicBlock(Original, Map, ".lane", &Body);
      Blocks[Copy]->moveAfter(Original);
      const RemapFlags Flags = RF_IgnoreMissingLocals | RF_NoModuleLevelChanges;
      for (auto [Source, Clone] : zip(*Original, *Blocks[Copy])) {
        Clones[Copy][&Source] = &Clone;
        RemapInstruction(&Clone, Map, Flags);
        RemapDbgRecordRange(Body.getParent(), Clone.getDbgRecordRange(), Map, Flags);
      }
    }
  }

  void takePhiInputs() {
    for (const auto &[Original, Copies] : CopiesOf) {
      for (PHINode &Phi : Original->phis()) {
        for (const Use &Input : Phi.incoming_values()) {
          PhiInputs[{&Phi, Phi.getIncomingBlock(Input)}] = Input;
        }
        for (const size_t Copy : Copies) {
          cast<PHINode>(inCopy(&Phi, Copy))
              ->removeIncomingValueIf([](unsigned) { return true; }, false);
        }
      }
    }
  }

  // The inputs are still original instructions; `repairUses` finds the copy that reaches each.
  void addPhiInputs(size_t Source, BasicBlock *From, size_t Target) {
    for (PHINode &Phi : Plan[Target].original->phis()) {
      cast<PHINode>(inCopy(&Phi, Target))
          ->addIncoming(PhiInputs.at({&Phi, Plan[Source].original}), From);
    }
  }

  SmallDenseMap<BasicBlock *, PlanEdge> edgesByOriginal(size_t Copy) const {
    SmallDenseMap<BasicBlock *, PlanEdge> Edges;
    for (const PlanEdge &Edge : all(Plan[Copy].edges)) {
      Edges[Plan[Edge.target].original] = Edge;
    }
    return Edges;
  }

  SmallVector<PlanEdge> possibleEdges(size_t Copy) const {
    const auto IsPossible = [](const PlanEdge &Edge) { return Edge.possible; };
    return to_vector(make_filter_range(all(Plan[Copy].edges), IsPossible));
  }

  // Cases that share an edge share its count as they did in the edge profile.
  void setCounts(size_t Copy) {
    const auto Edges = edgesByOriginal(Copy);
    setEdgeCounts(*Blocks[Copy]->getTerminator(),
                  [&](BasicBlock *Target) { return Edges.at(Target).count; });
  }

  void connect(size_t Copy) {
    Instruction *Exit = Blocks[Copy]->getTerminator();
    if (auto *Goto = dyn_cast<IndirectBrInst>(Exit)) {
      EndsInGoto[Copy] = true;
      connectComputedGoto(Copy, *Goto);
      return;
    }
    const auto Edges = edgesByOriginal(Copy);
    for (unsigned Slot = 0; Slot < Exit->getNumSuccessors(); ++Slot) {
      const size_t Target = Edges.at(Exit->getSuccessor(Slot)).target;
      Exit->setSuccessor(Slot, Blocks[Target]);
      addPhiInputs(Copy, Blocks[Copy], Target);
    }
    if (Plan[Copy].returns.count > 1) {
      connectReturnSites(*Exit, all(Plan[Copy].returns));
    }
  }

  // A call to a clone with several exits returns to a switch, whose value `bindCall` fills in.
  void connectReturnSites(Instruction &Exit, ArrayRef<PlanEdge> Returns) {
    BasicBlock *First = Blocks[Returns[0].target];
    IRBuilder<> Builder(BasicBlock::Create(Body.getContext(), "returned", &Body, First));
    SwitchInst *Switch = Builder.CreateSwitch(Builder.getInt32(0), First);
    SmallVector<uint64_t> Weights = {Returns[0].count};
    for (uint32_t Tag = 1; Tag < Returns.size(); ++Tag) {
      Switch->addCase(Builder.getInt32(Tag), Blocks[Returns[Tag].target]);
      Weights.push_back(Returns[Tag].count);
    }
    setWeights(*Switch, Weights);
    Exit.setSuccessor(0, Switch->getParent());
  }

  // A computed goto reaches only originals, so tests on its address lead to the other copies.
  // The goto keeps all its targets, and with them their addresses.
  void connectComputedGoto(size_t Copy, IndirectBrInst &Goto) {
    const SmallVector<PlanEdge> Possible = possibleEdges(Copy);
    if (Possible.size() == 1 && !Traps) {
      IRBuilder<>(&Goto).CreateBr(Blocks[Possible[0].target]);
      Goto.eraseFromParent();
      addPhiInputs(Copy, Blocks[Copy], Possible[0].target);
      return;
    }
    uint64_t Remaining = 0;
    for (const PlanEdge &Edge : Possible) {
      Remaining += Edge.count;
    }
    // Where only a few targets are possible, each has a test, and a trap may follow the last.
    const bool IsNarrowed = Possible.size() < Plan[Copy].edges.count;
    const ArrayRef<PlanEdge> Tested = all(Plan[Copy].goto_tests);
    IRBuilder<> Builder(&Goto);
    if (!Tested.empty()) {
      // If LLVM saw through the address it could delete a label, and all deleted labels are equal.
      hideAddress(Goto);
    }
    for (const PlanEdge &Edge : Tested) {
      BasicBlock *Test = Goto.getParent();
      BasicBlock *Rest = BasicBlock::Create(Body.getContext(), "goto", &Body, Test->getNextNode());
      Value *Matches =
          Builder.CreateICmpEQ(Goto.getAddress(), BlockAddress::get(Plan[Edge.target].original));
      Remaining -= Edge.count;
      setWeights(*Builder.CreateCondBr(Matches, Blocks[Edge.target], Rest),
                 {Edge.count, Remaining});
      Goto.moveBefore(*Rest, Rest->end());
      Builder.SetInsertPoint(&Goto);
      addPhiInputs(Copy, Test, Edge.target);
    }
    if (!Tested.empty()) {
      // This keeps a block after the last test, into which the code generator can copy the goto.
      // Otherwise it copies the goto nowhere, and every dispatch shares one indirect jump.
      hideAddress(Goto);
    }
    if (IsNarrowed && Traps) {
      // Unlike a plain trap, it returns, and so keeps the goto and its labels.
      Builder.CreateIntrinsic(Intrinsic::debugtrap, {});
    }
    shareGoto(Copy, Goto);
  }

  static void hideAddress(IndirectBrInst &Goto) {
    Type *Pointer = Goto.getAddress()->getType();
    auto *Hide = InlineAsm::get(FunctionType::get(Pointer, {Pointer}, false), "", "=r,0", false);
    CallInst *Hidden = IRBuilder<>(&Goto).CreateCall(Hide, {Goto.getAddress()});
    Hidden->setDoesNotAccessMemory();
    Hidden->setDoesNotThrow();
    Goto.setAddress(Hidden);
  }

  // All copies of a computed goto jump to one. Several would give each target phis on edges that
  // cannot be split, and the code generator copies the one goto by itself, later and better.
  void shareGoto(size_t Copy, IndirectBrInst &Goto) {
    BasicBlock *From = Goto.getParent();
    PHINode *&Address = SharedGotos[Plan[Copy].original];
    if (Address == nullptr) {
      BasicBlock *Shared =
          BasicBlock::Create(Body.getContext(), "goto", &Body, From->getNextNode());
      Address = PHINode::Create(Goto.getAddress()->getType(), 0, "address", Shared);
      auto *Only = cast<IndirectBrInst>(Goto.clone());
      Only->insertInto(Shared, Shared->end());
      Only->setAddress(Address);
      for (BasicBlock *Target : Goto.successors()) {
        addPhiInputs(Copy, Shared, OriginalCopy.at(Target));
      }
    }
    if (OriginalCopy.at(Plan[Copy].original) == Copy) {
      Address->getParent()->getTerminator()->copyMetadata(Goto, {LLVMContext::MD_prof});
    }
    Address->addIncoming(Goto.getAddress(), From);
    IRBuilder<>(&Goto).CreateBr(Address->getParent());
    Goto.eraseFromParent();
  }

  // The updater reuses any phi whose inputs look right. One that still named an original in place
  // of "the copy that reaches here" could look right and change afterwards. So every such use
  // waits on a placeholder, which matches nothing.
  void repairUses() {
    std::vector<unique_value> Placeholders;
    for (Instruction *Original : Copied) {
      Placeholders.emplace_back(new Argument(Original->getType()));
      Original->replaceUsesWithIf(Placeholders.back().get(), [&](const Use &Operand) {
        const auto *User = cast<Instruction>(Operand.getUser());
        return isa<PHINode>(User) || User->getParent() != Original->getParent();
      });
    }
    for (const auto &[Original, Placeholder] : zip(Copied, Placeholders)) {
      if (Placeholder->use_empty() && !Original->isUsedByMetadata()) {
        continue;
      }
      SSAUpdater Updater;
      Updater.Initialize(Original->getType(), Original->getName());
      for (const size_t Copy : CopiesOf[Original->getParent()]) {
        Updater.AddAvailableValue(Blocks[Copy], inCopy(Original, Copy));
      }
      while (!Placeholder->use_empty()) {
        Updater.RewriteUse(*Placeholder->use_begin());
      }
      Updater.UpdateDebugValues(Original);
    }
  }

  // A noalias scope holds from its declaration to the next run of it. Each copy of a declaration
  // gets fresh scopes, which serve as far as only that copy reaches. Elsewhere they are dropped.
  void separateScopes() {
    DenseMap<const BasicBlock *, ScopeMap> Declared;
    DenseSet<MDNode *> Separated;
    for (const auto &[Original, Copies] : CopiesOf) {
      SmallVector<MDNode *> Lists;
      if (Copies.size() > 1) {
        identifyNoAliasScopesToClone({Original}, Lists);
      }
      for (const size_t Copy : Lists.empty() ? ArrayRef<size_t>() : ArrayRef(Copies)) {
        ScopeMap &Fresh = Declared[Blocks[Copy]];
        cloneNoAliasScopes(Lists, Fresh, "lane", Body.getContext());
        Separated.insert_range(Fresh.keys());
      }
    }
    if (Separated.empty()) {
      return;
    }
    for (BasicBlock *Block : Blocks) {
      ScopeMap Reaching;
      SmallPtrSet<const BasicBlock *, 8> Seen;
      for (const BasicBlock *Earlier = Block->getUniquePredecessor();
           Earlier != nullptr && Seen.insert(Earlier).second;
           Earlier = Earlier->getUniquePredecessor()) {
        Reaching.insert_range(Declared.lookup(Earlier));
      }
      for (Instruction &Code : *Block) {
        if (auto *Declaration = dyn_cast<NoAliasScopeDeclInst>(&Code)) {
          auto *Scope = cast<MDNode>(Declaration->getScopeList()->getOperand(0));
          if (MDNode *Fresh = Declared[Block].lookup(Scope)) {
            Reaching[Scope] = Fresh;
          }
        }
        adaptNoAliasScopes(&Code, Reaching, Body.getContext());
        dropScopes(Code, Separated);
      }
    }
  }

  // Whole lists go: a shorter `alias.scope` list would claim more, not less.
  static void dropScopes(Instruction &Code, const DenseSet<MDNode *> &Scopes) {
    for (const unsigned Kind : {LLVMContext::MD_alias_scope, LLVMContext::MD_noalias}) {
      const MDNode *List = Code.getMetadata(Kind);
      if (List != nullptr && any_of(List->operands(), [&](const MDOperand &Scope) {
            return Scopes.contains(dyn_cast<MDNode>(Scope));
          })) {
        Code.setMetadata(Kind, nullptr);
      }
    }
  }

  void foldOperand(Use &Operand, Constant *Known) {
    if (Traps) {
      Later.Operands.emplace_back(Operand.getUser(), Operand.getOperandNo(), Known);
    } else {
      Operand.set(Known);
    }
  }

  void foldConstants(size_t Copy) {
    for (const PlanTarget &Known : all(Plan[Copy].targets)) {
      auto *Call = cast<CallBase>(inCopy(Known.call, Copy));
      // LLVM takes a direct call that does not match its callee to be unreachable.
      if (Call->getFunctionType() == Known.callee->getFunctionType() &&
          Call->getCallingConv() == Known.callee->getCallingConv()) {
        foldOperand(Call->getCalledOperandUse(), Known.callee);
        Call->setMetadata(LLVMContext::MD_prof, nullptr);
        Call->setMetadata(LLVMContext::MD_callees, nullptr);
      }
    }
    for (const PlanConstant &Known : all(Plan[Copy].divisors)) {
      Instruction *Division = inCopy(cast<Instruction>(Known.original), Copy);
      foldOperand(Division->getOperandUse(1), ConstantInt::get(Division->getType(), Known.value));
      Later.ReducedDivisions.emplace_back(Division);
    }
    for (const PlanConstant &Known : all(Plan[Copy].selects)) {
      Instruction *Select = inCopy(cast<Instruction>(Known.original), Copy);
      foldOperand(Select->getOperandUse(0),
                  ConstantInt::getBool(Body.getContext(), Known.value != 0));
    }
    for (const PlanConstant &Known : all(Plan[Copy].constants)) {
      auto *Code = dyn_cast<Instruction>(Known.original);
      Value *Result = Code != nullptr ? inCopy(Code, Copy) : Known.original;
      Constant *Number = ConstantInt::get(Result->getType(), Known.value);
      if (!Traps) {
        Result->replaceAllUsesWith(Number);
      } else if (isa<PHINode>(Result)) {
        Later.PhisByBlock.emplace_back(Blocks[Copy], Result, Number);
      } else {
        Later.Results.emplace_back(Result, Number);
      }
    }
  }

  // Leads the edges that are never taken to a trap, or else to code that LLVM may assume away.
  void foldExit(size_t Copy) {
    BasicBlock *Block = Blocks[Copy];
    if (auto *Exit = dyn_cast<ReturnInst>(Block->getTerminator()); Exit && ClonedFrom != nullptr) {
      returnTag(*Exit, *ClonedFrom, Plan[Copy].tag);
    }
    const SmallVector<PlanEdge> Possible = possibleEdges(Copy);
    if (Possible.size() == Plan[Copy].edges.count || EndsInGoto[Copy]) {
      return;
    }
    Instruction *Exit = Block->getTerminator();
    const auto IsPossible = [&](BasicBlock *Target) {
      return any_of(Possible, [&](const PlanEdge &Edge) { return Blocks[Edge.target] == Target; });
    };
    IRBuilder<> Builder(BasicBlock::Create(Body.getContext(), "folded", &Body));
    if (Traps) {
      Builder.CreateIntrinsic(Intrinsic::trap, {});
    }
    Builder.CreateUnreachable();
    for (unsigned Slot = 0; Slot < Exit->getNumSuccessors(); ++Slot) {
      if (!IsPossible(Exit->getSuccessor(Slot))) {
        Exit->getSuccessor(Slot)->removePredecessor(Block, true);
        Exit->setSuccessor(Slot, Builder.GetInsertBlock());
      }
    }
    if (Possible.size() == 1 && !Traps) {
      jump(*Exit, *Blocks[Possible[0].target]);
    }
  }

  // Replaces `Exit` by a jump to one of its successors.
  static void jump(Instruction &Exit, BasicBlock &Taken) {
    bool Kept = false;
    for (BasicBlock *Target : successors(&Exit)) {
      if (Target != &Taken || std::exchange(Kept, true)) {
        Target->removePredecessor(Exit.getParent(), true);
      }
    }
    IRBuilder<>(&Exit).CreateBr(&Taken)->copyMetadata(Exit, {LLVMContext::MD_loop});
    Exit.eraseFromParent();
  }

  void bindCall(size_t Copy) {
    if (Plan[Copy].callee == nullptr) {
      return;
    }
    Instruction *Exit = Blocks[Copy]->getTerminator();
    BasicBlock *Landing = Exit->getSuccessor(0);
    auto *Call = cast<CallBase>(isa<InvokeInst>(Exit) ? Exit : Exit->getPrevNode());
    const auto [Bound, Tag] = callClone(*Call, *Plan[Copy].callee, *Landing);
    if (Tag != nullptr) {
      cast<SwitchInst>(Landing->getTerminator())->setCondition(Tag);
    }
    if (Plan[Copy].is_inlined) {
      Later.ToInline.emplace_back(Bound);
    }
  }
};

// Those of the copies that are left once the plan is applied.
BlockCounts countsOf(const FunctionPlan &Plan) {
  const SmallPtrSet<BasicBlock *, 32> Left(from_range, make_pointer_range(*Plan.body));
  BlockCounts Counts;
  for (const auto [Number, Copy] : enumerate(all(Plan.copies))) {
    if (Left.contains(Plan.blocks[Number])) {
      Counts.emplace_back(Plan.blocks[Number], Copy.count);
    }
  }
  return Counts;
}

} // namespace

extern "C" Deferred *laneway_apply(const FunctionPlan *Plan, bool Traps) {
  auto Later = std::make_unique<Deferred>();
  Applier(*Plan, Traps, *Later).run(Plan->blocks);
  if (Plan->entry_count != 0 || Plan->original != nullptr) {
    Plan->body->setEntryCount(Plan->entry_count);
    fitToCounts(*Plan->body, countsOf(*Plan));
  }
  return Later.release();
}

// Frees `Work`, whose handles are null or poison where code has become unreachable. Returns how
// many calls could not be inlined.
extern "C" uint32_t laneway_finish_applying(Deferred *Work) {
  const std::unique_ptr<Deferred> Later(Work);
  for (const auto &[Reader, Index, Known] : Later->Operands) {
    if (Reader != nullptr) {
      auto *Code = cast<Instruction>(Reader);
      trapIfDifferent(*Code->getOperand(Index), *Known, *Code);
    }
  }
  for (const auto &[Result, Number] : Later->Results) {
    if (isa_and_present<Instruction, Argument>(Result)) {
      laneway_check_result(Result, Number);
    }
  }
  for (const auto &[Block, Phi, Number] : Later->PhisByBlock) {
    if (Block != nullptr && Phi != nullptr) {
      trapIfDifferent(*Phi, *Number, *cast<BasicBlock>(Block)->getFirstInsertionPt());
    }
  }
  // LLVM joins two divisions that meet in a phi into one by a variable, unless one has another use.
  for (const WeakVH &Division : Later->ReducedDivisions) {
    if (auto *Code = dyn_cast_if_present<Instruction>(Division)) {
      Function *Use = Intrinsic::getOrInsertDeclaration(Code->getModule(), Intrinsic::fake_use);
      IRBuilder<>(Code->getNextNode()).CreateCall(Use, {Code});
    }
  }
  uint32_t Failures = 0;
  for (const WeakVH &Call : Later->ToInline) {
    Failures += Call != nullptr && !inlineClone(*cast<CallBase>(Call)) ? 1 : 0;
  }
  return Failures;
}
