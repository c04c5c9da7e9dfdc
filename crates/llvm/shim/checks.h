// Run-time checks of what the analyses found, for `--trap-folded`.

#pragma once

#include <llvm/IR/Instruction.h>

// Traps before `Place` unless the two values have the same bits.
void trapIfDifferent(llvm::Value &Found, llvm::Value &Expected, llvm::Instruction &Place);

// The same, as soon as an instruction or a parameter has its value.
extern "C" void laneway_check_result(llvm::Value *Found, llvm::Value *Expected);
