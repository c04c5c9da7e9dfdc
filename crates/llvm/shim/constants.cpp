// Reads the tables that never change.

#include "shim.h"

#include <llvm/Analysis/ConstantFolding.h>
#include <llvm/IR/Constants.h>
#include <llvm/IR/Module.h>

using namespace llvm;

extern "C" {

// Zero unless it is a constant variable whose contents are final. One in a section of its own may
// be there to be patched after the link.
uint64_t laneway_constant_bytes(const Value *Object) {
  const auto *Global = dyn_cast<GlobalVariable>(Object);
  return Global != nullptr && Global->isConstant() && Global->hasDefinitiveInitializer() &&
                 !Global->hasSection()
             ? Global->getDataLayout().getTypeAllocSize(Global->getValueType()).getFixedValue()
             : 0;
}

// Fills in all its bytes, unless some are known only to the linker.
bool laneway_read_constant(const Value *Object, uint8_t *Bytes) {
  const Constant *Whole = ReadByteArrayFromGlobal(cast<GlobalVariable>(Object), 0);
  if (const auto *Data = dyn_cast_if_present<ConstantDataArray>(Whole)) {
    copy(Data->getRawDataValues(), Bytes);
    return true;
  }
  return false;
}

// The function whose address it holds at this offset, or null.
Function *laneway_function_in_constant(Value *Object, uint64_t Offset) {
  auto *Global = cast<GlobalVariable>(Object);
  return dyn_cast_if_present<Function>(
      ConstantFoldLoadFromConst(Global->getInitializer(), PointerType::get(Global->getContext(), 0),
                                APInt(64, Offset), Global->getDataLayout()));
}

} // extern "C"
