// What a call does by its attributes and by what is known of the library.

#pragma once

#include <llvm/IR/InstrTypes.h>

// Whether all that it does to its first argument is to free it.
bool onlyFrees(const llvm::CallBase &Call);
