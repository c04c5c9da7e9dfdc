// What the verifier needs to know of an instruction, where the C API cannot tell. The planners'
// questions are in read.cpp, and the two share nothing, so that one mistake cannot fool both.

#include "shim.h"

#include <llvm/IR/GetElementPtrTypeIterator.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Operator.h>

using namespace llvm;

namespace {

bool isPureIntrinsic(const Instruction &Code) {
  const auto *Call = dyn_cast<IntrinsicInst>(&Code);
  return Call != nullptr && Call->doesNotAccessMemory() && Call->hasFnAttr(Attribute::Speculatable);
}

bool hidesItsOperand(const Instruction &Code) {
  const auto *Call = dyn_cast<CallInst>(&Code);
  const auto *Assembly = Call != nullptr ? dyn_cast<InlineAsm>(Call->getCalledOperand()) : nullptr;
  return Assembly != nullptr && Assembly->getAsmString().empty() && !Assembly->hasSideEffects() &&
         Assembly->getConstraintString() == "=r,0";
}

// It does not depend on the operands, which a copy may have as constants.
Effect effect(const Instruction &Code) {
  if (Code.isIntDivRem()) {
    return Effect::Trap;
  }
  if (isPureIntrinsic(Code) || hidesItsOperand(Code) || Code.isBinaryOp() || Code.isUnaryOp() ||
      Code.isCast() ||
      isa<CmpInst, SelectInst, GetElementPtrInst, ExtractElementInst, InsertElementInst,
          ShuffleVectorInst, ExtractValueInst, InsertValueInst>(Code)) {
    return Effect::None;
  }
  const auto *Call = dyn_cast<CallBase>(&Code);
  if (Code.isAtomic() || Code.isVolatile() ||
      (Call != nullptr && !Call->doesNotAccessMemory() && !Call->hasFnAttr(Attribute::NoSync) &&
       !isa<MemIntrinsic>(Call))) {
    return Effect::Synchronize;
  }
  return Code.mayWriteToMemory() ? Effect::Write : Effect::Read;
}

// All that LLVM keeps of an instruction besides its opcode, its types and its operands.
hash_code details(const Instruction &Code) {
  if (const auto *Comparison = dyn_cast<CmpInst>(&Code)) {
    return hash_value(Comparison->getPredicate());
  }
  if (const auto *Address = dyn_cast<GetElementPtrInst>(&Code)) {
    return hash_value(Address->getSourceElementType());
  }
  if (const auto *Load = dyn_cast<LoadInst>(&Code)) {
    return hash_combine(Load->getAlign().value(), Load->getOrdering());
  }
  if (const auto *Store = dyn_cast<StoreInst>(&Code)) {
    return hash_combine(Store->getAlign().value(), Store->getOrdering());
  }
  if (const auto *Call = dyn_cast<CallBase>(&Code); Call != nullptr && !isPureIntrinsic(Code)) {
    const auto *Plain = dyn_cast<CallInst>(Call);
    return hash_combine(Call->getFunctionType(), Call->getCallingConv(),
                        Call->getAttributes().getRawPointer(),
                        Plain != nullptr ? Plain->getTailCallKind() : CallInst::TCK_None);
  }
  if (const auto *Switch = dyn_cast<SwitchInst>(&Code)) {
    const auto ValueOf = [](const auto &Case) { return Case.getCaseValue(); };
    return hash_combine_range(map_range(Switch->cases(), ValueOf));
  }
  if (const auto *Extract = dyn_cast<ExtractValueInst>(&Code)) {
    return hash_value(Extract->getIndices());
  }
  if (const auto *Insert = dyn_cast<InsertValueInst>(&Code)) {
    return hash_value(Insert->getIndices());
  }
  if (const auto *Shuffle = dyn_cast<ShuffleVectorInst>(&Code)) {
    return hash_value(Shuffle->getShuffleMask());
  }
  if (const auto *Update = dyn_cast<AtomicRMWInst>(&Code)) {
    return hash_combine(Update->getOperation(), Update->getOrdering());
  }
  if (const auto *Exchange = dyn_cast<AtomicCmpXchgInst>(&Code)) {
    return hash_combine(Exchange->isWeak(), Exchange->getSuccessOrdering(),
                        Exchange->getFailureOrdering());
  }
  if (const auto *Fence = dyn_cast<FenceInst>(&Code)) {
    return hash_combine(Fence->getOrdering(), Fence->getSyncScopeID());
  }
  if (const auto *Slot = dyn_cast<AllocaInst>(&Code)) {
    return hash_combine(Slot->getAllocatedType(), Slot->getAlign().value());
  }
  const auto *Pad = dyn_cast<LandingPadInst>(&Code);
  return hash_value(Pad != nullptr && Pad->isCleanup());
}

hash_code operation(const Instruction &Code) {
  hash_code Hash = hash_combine(Code.getOpcode(), Code.getType(), Code.isVolatile(), details(Code));
  if (!isa<PHINode>(Code)) {
    for (const Value *Operand : Code.operand_values()) {
      Hash = hash_combine(Hash, Operand->getType());
    }
  }
  return Hash;
}

uint32_t promises(const Instruction &Code) {
  uint32_t Bits = Code.getRawSubclassOptionalData();
  for (const unsigned Kind : {LLVMContext::MD_range, LLVMContext::MD_nonnull, LLVMContext::MD_align,
                              LLVMContext::MD_noundef}) {
    Bits = Bits << 1U | static_cast<uint32_t>(Code.hasMetadata(Kind));
  }
  return Bits << 1U | static_cast<uint32_t>(Code.hasPoisonGeneratingReturnAttributes());
}

bool mentionsLabel(const Constant &Whole) {
  return isa<BlockAddress>(Whole) || (isa<ConstantExpr, ConstantAggregate>(Whole) &&
                                      any_of(Whole.operand_values(), [](const Value *Part) {
                                        return mentionsLabel(*cast<Constant>(Part));
                                      }));
}

} // namespace

