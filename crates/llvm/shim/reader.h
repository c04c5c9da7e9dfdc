// The analyses that describe one state of a module. Any change to the module makes them stale.

#pragma once

#include <llvm/Analysis/TargetTransformInfo.h>
#include <llvm/Passes/PassBuilder.h>
#include <llvm/Target/TargetMachine.h>

// Null, with a `Problem`, if LLVM does not know the module's target.
std::unique_ptr<llvm::TargetMachine> createMachine(const llvm::Module &Program,
                                                   std::string &Problem);

struct Reader {
  explicit Reader(llvm::Module &Program);

  const llvm::TargetTransformInfo &costs(llvm::Function &Body) {
    return Functions.getResult<llvm::TargetIRAnalysis>(Body);
  }

  llvm::Module &Program;
  std::unique_ptr<llvm::TargetMachine> Machine;
  llvm::LoopAnalysisManager Loops;
  llvm::FunctionAnalysisManager Functions;
  llvm::CGSCCAnalysisManager Components;
  llvm::ModuleAnalysisManager Modules;
  std::unique_ptr<llvm::PassBuilder> Builder;
  // Whether the address of each stack slot, allocation or global escapes, as far as was asked.
  llvm::DenseMap<const llvm::Value *, bool> Escapes;
  // The same for the globals that leak, and the functions that are final.
  llvm::DenseMap<const llvm::Value *, bool> Leaks;
  llvm::DenseMap<const llvm::Function *, bool> Finals;
};
