// Lets a loop skip, 16 at a time, the iterations that would only step its counters.
//
//   header:  p = phi ...                   header:  p = phi ...
//            ...                  =>                if all of the next 16 go on: p += 16, repeat
//                                                   p += those that go on
//                                                   ...
//
// The loop's own code still runs the iteration that ends the scan, and those near a page's end.

#include "shim.h"
#include "vectors.h"

#include <llvm/IR/ProfDataUtils.h>

using namespace llvm;

namespace {

// Computes at the header what the coming iteration would, on its way around the cycle.
struct Forecast {
  IRBuilder<> &Builder;
  // The header's code comes first, and its phis are outside.
  ArrayRef<BasicBlock *> Cycle;
  DenseMap<Value *, Value *> Known;

  Value *of(Value *Wanted) {
    if (!Known.contains(Wanted)) {
      Value *Found = compute(Wanted);
      Known[Wanted] = Found;
    }
    return Known[Wanted];
  }

  Value *compute(Value *Wanted) {
    auto *Code = dyn_cast<Instruction>(Wanted);
    const auto *Place = Code != nullptr ? find(Cycle, Code->getParent()) : Cycle.end();
    if (Place == Cycle.end()) {
      // The loop may stop before it would use a value that is poison.
      return isa<ConstantInt>(Wanted) ? Wanted : Builder.CreateFreeze(Wanted);
    }
    if (auto *Phi = dyn_cast<PHINode>(Code)) {
      return of(Phi->getIncomingValueForBlock(*std::prev(Place)));
    }
    Instruction *Copy = Code->clone();
    for (Use &Operand : Copy->operands()) {
      Operand = of(Operand);
    }
    Copy->dropPoisonGeneratingAnnotations();
    Copy->dropUBImplyingAttrsAndMetadata();
    Builder.Insert(Copy);
    return isa<LoadInst>(Copy) ? Builder.CreateFreeze(Copy) : Copy;
  }

  Value *integer(Value *Wanted) {
    Value *Found = of(Wanted);
    return Found->getType()->isPointerTy() ? Builder.CreatePtrToInt(Found, Builder.getInt64Ty())
                                           : Found;
  }
};

// How many iterations are sure to pass the bound. If there are none, it leaves for `Otherwise`.
Value *iterationsWithin(Forecast &Next, const ScanBound &Bound, BasicBlock *Otherwise) {
  IRBuilder<> &Builder = Next.Builder;
  Value *Low = Next.integer(Bound.counter);
  const unsigned Bits = Low->getType()->getIntegerBitWidth();
  Value *High = Bound.limit != nullptr ? Next.integer(Bound.limit)
                                       : Builder.getInt(Bound.order == ScanOrder::Signed
                                                            ? APInt::getSignedMaxValue(Bits)
                                                            : APInt::getMaxValue(Bits));
  if (Bound.falls) {
    std::swap(Low, High);
  }
  const auto Test = Bound.order == ScanOrder::Signed     ? CmpInst::ICMP_SLT
                    : Bound.order == ScanOrder::Unsigned ? CmpInst::ICMP_ULT
                                                         : CmpInst::ICMP_NE;
  require(Builder, Builder.CreateICmp(Test, Low, High), Otherwise);
  return Builder.CreateZExt(Builder.CreateSub(High, Low), Builder.getInt64Ty());
}

// The lanes whose bytes keep the loop going.
Value *passing(Forecast &Next, const ScanTest &Test, ArrayRef<Value *> Vectors) {
  IRBuilder<> &Builder = Next.Builder;
  Value *Bytes = Vectors[Test.stream];
  const auto Splat = [&](uint8_t Byte) { return splatByte(Builder, Builder.getInt8(Byte)); };
  Value *Inside = nullptr;
  if (Test.ranges.count > 0) {
    SmallVector<Value *> Each;
    for (const auto &[First, Last] : ArrayRef(Test.ranges.first, Test.ranges.count)) {
      Each.push_back(First == Last ? Builder.CreateICmpEQ(Bytes, Splat(First))
                                   : Builder.CreateICmpULE(Builder.CreateSub(Bytes, Splat(First)),
                                                           Splat(Last - First)));
    }
    Inside = Builder.CreateOr(Each);
  } else {
    Inside = Builder.CreateICmpEQ(Bytes, Test.sought != nullptr
                                             ? splatByte(Builder, Next.of(Test.sought))
                                             : Vectors[Test.other_stream]);
  }
  return Test.stops_inside ? Builder.CreateNot(Inside) : Inside;
}

Value *advance(IRBuilder<> &Builder, PHINode &Phi, int64_t Step, Value *Iterations) {
  Value *Distance = Builder.CreateMul(Iterations, Builder.getInt64(Step));
  return Phi.getType()->isPointerTy()
             ? Builder.CreatePtrAdd(&Phi, Distance)
             : Builder.CreateAdd(&Phi, Builder.CreateTrunc(Distance, Phi.getType()));
}

// Whether the store misses the stream's next 16 bytes, and the one at which the loop may resume.
Value *liesApart(Forecast &Next, StoreInst &Store, Value *Stream) {
  IRBuilder<> &Builder = Next.Builder;
  const uint64_t Bytes = Store.getDataLayout().getTypeStoreSize(Store.getAccessType());
  Value *End = Builder.CreateAdd(Next.integer(Store.getPointerOperand()), Builder.getInt64(Bytes));
  return Builder.CreateICmpUGT(Builder.CreateSub(End, Next.integer(Stream)),
                               Builder.getInt64(VectorBytes + Bytes));
}

// A bit for each of the next 16 iterations that may not be skipped.
Value *findStops(Forecast &Next, const ScanPlan &Plan, BasicBlock *Otherwise) {
  IRBuilder<> &Builder = Next.Builder;
  Value *Room = Builder.getInt64(VectorBytes);
  // Only an iteration that passes these is sure to read its bytes.
  for (const ScanBound &Bound : ArrayRef(Plan.bounds.first, Plan.bounds.count)) {
    Value *Within = iterationsWithin(Next, Bound, Otherwise);
    Room = Builder.CreateBinaryIntrinsic(Intrinsic::umin, Room, Within);
  }
  SmallVector<Value *> Vectors;
  for (Value *Stream : ArrayRef(Plan.streams.first, Plan.streams.count)) {
    Value *Address = Next.of(Stream);
    require(Builder, staysInPage(Builder, Address, VectorBytes), Otherwise);
    for (Value *Store : ArrayRef(Plan.stores.first, Plan.stores.count)) {
      require(Builder, liesApart(Next, cast<StoreInst>(*Store), Stream), Otherwise);
    }
    Vectors.push_back(loadVector(Builder, Address));
  }
  SmallVector<Value *> Passes;
  for (const ScanTest &Test : ArrayRef(Plan.tests.first, Plan.tests.count)) {
    Passes.push_back(passing(Next, Test, Vectors));
  }
  Value *Stops = maskOf(Builder, Builder.CreateNot(Builder.CreateAnd(Passes)));
  Value *AtBound = Builder.CreateShl(Builder.getInt64(1), Room);
  return Builder.CreateAnd(Builder.CreateOr(Stops, AtBound), (1U << VectorBytes) - 1);
}

} // namespace

