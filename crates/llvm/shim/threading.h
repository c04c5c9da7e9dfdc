#pragma once

#include <llvm/IR/PassInstrumentation.h>

// Keeps every run of LLVM's jump threading from copying a block that has become a loop's header.
void guardJumpThreading(llvm::PassInstrumentationCallbacks &Callbacks);
