// What the applier does with clones.

#pragma once

#include <llvm/IR/Instructions.h>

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
bool inlineClone(llvm::CallBase &Call);