extern "C" void laneway_vectorize_scan(const ScanPlan *Plan) {
  SmallVector<BasicBlock *> Cycle(ArrayRef(Plan->cycle.first, Plan->cycle.count));
  BasicBlock *Header = Cycle.front();
  BasicBlock *Rest = Cycle.front() = Header->splitBasicBlock(Header->getFirstNonPHIIt(), "scalar");
  Header->getTerminator()->eraseFromParent();
  const ArrayRef Counters(Plan->counters.first, Plan->counters.count);
  SmallVector<std::pair<Use *, size_t>> OldUses;
  for (const auto [Number, Counter] : enumerate(Counters)) {
    for (Use &Each : Counter.phi->uses()) {
      OldUses.emplace_back(&Each, Number);
    }
  }

  IRBuilder<> Builder(Header);
  Builder.SetCurrentDebugLocation(Rest->getTerminator()->getDebugLoc());
  Forecast Next{Builder, Cycle, DenseMap<Value *, Value *>()};
  Value *Stops = findStops(Next, *Plan, Rest);
  auto *Whole = BasicBlock::Create(Header->getContext(), "whole", Header->getParent(), Rest);
  setFittedBranchWeights(*require(Builder, Builder.CreateIsNotNull(Stops), Whole),
                         {Plan->partial_vectors + 1, Plan->whole_vectors + 1}, false);
  Value *Skipped = firstLane(Builder, Stops);
  BasicBlock *Partial = Builder.GetInsertBlock();
  Builder.SetInsertPoint(Builder.CreateBr(Rest));

  SmallVector<PHINode *> Advanced;
  for (const ScanCounter &Counter : Counters) {
    auto &Phi = cast<PHINode>(*Counter.phi);
    PHINode *Merged = PHINode::Create(Phi.getType(), 2, Phi.getName(), Rest->begin());
    for (BasicBlock *Source : predecessors(Rest)) {
      Merged->addIncoming(Source == Partial ? advance(Builder, Phi, Counter.step, Skipped) : &Phi,
                          Source);
    }
    Advanced.push_back(Merged);
  }
  for (const auto &[Each, Number] : OldUses) {
    Each->set(Advanced[Number]);
  }
  Builder.SetInsertPoint(Whole);
  for (PHINode &Phi : Header->phis()) {
    const auto *Own = find_if(Counters, [&](const ScanCounter &Each) { return Each.phi == &Phi; });
    Value *All = Builder.getInt64(VectorBytes);
    Phi.addIncoming(Own != Counters.end() ? advance(Builder, Phi, Own->step, All) : &Phi, Whole);
  }
  Builder.CreateBr(Header);
}
