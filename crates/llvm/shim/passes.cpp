// Runs textual pass pipelines, with names for the pieces that LLVM's own syntax cannot spell.

#include "merging.h"
#include "reader.h"
#include "shim.h"
#include "threading.h"

#include <llvm-c/Core.h>
#include <llvm/Analysis/InlineCost.h>
#include <llvm/Analysis/LazyCallGraph.h>
#include <llvm/Analysis/LoopInfo.h>
#include <llvm/IR/Module.h>
#include <llvm/Passes/PassBuilder.h>
#include <llvm/Target/TargetMachine.h>
#include <llvm/Transforms/IPO/Inliner.h>
#include <llvm/Transforms/Instrumentation/PGOInstrumentation.h>
#include <llvm/Transforms/Vectorize/SLPVectorizer.h>

using namespace llvm;

namespace {

struct GuardAcrossFiles : PassInfoMixin<GuardAcrossFiles> {
  static PreservedAnalyses run(Module &Program, ModuleAnalysisManager & /*Analyses*/) {
    guardAcrossFiles(Program);
    return PreservedAnalyses::none();
  }

  static bool isRequired() { return true; }
};

std::optional<OptimizationLevel> levelNamed(StringRef Name) {
  return StringSwitch<std::optional<OptimizationLevel>>(Name)
      .Case("<O1>", OptimizationLevel::O1)
      .Case("<O2>", OptimizationLevel::O2)
      .Case("<O3>", OptimizationLevel::O3)
      .Case("<Os>", OptimizationLevel::Os)
      .Case("<Oz>", OptimizationLevel::Oz)
      .Default(std::nullopt);
}

// The function that a pass is about to work on alone, or null.
const Function *functionIn(Any &Subject) {
  if (const auto *Body = any_cast<const Function *>(&Subject)) {
    return *Body;
  }
  const auto *Cycle = any_cast<const Loop *>(&Subject);
  return Cycle != nullptr ? (*Cycle)->getHeader()->getParent() : nullptr;
}

// It is empty for a whole module.
StringRef nameOf(Any &Subject) {
  if (const auto *Component = any_cast<const LazyCallGraph::SCC *>(&Subject)) {
    return (*Component)->begin()->getFunction().getName();
  }
  const Function *Body = functionIn(Subject);
  return Body != nullptr ? Body->getName() : "";
}

// Passes do not look at `optnone` themselves.
bool allowsPass(StringRef Pass, Any Subject) {
  const Function *Body = functionIn(Subject);
  return Body == nullptr || (!Body->hasOptNone() && (Pass != SLPVectorizerPass::name() ||
                                                     !Body->hasFnAttribute(NoSlpTag)));
}

bool addNamedPasses(PassBuilder &Builder, const char *Profile, StringRef Name,
                    ModulePassManager &Passes, ArrayRef<PassBuilder::PipelineElement> Inner) {
  const bool Simplifies = Name.consume_front("module-simplification");
  if (Simplifies || Name.consume_front("module-optimization")) {
    const std::optional<OptimizationLevel> Level = levelNamed(Name);
    if (!Level) {
      return false;
    }
    constexpr auto Phase = ThinOrFullLTOPhase::None;
    Passes.addPass(Simplifies ? Builder.buildModuleSimplificationPipeline(*Level, Phase)
                              : Builder.buildModuleOptimizationPipeline(*Level, Phase));
  } else if (Name == "guard-across-files") {
    Passes.addPass(GuardAcrossFiles());
  } else if (Name == "edge-counting") {
    Passes.addPass(PGOInstrumentationGen(PGOInstrumentationType::FDO));
  } else if (Name == "edge-profile") {
    Passes.addPass(PGOInstrumentationUse(Profile));
  } else if (Name.consume_front("early-inline<") && Name.consume_back(">")) {
    // The threshold, and then that for functions marked inline.
    const auto [Usual, Hinted] = Name.split(';');
    InlineParams Params;
    if (Usual.getAsInteger(10, Params.DefaultThreshold) ||
        Hinted.getAsInteger(10, Params.HintThreshold.emplace())) {
      return false;
    }
    ModuleInlinerWrapperPass Inliner(Params, true,
                                     {ThinOrFullLTOPhase::None, InlinePass::EarlyInliner});
    FunctionPassManager CleanUp;
    for (const PassBuilder::PipelineElement &Pass : Inner) {
      cantFail(Builder.parsePassPipeline(CleanUp, Pass.Name));
    }
    Inliner.getPM().addPass(createCGSCCToFunctionPassAdaptor(std::move(CleanUp), true));
    Passes.addPass(std::move(Inliner));
  } else {
    return false;
  }
  return true;
}

} // namespace

