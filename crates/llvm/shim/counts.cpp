// Between the counts in a module's metadata and ours.

#include "shim.h"
#include "weights.h"

#include <llvm/IR/Module.h>
#include <llvm/ProfileData/ProfileCommon.h>

using namespace llvm;

extern "C" {

bool laneway_was_entered(const Function *Body) {
  const auto Entries = Body->getEntryCount();
  return Entries && Entries->getCount() > 0;
}

bool laneway_has_counts(const Function *Body) { return Body->hasProfileData(); }

void laneway_set_entry_count(Function *Body, uint64_t Count) { Body->setEntryCount(Count); }

// Writes how often each edge ran, and returns how often the function did.
double laneway_estimate_flow(Function *Body, BasicBlock *const (*Edges)[2], size_t EdgeCount,
                             double *Runs) {
  const Derived Counts(*Body);
  for (size_t Index = 0; Index < EdgeCount; ++Index) {
    const auto [Source, Target] = Edges[Index];
    Runs[Index] = static_cast<double>(
        Counts.Odds.getEdgeProbability(Source, Target).scale(Counts.runs(Source)));
  }
  return static_cast<double>(Counts.runs(&Body->getEntryBlock()));
}

// Gives a module without an edge profile the summary by which LLVM tells hot code from cold.
void laneway_summarize_counts(Module *Program, const uint64_t *Counts, size_t Count) {
  if (Program->getProfileSummary(false) != nullptr || Count == 0) {
    return;
  }
  InstrProfSummaryBuilder Builder(ProfileSummaryBuilder::DefaultCutoffs.vec());
  Builder.addRecord(InstrProfRecord(ArrayRef(Counts, Count).vec()));
  Program->setProfileSummary(Builder.getSummary()->getMD(Program->getContext()),
                             ProfileSummary::PSK_Instr);
  for (Function &Body : *Program) {
    if (!Body.isDeclaration() && !Body.getEntryCount()) {
      Body.setEntryCount(0);
    }
  }
}

} // extern "C"
