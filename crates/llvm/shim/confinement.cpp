// Tells a counting build's runtime that the program is about to give up its right to open files.

#include "shim.h"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>

#include <linux/prctl.h>
#include <sys/syscall.h>

using namespace llvm;

namespace {

// Keep this in step with runtime/system.h.
enum class Confinement : uint8_t { None, Privileges, Filter };

struct Trigger {
  StringLiteral Callee;
  std::optional<uint64_t> FirstArgument;
  Confinement Kind;
};

constexpr Trigger Triggers[] = {
    {"setuid", {}, Confinement::Privileges},
    {"seteuid", {}, Confinement::Privileges},
    {"setreuid", {}, Confinement::Privileges},
    {"setresuid", {}, Confinement::Privileges},
    {"setfsuid", {}, Confinement::Privileges},
    {"chroot", {}, Confinement::Privileges},
    {"syscall", SYS_pivot_root, Confinement::Privileges},
    {"syscall", SYS_landlock_restrict_self, Confinement::Privileges},
    {"prctl", PR_SET_SECCOMP, Confinement::Filter},
    {"syscall", SYS_seccomp, Confinement::Filter},
    {"seccomp_load", {}, Confinement::Filter},
};

void announce(CallBase &Call, const Trigger &Cause) {
  IRBuilder<> Builder(&Call);
  Value *Kind = Builder.getInt32(static_cast<uint32_t>(Cause.Kind));
  Value *None = Builder.getInt32(static_cast<uint32_t>(Confinement::None));
  if (Cause.FirstArgument) {
    if (Call.arg_empty() || !Call.getArgOperand(0)->getType()->isIntegerTy()) {
      return;
    }
    Value *First = Builder.CreateZExtOrTrunc(Call.getArgOperand(0), Builder.getInt32Ty());
    Value *Matches = Builder.CreateICmpEQ(First, Builder.getInt32(*Cause.FirstArgument));
    Kind = Builder.CreateSelect(Matches, Kind, None);
  }
  if (Kind != None) {
    Builder.CreateCall(Call.getModule()->getOrInsertFunction(
                           "__laneway_confine", Builder.getVoidTy(), Builder.getInt32Ty()),
                       Kind);
  }
}

} // namespace

extern "C" void laneway_announce_confinement(Module *Program) {
  for (const Trigger &Cause : Triggers) {
    Function *Callee = Program->getFunction(Cause.Callee);
    if (Callee == nullptr) {
      continue;
    }
    for (const Use &Mention : Callee->uses()) {
      auto *Call = dyn_cast<CallBase>(Mention.getUser());
      if (Call != nullptr && Call->isCallee(&Mention)) {
        announce(*Call, Cause);
      }
    }
  }
}

extern "C" bool laneway_may_confine(const Module *Program) {
  return any_of(Triggers, [&](const Trigger &Cause) {
    return Program->getFunction(Cause.Callee) != nullptr;
  });
}
