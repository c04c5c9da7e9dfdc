// The functions of the C library that have fast paths.

#pragma once

#include "shim.h"

#include <llvm/IR/IRBuilder.h>

// A call of one, by what it does. Operands that it lacks are null.
struct RoutineCall {
  RoutineKind Kind = RoutineKind::None;
  // The bytes that it searches, compares or writes, or its stream.
  llvm::Value *First = nullptr;
  // The bytes that it compares with, or copies.
  llvm::Value *Second = nullptr;
  // The character that it seeks, writes or classifies.
  llvm::Value *Character = nullptr;
  llvm::Value *Length = nullptr;
  bool StopsAtZero = false;
  // For <ctype.h>: the function that locates its table, and the bits of its class, if it tests one.
  llvm::StringRef Locator;
  uint16_t ClassBits = 0;
};

// routines.cpp
RoutineCall routineOf(const llvm::Instruction &Code);
bool isImported(const llvm::Module &Program, llvm::StringRef Name);
llvm::Value *isSingleThreaded(llvm::IRBuilder<> &Builder);
