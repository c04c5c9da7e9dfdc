// Reads and marks one file's module, before it is merged.

#include "merging.h"
#include "shim.h"

#include <llvm/ADT/DepthFirstIterator.h>
#include <llvm/ADT/StableHashing.h>
#include <llvm/Analysis/LoopInfo.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Operator.h>
#include <llvm/Support/xxhash.h>
#include <llvm/Transforms/Utils/LoopUtils.h>

using namespace llvm;

namespace {

// Which variant of a constructor or destructor is called depends on what else the file defines.
bool isStructor(StringRef Name) {
  return Name.starts_with("_Z") &&
         any_of(ArrayRef<StringRef>{"C1E", "C2E", "C1I", "C2I", "C1B", "C2B", "D1E", "D2E", "D1B",
                                    "D2B"},
                [&](StringRef Variant) { return Name.contains(Variant); });
}

stable_hash fingerprint(const Value &Operand) {
  if (const auto *Integer = dyn_cast<ConstantInt>(&Operand)) {
    return Integer->getValue().getRawData()[0];
  }
  if (const auto *Real = dyn_cast<ConstantFP>(&Operand)) {
    return Real->getValueAPF().bitcastToAPInt().getRawData()[0];
  }
  if (const auto *Data = dyn_cast<ConstantDataSequential>(&Operand)) {
    // Files reach one header by many paths, and `__FILE__` shows it.
    const StringRef Bytes = Data->getRawDataValues();
    return xxh3_64bits(Bytes.substr(Bytes.rfind('/') + 1));
  }
  if (const auto *Variable = dyn_cast<GlobalVariable>(&Operand);
      Variable != nullptr && Variable->hasPrivateLinkage()) {
    const Constant *Content = Variable->getInitializer();
    return isa<ConstantData>(Content) ? fingerprint(*Content) : 0;
  }
  return isa<GlobalValue>(Operand) && !isStructor(Operand.getName())
             ? xxh3_64bits(Operand.getName())
             : 0;
}

stable_hash fingerprint(const Instruction &Code) {
  const auto *Call = dyn_cast<CallBase>(&Code);
  SmallVector<stable_hash> Words{Call != nullptr ? unsigned{Instruction::Call} : Code.getOpcode(),
                                 Code.getType()->getScalarSizeInBits(),
                                 Code.getRawSubclassOptionalData(),
                                 Code.hasMetadata(LLVMContext::MD_tbaa)};
  if (const auto *Comparison = dyn_cast<CmpInst>(&Code)) {
    Words.push_back(Comparison->getPredicate());
  }
  for (const Value *Operand : Code.operand_values()) {
    if (!isa<BasicBlock>(Operand)) {
      Words.push_back(fingerprint(*Operand));
    }
  }
  return stable_hash_combine(Words);
}

// Tells apart the copies of an inline function that other flags or macros have made. It leaves out
// landing pads, which clang writes only for callees that it does not yet know not to throw.
stable_hash fingerprint(const Function &Body) {
  df_iterator_default_set<const BasicBlock *> Seen;
  for (const BasicBlock &Block : Body) {
    if (Block.isLandingPad()) {
      Seen.insert(&Block);
    }
  }
  stable_hash Sum = xxh3_64bits(Body.getFnAttribute("target-features").getValueAsString());
  for (const BasicBlock *Block : depth_first_ext(&Body, Seen)) {
    for (const Instruction &Code : *Block) {
      if (!isa<AllocaInst, BranchInst, LifetimeIntrinsic>(Code)) {
        Sum += fingerprint(Code);
      }
      const auto *Call = dyn_cast<CallInst>(&Code);
      const bool IgnoresException = Call != nullptr && Body.doesNotThrow() && Call->mayThrow();
      Sum += IgnoresException ? 1 : 0;
    }
  }
  return Sum;
}

bool isInline(const GlobalValue &Global) {
  return Global.hasLinkOnceODRLinkage() || Global.hasWeakODRLinkage() ||
         Global.hasAvailableExternallyLinkage();
}

bool lacksExceptions(const Module &Unit) {
  return all_of(Unit, [](const Function &Body) {
    return Body.isDeclaration() || (Body.doesNotThrow() && !Body.hasPersonalityFn());
  });
}

void keepLoopsScalar(Function &Body) {
  const DominatorTree Dominators(Body);
  const LoopInfo Loops(Dominators);
  for (Loop *Each : Loops.getLoopsInPreorder()) {
    if (hasVectorizeTransformation(Each) != TM_ForcedByUser) {
      addStringMetadataToLoop(Each, "llvm.loop.isvectorized", 1);
    }
  }
}

} // namespace

extern "C" {

// Reports the functions and constants that other files can name, and whose content counts.
void laneway_list_definitions(const Module *Unit, void *Receiver,
                              void (*Report)(void *, const SymbolFacts *)) {
  for (const GlobalValue &Global : Unit->global_values()) {
    const auto *Variable = dyn_cast<GlobalVariable>(&Global);
    if (Global.isDeclaration() || Global.hasLocalLinkage() ||
        (Variable != nullptr && !Variable->isConstant())) {
      continue;
    }
    const auto *Body = dyn_cast<Function>(&Global);
    const StringRef Name = GlobalValue::dropLLVMManglingEscape(Global.getName());
    const SymbolFacts Found{Name.data(), Name.size(), Body != nullptr ? fingerprint(*Body) : 0,
                            isInline(Global), !Global.use_empty()};
    Report(Receiver, &Found);
  }
}

bool laneway_wipes_registers(const Module *Unit) { return any_of(*Unit, wipesRegisters); }

// What stands for -O0 in captured bitcode: frame pointers, and no rules on aliasing or overflow.
bool laneway_looks_unoptimized(const Module *Unit) {
  const auto ReliesOnRules = [](const Instruction &Code) {
    return Code.hasMetadata(LLVMContext::MD_tbaa) ||
           (isa<OverflowingBinaryOperator>(Code) && Code.hasNoSignedWrap());
  };
  return Unit->getFramePointer() == FramePointerKind::All &&
         none_of(*Unit,
                 [&](const Function &Body) { return any_of(instructions(Body), ReliesOnRules); });
}

void laneway_mark_unit(Module *Unit, const UnitSettings *Own) {
  const bool LacksExceptions = lacksExceptions(*Unit);
  for (Function &Body : *Unit) {
    if (Body.isDeclaration()) {
      continue;
    }
    Body.addFnAttr(UnitTag, isInline(Body) ? "" : std::to_string(Own->number));
    const std::pair<StringRef, bool> Tags[] = {
        {StaticTag, Body.hasLocalLinkage()},
        {UnoptimizedTag, Own->is_unoptimized},
        {NoExceptionsTag, LacksExceptions && Body.hasUWTable()},
        {NoSlpTag, !Own->vectorizes_straight_code}};
    for (const auto &[Tag, Applies] : Tags) {
      if (Applies) {
        Body.addFnAttr(Tag);
      }
    }
    if (!Own->vectorizes_loops) {
      keepLoopsScalar(Body);
    }
    if (wipesRegisters(Body) && !Body.hasFnAttribute(Attribute::AlwaysInline)) {
      Body.addFnAttr(Attribute::NoInline);
    }
  }
}

} // extern "C"
