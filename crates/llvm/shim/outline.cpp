// Moves the blocks that never lead back to a function's head into a function of their own.
//
//   head --> rest          head --> leave: return f.rest(exit, values...)
//                          f.rest:  switch (exit) --> rest

#include "shim.h"

#include <llvm/ADT/SetVector.h>
#include <llvm/ADT/SmallVectorExtras.h>
#include <llvm/IR/DIBuilder.h>
#include <llvm/IR/DebugInfo.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/ProfDataUtils.h>

using namespace llvm;

namespace {

class Outliner {
public:
  explicit Outliner(const OutliningPlan &Plan)
      : Body(*Plan.body), Exits(Plan.exits.first, Plan.exits.count),
        Head(Plan.head.first, Plan.head.first + Plan.head.count) {}

  Function *run(StringRef Name) {
    findValues();
    Function *Rest = declare(Name);
    callFromHead(*Rest);
    moveBlocks(*Rest);
    // They go last, so that nothing new takes their place in memory, by which the verifier knows
    // them.
    for (User *Marker : Markers) {
      cast<Instruction>(Marker)->eraseFromParent();
    }
    moveLocations(*Rest);
    return Rest;
  }

private:
  Function &Body;
  ArrayRef<OutliningExit> Exits;
  SmallPtrSet<const BasicBlock *, 16> Head;
  SetVector<Value *> Handed;
  SetVector<AllocaInst *> MovedSlots;
  SetVector<User *> Markers;

  bool isInHead(const Value *Subject) const {
    const auto *Code = dyn_cast<Instruction>(Subject);
    return Code != nullptr ? Head.contains(Code->getParent()) : isa<Argument>(Subject);
  }

  // A marker must name a slot of its own function. With none, a slot lives as long as its frame.
  void placeSlot(AllocaInst &Slot) {
    const auto IsOwn = [&](const User *Reader) { return isInHead(Reader); };
    if (any_of(Slot.users(), IsOwn) && !all_of(Slot.users(), IsOwn)) {
      for (User *Reader : Slot.users()) {
        if (isa<LifetimeIntrinsic>(Reader)) {
          Markers.insert(Reader);
        }
      }
    }
    if (none_of(Slot.users(),
                [&](User *Reader) { return IsOwn(Reader) && !Markers.contains(Reader); })) {
      MovedSlots.insert(&Slot);
    }
  }

  void findValues() {
    for (Instruction &Code : Body.getEntryBlock()) {
      if (auto *Slot = dyn_cast<AllocaInst>(&Code)) {
        placeSlot(*Slot);
      }
    }
    for (Instruction &Code : instructions(Body)) {
      for (Value *Operand : Code.operand_values()) {
        if (!isInHead(&Code) && isInHead(Operand) && !Markers.contains(&Code) &&
            !MovedSlots.contains(dyn_cast<AllocaInst>(Operand))) {
          Handed.insert(Operand);
        }
      }
    }
  }

  Function *declare(StringRef Name) {
    SmallVector<Type *> Types(map_range(Handed, [](const Value *It) { return It->getType(); }));
    Types.push_back(Type::getInt32Ty(Body.getContext()));
    Function *Rest = Function::Create(FunctionType::get(Body.getReturnType(), Types, false),
                                      GlobalValue::InternalLinkage, Name, Body.getParent());
    // What was said of the whole function's arguments and effects need not hold of these.
    AttrBuilder Kept(Body.getContext(), Body.getAttributes().getFnAttrs());
    for (const auto Kind :
         {Attribute::AllocKind, Attribute::AllocSize, Attribute::AlwaysInline, Attribute::Hot,
          Attribute::InlineHint, Attribute::Memory, Attribute::NoFree, Attribute::Speculatable}) {
      Kept.removeAttribute(Kind);
    }
    Rest->addFnAttrs(Kept.removeAttribute("alloc-family").addAttribute(Attribute::NoInline));
    Rest->setUnnamedAddr(GlobalValue::UnnamedAddr::Global);
    Rest->setPersonalityFn(Body.hasPersonalityFn() ? Body.getPersonalityFn() : nullptr);
    uint64_t Entries = 0;
    for (const OutliningExit &Exit : Exits) {
      Entries += Exit.count;
    }
    Rest->setEntryCount(Entries);
    return Rest;
  }

