// Recognizes calls that are sure to reach the system's libraries.

#include "routines.h"
#include "vectors.h"

#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Module.h>

using namespace llvm;

namespace {

// Lists in order what the original takes from glibc and libstdc++, and neither wraps nor defines.
constexpr StringLiteral ImportsTag = "laneway.imports";

constexpr StringLiteral SingleThreaded = "__libc_single_threaded";

constexpr StringLiteral Classes = "__ctype_b_loc";
constexpr StringLiteral LowerCase = "__ctype_tolower_loc";
constexpr StringLiteral UpperCase = "__ctype_toupper_loc";

// The macros of <ctype.h> compile these bits into programs, so they cannot change.
uint16_t classBits(StringRef Name) {
  return StringSwitch<uint16_t>(Name)
      .Case("isblank", 0x1)
      .Case("iscntrl", 0x2)
      .Case("ispunct", 0x4)
      .Case("isalnum", 0x8)
      .Case("isupper", 0x100)
      .Case("islower", 0x200)
      .Case("isalpha", 0x400)
      .Case("isdigit", 0x800)
      .Case("isxdigit", 0x1000)
      .Case("isspace", 0x2000)
      .Case("isprint", 0x4000)
      .Case("isgraph", 0x8000)
      .Default(0);
}

// A letter for the result and for each argument: pointer, int, size, or something else.
std::string signatureOf(const CallInst &Call) {
  std::string Letters;
  for (const Type *Each : Call.getFunctionType()->subtypes()) {
    const bool IsPointer = Each->isPointerTy() && Each->getPointerAddressSpace() == 0;
    Letters += IsPointer ? 'p' : Each->isIntegerTy(32) ? 'i' : Each->isIntegerTy(64) ? 'z' : '?';
  }
  return Letters;
}

RoutineCall intrinsicOf(const MemIntrinsic &Call) {
  const Intrinsic::ID Which = Call.getIntrinsicID();
  const StringRef Name = Which == Intrinsic::memcpy    ? "memcpy"
                         : Which == Intrinsic::memmove ? "memmove"
                         : Which == Intrinsic::memset  ? "memset"
                                                       : "";
  const auto *Copy = dyn_cast<MemTransferInst>(&Call);
  if (Call.isVolatile() || !isImported(*Call.getModule(), Name) ||
      signatureOf(Call) != (Copy != nullptr ? "?ppz?" : "?p?z?")) {
    return {};
  }
  RoutineCall Found;
  Found.Kind = RoutineKind::Writes;
  Found.First = Call.getRawDest();
  Found.Length = Call.getLength();
  (Copy != nullptr ? Found.Second : Found.Character) = Call.getArgOperand(1);
  return Found;
}

RoutineCall functionOf(const CallInst &Call, StringRef Name) {
  const std::string Signature = signatureOf(Call);
  const auto Is = [&](ArrayRef<StringRef> Names, StringRef Letters) {
    return Signature == Letters && is_contained(Names, Name);
  };
  const auto Argument = [&](unsigned Index) {
    return Index < Call.arg_size() ? Call.getArgOperand(Index) : nullptr;
  };
  RoutineCall Found;
  Found.StopsAtZero = Name.starts_with("str");
  if (Is({"strlen"}, "zp") || Is({"strchr"}, "ppi") || Is({"memchr"}, "ppiz")) {
    Found.Kind = RoutineKind::Searches;
    std::tie(Found.First, Found.Character, Found.Length) =
        std::tuple(Argument(0), Argument(1), Argument(2));
  } else if (Is({"strcmp"}, "ipp") || Is({"strncmp", "memcmp", "bcmp"}, "ippz")) {
    Found.Kind = RoutineKind::Compares;
    std::tie(Found.First, Found.Second, Found.Length) =
        std::tuple(Argument(0), Argument(1), Argument(2));
  } else if (!isImported(*Call.getModule(), SingleThreaded)) {
    return {};
  } else if (Is({"getc", "fgetc"}, "ip")) {
    Found.Kind = RoutineKind::UsesState;
    Found.First = Argument(0);
  } else if (Is({"putc", "fputc"}, "iip")) {
    Found.Kind = RoutineKind::UsesState;
    std::tie(Found.Character, Found.First) = std::tuple(Argument(0), Argument(1));
  } else if (Is({Classes, LowerCase, UpperCase}, "p")) {
    Found.Kind = RoutineKind::UsesState;
    Found.Locator = Name;
  } else if (Is({"tolower", "toupper"}, "ii") || (Signature == "ii" && classBits(Name) != 0)) {
    Found.Kind = RoutineKind::UsesState;
    Found.Character = Argument(0);
    Found.ClassBits = classBits(Name);
    Found.Locator = Name == "tolower" ? LowerCase : Name == "toupper" ? UpperCase : Classes;
  }
  return Found;
}

} // namespace

