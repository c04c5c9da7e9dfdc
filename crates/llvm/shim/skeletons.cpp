// Reduces a file to its skeleton, in which a function has only its calls and the names that it
// mentions. Skeletons merge as their files would, and show how the files' functions hang together.

#include "merging.h"
#include "shards.h"

#include <llvm-c/Core.h>
#include <llvm/Bitcode/BitcodeReader.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/IntrinsicInst.h>

using namespace llvm;

namespace {

constexpr StringLiteral MentionsKind = "laneway.mentions";

// Such as a string. It leads nowhere, and no other file can name it.
bool isPlainData(const GlobalValue &Global) {
  const auto *Variable = dyn_cast<GlobalVariable>(&Global);
  return Variable != nullptr && Variable->hasLocalLinkage() && !Variable->hasComdat() &&
         isa<ConstantData>(Variable->getInitializer());
}

// All that is kept of a call.
struct Stub {
  FunctionType *Signature;
  Value *Callee;
  // Its arguments that are functions, by their places.
  SmallVector<std::pair<unsigned, Function *>, 1> Handed;
};

struct Outline {
  SmallVector<Stub> Calls;
  SmallVector<Stub> TailCalls;
  // What is used otherwise than by a call.
  GlobalSet Taken;
  bool Computes = false;

  explicit Outline(Function &Body) {
    DenseSet<std::tuple<Value *, Type *, unsigned>> Seen;
    GlobalSet OnlyCalled;
    for (Instruction &Code : instructions(Body)) {
      Computes |= isArithmetic(Code);
      auto *Call = dyn_cast<CallBase>(&Code);
      for (const Use &Operand : Code.operands()) {
        auto *Global = dyn_cast<GlobalValue>(Operand);
        if (Global != nullptr) {
          (Call != nullptr && Call->isCallee(&Operand) ? OnlyCalled : Taken).insert(Global);
        }
      }
      if (Call == nullptr ||
          ((Call->isInlineAsm() || isa<IntrinsicInst>(Call)) && !touchesEnvironment(Code))) {
        continue;
      }
      Stub Kept = stubOf(*Call);
      const bool IsTail = isInTailPosition(*Call);
      if (Seen.insert({Kept.Callee, Kept.Signature, IsTail}).second || !Kept.Handed.empty()) {
        (IsTail ? TailCalls : Calls).push_back(std::move(Kept));
      }
    }
    // The file's real passes know more, and may keep what these have folded away.
    if (const MDNode *Earlier = Body.getMetadata(MentionsKind)) {
      for (const MDOperand &Entry : Earlier->operands()) {
        auto *Global = mdconst::dyn_extract_or_null<GlobalValue>(Entry);
        if (Global != nullptr && !OnlyCalled.contains(Global)) {
          Taken.insert(Global);
        }
      }
    }
    Taken.remove_if([](GlobalValue *Global) { return isLlvms(*Global) || isPlainData(*Global); });
  }

