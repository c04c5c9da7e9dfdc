// Cuts a module into parts that compile on their own, and generates code that only has to run once.

#include "merging.h"
#include "shim.h"

#include <llvm-c/Core.h>
#include <llvm/ADT/StringExtras.h>
#include <llvm/IR/Constants.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/Instructions.h>
#include <llvm/IR/LegacyPassManager.h>
#include <llvm/IR/Module.h>
#include <llvm/MC/TargetRegistry.h>
#include <llvm/Support/raw_ostream.h>
#include <llvm/Target/TargetMachine.h>
#include <llvm/Transforms/Utils/Cloning.h>

using namespace llvm;

namespace {

// Each definition's part. What has no entry is in part 0.
using Homes = DenseMap<const GlobalValue *, uint32_t>;
using Mentions = SmallPtrSet<const GlobalValue *, 8>;

constexpr StringLiteral CallCounts = "CG Profile";

// ThinLTO's suffix for a local symbol that other objects need, which demanglers know.
constexpr StringLiteral SharedSuffix = ".llvm.0";

// The functions, variables and aliases whose definitions mention `Used`.
Mentions mentioners(const Value &Used) {
  Mentions Found;
  SmallPtrSet<const User *, 8> Seen;
  SmallVector<const User *> Pending(Used.users());
  while (!Pending.empty()) {
    const User *Next = Pending.pop_back_val();
    if (const auto *Step = dyn_cast<Instruction>(Next)) {
      Found.insert(Step->getFunction());
    } else if (const auto *Global = dyn_cast<GlobalValue>(Next)) {
      Found.insert(Global);
    } else if (Seen.insert(Next).second) {
      append_range(Pending, Next->users());
    }
  }
  return Found;
}

// A constant of one part's code, such as a string, goes with it. Other data keeps its order.
void placeConstants(const Module &Program, Homes &Parts) {
  for (const GlobalVariable &Variable : Program.globals()) {
    if (!Variable.isConstant() || !Variable.hasLocalLinkage()) {
      continue;
    }
    const Mentions Users = mentioners(Variable);
    const uint32_t Part = Users.empty() ? 0 : Parts.lookup(*Users.begin());
    const auto IsCodeThere = [&](const GlobalValue *User) {
      return isa<Function>(User) && Parts.lookup(User) == Part;
    };
    if (all_of(Users, IsCodeThere)) {
      Parts[&Variable] = Part;
    }
  }
}

// Whatever must share an object with something else goes to part 0, as does that.
void gatherInseparables(const Module &Program, Homes &Parts) {
  for (const GlobalObject &Object : Program.global_objects()) {
    const bool IsGrouped = Object.hasComdat() && Object.getComdat()->getUsers().size() > 1;
    if (IsGrouped || Object.hasSection()) {
      Parts.erase(&Object);
    }
  }
  for (const GlobalAlias &Alias : Program.aliases()) {
    Parts.erase(Alias.getAliaseeObject());
  }
  for (const GlobalIFunc &Indirect : Program.ifuncs()) {
    Parts.erase(Indirect.getResolverFunction());
  }
  // The lists `llvm.used` and `llvm.compiler.used` mark only definitions.
  SmallVector<GlobalValue *> Retained;
  collectUsedGlobalVariables(Program, Retained, false);
  collectUsedGlobalVariables(Program, Retained, true);
  for (const GlobalValue *Global : Retained) {
    Parts.erase(Global);
  }
  for (const Function &Body : Program) {
    for (const BasicBlock &Block : Body) {
      if (const BlockAddress *Label = BlockAddress::lookup(&Block)) {
        Parts.erase(&Body);
        for (const GlobalValue *User : mentioners(*Label)) {
          Parts.erase(User);
        }
      }
    }
  }
}

// One end of an entry of the call counts, by which the linker orders functions.
GlobalValue *endOfCall(const MDOperand &Entry, unsigned End) {
  return mdconst::dyn_extract_or_null<GlobalValue>(cast<MDNode>(Entry)->getOperand(End));
}

ArrayRef<MDOperand> callCounts(const Module &Program) {
  const auto *Counts = cast_or_null<MDNode>(Program.getModuleFlag(CallCounts));
  return Counts == nullptr ? ArrayRef<MDOperand>() : Counts->operands();
}

// Hidden symbols are reached as directly as local ones. The new name keeps other objects' symbols
// from binding to it.
void share(GlobalValue &Global) {
  if (Global.hasLocalLinkage()) {
    Global.setName((Global.hasName() ? Global.getName() : "unnamed").str() + SharedSuffix);
    Global.setLinkage(GlobalValue::ExternalLinkage);
    Global.setVisibility(GlobalValue::HiddenVisibility);
    // A group that was named after a local symbol must not meet another object's.
    if (auto *Object = dyn_cast<GlobalObject>(&Global);
        Object != nullptr && Object->hasComdat() && Object->getComdat()->getUsers().size() == 1) {
      Object->setComdat(nullptr);
    }
  } else if (Global.hasLinkOnceLinkage()) {
    Global.setLinkage(GlobalValue::getWeakLinkage(Global.hasLinkOnceODRLinkage()));
  }
}

void shareAcrossParts(Module &Program, const Homes &Parts) {
  for (GlobalValue &Global : Program.global_values()) {
    const auto IsElsewhere = [&](const GlobalValue *User) {
      return Parts.lookup(User) != Parts.lookup(&Global);
    };
    if (!Global.isDeclaration() && any_of(mentioners(Global), IsElsewhere)) {
      share(Global);
    }
  }
  for (const MDOperand &Entry : callCounts(Program)) {
    GlobalValue *Callee = endOfCall(Entry, 1);
    if (Callee != nullptr && Parts.lookup(Callee) != Parts.lookup(endOfCall(Entry, 0))) {
      share(*Callee);
    }
  }
}

// Leaves a part the counts of its own calls, and the declarations that it needs.
void trim(Module &Part) {
  SmallVector<Metadata *> OwnCalls;
  Mentions Callees;
  for (const MDOperand &Entry : callCounts(Part)) {
    if (const GlobalValue *Caller = endOfCall(Entry, 0); Caller && !Caller->isDeclaration()) {
      OwnCalls.push_back(Entry);
      Callees.insert(endOfCall(Entry, 1));
    }
  }
  if (!callCounts(Part).empty()) {
    Part.setModuleFlag(Module::Append, CallCounts, MDTuple::get(Part.getContext(), OwnCalls));
  }
  for (GlobalValue &Global : make_early_inc_range(Part.global_values())) {
    Global.removeDeadConstantUsers();
    if (Global.isDeclaration() && Global.use_empty() && !Callees.contains(&Global)) {
      Global.eraseFromParent();
    }
  }
}

} // namespace

