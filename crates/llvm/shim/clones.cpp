// Split entries and exits: making clones, calling them, and returning tags from them.

#include "clones.h"
#include "shim.h"

#include <llvm/IR/DebugInfoMetadata.h>
#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/Module.h>
#include <llvm/Transforms/Utils/Cloning.h>

using namespace llvm;

namespace {

// What was said of a result is not true of a result with a tag.
AttributeList withoutResult(AttributeList Attributes, const Function &Clone) {
  LLVMContext &Context = Clone.getContext();
  Attributes = Attributes.removeAttributesAtIndex(Context, AttributeList::ReturnIndex)
                   .removeFnAttribute(Context, Attribute::AllocSize)
                   .removeFnAttribute(Context, Attribute::AllocKind);
  for (const Argument &Parameter : Clone.args()) {
    for (const auto Kind : {Attribute::Returned, Attribute::StructRet}) {
      Attributes = Attributes.removeParamAttribute(Context, Parameter.getArgNo(), Kind);
    }
  }
  return Attributes;
}

} // namespace

// The clone has the original's blocks and instructions, in order. If it is `Tagged`, it is invalid
// until `returnTag` has seen each of its returns.
extern "C" Function *laneway_clone(Function *Original, Text Name, bool Tagged) {
  Type *Result = Original->getReturnType();
  if (Tagged) {
    Type *Tag = Type::getInt32Ty(Original->getContext());
    Result = Result->isVoidTy() ? Tag : StructType::get(Result, Tag);
  }
  Function *Clone = Function::Create(
      FunctionType::get(Result, Original->getFunctionType()->params(), false),
      GlobalValue::ExternalLinkage, StringRef(Name.start, Name.length), Original->getParent());
  ValueToValueMapTy Map;
  for (auto [From, To] : zip(Original->args(), Clone->args())) {
    To.setName(From.getName());
    Map[&From] = &To;
  }
  SmallVector<ReturnInst *> Returns;
  CloneFunctionInto(Clone, Original, Map, CloneFunctionChangeType::LocalChangesOnly, Returns);
  Clone->setLinkage(GlobalValue::InternalLinkage);
  Clone->setUnnamedAddr(GlobalValue::UnnamedAddr::Global);
  // A clone that starts over may be called from the function that it calls.
  Clone->removeFnAttr(Attribute::NoRecurse);
  if (Tagged) {
    Clone->setAttributes(withoutResult(Clone->getAttributes(), *Clone));
  }
  return Clone;
}

std::pair<CallBase *, Value *> callClone(CallBase &Call, Function &Clone, BasicBlock &Landing) {
  if (Call.getFunctionType() == Clone.getFunctionType()) {
    Call.setCalledFunction(&Clone);
    return {&Call, nullptr};
  }
  IRBuilder<> Builder(&Call);
  const SmallVector<Value *> Arguments(Call.args());
  CallBase *Tagged = nullptr;
  if (auto *Invoke = dyn_cast<InvokeInst>(&Call)) {
    Tagged = Builder.CreateInvoke(&Clone, &Landing, Invoke->getUnwindDest(), Arguments);
  } else {
    Tagged = Builder.CreateCall(&Clone, Arguments);
  }
  Tagged->setCallingConv(Call.getCallingConv());
  Tagged->setAttributes(withoutResult(Call.getAttributes(), Clone));
  Value *Tag = Tagged;
  if (!Call.getType()->isVoidTy()) {
    Builder.SetInsertPoint(Landing.getFirstInsertionPt());
    Call.replaceAllUsesWith(Builder.CreateExtractValue(Tagged, 0));
    Tag = Builder.CreateExtractValue(Tagged, 1);
  }
  Call.eraseFromParent();
  return {Tagged, Tag};
}

void startOver(BasicBlock &Block, Function &Original) {
  Function &Clone = *Block.getParent();
  while (!Block.empty()) {
    Block.back().replaceAllUsesWith(PoisonValue::get(Block.back().getType()));
    Block.back().dropDbgRecords();
    Block.back().eraseFromParent();
  }
  IRBuilder<> Builder(&Block);
  if (DISubprogram *Routine = Clone.getSubprogram()) {
    Builder.SetCurrentDebugLocation(DILocation::get(Clone.getContext(), 0, 0, Routine));
  }
  CallInst *Call =
      Builder.CreateCall(&Original, SmallVector<Value *>(make_pointer_range(Clone.args())));
  Call->setCallingConv(Original.getCallingConv());
  Call->setAttributes(Original.getAttributes().removeFnAttributes(Clone.getContext()));
  Builder.CreateRet(Call->getType()->isVoidTy() ? nullptr : Call);
}

void returnTag(ReturnInst &Exit, const Function &Original, uint32_t Tag) {
  Type *Tagged = Exit.getFunction()->getReturnType();
  if (Tagged == Original.getReturnType()) {
    return;
  }
  IRBuilder<> Builder(&Exit);
  Value *Result = Builder.getInt32(Tag);
  if (Value *Returned = Exit.getReturnValue()) {
    Value *Half = Builder.CreateInsertValue(PoisonValue::get(Tagged), Returned, 0);
    Result = Builder.CreateInsertValue(Half, Result, 1);
  }
  Builder.CreateRet(Result);
  Exit.eraseFromParent();
}

bool inlineClone(CallBase &Call) {
  InlineFunctionInfo Details(nullptr, nullptr, nullptr, nullptr, false);
  return InlineFunction(Call, Details, true).isSuccess();
}