  static Stub stubOf(const CallBase &Call) {
    Value *Callee = Call.getCalledOperand();
    Stub Kept{Call.getFunctionType(),
              isa<GlobalValue, InlineAsm>(Callee) ? Callee : PoisonValue::get(Callee->getType()),
              {}};
    for (const Use &Argument : Call.args()) {
      if (auto *Handed = dyn_cast<Function>(Argument)) {
        Kept.Handed.emplace_back(Argument.getOperandNo(), Handed);
      }
    }
    return Kept;
  }
};

void emit(IRBuilder<> &Builder, const Stub &Call) {
  if (const auto *Assembly = dyn_cast<InlineAsm>(Call.Callee)) {
    // Its operands would need attributes, and only its text matters.
    Builder.CreateCall(InlineAsm::get(FunctionType::get(Builder.getVoidTy(), false),
                                      Assembly->getAsmString(), "", true));
    return;
  }
  SmallVector<Value *> Arguments(map_range(Call.Signature->params(), PoisonValue::get));
  for (const auto &[Place, Handed] : Call.Handed) {
    if (Place < Call.Signature->getNumParams()) {
      Arguments[Place] = Handed;
    } else {
      Arguments.push_back(Handed);
    }
  }
  Builder.CreateCall(Call.Signature, Call.Callee, Arguments);
}

void reduce(Function &Body) {
  const Outline Kept(Body);
  Constant *Personality = Body.hasPersonalityFn() ? Body.getPersonalityFn() : nullptr;
  Body.dropAllReferences();
  Body.setPersonalityFn(Personality);
  // The verifier has rules for the bodies of these.
  Body.removeFnAttr(Attribute::Naked);
  Body.removeFnAttr(Attribute::StrictFP);

  IRBuilder<> Builder(BasicBlock::Create(Body.getContext(), "", &Body));
  for (GlobalValue *Global : Kept.Taken) {
    Builder.CreateStore(Global, PoisonValue::get(Builder.getPtrTy()), true);
  }
  if (Kept.Computes) {
    Value *Real = PoisonValue::get(Builder.getDoubleTy());
    Builder.Insert(BinaryOperator::CreateFAdd(Real, Real));
  }
  for (const Stub &Call : Kept.Calls) {
    emit(Builder, Call);
  }
  Builder.CreateUnreachable();
  Type *Result = Body.getReturnType();
  for (const Stub &Call : Kept.TailCalls) {
    Builder.SetInsertPoint(BasicBlock::Create(Body.getContext(), "", &Body));
    emit(Builder, Call);
    Builder.CreateRet(Result->isVoidTy() ? nullptr : PoisonValue::get(Result));
  }
}

} // namespace

extern "C" {

// Comes before the passes that put variables in registers.
void laneway_note_mentions(Module *Unit) {
  for (Function &Body : *Unit) {
    if (!Body.isDeclaration()) {
      const GlobalSet Mentioned = mentionsOf(Body);
      const SmallVector<Metadata *> Entries(map_range(Mentioned, ConstantAsMetadata::get));
      Body.setMetadata(MentionsKind, MDTuple::getDistinct(Unit->getContext(), Entries));
    }
  }
}

void laneway_reduce_to_skeleton(Module *Unit, uint32_t Number) {
  const std::string Home = std::to_string(Number);
  for (Function &Body : *Unit) {
    if (Body.isDeclaration()) {
      continue;
    }
    guardWipes(Body);
    reduce(Body);
    Body.addFnAttr(HomeTag, Home);
    if (Body.hasLocalLinkage()) {
      Body.addFnAttr(NameTag, Body.getName());
    }
  }
  for (GlobalVariable &Variable : make_early_inc_range(Unit->globals())) {
    Variable.removeDeadConstantUsers();
    if (Variable.isDeclaration() || isLlvms(Variable)) {
      continue;
    }
    if (isPlainData(Variable) && Variable.use_empty()) {
      Variable.eraseFromParent();
      continue;
    }
    if (isa<ConstantData>(Variable.getInitializer())) {
      Variable.setInitializer(Constant::getNullValue(Variable.getValueType()));
    }
    Variable.addAttribute(HomeTag, Home);
    if (Variable.hasLocalLinkage()) {
      Variable.addAttribute(NameTag);
    }
  }
  // An alias has no attributes, so a local one could not be told from one that the linker hides.
  for (GlobalValue &Global : concat<GlobalValue>(Unit->aliases(), Unit->ifuncs())) {
    if (Global.hasLocalLinkage()) {
      Global.setName(NameTag + Global.getName());
    }
  }
}

// Reports all that it shares with other files, be it defined or not.
void laneway_list_symbols(const Module *Unit, void *Receiver, void (*Report)(void *, uint64_t)) {
  for (const GlobalValue &Global : Unit->global_values()) {
    if (!Global.hasLocalLinkage() && !isLlvms(Global)) {
      Report(Receiver, symbolOf(Global));
    }
  }
}

uint64_t laneway_symbol_named(Text Name) { return symbolOf(stringOf(Name)); }

// Reads no function. Returns a message for LLVMDisposeMessage, or null.
char *laneway_read_source_name(Text Bitcode) {
  LLVMContext Context;
  auto Unit = getLazyBitcodeModule({stringOf(Bitcode), "unit"}, Context, true);
  if (!Unit) {
    consumeError(Unit.takeError());
    return nullptr;
  }
  return LLVMCreateMessage((*Unit)->getSourceFileName().c_str());
}

} // extern "C"
