// The applier: turns a checked plan into blocks. Every rule about copying code safely is here or
// in `laneway_is_copyable`.
//
// Phases: clone the blocks; connect the copies; repair SSA; separate noalias scopes; set the
// counts; fold; drop what became unreachable.

#include <llvm/ADT/MapVector.h>
#include <llvm/IR/DebugInfo.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/ProfDataUtils.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>
#include <llvm/Transforms/Utils/Cloning.h>
#include <llvm/Transforms/Utils/Local.h>
#include <llvm/Transforms/Utils/SSAUpdater.h>

using namespace llvm;

// Keep these three in step with apply.rs.
struct PlanEdge {
  size_t Target;
  uint64_t Count;
};

struct PlanConstant {
  Instruction *Original;
  uint64_t Value;
};

struct PlanCopy {
  BasicBlock *Original;
  const PlanEdge *Edges;
  size_t EdgeCount;
  const PlanConstant *Constants;
  size_t ConstantCount;
  // The original of the only successor that is taken, or null.
  BasicBlock *Decided;

  ArrayRef<PlanEdge> edges() const { return {Edges, EdgeCount}; }
  ArrayRef<PlanConstant> constants() const { return {Constants, ConstantCount}; }
};

namespace {

using ScopeMap = DenseMap<MDNode *, MDNode *>;

void setWeights(Instruction &Exit, ArrayRef<uint64_t> Weights) {
  if (Weights.size() > 1 && any_of(Weights, [](uint64_t Weight) { return Weight != 0; })) {
    setFittedBranchWeights(Exit, Weights, false);
  }
}

class Applier {
public:
  Applier(Function &Body, ArrayRef<PlanCopy> Plan)
      : Body(Body), Plan(Plan), Blocks(Plan.size()), Clones(Plan.size()) {}

  void run(bool TrapOnFoldedEdges) {
    // The plan leaves these out, and may refer to the phis that lose an input.
    EliminateUnreachableBlocks(Body, nullptr, true);
    cloneBlocks();
    takePhiInputs();
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      setCounts(Copy);
      connect(Copy);
    }
    for (Instruction *Original : Copied) {
      repairUses(*Original);
    }
    separateScopes();
    // Constants would decide the very tests that the traps are there to check.
    for (size_t Copy = 0; Copy < Plan.size() && !TrapOnFoldedEdges; ++Copy) {
      foldConstants(Copy);
    }
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      foldBranch(Copy, TrapOnFoldedEdges);
    }
    EliminateUnreachableBlocks(Body);
  }