// Whether its top-level assembly does more than ask for another file's symbol, as <iostream> does.
bool mayNameLocalSymbols(const Module &Program) {
  return any_of(split(Program.getModuleInlineAsm(), '\n'), [&](StringRef Line) {
    const bool IsRequest = Line.consume_front(".globl ") &&
                           Line.find_first_of(" \t,;") == StringRef::npos &&
                           Program.getNamedValue(Line) == nullptr;
    // The linker adds a line that names what it took from other files.
    return !IsRequest && !Line.empty() && !Line.starts_with(".lto_discard");
  });
}

// What `IsDefined` refuses becomes a declaration.
std::unique_ptr<Module> copyPart(const Module &Program, bool HasIndirectFunctions,
                                 function_ref<bool(const GlobalValue *)> IsDefined) {
  ValueToValueMapTy Copies;
  std::unique_ptr<Module> Part = CloneModule(Program, Copies, IsDefined);
  // CloneModule defines every indirect function, wherever its resolver is.
  if (!HasIndirectFunctions) {
    for (GlobalIFunc &Indirect : make_early_inc_range(Part->ifuncs())) {
      auto *Declared = Function::Create(cast<FunctionType>(Indirect.getValueType()),
                                        GlobalValue::ExternalLinkage, "", *Part);
      Declared->takeName(&Indirect);
      Indirect.replaceAllUsesWith(Declared);
      Indirect.eraseFromParent();
    }
  }
  trim(*Part);
  return Part;
}

