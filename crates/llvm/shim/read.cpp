// Questions about instructions that the C API cannot ask.

#include "shim.h"

#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Operator.h>

using namespace llvm;

namespace {

// A label or a directive may define a symbol, which a second copy would define again.
bool mayDefineSymbols(StringRef Assembly) {
  bool InOperand = false;
  for (const char Letter : Assembly) {
    InOperand = Letter == '{' || (InOperand && Letter != '}');
    if (Letter == '.' || Letter == '=' || (Letter == ':' && !InOperand)) {
      return true;
    }
  }
  return Assembly.contains(":uid}");
}

bool isCopyable(const Instruction &Code) {
  if (isa<AllocaInst>(Code) || isa<CallBrInst>(Code) || Code.getType()->isTokenTy()) {
    return false;
  }
  const auto *Call = dyn_cast<CallBase>(&Code);
  if (Call == nullptr) {
    return true;
  }
  const auto *Assembly = dyn_cast<InlineAsm>(Call->getCalledOperand());
  return !Call->isConvergent() && !Call->cannotDuplicate() &&
         (Assembly == nullptr || !mayDefineSymbols(Assembly->getAsmString()));
}

Behaviour behaviour(const Instruction &Code) {
  if (const auto *Call = dyn_cast<CallBase>(&Code)) {
    const bool Movable = isa<IntrinsicInst>(Call) && Call->doesNotAccessMemory() &&
                         Call->hasFnAttr(Attribute::Speculatable) && !Call->isConvergent();
    return Movable ? Behaviour::Pure : Behaviour::Calls;
  }
  // What was done between a throw and its landing is in no callee's summary.
  if (Code.isAtomic() || Code.isVolatile() || Code.isEHPad()) {
    return Behaviour::Synchronizes;
  }
  if (Code.mayWriteToMemory()) {
    return Behaviour::Writes;
  }
  const bool Computes = Code.isBinaryOp() || Code.isUnaryOp() || Code.isCast() ||
                        isa<CmpInst, SelectInst, GetElementPtrInst, ExtractElementInst>(Code);
  return Computes ? Behaviour::Pure : Behaviour::WritesNothing;
}

} // namespace

