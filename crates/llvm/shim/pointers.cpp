// Describes pointers, and what calls write through them.

#include "reader.h"
#include "shim.h"

#include <llvm/Analysis/AliasAnalysis.h>
#include <llvm/Analysis/CaptureTracking.h>
#include <llvm/Analysis/GlobalsModRef.h>
#include <llvm/Analysis/MemoryBuiltins.h>
#include <llvm/Analysis/ValueTracking.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Operator.h>

using namespace llvm;

namespace {

// Whether the address is only ever offset, compared and accessed.
bool staysPrivate(const Value &Address) {
  return all_of(Address.uses(), [](const Use &Mention) {
    const User *Reader = Mention.getUser();
    if (isa<GEPOperator>(Reader)) {
      return Reader->getType()->isPointerTy() && staysPrivate(*Reader);
    }
    return isa<LoadInst, ICmpInst, MemIntrinsic>(Reader) ||
           (isa<StoreInst>(Reader) &&
            Mention.getOperandNo() == StoreInst::getPointerOperandIndex());
  });
}

bool escapes(const Value &Object) {
  if (const auto *Global = dyn_cast<GlobalValue>(&Object)) {
    return !isa<GlobalVariable>(Global) || !Global->hasLocalLinkage() || Global->hasSection() ||
           !staysPrivate(*Global);
  }
  // Restoring the stack ends a dynamic slot without naming it.
  const auto *Slot = dyn_cast<AllocaInst>(&Object);
  return (Slot != nullptr && !Slot->isStaticAlloca()) ||
         capturesAnything(PointerMayBeCaptured(&Object, false, CaptureComponents::Provenance));
}

bool isConstant(const Value &Object) {
  const auto *Global = dyn_cast<GlobalVariable>(&Object);
  const auto *Parameter = dyn_cast<Argument>(&Object);
  return (Global != nullptr && Global->isConstant()) ||
         (Parameter != nullptr && Parameter->hasNoAliasAttr() && Parameter->onlyReadsMemory());
}

// It includes the padding that a widened load may read. Programs walk from one global of a section
// to the next.
uint64_t objectBytes(const Value &Object, const DataLayout &Layout) {
  const auto *Global = dyn_cast<GlobalVariable>(&Object);
  const bool IsFinal =
      isa<AllocaInst>(Object) ||
      (Global != nullptr && Global->hasDefinitiveInitializer() && !Global->hasSection());
  ObjectSizeOpts Options;
  Options.RoundToAlign = true;
  uint64_t Bytes = 0;
  return IsFinal && getObjectSize(&Object, Bytes, Layout, nullptr, Options) ? Bytes : 0;
}

PointerKind kindOf(const Value &Pointer, const Value &Root) {
  if (&Pointer != &Root && !isa<Constant>(Root)) {
    return PointerKind::Derived;
  }
  if (isIdentifiedObject(&Root)) {
    return isa<GlobalValue>(Root) ? PointerKind::Global
           : isa<Argument>(Root)  ? PointerKind::Borrowed
                                  : PointerKind::Allocated;
  }
  if (isa<PHINode, SelectInst>(Root)) {
    return PointerKind::Merge;
  }
  if (isa<Argument>(Root)) {
    return PointerKind::Parameter;
  }
  // Some programs add a whole address to null.
  const bool Escaped = isa<ConstantPointerNull, UndefValue>(Root) || isEscapeSource(&Root);
  return Escaped ? PointerKind::Escaped : PointerKind::Unknown;
}

// Only of objects that last as long as the function runs.
uint64_t readableBytes(const Value &Object, int64_t Offset, const DataLayout &Layout) {
  const auto *Slot = dyn_cast<AllocaInst>(&Object);
  const auto *Global = dyn_cast<GlobalVariable>(&Object);
  const auto *Parameter = dyn_cast<Argument>(&Object);
  if ((Slot == nullptr || !Slot->isStaticAlloca()) &&
      (Global == nullptr || !Global->hasExactDefinition() || Global->isThreadLocal()) &&
      (Parameter == nullptr || Parameter->canBeFreed())) {
    return 0;
  }
  bool MayBeNull = false;
  bool MayBeFreed = false;
  const uint64_t Bytes = Object.getPointerDereferenceableBytes(Layout, MayBeNull, MayBeFreed);
  return MayBeNull || Offset < 0 ? 0 : Bytes - std::min<uint64_t>(Bytes, Offset);
}

} // namespace

extern "C" {

PointerFacts laneway_describe_pointer(Reader *Analyses, Value *Pointer) {
  const DataLayout &Layout = Analyses->Program.getDataLayout();
  PointerFacts Facts = {};
  Facts.root = getUnderlyingObject(Pointer);
  Facts.kind = kindOf(*Pointer, *Facts.root);
  const Value *Base = GetPointerBaseWithConstantOffset(Pointer, Facts.offset, Layout);
  Facts.has_offset = isa<Constant>(Pointer) && Base == Facts.root;
  Facts.readable_bytes = readableBytes(*Base, Facts.offset, Layout);
  if (is_contained({PointerKind::Global, PointerKind::Borrowed, PointerKind::Allocated},
                   Facts.kind)) {
    const auto [Known, IsNew] = Analyses->Escapes.try_emplace(Facts.root);
    if (IsNew) {
      Known->second = escapes(*Facts.root);
    }
    Facts.escapes = Known->second;
    Facts.is_constant = isConstant(*Facts.root);
    Facts.object_bytes = objectBytes(*Facts.root, Layout);
  }
  return Facts;
}

// `Bytes` is zero if there is no known bound.
bool laneway_writes_argument(const CallBase *Call, unsigned Index, uint32_t *Bytes) {
  if (!isModSet(Call->getMemoryEffects().getModRef(IRMemLocation::ArgMem)) ||
      !Call->getArgOperand(Index)->getType()->isPtrOrPtrVectorTy() ||
      Call->onlyReadsMemory(Index)) {
    return false;
  }
  *Bytes = 0;
  if (isa<MemIntrinsic>(Call)) {
    const LocationSize Size = MemoryLocation::getForArgument(Call, Index, nullptr).Size;
    *Bytes = Size.hasValue() && isUInt<32>(Size.getValue()) ? Size.getValue().getFixedValue() : 0;
  }
  return true;
}

// LLVM's own verdict on a global, or on the bytes of a load or a store.
bool laneway_may_modify(Reader *Analyses, Instruction *Writer, Value *Subject) {
  Analyses->Modules.getResult<GlobalsAA>(Analyses->Program);
  AAResults &Results = Analyses->Functions.getResult<AAManager>(*Writer->getFunction());
  const auto *Access = dyn_cast<Instruction>(Subject);
  return isModSet(Results.getModRefInfo(Writer, Access != nullptr
                                                    ? MemoryLocation::get(Access)
                                                    : MemoryLocation::getBeforeOrAfter(Subject)));
}

} // extern "C"
