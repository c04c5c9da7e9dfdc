// Describes pointers, and where they may go.

#include "effects.h"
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

// Whether every call of it runs this body, on what its parameters say.
bool isFinal(Reader &Analyses, const Function &Body) {
  const auto [Known, IsNew] = Analyses.Finals.try_emplace(&Body);
  if (IsNew) {
    Known->second = Body.hasExactDefinition() && (Body.isDSOLocal() || Body.hasLocalLinkage()) &&
                    !Body.isVarArg() && !Body.hasFnAttribute(Attribute::Naked) &&
                    !Body.hasPrologueData() && !laneway_calls_returns_twice(&Body);
  }
  return Known->second;
}

// The points-to analysis follows an argument into a final body.
bool leaksInto(Reader &Analyses, const CallBase &Call, const Use &Mention) {
  const Function *Callee = Call.getCalledFunction();
  if (Callee == nullptr || !Call.isArgOperand(&Mention)) {
    return !isa<AssumeInst>(Call);
  }
  const bool KeepsNothing = Call.doesNotCapture(Mention.getOperandNo()) || onlyFrees(Call);
  if (!Callee->isDeclaration()) {
    return !isFinal(Analyses, *Callee);
  }
  // One that writes elsewhere may hand it to a function of ours meanwhile.
  return !KeepsNothing || laneway_describe_call(&Call).writes_elsewhere;
}

// Whether any use takes the pointer where the points-to analysis does not follow.
bool leaks(Reader &Analyses, const Value &Pointer) {
  return any_of(Pointer.uses(), [&](const Use &Mention) {
    const User *Next = Mention.getUser();
    if (const auto *Call = dyn_cast<CallBase>(Next)) {
      return leaksInto(Analyses, *Call, Mention);
    }
    if (isa<GEPOperator>(Next)) {
      return !Next->getType()->isPointerTy() || (isa<Constant>(Next) && leaks(Analyses, *Next));
    }
    return !isa<LoadInst, ICmpInst, PHINode, SelectInst, ReturnInst>(Next) &&
           !(isa<StoreInst>(Next) && Mention.getOperandNo() == StoreInst::getPointerOperandIndex());
  });
}

bool globalLeaks(Reader &Analyses, const Value &Object) {
  if (const auto Known = Analyses.Leaks.find(&Object); Known != Analyses.Leaks.end()) {
    return Known->second;
  }
  const auto *Global = dyn_cast<GlobalVariable>(&Object);
  const bool Leaks = Global == nullptr || !Global->hasLocalLinkage() || Global->hasSection() ||
                     leaks(Analyses, Object);
  return Analyses.Leaks[&Object] = Leaks;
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

// Rust lets nothing free what a reference points to while the call lasts, and gives no size for a
// box.
bool isRustReference(const Argument &Parameter) {
  const Function &Body = *Parameter.getParent();
  return Parameter.hasNoAliasAttr() && Body.hasFnAttribute("probe-stack") &&
         (Body.getName().starts_with("_R") || Body.getName().rsplit("17h").second.size() >= 17);
}

// Only of objects that last as long as the function runs.
uint64_t readableBytes(const Value &Object, int64_t Offset, const DataLayout &Layout) {
  const auto *Slot = dyn_cast<AllocaInst>(&Object);
  const auto *Global = dyn_cast<GlobalVariable>(&Object);
  const auto *Parameter = dyn_cast<Argument>(&Object);
  if ((Slot == nullptr || !Slot->isStaticAlloca()) &&
      (Global == nullptr || !Global->hasExactDefinition() || Global->isThreadLocal()) &&
      (Parameter == nullptr || (Parameter->canBeFreed() && !isRustReference(*Parameter)))) {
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
  Facts.leaks =
      isa<Constant>(Pointer) ? globalLeaks(*Analyses, *Facts.root) : leaks(*Analyses, *Pointer);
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

LinkageFacts laneway_describe_linkage(Reader *Analyses, const Function *Body) {
  const bool IsFinal = isFinal(*Analyses, *Body);
  return {IsFinal, IsFinal && Body->hasLocalLinkage() && !Body->hasAddressTaken()};
}

// LLVM's own verdict on the bytes of a load or a store, which tests compare ours with.
bool laneway_may_modify(Reader *Analyses, Instruction *Writer, Instruction *Access) {
  Analyses->Modules.getResult<GlobalsAA>(Analyses->Program);
  AAResults &Results = Analyses->Functions.getResult<AAManager>(*Writer->getFunction());
  return isModSet(Results.getModRefInfo(Writer, MemoryLocation::get(Access)));
}

} // extern "C"