extern "C" {

Reading laneway_snapshot_instruction(const Instruction *Code) {
  const bool IsMarker = Code->isLifetimeStartOrEnd() || isa<AssumeInst, NoAliasScopeDeclInst>(Code);
  const bool Hides = hidesItsOperand(*Code);
  const bool IsObservable = Code->mayHaveSideEffects() && !IsMarker && !Hides;
  return {operation(*Code),
          promises(*Code),
          effect(*Code),
          IsObservable,
          Code->isVolatile(),
          Code->mayThrow() || !Code->willReturn(),
          Code->isLifetimeStartOrEnd(),
          Hides};
}

// Fills in a scale for each index, and returns the sum of the fields' offsets.
uint64_t laneway_snapshot_address(const GetElementPtrInst *Address, uint64_t *Scales) {
  const DataLayout &Layout = Address->getDataLayout();
  uint64_t Offset = 0;
  for (auto Step = gep_type_begin(Address); Step != gep_type_end(Address); ++Step, ++Scales) {
    if (StructType *Record = Step.getStructTypeOrNull()) {
      const uint64_t Field = cast<ConstantInt>(Step.getOperand())->getZExtValue();
      Offset += Layout.getStructLayout(Record)->getElementOffset(Field);
      *Scales = 0;
    } else {
      *Scales = Step.getSequentialElementStride(Layout);
    }
  }
  return Offset;
}

// Takes a constant apart into one that is returned, and `Offset`. Null if it mentions a label.
const Value *laneway_snapshot_constant(const Module *Program, const Value *Whole,
                                       uint64_t *Offset) {
  if (isa<Constant>(Whole) && mentionsLabel(*cast<Constant>(Whole))) {
    return nullptr;
  }
  while (const auto *Expression = dyn_cast<ConstantExpr>(Whole)) {
    const auto *Address = dyn_cast<GEPOperator>(Expression);
    const auto *Last = dyn_cast<ConstantInt>(Expression->operands().end()[-1]);
    APInt Step(64, 0);
    if (Whole->getType()->isIntegerTy(64) && Expression->getOpcode() == Instruction::Add && Last) {
      Step = Last->getValue();
    } else if (!(Whole->getType()->isIntegerTy(64) && isa<PtrToIntOperator>(Whole)) &&
               !(Address != nullptr && Whole->getType()->isPointerTy() &&
                 Address->getPointerAddressSpace() == 0 &&
                 Address->accumulateConstantOffset(Program->getDataLayout(), Step))) {
      break;
    }
    *Offset += Step.getZExtValue();
    Whole = Expression->getOperand(0);
  }
  return Whole;
}

// The value that was put into a field of a structure, or null.
Value *laneway_snapshot_field(Value *Structure, unsigned Index) {
  while (auto *Insert = dyn_cast<InsertValueInst>(Structure)) {
    if (Insert->getIndices()[0] == Index) {
      return Insert->getNumIndices() == 1 ? Insert->getInsertedValueOperand() : nullptr;
    }
    Structure = Insert->getAggregateOperand();
  }
  const auto *Whole = dyn_cast<Constant>(Structure);
  return Whole != nullptr ? Whole->getAggregateElement(Index) : nullptr;
}

bool laneway_snapshot_is_label(const BasicBlock *Block) { return Block->hasAddressTaken(); }

} // extern "C"