  // A value that is not defined on the way to an exit is not used after it either.
  void callFromHead(Function &Rest) {
    const DominatorTree Dominators(Body);
    IRBuilder<> Builder(BasicBlock::Create(Body.getContext(), "leave", &Body));
    BasicBlock *Leave = Builder.GetInsertBlock();
    SmallVector<Value *> Arguments;
    for (const Argument &Parameter : Rest.args()) {
      Arguments.push_back(Builder.CreatePHI(Parameter.getType(), Exits.size()));
    }
    if (DISubprogram *Routine = Body.getSubprogram()) {
      Builder.SetCurrentDebugLocation(DILocation::get(Body.getContext(), 0, 0, Routine));
    }
    CallInst *Call = Builder.CreateCall(&Rest, Arguments);
    Builder.CreateRet(Call->getType()->isVoidTy() ? nullptr : Call);

    SmallVector<BasicBlock *> Ways;
    for (const auto &[Number, Exit] : enumerate(Exits)) {
      BasicBlock *Way = Ways.emplace_back(BasicBlock::Create(Body.getContext(), "", &Body, Leave));
      BranchInst::Create(Leave, Way);
      for (const auto &[Own, Phi] : zip(Handed, Arguments)) {
        const auto *Code = dyn_cast<Instruction>(Own);
        const bool IsDefined =
            Code == nullptr || Dominators.dominates(Code->getParent(), Exit.source);
        cast<PHINode>(Phi)->addIncoming(IsDefined ? Own : PoisonValue::get(Own->getType()), Way);
      }
      cast<PHINode>(Arguments.back())->addIncoming(Builder.getInt32(Number), Way);
    }
    for (const auto &[Exit, Way] : zip(Exits, Ways)) {
      Exit.source->getTerminator()->replaceSuccessorWith(Exit.target, Way);
      Head.insert(Way);
    }
    Head.insert(Leave);
  }

  void moveBlocks(Function &Rest) {
    IRBuilder<> Builder(BasicBlock::Create(Body.getContext(), "", &Rest));
    for (AllocaInst *Slot : MovedSlots) {
      Slot->moveBefore(*Builder.GetInsertBlock(), Builder.GetInsertBlock()->end());
    }
    SwitchInst *Switch = nullptr;
    for (const auto &[Number, Exit] : enumerate(Exits)) {
      BasicBlock *Way = BasicBlock::Create(Body.getContext(), "", &Rest);
      BranchInst::Create(Exit.target, Way);
      for (PHINode &Phi : Exit.target->phis()) {
        Value *Input = Phi.getIncomingValueForBlock(Exit.source);
        Phi.addIncoming(Input, Way);
        Phi.removeIncomingValueIf(
            [&, Source = Exit.source](unsigned Index) {
              return Phi.getIncomingBlock(Index) == Source;
            },
            false);
      }
      if (Switch == nullptr) {
        Switch = Builder.CreateSwitch(Rest.getArg(Handed.size()), Way);
      } else {
        Switch->addCase(Builder.getInt32(Number), Way);
      }
    }
    const auto Weights =
        map_to_vector(Exits, [](const OutliningExit &Exit) { return Exit.count + 1; });
    if (Weights.size() > 1) {
      setFittedBranchWeights(*Switch, Weights, false);
    }
    for (BasicBlock &Block : make_early_inc_range(Body)) {
      if (!Head.contains(&Block)) {
        Rest.splice(Rest.end(), &Body, Block.getIterator());
      }
    }
    for (auto [Own, Parameter] : zip(Handed, Rest.args())) {
      Own->replaceUsesWithIf(&Parameter, [&](const Use &Mention) {
        return cast<Instruction>(Mention.getUser())->getFunction() == &Rest;
      });
    }
  }

  // The rest keeps its lines. Its variables are not described, since they lie in two frames.
  void moveLocations(Function &Rest) {
    for (Instruction &Code : instructions(Body)) {
      for (DbgVariableRecord &Record :
           make_early_inc_range(filterDbgVars(Code.getDbgRecordRange()))) {
        const auto IsGone = [&](const Value *Place) {
          const auto *Home = dyn_cast_if_present<Instruction>(Place);
          return Home != nullptr && Home->getFunction() == &Rest;
        };
        if (any_of(Record.location_ops(), IsGone) ||
            (Record.isDbgAssign() && IsGone(Record.getAddress()))) {
          Record.eraseFromParent();
        }
      }
    }
    DISubprogram *Old = Body.getSubprogram();
    if (Old == nullptr) {
      stripDebugInfo(Rest);
      return;
    }
    DIBuilder Describer(*Body.getParent(), false, Old->getUnit());
    DISubprogram *Routine = Describer.createFunction(
        Old->getUnit(), Old->getName(), Rest.getName(), Old->getFile(), Old->getLine(),
        Describer.createSubroutineType(Describer.getOrCreateTypeArray({})), Old->getScopeLine(),
        DINode::FlagZero,
        DISubprogram::SPFlagDefinition | DISubprogram::SPFlagOptimized |
            DISubprogram::SPFlagLocalToUnit);
    Rest.setSubprogram(Routine);
    DenseMap<const MDNode *, MDNode *> Moved;
    const auto Move = [&](const DebugLoc &Place) {
      return DebugLoc::replaceInlinedAtSubprogram(Place, *Routine, Body.getContext(), Moved);
    };
    for (Instruction &Code : instructions(Rest)) {
      Code.dropDbgRecords();
      Code.setMetadata(LLVMContext::MD_DIAssignID, nullptr);
      if (Code.getDebugLoc()) {
        Code.setDebugLoc(Move(Code.getDebugLoc()));
      }
      updateLoopMetadataDebugLocations(Code, [&](Metadata *Part) -> Metadata * {
        auto *Place = dyn_cast_or_null<DILocation>(Part);
        return Place != nullptr ? Move(Place).get() : Part;
      });
    }
    Describer.finalizeSubprogram(Routine);
  }
};

} // namespace

extern "C" Function *laneway_outline(const OutliningPlan *Plan, Text Name) {
  return Outliner(*Plan).run(StringRef(Name.start, Name.length));
}