extern "C" {

InstructionFacts laneway_describe_instruction(const Instruction *Code) {
  InstructionFacts Facts = {};
  Facts.does = behaviour(*Code);
  Facts.may_trap = Code->isIntDivRem() && !isSafeToSpeculativelyExecute(Code);
  Facts.is_marker = Code->isLifetimeStartOrEnd();
  Facts.may_not_return =
      !isa<ReturnInst>(Code) && !isGuaranteedToTransferExecutionToSuccessor(Code);
  if (const auto *Call = dyn_cast<CallBase>(Code)) {
    Facts.frees = !Call->hasFnAttr(Attribute::NoFree) && !Call->onlyReadsMemory();
    Facts.is_real_call = !isa<IntrinsicInst>(Call) && !Call->isInlineAsm();
  }
  return Facts;
}

// Everything besides its operands that an instruction's result, or aliasing, depends on.
void laneway_shape(const Instruction *Code, uintptr_t (*Shape)[4]) {
  const auto word = [](const void *Pointer) { return reinterpret_cast<uintptr_t>(Pointer); };
  if (isa<LoadInst, StoreInst>(Code)) {
    const AAMDNodes Tags = Code->getAAMetadata();
    (*Shape)[0] = word(getLoadStoreType(Code));
    (*Shape)[1] = word(Tags.TBAA);
    (*Shape)[2] = word(Tags.Scope);
    (*Shape)[3] = word(Tags.NoAlias);
    return;
  }
  const auto *Comparison = dyn_cast<CmpInst>(Code);
  const auto *Address = dyn_cast<GetElementPtrInst>(Code);
  (*Shape)[0] = word(Code->getType());
  (*Shape)[1] = Code->getOpcode();
  (*Shape)[2] = Comparison != nullptr ? static_cast<uintptr_t>(Comparison->getPredicate())
                : Address != nullptr  ? word(Address->getSourceElementType())
                                      : 0;
  (*Shape)[3] = isa<FPMathOperator>(Code) ? Code->getRawSubclassOptionalData() : 0;
}

bool laneway_constant_offset(const GetElementPtrInst *Address, int64_t *Offset) {
  const DataLayout &Layout = Address->getDataLayout();
  APInt Sum(Layout.getIndexTypeSizeInBits(Address->getType()), 0);
  if (!Address->accumulateConstantOffset(Layout, Sum)) {
    return false;
  }
  *Offset = Sum.getSExtValue();
  return true;
}

// The index, if the address is its base plus `Scale` times one 64-bit index plus `Offset`; or null.
Value *laneway_element(const GetElementPtrInst *Address, int64_t *Scale, int64_t *Offset) {
  SmallMapVector<Value *, APInt, 4> Scaled;
  APInt Sum(64, 0);
  if (!Address->collectOffset(Address->getDataLayout(), 64, Scaled, Sum) || Scaled.size() != 1 ||
      !Scaled.front().first->getType()->isIntegerTy(64)) {
    return nullptr;
  }
  *Scale = Scaled.front().second.getSExtValue();
  *Offset = Sum.getSExtValue();
  return Scaled.front().first;
}

// The inclusive bounds of an integer of up to 64 bits, or of a pointer, if leaving them is
// undefined. Without `noundef` it would only be poison.
bool laneway_bound(const Value *Subject, uint64_t *First, uint64_t *Last) {
  std::optional<ConstantRange> Range;
  bool NonNull = false;
  if (const auto *Load = dyn_cast<LoadInst>(Subject)) {
    if (Load->hasMetadata(LLVMContext::MD_noundef)) {
      NonNull = Load->hasMetadata(LLVMContext::MD_nonnull);
      if (const MDNode *Pairs = Load->getMetadata(LLVMContext::MD_range)) {
        Range = getConstantRangeFromMetadata(*Pairs);
      }
    }
  } else if (const auto *Call = dyn_cast<CallBase>(Subject)) {
    if (Call->hasRetAttr(Attribute::NoUndef)) {
      NonNull = Call->hasRetAttr(Attribute::NonNull);
      Range = Call->getRange();
    }
  } else if (const auto *Parameter = dyn_cast<Argument>(Subject)) {
    if (Parameter->hasAttribute(Attribute::NoUndef)) {
      NonNull = Parameter->hasAttribute(Attribute::NonNull);
      Range = Parameter->getRange();
    }
  } else if (const auto *Global = dyn_cast<GlobalObject>(Subject)) {
    NonNull = !Global->hasExternalWeakLinkage() && !Global->isAbsoluteSymbolRef();
  } else {
    NonNull = isa<AllocaInst>(Subject);
  }
  if (NonNull) {
    Range = ConstantRange(APInt(64, 0)).inverse();
  }
  if (!Range || Range->isFullSet() || Range->isEmptySet()) {
    return false;
  }
  *First = Range->getLower().getZExtValue();
  *Last = (Range->getUpper() - 1).getZExtValue();
  return true;
}

bool laneway_is_effect_free(const BasicBlock *Block) {
  return none_of(*Block, [](const Instruction &Code) {
    return Code.isAtomic() || (Code.mayHaveSideEffects() && !Code.isLifetimeStartOrEnd() &&
                               !isa<AssumeInst, NoAliasScopeDeclInst>(Code));
  });
}

uint32_t laneway_accessed_bytes(const Instruction *Access) {
  return Access->getDataLayout().getTypeStoreSize(getLoadStoreType(Access)).getFixedValue();
}

// The constant table of labels that a computed goto reads, and its index; or null.
Constant *laneway_label_table(IndirectBrInst *Goto, Value **Index) {
  auto *Load = dyn_cast<LoadInst>(Goto->getAddress());
  auto *Slot = Load != nullptr ? dyn_cast<GetElementPtrInst>(Load->getPointerOperand()) : nullptr;
  auto *Table = Slot != nullptr ? dyn_cast<GlobalVariable>(Slot->getPointerOperand()) : nullptr;
  if (Table == nullptr || !Table->isConstant() || !Table->hasDefinitiveInitializer() ||
      !Slot->isInBounds() || !Load->isSimple()) {
    return nullptr;
  }
  SmallMapVector<Value *, APInt, 4> Scaled;
  APInt Offset(64, 0);
  auto *Labels = dyn_cast<ConstantArray>(Table->getInitializer());
  const auto IsTarget = [&](const Use &Entry) {
    auto *Label = dyn_cast<BlockAddress>(Entry);
    return Label != nullptr && is_contained(Goto->successors(), Label->getBasicBlock());
  };
  if (Labels == nullptr || !all_of(Labels->operands(), IsTarget) ||
      !Slot->collectOffset(Goto->getDataLayout(), 64, Scaled, Offset) || !Offset.isZero() ||
      Scaled.size() != 1 || Scaled.front().second != sizeof(void *) ||
      !Scaled.front().first->getType()->isIntegerTy(64)) {
    return nullptr;
  }
  *Index = Scaled.front().first;
  return Labels;
}

bool laneway_is_copyable(const BasicBlock *Block) {
  const auto FromAsmGoto = [](const BasicBlock *Source) {
    return isa<CallBrInst>(Source->getTerminator());
  };
  return !Block->isEntryBlock() && all_of(*Block, isCopyable) &&
         none_of(predecessors(Block), FromAsmGoto);
}

bool laneway_calls_returns_twice(const Function *Body) {
  return Body->callsFunctionThatReturnsTwice() || any_of(instructions(Body), [](auto &Code) {
           const auto *Intrinsic = dyn_cast<IntrinsicInst>(&Code);
           return Intrinsic != nullptr && Intrinsic->getIntrinsicID() == Intrinsic::eh_sjlj_setjmp;
         });
}

bool laneway_forbids_optimizing(const Function *Body) {
  return Body->hasOptNone() || Body->hasFnAttribute(Attribute::Naked);
}

bool laneway_null_is_valid(const Function *Body) { return Body->nullPointerIsDefined(); }

} // extern "C"