private:
  Function &Body;
  ArrayRef<PlanCopy> Plan;
  std::vector<BasicBlock *> Blocks;
  // From each original instruction to its clone. Empty for the copy that is the original block.
  std::vector<DenseMap<const Instruction *, Instruction *>> Clones;
  MapVector<BasicBlock *, SmallVector<size_t, 2>> CopiesOf;
  DenseMap<const BasicBlock *, size_t> OriginalCopy;
  // The results of the blocks that have several copies.
  SmallVector<Instruction *> Copied;
  // What each original phi took from each original predecessor.
  DenseMap<std::pair<const PHINode *, const BasicBlock *>, Value *> PhiInputs;

  Instruction *inCopy(Instruction *Original, size_t Copy) const {
    return Clones[Copy].empty() ? Original : Clones[Copy].at(Original);
  }

  // The original block keeps its address, so it plays the copy that computed gotos reach most.
  void chooseOriginals() {
    std::vector<uint64_t> JumpedTo(Plan.size());
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      CopiesOf[Plan[Copy].Original].push_back(Copy);
      if (isa<IndirectBrInst>(Plan[Copy].Original->getTerminator())) {
        for (const PlanEdge &Edge : Plan[Copy].edges()) {
          JumpedTo[Edge.Target] += Edge.Count + 1;
        }
      }
    }
    for (const auto &[Original, Copies] : CopiesOf) {
      OriginalCopy[Original] =
          *max_element(Copies, [&](size_t A, size_t B) { return JumpedTo[A] < JumpedTo[B]; });
    }
  }

  void cloneBlocks() {
    chooseOriginals();
    for (size_t Copy = 0; Copy < Plan.size(); ++Copy) {
      BasicBlock *Original = Plan[Copy].Original;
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
    for (PHINode &Phi : Plan[Target].Original->phis()) {
      cast<PHINode>(inCopy(&Phi, Target))
          ->addIncoming(PhiInputs.at({&Phi, Plan[Source].Original}), From);
    }
  }

  SmallDenseMap<BasicBlock *, PlanEdge> edgesByOriginal(size_t Copy) const {
    SmallDenseMap<BasicBlock *, PlanEdge> Edges;
    for (const PlanEdge &Edge : Plan[Copy].edges()) {
      Edges[Plan[Edge.Target].Original] = Edge;
    }
    return Edges;
  }

  // Cases that share an edge share its count as they did in the edge profile.
  void setCounts(size_t Copy) {
    Instruction &Exit = *Blocks[Copy]->getTerminator();
    if (!isa<BranchInst, SwitchInst, IndirectBrInst>(Exit)) {
      return;
    }
    SmallVector<uint32_t> Old;
    if (!extractBranchWeights(Exit, Old) || Old.size() != Exit.getNumSuccessors()) {
      Old.assign(Exit.getNumSuccessors(), 0);
    }
    SmallDenseMap<BasicBlock *, double> OldTotals;
    for (auto [Target, Weight] : zip(successors(&Exit), Old)) {
      OldTotals[Target] += Weight + 1.0;
    }
    const auto Edges = edgesByOriginal(Copy);
    SmallVector<uint64_t> Weights;
    for (auto [Target, Weight] : zip(successors(&Exit), Old)) {
      const double Share = (Weight + 1.0) / OldTotals[Target];
      Weights.push_back(static_cast<uint64_t>(static_cast<double>(Edges.at(Target).Count) * Share));
    }
    setWeights(Exit, Weights);
  }

  void connect(size_t Copy) {
    Instruction *Exit = Blocks[Copy]->getTerminator();
    if (auto *Goto = dyn_cast<IndirectBrInst>(Exit)) {
      connectComputedGoto(Copy, *Goto);
      return;
    }
    const auto Edges = edgesByOriginal(Copy);
    for (unsigned Slot = 0; Slot < Exit->getNumSuccessors(); ++Slot) {
      const size_t Target = Edges.at(Exit->getSuccessor(Slot)).Target;
      Exit->setSuccessor(Slot, Blocks[Target]);
      addPhiInputs(Copy, Blocks[Copy], Target);
    }
  }

  // A computed goto reaches only originals, so tests on its address lead to the other copies,
  // hottest first. The goto keeps all its targets, and with them their addresses.
  void connectComputedGoto(size_t Copy, IndirectBrInst &Goto) {
    SmallVector<PlanEdge> Tested;
    uint64_t Remaining = 0;
    for (const PlanEdge &Edge : Plan[Copy].edges()) {
      Remaining += Edge.Count;
      if (Blocks[Edge.Target] != Plan[Edge.Target].Original) {
        Tested.push_back(Edge);
      }
    }
    stable_sort(Tested, [](const PlanEdge &A, const PlanEdge &B) { return A.Count > B.Count; });
    IRBuilder<> Builder(&Goto);
    if (!Tested.empty()) {
      // If LLVM saw through the address it could delete a label, and all deleted labels are equal.
      Type *Pointer = Goto.getAddress()->getType();
      auto *Hide = InlineAsm::get(FunctionType::get(Pointer, {Pointer}, false), "", "=r,0", false);
      CallInst *Hidden = Builder.CreateCall(Hide, {Goto.getAddress()});
      Hidden->setDoesNotAccessMemory();
      Hidden->setDoesNotThrow();
      Goto.setAddress(Hidden);
    }
    for (const PlanEdge &Edge : Tested) {
      BasicBlock *Test = Goto.getParent();
      BasicBlock *Rest = BasicBlock::Create(Body.getContext(), "goto", &Body, Test->getNextNode());
      Value *Matches =
          Builder.CreateICmpEQ(Goto.getAddress(), BlockAddress::get(Plan[Edge.Target].Original));
      Remaining -= Edge.Count;
      setWeights(*Builder.CreateCondBr(Matches, Blocks[Edge.Target], Rest),
                 {Edge.Count, Remaining});
      Goto.moveBefore(*Rest, Rest->end());
      Builder.SetInsertPoint(&Goto);
      addPhiInputs(Copy, Test, Edge.Target);
    }
    for (BasicBlock *Target : Goto.successors()) {
      addPhiInputs(Copy, Goto.getParent(), OriginalCopy.at(Target));
    }
  }

  void repairUses(Instruction &Original) {
    SmallVector<Use *> Uses;
    for (Use &Operand : Original.uses()) {
      const auto *User = cast<Instruction>(Operand.getUser());
      if (isa<PHINode>(User) || User->getParent() != Original.getParent()) {
        Uses.push_back(&Operand);
      }
    }
    if (Uses.empty() && !Original.isUsedByMetadata()) {
      return;
    }
    SSAUpdater Updater;
    Updater.Initialize(Original.getType(), Original.getName());
    for (const size_t Copy : CopiesOf[Original.getParent()]) {
      Updater.AddAvailableValue(Blocks[Copy], inCopy(&Original, Copy));
    }
    for (Use *Operand : Uses) {
      Updater.RewriteUse(*Operand);
    }
    Updater.UpdateDebugValues(&Original);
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

  void foldConstants(size_t Copy) {
    for (const PlanConstant &Known : Plan[Copy].constants()) {
      Instruction *Code = inCopy(Known.Original, Copy);
      Code->replaceAllUsesWith(ConstantInt::get(Code->getType(), Known.Value));
    }
  }

  void foldBranch(size_t Copy, bool TrapOnFoldedEdges) {
    if (Plan[Copy].Decided == nullptr) {
      return;
    }
    BasicBlock *Block = Blocks[Copy];
    BasicBlock *Taken = Blocks[edgesByOriginal(Copy).at(Plan[Copy].Decided).Target];
    Instruction *Exit = Block->getTerminator();
    IRBuilder<> Builder(Exit);
    if (TrapOnFoldedEdges) {
      BasicBlock *Trap = BasicBlock::Create(Body.getContext(), "folded", &Body);
      Builder.SetInsertPoint(Trap);
      Builder.CreateIntrinsic(Intrinsic::trap, {});
      Builder.CreateUnreachable();
      for (unsigned Slot = 0; Slot < Exit->getNumSuccessors(); ++Slot) {
        if (Exit->getSuccessor(Slot) != Taken) {
          Exit->getSuccessor(Slot)->removePredecessor(Block, true);
          Exit->setSuccessor(Slot, Trap);
        }
      }
      return;
    }
    bool Kept = false;
    for (BasicBlock *Target : successors(Exit)) {
      if (Target != Taken || std::exchange(Kept, true)) {
        Target->removePredecessor(Block, true);
      }
    }
    Builder.CreateBr(Taken)->copyMetadata(*Exit, {LLVMContext::MD_loop});
    Exit->eraseFromParent();
  }
};

} // namespace

extern "C" void laneway_apply(Function *Body, const PlanCopy *Copies, size_t CopyCount,
                              uint64_t EntryCount, bool TrapOnFoldedEdges) {
  Applier(*Body, ArrayRef(Copies, CopyCount)).run(TrapOnFoldedEdges);
  if (EntryCount != 0) {
    Body->setEntryCount(EntryCount);
  }
}