bool isImported(const Module &Program, StringRef Name) {
  const NamedMDNode *Imports = Program.getNamedMetadata(ImportsTag);
  const auto IsEarlier = [&](const MDOperand &Entry) {
    return cast<MDString>(Entry)->getString() < Name;
  };
  return Imports != nullptr && any_of(Imports->operands(), [&](const MDNode *All) {
           const MDOperand *Place = partition_point(All->operands(), IsEarlier);
           return Place != All->op_end() && Place->equalsStr(Name);
         });
}

RoutineCall routineOf(const Instruction &Code) {
  const auto *Call = dyn_cast<CallInst>(&Code);
  const Function *Callee = Call != nullptr ? Call->getCalledFunction() : nullptr;
  if (Callee == nullptr || !Callee->isDeclaration() || Call->isNoBuiltin() ||
      Call->isMustTailCall() || Call->hasOperandBundles()) {
    return {};
  }
  const auto *Bulk = dyn_cast<MemIntrinsic>(Call);
  const RoutineCall Found =
      Bulk != nullptr ? intrinsicOf(*Bulk) : functionOf(*Call, Callee->getName());
  // The code generator does better with a length that it knows.
  const bool IsExpanded = !Found.StopsAtZero && Found.Kind != RoutineKind::Searches &&
                          isa_and_nonnull<Constant>(Found.Length);
  if (Found.Kind == RoutineKind::None || IsExpanded || !mayUseVectors(*Code.getFunction()) ||
      (Bulk == nullptr && !isImported(*Code.getModule(), Callee->getName()))) {
    return {};
  }
  return Found;
}

// While this holds, glibc takes no locks, and all that is local to a thread stays where it is.
Value *isSingleThreaded(IRBuilder<> &Builder) {
  Module &Program = *Builder.GetInsertBlock()->getModule();
  Value *Flag = Program.getOrInsertGlobal(SingleThreaded, Builder.getInt8Ty());
  return Builder.CreateIsNotNull(Builder.CreateLoad(Builder.getInt8Ty(), Flag));
}

extern "C" {

void laneway_note_imports(Module *Program, const Text *Names, size_t Count) {
  SmallVector<Metadata *> Entries;
  for (const Text &Name : ArrayRef(Names, Count)) {
    Entries.push_back(MDString::get(Program->getContext(), {Name.start, Name.length}));
  }
  sort(Entries, [](const Metadata *Left, const Metadata *Right) {
    return cast<MDString>(Left)->getString() < cast<MDString>(Right)->getString();
  });
  Program->getOrInsertNamedMetadata(ImportsTag)
      ->addOperand(MDTuple::get(Program->getContext(), Entries));
}

// A call then goes straight through the loader's table, and not by way of a stub. The symbols are
// sure to be found, so it does not matter that they are looked up at the start.
void laneway_bind_imports_early(Module *Program) {
  const auto Ran = [](const User *Mention) {
    const auto *Call = dyn_cast<CallBase>(Mention);
    return Call != nullptr && laneway_was_entered(Call->getFunction());
  };
  for (Function &Import : *Program) {
    if (Import.isDeclaration() && any_of(Import.users(), Ran) &&
        isImported(*Program, Import.getName())) {
      Import.addFnAttr(Attribute::NonLazyBind);
    }
  }
  if (isImported(*Program, "memcpy") && !Program->getRtLibUseGOT()) {
    Program->setRtLibUseGOT();
  }
}

RoutineKind laneway_routine_kind(const Instruction *Code) { return routineOf(*Code).Kind; }

bool laneway_may_use_vectors(const Function *Body) { return mayUseVectors(*Body); }

} // extern "C"