extern "C" {

size_t laneway_instruction_count(const Function *Body) { return Body->getInstructionCount(); }

bool laneway_never_ran(const Function *Body) {
  const auto Entries = Body->getEntryCount();
  return Entries && Entries->getCount() == 0;
}

uint64_t laneway_sharable_stack_bytes(const Function *Body) {
  uint64_t All = 0;
  uint64_t Largest = 0;
  for (const Instruction &Step : Body->getEntryBlock()) {
    if (const auto *Slot = dyn_cast<AllocaInst>(&Step); Slot != nullptr && Slot->isStaticAlloca()) {
      const uint64_t Bytes = Slot->getAllocationSize(Body->getDataLayout())
                                 .value_or(TypeSize::getZero())
                                 .getKnownMinValue();
      All += Bytes;
      Largest = std::max(Largest, Bytes);
    }
  }
  return All - Largest;
}

// Calls `Receive` with up to `PartCount` parts, which live only that long. `Assignment` has a part
// for each of `Bodies`.
void laneway_split_module(Module *Program, Function *const *Bodies, const uint32_t *Assignment,
                          size_t Count, uint32_t PartCount, void *Receiver,
                          void (*Receive)(void *, Module *)) {
  Homes Parts;
  for (size_t Index = 0; Index < Count; ++Index) {
    Parts[Bodies[Index]] = Assignment[Index];
  }
  if (mayNameLocalSymbols(*Program)) {
    Receive(Receiver, Program);
    return;
  }
  // Constants follow their functions, and may be inseparable themselves.
  gatherInseparables(*Program, Parts);
  placeConstants(*Program, Parts);
  gatherInseparables(*Program, Parts);
  shareAcrossParts(*Program, Parts);
  for (uint32_t Index = 0; Index < PartCount; ++Index) {
    const auto IsHere = [&](const GlobalValue *Global) { return Parts.lookup(Global) == Index; };
    Receive(Receiver, copyPart(*Program, Index == 0, IsHere).get());
  }
}

// Writes an object to `Path`. A quick build does not tune functions of more blocks than
// `LongestTuned`. Returns null, or a message for LLVMDisposeMessage.
char *laneway_generate_quickly(Module *Program, bool IsPositionIndependent, CodegenEffort Effort,
                               size_t LongestTuned, const char *Path) {
  std::string Problem;
  const Target *Processor = TargetRegistry::lookupTarget(Program->getTargetTriple(), Problem);
  if (Processor == nullptr) {
    return LLVMCreateMessage(Problem.c_str());
  }
  TargetOptions Options;
  Options.UseInitArray = true;
  Options.FunctionSections = true;
  Options.DataSections = true;
  Options.EnableFastISel = Effort != CodegenEffort::Careful;
  Options.MCOptions.X86RelaxRelocations = true;
  const std::unique_ptr<TargetMachine> Machine(Processor->createTargetMachine(
      Program->getTargetTriple(), "x86-64", "", Options,
      IsPositionIndependent ? Reloc::PIC_ : Reloc::Static, Program->getCodeModel(),
      Effort == CodegenEffort::Quickest ? CodeGenOptLevel::None : CodeGenOptLevel::Less));

  for (Function &Body : *Program) {
    if (Effort == CodegenEffort::Quick && Body.size() > LongestTuned) {
      Body.addFnAttr(Attribute::OptimizeNone);
    }
    // The fast selector folds an atomic load into its user as a plain one, which may leave its
    // loop.
    for (Instruction &Code : instructions(Body)) {
      if (auto *Load = dyn_cast<LoadInst>(&Code); Load != nullptr && Load->isAtomic()) {
        Load->setVolatile(true);
      }
    }
  }

  std::error_code Failure;
  raw_fd_ostream Out(Path, Failure);
  if (!Failure) {
    {
      legacy::PassManager Passes;
      Machine->addPassesToEmitFile(Passes, Out, nullptr, CodeGenFileType::ObjectFile);
      Passes.run(*Program);
    }
    Out.close();
    Failure = Out.error();
    Out.clear_error();
  }
  return Failure ? LLVMCreateMessage(Failure.message().c_str()) : nullptr;
}

} // extern "C"
