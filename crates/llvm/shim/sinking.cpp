// The checks of --trap-folded for a store that was delayed.

#include "checks.h"
#include "shim.h"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>

using namespace llvm;

// The store leaves the complement of its value, which spoils whatever reads it too early. Each copy
// traps if something else has been written since. Both are volatile, or LLVM would take them out on
// the strength of the same analysis.
extern "C" void laneway_check_delay(Instruction *Original, Instruction *const *Copies,
                                    size_t Count) {
  auto *Store = cast<StoreInst>(Original);
  IRBuilder<> Builder(Store);
  Value *Stored = Builder.CreateFreeze(Store->getValueOperand());
  Type *Bits = Builder.getIntNTy(Store->getDataLayout().getTypeSizeInBits(Stored->getType()));
  Value *Spoilt = Builder.CreateNot(Builder.CreateBitOrPointerCast(Stored, Bits));
  Builder.CreateAlignedStore(Spoilt, Store->getPointerOperand(), Store->getAlign(), true);
  for (Instruction *Copy : ArrayRef(Copies, Count)) {
    Builder.SetInsertPoint(Copy);
    Value *Found =
        Builder.CreateAlignedLoad(Bits, Store->getPointerOperand(), Store->getAlign(), true);
    trapIfDifferent(*Found, *Spoilt, *Copy);
  }
}
