// A checked plan for one function, as apply.rs lays it out.

#pragma once

#include <llvm/IR/Instructions.h>

template <typename Item> struct List {
  const Item *First;
  size_t Count;

  llvm::ArrayRef<Item> all() const { return {First, Count}; }
};

struct PlanEdge {
  size_t Target;
  uint64_t Count;
  // False if the copy never leaves by it.
  bool Possible;
};

// The result of an instruction or a parameter, or the condition of a select.
struct PlanConstant {
  llvm::Value *Original;
  uint64_t Value;
};

struct PlanCopy {
  llvm::BasicBlock *Original;
  List<PlanEdge> Edges;
  List<PlanConstant> Constants;
  List<PlanConstant> Selects;
  // The clone that the block's call goes to, or null; and the return site for each of its tags.
  llvm::Function *Callee;
  List<PlanEdge> Returns;
  bool Inline;
  // In a clone.
  uint32_t Tag;
  bool StartsOver;
};

struct FunctionPlan {
  llvm::Function *Body;
  // The function that it is a clone of, or null.
  llvm::Function *Original;
  List<PlanCopy> Copies;
  uint64_t EntryCount;
};

// Sends `Call` to `Clone`, whose result the new call's users still get. Returns the new call, and
// its tag if it has one. That is read at the start of `Landing`, the block that the call returns
// to.
std::pair<llvm::CallBase *, llvm::Value *> callClone(llvm::CallBase &Call, llvm::Function &Clone,
                                                     llvm::BasicBlock &Landing);

// Makes `Block` of a clone call `Original` with the clone's arguments, and return the result.
void startOver(llvm::BasicBlock &Block, llvm::Function &Original);

// Adds `Tag` to what `Exit` returns, if its function has tags.
void returnTag(llvm::ReturnInst &Exit, const llvm::Function &Original, uint32_t Tag);

// Inlines the call if LLVM can. If not, it stays a call, which is as correct.
void inlineClone(llvm::CallBase &Call);
