// What the files that cut a program into shards have in common.

#pragma once

#include "shim.h"

#include <llvm/ADT/SetVector.h>
#include <llvm/ADT/StringExtras.h>
#include <llvm/IR/Module.h>

// In a skeleton, the number of a definition's file, and a static function's name there.
constexpr llvm::StringLiteral HomeTag = "laneway-home";
constexpr llvm::StringLiteral NameTag = "laneway-name";
// It can run while the program is being loaded, when no counter works yet.
constexpr llvm::StringLiteral LoadingTag = "laneway-loading";

using GlobalSet = llvm::SetVector<llvm::GlobalValue *>;

inline llvm::StringRef stringOf(Text Name) { return {Name.start, Name.length}; }

inline Text textOf(llvm::StringRef Name) { return {Name.data(), Name.size()}; }

template <typename Item> llvm::ArrayRef<Item> itemsOf(List<Item> All) {
  return {All.first, All.count};
}

// The hash by which LLVM's profiles name a call's target.
inline uint64_t symbolOf(llvm::StringRef Name) {
  return llvm::GlobalValue::getGUIDAssumingExternalLinkage(
      llvm::GlobalValue::dropLLVMManglingEscape(Name));
}

inline uint64_t symbolOf(const llvm::GlobalValue &Global) { return symbolOf(Global.getName()); }

// Whether the list, which is sorted, has it.
inline bool isAmong(const llvm::GlobalValue &Global, List<uint64_t> Symbols) {
  return Symbols.count != 0 && llvm::binary_search(itemsOf(Symbols), symbolOf(Global));
}

// An intrinsic, or a list such as that of the constructors.
inline bool isLlvms(const llvm::GlobalValue &Global) {
  return Global.getName().starts_with("llvm.");
}

// summaries.cpp
GlobalSet mentionsOf(const llvm::GlobalValue &Global);
