// Run-time checks of what the analyses found, for `--trap-folded`.

#pragma once

#include <llvm/IR/Instruction.h>

// Traps before `Place` unless the two values have the same bits.
void trapIfDifferent(llvm::Value &Found, llvm::Value &Expected, llvm::Instruction &Place);