// Returns null, or a message for LLVMDisposeMessage. `Profile` is the file that `edge-profile`
// reads. With `Only`, `Pipeline` is a function pipeline for those `OnlyCount` functions.
// `Filter` may be null.
extern "C" char *laneway_run_passes(Module *Program, const char *Pipeline, const char *Profile,
                                    Function *const *Only, size_t OnlyCount,
                                    const PassFilter *Filter) {
  std::string Problem;
  const std::unique_ptr<TargetMachine> Machine = createMachine(*Program, Problem);
  if (Machine == nullptr) {
    return LLVMCreateMessage(Problem.c_str());
  }

  PipelineTuningOptions Tuning;
  Tuning.SLPVectorization = true;
  // The inliner behaves as in a profile-guided build only if these options are present.
  std::optional<PGOOptions> Guided;
  if (*Profile != '\0' || Program->getProfileSummary(false) != nullptr) {
    Guided.emplace("", "", "", "");
  }
  PassInstrumentationCallbacks Callbacks;
  Callbacks.registerShouldRunOptionalPassCallback(allowsPass);
  guardJumpThreading(Callbacks);
  if (Filter != nullptr) {
    Callbacks.registerShouldRunOptionalPassCallback([&](StringRef Pass, Any Subject) {
      return Filter->admits(Filter->receiver, Pass.str().c_str(), nameOf(Subject).str().c_str());
    });
  }
  PassBuilder Builder(Machine.get(), Tuning, Guided, &Callbacks);
  Builder.registerPipelineParsingCallback(
      [&](StringRef Name, ModulePassManager &Passes, ArrayRef<PassBuilder::PipelineElement> Inner) {
        return addNamedPasses(Builder, Profile, Name, Passes, Inner);
      });

  LoopAnalysisManager Loops;
  FunctionAnalysisManager Functions;
  CGSCCAnalysisManager Components;
  ModuleAnalysisManager Modules;
  Modules.registerPass([] { return PluginInlineAdvisorAnalysis(createAdvisor); });
  Builder.registerModuleAnalyses(Modules);
  Builder.registerCGSCCAnalyses(Components);
  Builder.registerFunctionAnalyses(Functions);
  Builder.registerLoopAnalyses(Loops);
  Builder.crossRegisterProxies(Loops, Functions, Components, Modules);

  ModulePassManager ModulePasses;
  FunctionPassManager FunctionPasses;
  Error Failure = Only == nullptr ? Builder.parsePassPipeline(ModulePasses, Pipeline)
                                  : Builder.parsePassPipeline(FunctionPasses, Pipeline);
  if (Failure) {
    return LLVMCreateMessage(toString(std::move(Failure)).c_str());
  }
  if (Only == nullptr) {
    ModulePasses.run(*Program, Modules);
    return nullptr;
  }
  // Function passes see module analyses only if they are cached.
  cantFail(Builder.parsePassPipeline(ModulePasses, "require<globals-aa>,require<profile-summary>"));
  ModulePasses.run(*Program, Modules);
  for (Function *Body : ArrayRef(Only, OnlyCount)) {
    FunctionPasses.run(*Body, Functions);
    Functions.clear(*Body, Body->getName());
  }
  return nullptr;
}
