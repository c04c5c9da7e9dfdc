// What LLVM knows of the processor: costs, registers, and whose code may stand in whose.

#include "reader.h"
#include "shim.h"

#include <llvm/IR/Instructions.h>
#include <llvm/IR/Module.h>
#include <llvm/MC/TargetRegistry.h>

using namespace llvm;

std::unique_ptr<TargetMachine> createMachine(const Module &Program, std::string &Problem) {
  const Target *Processor = TargetRegistry::lookupTarget(Program.getTargetTriple(), Problem);
  if (Processor == nullptr) {
    return nullptr;
  }
  // Each function's own attributes override this processor.
  return std::unique_ptr<TargetMachine>(Processor->createTargetMachine(
      Program.getTargetTriple(), "x86-64", "", TargetOptions(),
      Program.getPICLevel() == PICLevel::NotPIC ? Reloc::Static : Reloc::PIC_,
      Program.getCodeModel(), CodeGenOptLevel::Aggressive));
}

// Without a machine, LLVM gives the costs of no processor in particular.
Reader::Reader(Module &Program) : Program(Program) {
  std::string Problem;
  Machine = createMachine(Program, Problem);
  Builder = std::make_unique<PassBuilder>(Machine.get());
  Builder->registerModuleAnalyses(Modules);
  Builder->registerFunctionAnalyses(Functions);
  Builder->crossRegisterProxies(Loops, Functions, Components, Modules);
}

extern "C" {

Reader *laneway_reader_new(Module *Program) { return new Reader(*Program); }

void laneway_reader_free(Reader *Analyses) { delete Analyses; }

InstructionCosts laneway_costs(Reader *Analyses, Instruction *Code, bool WithLatency) {
  const auto cost = [&](TargetTransformInfo::TargetCostKind Kind) {
    const InstructionCost Cost =
        Analyses->costs(*Code->getFunction()).getInstructionCost(Code, Kind);
    return static_cast<uint32_t>(
        Cost.isValid() ? std::clamp<int64_t>(Cost.getValue(), 0, UINT16_MAX) : 1);
  };
  const auto *Switch = dyn_cast<SwitchInst>(Code);
  const auto *Jump = dyn_cast<BranchInst>(Code);
  return {cost(TargetTransformInfo::TCK_CodeSize),
          WithLatency ? cost(TargetTransformInfo::TCK_Latency) : 0,
          Switch != nullptr ? Switch->getNumCases() : 0,
          Jump != nullptr && Jump->isUnconditional() &&
              Jump->getSuccessor(0)->getSinglePredecessor() != nullptr};
}

uint32_t laneway_registers(Reader *Analyses, Function *Body, bool AreVectors) {
  const TargetTransformInfo &Costs = Analyses->costs(*Body);
  return Costs.getNumberOfRegisters(Costs.getRegisterClassForType(AreVectors));
}

// Whether the code of a direct call's callee means the same in the caller.
bool laneway_suits_caller(Reader *Analyses, CallBase *Call) {
  Function &Caller = *Call->getCaller();
  const Function &Callee = *Call->getCalledFunction();
  const bool UnwindAlike = !Caller.hasPersonalityFn() || !Callee.hasPersonalityFn() ||
                           Caller.getPersonalityFn() == Callee.getPersonalityFn();
  return UnwindAlike && Caller.nullPointerIsDefined() == Callee.nullPointerIsDefined() &&
         AttributeFuncs::areInlineCompatible(Caller, Callee) &&
         Analyses->costs(Caller).areInlineCompatible(&Caller, &Callee);
}

} // extern "C"
