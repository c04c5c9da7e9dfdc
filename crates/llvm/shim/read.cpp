// Questions about instructions that the C API cannot ask.

#include <llvm/Analysis/AliasAnalysis.h>
#include <llvm/Analysis/GlobalsModRef.h>
#include <llvm/Analysis/TypeBasedAliasAnalysis.h>
#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Operator.h>
#include <llvm/Passes/PassBuilder.h>

using namespace llvm;

namespace {

// Keep in step with `Effect` in read/lower.rs.
enum Effect : uint8_t { Pure, NoWrite, Write, Barrier };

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

// Looks at nothing of `Place` but its type.
bool mayWriteType(AAResults &Results, const Instruction &Writer, const MemoryLocation &Place) {
  const auto *Store = dyn_cast<StoreInst>(&Writer);
  if (Store == nullptr) {
    const auto *Call = dyn_cast<CallBase>(&Writer);
    return Call == nullptr || !Call->onlyAccessesInaccessibleMemory();
  }
  SimpleAAQueryInfo Query(Results);
  TypeBasedAAResult ByType(false);
  return ByType.alias(MemoryLocation::get(Store), Place, Query, nullptr) != AliasResult::NoAlias;
}

// Rough times on current processors, in simple instructions.
constexpr uint8_t DivisionWork = 12;
constexpr uint8_t MultiplicationWork = 2;

uint8_t work(const Instruction &Code) {
  const auto *Intrinsic = dyn_cast<IntrinsicInst>(&Code);
  const bool ByConstant = Code.isBinaryOp() && isa<Constant>(Code.getOperand(1));
  if (Code.isIntDivRem()) {
    return ByConstant ? 2 * MultiplicationWork : DivisionWork;
  }
  if (Code.isFPDivRem() ||
      (Intrinsic != nullptr && Intrinsic->getIntrinsicID() == Intrinsic::sqrt)) {
    return DivisionWork;
  }
  const bool IsFloating = Code.getType()->isFPOrFPVectorTy() && !isa<LoadInst>(Code);
  return IsFloating || (Code.getOpcode() == Instruction::Mul && !ByConstant) ? MultiplicationWork
                                                                             : 1;
}

} // namespace

// Keep in step with `Traits` in code.rs.
struct Traits {
  uint8_t Work;
  bool Traps;
  bool Halts;
  bool Frees;
  bool Calls;
};

// Alias analysis for one state of a module. Any change to the module makes it stale.
struct Aliasing {
  const Module *Program = nullptr;
  LoopAnalysisManager Loops;
  FunctionAnalysisManager Functions;
  CGSCCAnalysisManager Components;
  ModuleAnalysisManager Modules;
  PassBuilder Builder;
};

