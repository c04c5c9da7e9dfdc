// Finds the functions that may recurse, and those that may do so through tail calls alone.

#include "merging.h"

#include <llvm/ADT/SCCIterator.h>
#include <llvm/IR/IntrinsicInst.h>

#include <deque>

using namespace llvm;

namespace {

// A function, any function of one type whose address is taken, or all code outside the module.
struct Node {
  Function *Body = nullptr;
  SmallVector<Node *> Callees;
};

} // namespace

template <> struct llvm::GraphTraits<Node *> {
  using NodeRef = Node *;
  using ChildIteratorType = Node **;

  static Node *getEntryNode(Node *Root) { return Root; }
  static Node **child_begin(Node *Caller) { return Caller->Callees.begin(); }
  static Node **child_end(Node *Caller) { return Caller->Callees.end(); }
};

namespace {

// How many blocks of clean-ups clang puts between a call and its return, at most, as a rule.
constexpr unsigned LongestWayOut = 4;

enum class Calls : uint8_t { All, Tail, DirectTail };

bool leadsToReturn(const Instruction *Next, unsigned Blocks) {
  while (isa<LifetimeIntrinsic, CastInst, PHINode, ExtractValueInst, InsertValueInst>(Next)) {
    Next = Next->getNextNode();
  }
  if (!isa<BranchInst, SwitchInst>(Next)) {
    return isa<ReturnInst>(Next);
  }
  // Clang leaves a scope by a switch on where it came from.
  const bool IsDecided = Next->getNumSuccessors() == 1 || isa<PHINode>(Next->getOperand(0));
  return Blocks > 0 && IsDecided && any_of(successors(Next), [&](const BasicBlock *Block) {
           return leadsToReturn(&Block->front(), Blocks - 1);
         });
}

// The standard libraries call back only what they are handed.
bool mayCallBack(const Function &Declared) {
  const StringRef Name = Declared.getName();
  const auto Starts = [&](StringRef Prefix) { return Name.starts_with(Prefix); };
  return !Declared.isIntrinsic() && !Declared.doesNotReturn() && !isLibraryName(Name) &&
         none_of(ArrayRef<StringRef>{"_ZSt", "_ZNS", "_ZNKS", "__"}, Starts);
}

class CallGraph {
public:
  CallGraph(Module &Program, Calls Kind) : Kind(Kind) {
    for (Function &Body : Program) {
      if (!Body.isDeclaration()) {
        add(Body);
      }
    }
  }

  // The functions of each strongly connected component that has a cycle.
  std::vector<SmallVector<Function *>> cycles() {
    std::vector<SmallVector<Function *>> Found;
    for (auto Component = scc_begin(&Root); !Component.isAtEnd(); ++Component) {
      if (Component.hasCycle()) {
        Found.emplace_back();
        for (const Node *Member : *Component) {
          if (Member->Body != nullptr) {
            Found.back().push_back(Member->Body);
          }
        }
      }
    }
    return Found;
  }

private:
  Node *nodeOf(const void *FunctionOrType) {
    Node *&Known = Index[FunctionOrType];
    if (Known == nullptr) {
      Known = &Nodes.emplace_back();
    }
    return Known;
  }

  void add(Function &Body) {
    Node *Caller = nodeOf(&Body);
    Caller->Body = &Body;
    Root.Callees.push_back(Caller);
    if (Body.hasAddressTaken()) {
      nodeOf(Body.getFunctionType())->Callees.push_back(Caller);
    }
    if (Body.hasAddressTaken() || (!Body.hasLocalLinkage() && Body.getName() != "main")) {
      Outside.Callees.push_back(Caller);
    }
    for (const Instruction &Code : instructions(Body)) {
      const auto *Call = dyn_cast<CallBase>(&Code);
      if (Call == nullptr || Call->isInlineAsm()) {
        continue;
      }
      // Recursion such as `n + f(n - 1)` becomes a loop as well.
      if (Kind == Calls::All || isInTailPosition(*Call) || directCallee(*Call) == &Body) {
        addCall(*Caller, *Call);
      }
    }
  }

  void addCall(Node &Caller, const CallBase &Call) {
    const Function *Callee = directCallee(Call);
    if (Callee != nullptr && !Callee->isDeclaration()) {
      Caller.Callees.push_back(nodeOf(Callee));
    } else if (Callee == nullptr && Kind != Calls::DirectTail) {
      Caller.Callees.push_back(nodeOf(Call.getFunctionType()));
    } else if (Callee != nullptr && Kind == Calls::All) {
      if (mayCallBack(*Callee)) {
        Caller.Callees.push_back(&Outside);
      }
      for (const Value *Handed : make_filter_range(Call.args(), IsaPred<Function>)) {
        Caller.Callees.push_back(nodeOf(Handed));
      }
    }
  }

  Calls Kind;
  Node Root;
  Node Outside;
  std::deque<Node> Nodes;
  DenseMap<const void *, Node *> Index;
};

} // namespace

// Whether nothing but tidying comes between the call and a return. It errs towards yes.
bool isInTailPosition(const CallBase &Call) {
  return isa<CallInst>(Call) && leadsToReturn(Call.getNextNode(), LongestWayOut);
}

void markCycles(Module &Program) {
  for (const auto &[Kind, Tag] :
       {std::pair(Calls::All, RecursiveTag), {Calls::Tail, TailCycleTag}}) {
    for (const SmallVector<Function *> &Cycle : CallGraph(Program, Kind).cycles()) {
      for (Function *Member : Cycle) {
        Member->addFnAttr(Tag);
      }
    }
  }
  // A call is no jump once its result is replaced by a constant, or its arguments need the stack.
  for (const SmallVector<Function *> &Cycle : CallGraph(Program, Calls::DirectTail).cycles()) {
    if (any_of(Cycle, [&](const Function *Member) { return !shareUnit(*Member, *Cycle[0]); })) {
      for (Function *Member : Cycle) {
        makeOpaque(*Member);
      }
    }
  }
}
