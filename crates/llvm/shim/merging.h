// The attributes by which a merged module remembers its files, and what reads them.

#pragma once

#include <llvm/ADT/DenseSet.h>
#include <llvm/Analysis/InlineAdvisor.h>
#include <llvm/IR/InstIterator.h>
#include <llvm/IR/Module.h>

// The number of a function's file. It is empty for an inline function, which belongs to many.
constexpr llvm::StringLiteral UnitTag = "laneway-unit";
// Its own file had made the function local.
constexpr llvm::StringLiteral StaticTag = "laneway-static";
constexpr llvm::StringLiteral UnoptimizedTag = "laneway-unoptimized";
// It is `nounwind` only because its file was compiled without exceptions.
constexpr llvm::StringLiteral NoExceptionsTag = "laneway-no-exceptions";
constexpr llvm::StringLiteral NoSlpTag = "laneway-no-slp";
// It is `optnone` only until code is generated.
constexpr llvm::StringLiteral FrozenTag = "laneway-frozen";
// It may be on the stack more than once.
constexpr llvm::StringLiteral RecursiveTag = "laneway-recursive";
// It may be reached again through tail calls alone.
constexpr llvm::StringLiteral TailCycleTag = "laneway-tail-cycle";
// It does arithmetic, itself or in a callee, in a program that changes how that rounds.
constexpr llvm::StringLiteral ComputesTag = "laneway-computes";
// Its file may change how arithmetic rounds.
constexpr llvm::StringLiteral EnvironmentTag = "laneway-environment";
// It only fills its caller's memory with zeros.
constexpr llvm::StringLiteral ClearsTag = "laneway-clears";
// In a part of a program, it is to be made opaque, for a reason that lies in another part.
constexpr llvm::StringLiteral OpaqueTag = "laneway-opaque";
// Holds "internal" or "external": the linkage that an opaque function gets back.
constexpr llvm::StringLiteral LinkageTag = "laneway-linkage";
// Its body is the standard library's, and serves only for inlining.
constexpr llvm::StringLiteral BorrowedTag = "laneway-borrowed";

using FunctionSet = llvm::DenseSet<const llvm::Function *>;

// The stack slots of a function.
struct Frame {
  uint64_t Bytes = 0;
  uint64_t Alignment = 1;
  // Whether the function asks where the frame is, or where it returns to.
  bool IsObserved = false;

  explicit Frame(const llvm::Function &Body);
};

inline bool shareUnit(const llvm::Function &One, const llvm::Function &Other) {
  const llvm::StringRef First = One.getFnAttribute(UnitTag).getValueAsString();
  const llvm::StringRef Second = Other.getFnAttribute(UnitTag).getValueAsString();
  return First == Second || First.empty() || Second.empty();
}

inline bool hasFma(const llvm::Function &Body) {
  return Body.getFnAttribute("target-features").getValueAsString().contains("+fma");
}

inline bool wipesRegisters(const llvm::Function &Body) {
  const llvm::Attribute Wipe = Body.getFnAttribute("zero-call-used-regs");
  return Wipe.isValid() && Wipe.getValueAsString() != "skip";
}

// The function that the instruction calls by its name or by an alias, or null.
inline llvm::Function *directCallee(const llvm::Instruction &Code) {
  const auto *Call = llvm::dyn_cast<llvm::CallBase>(&Code);
  if (Call == nullptr) {
    return nullptr;
  }
  return llvm::dyn_cast<llvm::Function>(Call->getCalledOperand()->stripPointerCastsAndAliases());
}

// library_calls.cpp
bool isLibraryName(llvm::StringRef Name);

// boundaries.cpp
bool isArithmetic(const llvm::Instruction &Code);
bool touchesEnvironment(const llvm::Instruction &Code);
void guardWipes(llvm::Function &Body);
bool usesEnvironment(const llvm::Module &Program);
void makeOpaque(llvm::Function &Body);
void guardAcrossFiles(llvm::Module &Program);

// codegen.cpp
bool mayNameLocalSymbols(const llvm::Module &Program);
std::unique_ptr<llvm::Module>
copyPart(const llvm::Module &Program, bool HasIndirectFunctions,
         llvm::function_ref<bool(const llvm::GlobalValue *)> IsDefined);

// recursion.cpp
bool isInTailPosition(const llvm::CallBase &Call);
void markCycles(llvm::Module &Program);

// inlining.cpp
llvm::InlineAdvisor *createAdvisor(llvm::Module &Program, llvm::FunctionAnalysisManager &Analyses,
                                   llvm::InlineParams Params, llvm::InlineContext Context);