extern "C" {

Aliasing *laneway_aliasing_new(Module *Program) {
  auto *Result = new Aliasing;
  Result->Program = Program;
  Result->Builder.registerModuleAnalyses(Result->Modules);
  Result->Builder.registerFunctionAnalyses(Result->Functions);
  Result->Builder.crossRegisterProxies(Result->Loops, Result->Functions, Result->Components,
                                       Result->Modules);
  Result->Modules.getResult<GlobalsAA>(*Program);
  return Result;
}

void laneway_aliasing_free(Aliasing *Analysis) { delete Analysis; }

bool laneway_may_clobber(Aliasing *Analysis, Instruction *Writer, Instruction *Access) {
  AAResults &Results = Analysis->Functions.getResult<AAManager>(*Writer->getFunction());
  return isModSet(Results.getModRefInfo(Writer, MemoryLocation::get(Access)));
}

// Uses only what holds in every iteration and, unless `SameCall`, in every function: the type of
// the access, and the object that it lies in if that is always the same one.
bool laneway_may_ever_clobber(Aliasing *Analysis, Instruction *Writer, Instruction *Access,
                              bool SameCall) {
  AAMDNodes Type;
  Type.TBAA = Access->getAAMetadata().TBAA;
  const Value *Object = getUnderlyingObject(getLoadStorePointerOperand(Access));
  const auto *Slot = dyn_cast<AllocaInst>(Object);
  const bool IsFixed = isa<Argument>(Object) || (Slot != nullptr && Slot->isStaticAlloca());
  const MemoryLocation Place = MemoryLocation::getBeforeOrAfter(Object, Type);
  AAResults &Results = Analysis->Functions.getResult<AAManager>(*Writer->getFunction());
  if (SameCall && (IsFixed || isa<GlobalVariable>(Object))) {
    return isModSet(Results.getModRefInfo(Writer, Place));
  }
  if (const auto *Store = dyn_cast<StoreInst>(Writer)) {
    const Value *Written = getUnderlyingObject(Store->getPointerOperand());
    if (isa<GlobalVariable>(Object) && isa<GlobalVariable, AllocaInst>(Written)) {
      return Written == Object;
    }
  }
  return mayWriteType(Results, *Writer, Place);
}

// `Object` and `Like` may be null, and `End` zero, if they are not known.
bool laneway_may_write(Aliasing *Analysis, Instruction *Writer, Value *Object, uint32_t End,
                       Instruction *Like) {
  AAMDNodes Type;
  Type.TBAA = Like != nullptr ? Like->getAAMetadata().TBAA : nullptr;
  AAResults &Results = Analysis->Functions.getResult<AAManager>(*Writer->getFunction());
  if (Object != nullptr) {
    // A type's claim covers only the bytes read, but LLVM's answers by type ignore the size.
    const auto Size =
        End != 0 ? LocationSize::upperBound(End) : LocationSize::beforeOrAfterPointer();
    return isModSet(Results.getModRefInfo(Writer, MemoryLocation(Object, Size, Type)));
  }
  return mayWriteType(Results, *Writer, MemoryLocation::getBeforeOrAfter(nullptr, Type));
}

// Only of objects that last as long as the function runs.
uint64_t laneway_readable_bytes(const Aliasing *Analysis, const Value *Pointer) {
  const DataLayout &Layout = Analysis->Program->getDataLayout();
  int64_t Offset = 0;
  const Value *Object = GetPointerBaseWithConstantOffset(Pointer, Offset, Layout);
  const auto *Slot = dyn_cast<AllocaInst>(Object);
  const auto *Global = dyn_cast<GlobalVariable>(Object);
  const auto *Parameter = dyn_cast<Argument>(Object);
  if ((Slot == nullptr || !Slot->isStaticAlloca()) &&
      (Global == nullptr || !Global->hasExactDefinition() || Global->isThreadLocal()) &&
      (Parameter == nullptr || Parameter->canBeFreed())) {
    return 0;
  }
  bool MayBeNull = false;
  bool MayBeFreed = false;
  const uint64_t Bytes = Object->getPointerDereferenceableBytes(Layout, MayBeNull, MayBeFreed);
  return MayBeNull || Offset < 0 ? 0 : Bytes - std::min<uint64_t>(Bytes, Offset);
}

void laneway_traits(const Instruction *Code, Traits *Result) {
  const auto *Call = dyn_cast<CallBase>(Code);
  Result->Work = work(*Code);
  Result->Traps = Code->isIntDivRem() && !isSafeToSpeculativelyExecute(Code);
  Result->Halts = !isa<ReturnInst>(Code) && !isGuaranteedToTransferExecutionToSuccessor(Code);
  Result->Frees =
      Call != nullptr && !Call->hasFnAttr(Attribute::NoFree) && !Call->onlyReadsMemory();
  Result->Calls = Call != nullptr && !isa<IntrinsicInst>(Call) && !Call->isInlineAsm();
}

uint8_t laneway_effect(const Instruction *Code) {
  if (Code->isAtomic() || Code->isVolatile()) {
    return Barrier;
  }
  if (const auto *Call = dyn_cast<CallBase>(Code)) {
    if (Call->doesNotAccessMemory()) {
      const bool Movable = isa<IntrinsicInst>(Call) && Call->hasFnAttr(Attribute::Speculatable);
      return Movable && !Call->isConvergent() ? Pure : NoWrite;
    }
    if (!Call->hasFnAttr(Attribute::NoSync) && !isa<MemIntrinsic>(Call)) {
      return Barrier;
    }
  }
  if (Code->mayWriteToMemory()) {
    return Write;
  }
  const bool Computes = Code->isBinaryOp() || Code->isUnaryOp() || Code->isCast() ||
                        isa<CmpInst, SelectInst, GetElementPtrInst, ExtractElementInst>(Code);
  return Computes ? Pure : NoWrite;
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

bool laneway_is_free(const Instruction *Code) {
  const auto *Intrinsic = dyn_cast<IntrinsicInst>(Code);
  return isa<PHINode, AllocaInst, FreezeInst, TruncInst, PtrToIntInst, IntToPtrInst,
             ExtractValueInst, InsertValueInst>(Code) ||
         (Intrinsic != nullptr && Intrinsic->isAssumeLikeIntrinsic());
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
