// What instrumenting needs that LLVM's C interface lacks.

#include "shim.h"
#include "weights.h"

#include <llvm/Analysis/CFG.h>
#include <llvm/IR/AttributeMask.h>
#include <llvm/IR/DebugInfoMetadata.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/Transforms/Utils/BasicBlockUtils.h>
#include <llvm/Transforms/Utils/PromoteMemToReg.h>

using namespace llvm;

namespace {

Text text(StringRef String) { return {String.data(), String.size()}; }

constexpr StringLiteral KeptTailCall = "laneway.tail";

// The return that follows the call at once, in its own block or in the only next one.
ReturnInst *returnAfter(CallInst &Call) {
  Instruction *Next = Call.getNextNode();
  if (auto *Jump = dyn_cast<BranchInst>(Next); Jump != nullptr && Jump->isUnconditional()) {
    Next = &*Jump->getSuccessor(0)->getFirstNonPHIIt();
  }
  return dyn_cast<ReturnInst>(Next);
}

} // namespace

// Reports each edge's frequency, by branch weights or else by LLVM's estimates. An edge that
// several cases of a switch take is reported once for each.
extern "C" void laneway_edge_frequencies(Function *Body, void *Receiver,
                                         void (*Report)(void *, const BasicBlock *,
                                                        const BasicBlock *, uint64_t)) {
  const Derived Counts(*Body);
  for (const BasicBlock &Source : *Body) {
    for (const auto [Slot, Target] : enumerate(successors(&Source))) {
      const BranchProbability Share = Counts.Odds.getEdgeProbability(&Source, Slot);
      Report(Receiver, &Source, Target,
             (Counts.Frequencies.getBlockFreq(&Source) * Share).getFrequency());
    }
  }
}

// The first instruction of the block that code can be put before. In the entry block that is after
// the fixed allocas, which are gathered so that splitting the block leaves them fixed.
extern "C" Instruction *laneway_block_start(BasicBlock *Block) {
  if (!Block->isEntryBlock()) {
    return &*Block->getFirstInsertionPt();
  }
  const auto IsFixed = [](const Instruction &Candidate) {
    const auto *Slot = dyn_cast<AllocaInst>(&Candidate);
    return Slot != nullptr && Slot->isStaticAlloca();
  };
  const BasicBlock::iterator Start = find_if_not(*Block, IsFixed);
  for (Instruction &Later : make_early_inc_range(make_range(Start, Block->end()))) {
    if (IsFixed(Later)) {
      Later.moveBefore(Start);
    }
  }
  return &*Start;
}

extern "C" void laneway_split_before(Instruction *First) {
  laneway_block_start(First->getParent());
  First->getParent()->splitBasicBlock(First);
}

// Puts a block on the edge and returns its terminator.
extern "C" Instruction *laneway_split_edge(BasicBlock *Source, BasicBlock *Target) {
  Instruction *Branch = Source->getTerminator();
  const auto Options =
      CriticalEdgeSplittingOptions().setMergeIdenticalEdges().setKeepOneInputPHIs();
  return SplitKnownCriticalEdge(Branch, GetSuccessorNumber(Source, Target), Options)
      ->getTerminator();
}

// Branches on `Condition` just before `Before`, and returns the terminators of the two arms.
extern "C" void laneway_insert_diamond(Value *Condition, Instruction *Before, bool IsLikely,
                                       Instruction *(*Arms)[2]) {
  MDNode *Weights =
      IsLikely ? MDBuilder(Before->getContext()).createLikelyBranchWeights() : nullptr;
  SplitBlockAndInsertIfThenElse(Condition, Before, &(*Arms)[0], &(*Arms)[1], Weights);
}

extern "C" void laneway_promote_slots(Function *Body, AllocaInst *const *Slots, size_t Count) {
  DominatorTree Dominators(*Body);
  PromoteMemToReg(ArrayRef(Slots, Count), Dominators);
}

// Counting is a side effect: no call may be merged, moved or removed for the lack of one.
extern "C" void laneway_admit_side_effects(Function *Body) {
  AttributeMask Purity;
  Purity.addAttribute(Attribute::Memory).addAttribute(Attribute::Speculatable);
  Body->removeFnAttrs(Purity);
  for (BasicBlock &Block : *Body) {
    for (Instruction &Member : Block) {
      auto *Call = dyn_cast<CallBase>(&Member);
      if (Call == nullptr || Call->isInlineAsm()) {
        continue;
      }
      const Function *Callee = Call->getCalledFunction();
      if (Callee == nullptr || !Callee->isDeclaration()) {
        Call->removeFnAttrs(Purity);
      }
    }
  }
}

// Whether code generation may turn the instruction into a jump.
extern "C" bool laneway_is_tail_call(Instruction *Candidate) {
  auto *Call = dyn_cast<CallInst>(Candidate);
  ReturnInst *Return = Call != nullptr && Call->isTailCall() ? returnAfter(*Call) : nullptr;
  if (Return == nullptr || Call->isInlineAsm()) {
    return false;
  }
  const Value *Result = Return->getReturnValue();
  return Result == nullptr || Result == Call ||
         (Return->getParent() != Call->getParent() &&
          Result->DoPHITranslation(Return->getParent(), Call->getParent()) == Call);
}

// Gives such a call a return of its own, and marks it.
extern "C" void laneway_keep_tail_call(CallInst *Call) {
  ReturnInst *Return = returnAfter(*Call);
  if (Return->getParent() != Call->getParent()) {
    FoldReturnIntoUncondBranch(Return, Return->getParent(), Call->getParent());
  }
  Call->setMetadata(KeptTailCall, MDNode::get(Call->getContext(), {}));
}

extern "C" void laneway_release_tail_call(Instruction *Candidate) {
  if (Candidate->hasMetadataOtherThanDebugLoc()) {
    Candidate->setMetadata(KeptTailCall, nullptr);
  }
}

extern "C" bool laneway_must_stay_tail_call(const Instruction *Candidate) {
  const auto *Call = dyn_cast<CallInst>(Candidate);
  return Call != nullptr && (Call->isMustTailCall() || Call->hasMetadata(KeptTailCall));
}

extern "C" bool laneway_is_address_taken(const Function *Body) { return Body->hasAddressTaken(); }

extern "C" bool laneway_returns_twice(const CallBase *Call) {
  return Call->hasFnAttr(Attribute::ReturnsTwice) ||
         Call->getIntrinsicID() == Intrinsic::eh_sjlj_setjmp;
}

extern "C" const DISubprogram *laneway_scope_subprogram(const DILocalScope *Scope) {
  return Scope->getSubprogram();
}

extern "C" Text laneway_subprogram_name(const DISubprogram *Routine) {
  return text(Routine->getLinkageName().empty() ? Routine->getName() : Routine->getLinkageName());
}

// The file's folder, name and MD5, each of which may be empty.
extern "C" void laneway_file_facts(const DIFile *File, Text (*Facts)[3]) {
  const auto Checksum = File->getChecksum();
  (*Facts)[0] = text(File->getDirectory());
  (*Facts)[1] = text(File->getFilename());
  (*Facts)[2] = text(Checksum && Checksum->Kind == DIFile::CSK_MD5 ? Checksum->Value : "");
}
