// LLVM's counters are written when a program exits normally. This writes them at the other exits.

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>

using namespace llvm;

extern "C" void laneway_write_counters_before(Module *Program, const char *Exit) {
  Function *Callee = Program->getFunction(Exit);
  if (Callee == nullptr) {
    return;
  }
  for (const Use &Mention : Callee->uses()) {
    auto *Call = dyn_cast<CallBase>(Mention.getUser());
    if (Call != nullptr && Call->isCallee(&Mention)) {
      IRBuilder<> Builder(Call);
      Builder.CreateCall(
          Program->getOrInsertFunction("__llvm_profile_write_file", Builder.getInt32Ty()));
    }
  }
}
