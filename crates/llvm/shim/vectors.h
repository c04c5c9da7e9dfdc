// Looks at 16 bytes at a time, of which only the first is known to be there.

#pragma once

#include <llvm/ADT/StringExtras.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/InlineAsm.h>
#include <llvm/IR/MDBuilder.h>

constexpr uint64_t VectorBytes = 16;

inline bool hasFeature(const llvm::Function &Body, llvm::StringRef Feature) {
  return is_contained(split(Body.getFnAttribute("target-features").getValueAsString(), ','),
                      Feature);
}

inline bool mayUseVectors(const llvm::Function &Body) {
  return !hasFeature(Body, "-sse2") && !Body.hasFnAttribute(llvm::Attribute::NoImplicitFloat);
}

// Memory is protected by the page, so bytes that share one with a readable byte are readable.
inline llvm::Value *staysInPage(llvm::IRBuilder<> &Builder, llvm::Value *Pointer, uint64_t Bytes) {
  constexpr uint32_t PageBytes = 4096;
  llvm::Value *Address = Builder.CreatePtrToInt(Pointer, Builder.getInt32Ty());
  return Builder.CreateICmpULE(Builder.CreateAnd(Address, PageBytes - 1),
                               Builder.getInt32(PageBytes - Bytes));
}

// LLVM would conclude from an ordinary load that the pointer is to no smaller object, and move or
// delete the stores to one.
inline llvm::Value *loadVector(llvm::IRBuilder<> &Builder, llvm::Value *Pointer) {
  using namespace llvm;
  // Mixing the two encodings stalls some processors.
  const bool HasAvx = hasFeature(*Builder.GetInsertBlock()->getParent(), "+avx");
  auto *Signature = FunctionType::get(FixedVectorType::get(Builder.getInt8Ty(), VectorBytes),
                                      {Builder.getPtrTy()}, false);
  CallInst *Load = Builder.CreateCall(
      InlineAsm::get(Signature, HasAvx ? "vmovdqu $1, $0" : "movdqu $1, $0", "=x,*m", false),
      {Pointer});
  Load->addParamAttr(0, Attribute::get(Builder.getContext(), Attribute::ElementType,
                                       ArrayType::get(Builder.getInt8Ty(), 0)));
  Load->setOnlyReadsMemory();
  Load->setDoesNotThrow();
  Load->addFnAttr(Attribute::NoSync);
  Load->addFnAttr(Attribute::NoFree);
  return Load;
}

// The low byte of an integer, in every lane.
inline llvm::Value *splatByte(llvm::IRBuilder<> &Builder, llvm::Value *Integer) {
  return Builder.CreateVectorSplat(VectorBytes,
                                   Builder.CreateZExtOrTrunc(Integer, Builder.getInt8Ty()));
}

// A 64-bit number with a bit for each lane.
inline llvm::Value *maskOf(llvm::IRBuilder<> &Builder, llvm::Value *Lanes) {
  return Builder.CreateZExt(Builder.CreateBitCast(Lanes, Builder.getIntNTy(VectorBytes)),
                            Builder.getInt64Ty());
}

// The mask must not be zero.
inline llvm::Value *firstLane(llvm::IRBuilder<> &Builder, llvm::Value *Mask) {
  return Builder.CreateBinaryIntrinsic(llvm::Intrinsic::cttz, Mask, Builder.getTrue());
}

// Goes on in a new block if `Condition` holds, as it nearly always does.
inline llvm::BranchInst *require(llvm::IRBuilder<> &Builder, llvm::Value *Condition,
                                 llvm::BasicBlock *Otherwise) {
  using namespace llvm;
  auto *Next = BasicBlock::Create(Builder.getContext(), "fast", Otherwise->getParent(), Otherwise);
  BranchInst *Test = Builder.CreateCondBr(
      Condition, Next, Otherwise, MDBuilder(Builder.getContext()).createBranchWeights(200, 1));
  Builder.SetInsertPoint(Next);
  return Test;
}
