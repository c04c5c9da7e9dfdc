// Recognizes the calls of the system's allocator. The program is known to have none of its own.

#pragma once

#include <llvm/IR/InstrTypes.h>

enum class HeapCall : uint8_t { None, Malloc, Calloc, Realloc, New, Free };

// heap_paths.cpp
HeapCall heapCallOf(const llvm::Instruction &Code);
