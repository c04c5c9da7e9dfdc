// All that crosses between Rust and C++. The build generates Rust's declarations from this file,
// and the C++ compiler checks each definition against it. The definitions have the comments. Fields
// are named as Rust names them.

#pragma once

#include <llvm-c/Types.h>

#include <stddef.h>
#include <stdint.h>

namespace llvm {
class AllocaInst;
class BasicBlock;
class CallBase;
class CallInst;
class Constant;
class DIFile;
class DILocalScope;
class DISubprogram;
class Function;
class GetElementPtrInst;
class GlobalValue;
class IndirectBrInst;
class Instruction;
class MemoryBuffer;
class Module;
class SwitchInst;
class Value;
} // namespace llvm

struct Deferred;
struct Reader;

struct Text {
  const char *start;
  size_t length;
};

// What the planners are told.

enum class Behaviour : uint8_t { Pure, WritesNothing, Writes, Synchronizes, Calls };

struct InstructionFacts {
  Behaviour does;
  bool may_trap;
  bool may_not_return;
  bool is_marker;
  // These are set for calls alone.
  bool frees;
  bool is_real_call;
};

struct CallFacts {
  bool synchronizes;
  // Other than through its arguments.
  bool reads_elsewhere;
  bool writes_elsewhere;
  bool reads_hidden_state;
  bool uses_errno;
  bool sets_errno;
  // Zero unless it always returns, and only reads memory.
  uintptr_t pure_attributes;
};

struct ArgumentFacts {
  bool is_read;
  bool is_written;
  // Zero if there is no known bound.
  uint32_t bytes;
};

struct InstructionCosts {
  uint32_t code_size;
  uint32_t latency;
  uint32_t cases;
  bool falls_through;
};

enum class PointerKind : uint8_t {
  Unknown,
  Derived,
  Merge,
  Parameter,
  Escaped,
  Global,
  Borrowed,
  Allocated
};

struct PointerFacts {
  PointerKind kind;
  // The pointer that it is derived from, or its object.
  llvm::Value *root;
  bool escapes;
  bool leaks;
  bool is_constant;
  // Zero if it is not known.
  uint64_t object_bytes;
  bool has_offset;
  int64_t offset;
  uint64_t readable_bytes;
};

struct LinkageFacts {
  bool is_final;
  bool is_closed;
};

struct CalleeFacts {
  bool is_clonable;
  bool is_inlinable;
  bool is_noinline;
  bool has_private_state;
  uint64_t frame_bytes;
  uint64_t frame_alignment;
};

enum class RoutineKind : uint8_t { None, Searches, Compares, Writes, UsesState };

struct CopyFacts {
  llvm::Value *source;
  uint64_t bytes;
  uint64_t alignment;
  bool is_vector;
};

// What the appliers are told.

template <typename Item> struct List {
  const Item *first;
  size_t count;
};

struct PlanEdge {
  size_t target;
  uint64_t count;
  // False if the copy never leaves by it.
  bool possible;
};

// The result of an instruction or a parameter, the condition of a select, or a divisor.
struct PlanConstant {
  llvm::Value *original;
  uint64_t value;
};

// An indirect call, and the function that it is known to reach.
struct PlanTarget {
  llvm::CallBase *call;
  llvm::Function *callee;
};

struct PlanCopy {
  llvm::BasicBlock *original;
  // Whether the original block itself plays this copy.
  bool is_original;
  uint64_t count;
  List<PlanEdge> edges;
  List<PlanEdge> goto_tests;
  List<PlanConstant> constants;
  List<PlanConstant> selects;
  List<PlanConstant> divisors;
  List<PlanTarget> targets;
  // The clone that the block's call goes to, or null; and the return site for each of its tags.
  llvm::Function *callee;
  List<PlanEdge> returns;
  bool is_inlined;
  // In a clone.
  uint32_t tag;
  bool starts_over;
};

// One way out of a switch or a computed goto.
struct DispatchTarget {
  uint64_t weight;
  bool is_fatal;
};

// Changes the weights of some targets of one dispatch.
struct DispatchPriors {
  const void *receiver;
  void (*raise)(const void *, DispatchTarget *, size_t);
};

struct CountedBlock {
  llvm::BasicBlock *block;
  uint64_t count;
};

struct CountedEdge {
  llvm::BasicBlock *source;
  llvm::BasicBlock *target;
  uint64_t count;
};

struct CountedTarget {
  llvm::Function *callee;
  uint64_t count;
};

// A block or an edge of a graph whose counts are inferred. A block has no ends.
struct FlowPart {
  size_t source;
  size_t target;
  uint64_t count;
  bool is_known;
  bool is_unlikely;
};

struct FunctionPlan {
  llvm::Function *body;
  // The function that it is a clone of, or null.
  llvm::Function *original;
  List<PlanCopy> copies;
  List<llvm::Instruction *> rematerialized;
  uint64_t entry_count;
  // The applier fills in the block of each copy.
  llvm::BasicBlock **blocks;
};

struct OutliningExit {
  llvm::BasicBlock *source;
  llvm::BasicBlock *target;
  uint64_t count;
};

struct OutliningPlan {
  llvm::Function *body;
  List<llvm::BasicBlock *> head;
  List<OutliningExit> exits;
};

struct CopiedField {
  uint64_t offset;
  uint64_t bytes;
  // Whether it is the last of those that one store writes.
  bool ends_piece;
};

enum class FastPathKind : uint8_t { FirstByte, Vectors, Pieces, SingleThreaded };

struct FastPathPlan {
  FastPathKind kind;
  // The lengths that it serves.
  uint64_t shortest;
  uint64_t longest;
  uint64_t hits;
  uint64_t misses;
};

struct ScanCounter {
  llvm::Value *phi;
  int64_t step;
};

enum class ScanOrder : uint8_t { Unequal, Unsigned, Signed };

struct ScanBound {
  llvm::Value *counter;
  // Null for the largest value of its type.
  llvm::Value *limit;
  ScanOrder order;
  bool falls;
};

// Whether a byte is in one of some ranges, or else equals `sought`, or else that of another stream.
struct ScanTest {
  size_t stream;
  List<uint8_t[2]> ranges;
  llvm::Value *sought;
  size_t other_stream;
  bool stops_inside;
};

struct ScanPlan {
  List<llvm::BasicBlock *> cycle;
  List<ScanCounter> counters;
  List<ScanBound> bounds;
  // The addresses of the bytes that an iteration reads.
  List<llvm::Value *> streams;
  List<llvm::Value *> stores;
  List<ScanTest> tests;
  uint64_t partial_vectors;
  uint64_t whole_vectors;
};

// What the verifier is told.

enum class Effect : uint8_t { None, Trap, Read, Write, Synchronize };

struct Reading {
  uint64_t operation;
  uint32_t promises;
  Effect does;
  bool is_observable;
  bool is_volatile;
  bool may_stop;
  bool is_marker;
  bool hides;
};

// Merging, pipelines and code generation.

struct SymbolFacts {
  const char *name;
  size_t length;
  uint64_t fingerprint;
  bool is_inline;
  bool is_used;
};

// What a file's command line said, and its bitcode does not.
struct UnitSettings {
  // Tells it from the program's other files.
  uint32_t number;
  bool is_unoptimized;
  bool vectorizes_loops;
  bool vectorizes_straight_code;
};

struct PassFilter {
  const void *receiver;
  bool (*admits)(const void *Receiver, const char *Pass, const char *Function);
};

enum class CodegenEffort : uint8_t {
  // As at -O1, where variables that are never live together share their stack slots.
  Careful,
  // It selects instructions naively, but allocates registers well, so it spills little.
  Quick,
  // As at -O0, where a large function's frame can be a hundred times its usual size.
  Quickest,
};

enum class FrameVerdict : uint8_t { Small, Large, TooLarge };

extern "C" {

// What the shards of a large program are told, and tell. A symbol is the hash of its name.

// Bits for what some module of the program has.
enum class Trait : uint8_t {
  // Set for every module that is only a part of its program.
  Shards = 1,
  Exceptions = 2,
  Environment = 4,
  NewHandler = 8,
  Concurrency = 16,
  Library = 32,
};

// What the linker has made of a symbol.
struct Resolution {
  uint64_t symbol;
  // The number of the file whose definition won, or 0.
  uint32_t home;
  // Whether its own file had made it local, and whether nothing outside the bitcode sees it.
  bool is_static;
  bool is_internal;
  // Whether files have copies of it that differ.
  bool is_disputed;
  // These two have a meaning only for resolution.cpp.
  uint16_t binding;
  uint16_t tags;
  // The function to call in place of this alias, or nothing.
  Text aliasee;
};

struct SymbolSummary {
  // 0 for what nothing can name, and must stay.
  uint64_t symbol;
  // Those of one group must share an object.
  uint32_t group;
  // Instructions or bytes.
  uint64_t size;
  uint32_t blocks;
  bool is_function;
  // It serves only for inlining. A borrowed one is the standard library's.
  bool is_copy;
  bool is_borrowed;
  bool was_local;
  bool stays_home;
  bool is_importable;
  List<uint64_t> mentions;
};

struct CountedCall {
  uint64_t callee;
  uint64_t count;
  bool is_indirect;
};

struct FunctionHeat {
  uint64_t symbol;
  uint64_t entries;
  // Executed instructions.
  double work;
  // Applying the counts has split some edges.
  uint32_t blocks;
  uint32_t blocks_reached;
  List<CountedCall> calls;
};

// Which of a file's definitions a shard gets. Each list is sorted.
struct ChosenSymbols {
  List<uint64_t> owned;
  List<uint64_t> imported;
  List<uint64_t> declared;
};

// One function's counters, in an array of words.
struct EdgeRecord {
  Text name;
  uint64_t hash;
  uint64_t start;
  uint64_t counters;
  uint64_t sites[2];
  // Its name, if a pointer may lead to it and other objects can name it.
  Text target;
};

struct CounterSlice {
  Text name;
  uint64_t start;
};

// Rust defines this one, which LLVM's inliner asks whether a frame may join its caller's.
FrameVerdict laneway_judge_frame(uint64_t Bytes, uint64_t Alignment, size_t CallerBlocks,
                                 bool CallerRecurses);

// apply.cpp
Deferred *laneway_apply(const FunctionPlan *Plan, bool Traps);
uint32_t laneway_finish_applying(Deferred *Work);

// boundaries.cpp
void laneway_end_opacity(llvm::Module *Program);
void laneway_let_exceptions_pass(llvm::Module *Program);

// calls.cpp
bool laneway_is_tested(const llvm::Value *Result, unsigned Steps);
bool laneway_is_recursive(const llvm::Function *Body);
bool laneway_is_in_tail_cycle(const llvm::Function *Body);
void laneway_isolate_calls(llvm::Function *Body);
llvm::Instruction *laneway_isolated_call(llvm::BasicBlock *Block);
CalleeFacts laneway_describe_callee(llvm::Function *Body);

// checks.cpp
void laneway_check_result(llvm::Value *Found, llvm::Value *Expected);

// clones.cpp
llvm::Function *laneway_clone(llvm::Function *Original, Text Name, bool Tagged);

// codegen.cpp
size_t laneway_instruction_count(const llvm::Function *Body);
bool laneway_never_ran(const llvm::Function *Body);
uint64_t laneway_sharable_stack_bytes(const llvm::Function *Body);
void laneway_split_module(llvm::Module *Program, llvm::Function *const *Bodies,
                          const uint32_t *Assignment, size_t Count, uint32_t PartCount,
                          void *Receiver, void (*Receive)(void *, llvm::Module *));
char *laneway_generate_quickly(llvm::Module *Program, bool IsPositionIndependent,
                               CodegenEffort Effort, size_t LongestTuned, const char *Path);

// confinement.cpp
void laneway_announce_confinement(llvm::Module *Program);
bool laneway_may_confine(const llvm::Module *Program);

// constants.cpp
uint64_t laneway_constant_bytes(const llvm::Value *Object);
bool laneway_read_constant(const llvm::Value *Object, uint8_t *Bytes);
llvm::Function *laneway_function_in_constant(llvm::Value *Object, uint64_t Offset);

// contraction.cpp
llvm::Module *laneway_contraction_trial(llvm::Module *Unit);
bool laneway_folds_contractions(llvm::Module *Trial);
void laneway_fix_contractions(llvm::Module *Unit);

// copies.cpp
bool laneway_describe_copy(llvm::Instruction *Write, CopyFacts *Facts);
void laneway_copy_in_pieces(llvm::Instruction *Write, const CopiedField *Fields, size_t Count,
                            bool KeepsApart);

// counts.cpp
bool laneway_was_entered(const llvm::Function *Body);
bool laneway_has_counts(const llvm::Function *Body);
void laneway_set_entry_count(llvm::Function *Body, uint64_t Count);
double laneway_estimate_flow(llvm::Function *Body, llvm::BasicBlock *const (*Edges)[2],
                             size_t EdgeCount, double *Runs);
void laneway_summarize_counts(llvm::Module *Program, const uint64_t *Counts, size_t Count);

// debug_info.cpp
void laneway_note_debug_request(llvm::Module *Unit, bool IsRequested);
void laneway_strip_unrequested_debug_info(llvm::Module *Program);

// dispatch_priors.cpp
void laneway_raise_dispatches(llvm::Function *Body, const DispatchPriors *Priors);

// edges.cpp
void *laneway_lower_edge_counters(llvm::Module *Program, size_t *Length);
llvm::Value *laneway_define_counts(llvm::Module *Program, size_t Used, size_t *Length);
size_t laneway_lower_into_slice(llvm::Module *Shard, Text Slice, void *Receiver,
                                void (*Report)(void *, const EdgeRecord *));
llvm::Value *laneway_declare_slice(llvm::Module *Shard, Text Name);
size_t laneway_define_slices(llvm::Module *Table, List<CounterSlice> Slices, size_t Used,
                             List<Text> Targets);
void *laneway_gather_edge_counters(List<EdgeRecord> Records);
void laneway_add_edge_counts(void *Opaque, const uint64_t *Words);
llvm::MemoryBuffer *laneway_write_edge_profile(void *Opaque);
void laneway_drop_edge_counters(void *Opaque);
void laneway_name_counts_path(llvm::Module *Program, const char *Path, size_t Length);
char *laneway_list_edge_profile(const char *Path, void *Receiver,
                                void (*Report)(void *, Text, uint64_t));

// effects.cpp
CallFacts laneway_describe_call(const llvm::CallBase *Call);
ArgumentFacts laneway_describe_argument(const llvm::CallBase *Call, unsigned Index);

// fast_math.cpp
bool laneway_has_fast_math(const llvm::Function *Body);
bool laneway_is_frozen(const llvm::Function *Body);
void laneway_freeze(llvm::Function *Body);
void laneway_thaw(llvm::Module *Program);

// fast_paths.cpp
void laneway_add_fast_paths(llvm::CallInst *Slow, const FastPathPlan *Plans, size_t Count);

// guards.cpp
void laneway_guard_value(llvm::Value *Tested, uint64_t Constant, llvm::Instruction *Before,
                         uint64_t Hits, uint64_t Misses);

// heap_paths.cpp
void laneway_list_heap_calls(llvm::Module *Program, void *Receiver,
                             void (*Report)(void *, llvm::CallBase *, uint64_t));
bool laneway_inline_heap_paths(llvm::Module *Program, Text Bitcode, llvm::CallBase *const *Calls,
                               size_t Count);
bool laneway_may_bind_deeply(const llvm::Module *Program);

// inlining.cpp
void laneway_keep_lone_callees(llvm::Module *Program);

// instrument.cpp
void laneway_edge_frequencies(llvm::Function *Body, void *Receiver,
                              void (*Report)(void *, const llvm::BasicBlock *,
                                             const llvm::BasicBlock *, uint64_t));
llvm::Instruction *laneway_block_start(llvm::BasicBlock *Block);
void laneway_split_before(llvm::Instruction *First);
llvm::Instruction *laneway_split_edge(llvm::BasicBlock *Source, llvm::BasicBlock *Target);
void laneway_insert_diamond(llvm::Value *Condition, llvm::Instruction *Before, bool IsLikely,
                            llvm::Instruction *(*Arms)[2]);
void laneway_promote_slots(llvm::Function *Body, llvm::AllocaInst *const *Slots, size_t Count);
void laneway_admit_side_effects(llvm::Function *Body);
bool laneway_is_tail_call(llvm::Instruction *Candidate);
void laneway_keep_tail_call(llvm::CallInst *Call);
void laneway_release_tail_call(llvm::Instruction *Candidate);
bool laneway_must_stay_tail_call(const llvm::Instruction *Candidate);
bool laneway_is_address_taken(const llvm::Function *Body);
bool laneway_returns_twice(const llvm::CallBase *Call);
const llvm::DISubprogram *laneway_scope_subprogram(const llvm::DILocalScope *Scope);
Text laneway_subprogram_name(const llvm::DISubprogram *Routine);
void laneway_file_facts(const llvm::DIFile *File, Text (*Facts)[3]);

// interposition.cpp
void laneway_bind_locally(llvm::Module *Unit, const char *Name, size_t Length, bool OnlyIfAssumed);
void laneway_allow_interposition(llvm::GlobalValue *Global);
void laneway_call_exports_directly(llvm::Module *Program);
void laneway_count_weak_calls(llvm::Module *Program, void *Receiver,
                              void (*Report)(void *, const llvm::Function *, uint64_t));

// library_calls.cpp
bool laneway_is_library_function(const char *Name, size_t Length);
void laneway_rename_library_namesakes(llvm::Module *Unit);
void laneway_use_vector_library(llvm::Module *Unit, const char *Name, size_t Length);
void laneway_forget_inferences(llvm::Module *Unit);
void laneway_disown_library_function(llvm::Module *Program, const char *Name, size_t Length);

// memory.cpp
void laneway_on_out_of_memory(void (*Handler)());

// outline.cpp
llvm::Function *laneway_outline(const OutliningPlan *Plan, Text Name);

// pads.cpp
void laneway_separate_pads(llvm::Module *Program);

// passes.cpp
char *laneway_run_passes(llvm::Module *Program, const char *Pipeline, const char *Profile,
                         llvm::Function *const *Only, size_t OnlyCount, const PassFilter *Filter);

// patch.cpp
llvm::BasicBlock *laneway_edge_block(llvm::Instruction *Exit, llvm::BasicBlock *Target);
llvm::Instruction *laneway_guard_branch(llvm::Instruction *Store);
void laneway_weaken(llvm::Instruction *Code);
llvm::Instruction *laneway_repeat(LLVMBuilderRef Builder, const llvm::Instruction *Like,
                                  llvm::Value *const *Operands, unsigned Count);

// pieces.cpp
llvm::Module *laneway_extract(const llvm::Module *Unit, const ChosenSymbols *Chosen, bool IsHome);
bool laneway_link_piece(llvm::Module *Shard, Text Bitcode);
void laneway_demote_imports(llvm::Module *Shard, const ChosenSymbols *Chosen);
void laneway_internalize(llvm::Module *Shard, List<uint64_t> Symbols);
void laneway_promote_locals(llvm::Module *Shard, uint32_t Number);

// pointers.cpp
PointerFacts laneway_describe_pointer(Reader *Analyses, llvm::Value *Pointer);
LinkageFacts laneway_describe_linkage(Reader *Analyses, const llvm::Function *Body);
bool laneway_may_modify(Reader *Analyses, llvm::Instruction *Writer, llvm::Instruction *Access);

// probes.cpp
void laneway_add_probe(llvm::Instruction *Code, llvm::Value *Site);
void laneway_write_findings(llvm::Instruction *Code, const uint64_t *Words, size_t Count);
bool laneway_read_findings(const llvm::Instruction *Code, uint64_t *Words, size_t Count);

// read.cpp
InstructionFacts laneway_describe_instruction(const llvm::Instruction *Code);
void laneway_shape(const llvm::Instruction *Code, uintptr_t (*Shape)[4]);
bool laneway_constant_offset(const llvm::GetElementPtrInst *Address, int64_t *Offset);
llvm::Value *laneway_element(const llvm::GetElementPtrInst *Address, int64_t *Scale,
                             int64_t *Offset);
bool laneway_bound(const llvm::Value *Subject, uint64_t *First, uint64_t *Last);
bool laneway_is_effect_free(const llvm::BasicBlock *Block);
uint32_t laneway_accessed_bytes(const llvm::Instruction *Access);
llvm::Constant *laneway_label_table(llvm::IndirectBrInst *Goto, llvm::Value **Index);
bool laneway_is_copyable(const llvm::BasicBlock *Block);
bool laneway_calls_returns_twice(const llvm::Function *Body);
bool laneway_forbids_optimizing(const llvm::Function *Body);
bool laneway_null_is_valid(const llvm::Function *Body);

// resolution.cpp
void laneway_list_resolutions(llvm::Module *Skeleton, bool IsLibrary, void *Receiver,
                              void (*Report)(void *, const Resolution *));
void laneway_resolve(llvm::Module *Unit, uint32_t Number, List<Resolution> All);
uint32_t laneway_find_traits(const llvm::Module *Skeleton);
void laneway_set_traits(llvm::Module *Unit, uint32_t Traits);
bool laneway_has_trait(const llvm::Module *Program, Trait Sought);

// routines.cpp
void laneway_bind_imports_early(llvm::Module *Program);
void laneway_note_imports(llvm::Module *Program, const Text *Names, size_t Count);
RoutineKind laneway_routine_kind(const llvm::Instruction *Code);
bool laneway_may_use_vectors(const llvm::Function *Body);

// scans.cpp
void laneway_vectorize_scan(const ScanPlan *Plan);

// selects.cpp
void laneway_mark_unpredictable(llvm::Instruction *Code);
void laneway_convert_to_selects(llvm::Instruction *Exit, llvm::BasicBlock *Join,
                                llvm::Instruction *const (*Steps)[2], size_t Count);
void laneway_merge_straight_blocks(llvm::Function *Body);

// self_calls.cpp
bool laneway_is_inlinable_self_call(const llvm::Instruction *Code);
void laneway_inline_self_calls(llvm::Function *Body, llvm::CallBase *const *Calls, size_t Count);

// sinking.cpp
void laneway_check_delay(llvm::Instruction *Original, llvm::Instruction *const *Copies,
                         size_t Count);

// skeletons.cpp
void laneway_note_mentions(llvm::Module *Unit);
void laneway_reduce_to_skeleton(llvm::Module *Unit, uint32_t Number);
void laneway_list_symbols(const llvm::Module *Unit, void *Receiver,
                          void (*Report)(void *, uint64_t));
uint64_t laneway_symbol_named(Text Name);
char *laneway_read_source_name(Text Bitcode);

// snapshot.cpp
Reading laneway_snapshot_instruction(const llvm::Instruction *Code);
uint64_t laneway_snapshot_address(const llvm::GetElementPtrInst *Address, uint64_t *Scales);
const llvm::Value *laneway_snapshot_constant(const llvm::Module *Program, const llvm::Value *Whole,
                                             uint64_t *Offset);
llvm::Value *laneway_snapshot_field(llvm::Value *Structure, unsigned Index);
bool laneway_snapshot_is_label(const llvm::BasicBlock *Block);

// stack_objects.cpp
uint64_t laneway_move_to_stack(llvm::CallBase *Allocation, uint64_t MostBytes,
                               uint64_t GuessedBytes);

// stored_counts.cpp
void laneway_set_counts(llvm::Function *Body, uint64_t Entries, List<CountedBlock> Blocks,
                        List<CountedEdge> Edges);
void laneway_infer_flow(FlowPart *Blocks, size_t BlockCount, FlowPart *Edges, size_t EdgeCount);
void laneway_spread_entries(llvm::Module *Program, bool Mends);
void laneway_class_by_counts(llvm::Module *Program);
int64_t laneway_virtual_slot(const llvm::Value *Subject);
void laneway_note_targets(llvm::CallBase *Call, uint64_t Runs, List<CountedTarget> Targets);

// summaries.cpp
void laneway_summarize_symbols(llvm::Module *Unit, List<uint64_t> Globals, void *Receiver,
                               void (*Report)(void *, const SymbolSummary *));
uint64_t laneway_weigh_functions(llvm::Module *Unit, void *Receiver,
                                 void (*Report)(void *, const FunctionHeat *));

// switches.cpp
uint64_t laneway_largest_operand(const llvm::SwitchInst *Switch);
void laneway_add_bit_test(llvm::SwitchInst *Switch, llvm::BasicBlock *Target, uint64_t Low,
                          uint64_t Span, uint64_t Mask);
void laneway_complete_switch(llvm::SwitchInst *Switch, const uint64_t *Values, size_t Count);

// target.cpp
Reader *laneway_reader_new(llvm::Module *Program);
void laneway_reader_free(Reader *Analyses);
InstructionCosts laneway_costs(Reader *Analyses, llvm::Instruction *Code, bool WithLatency);
uint32_t laneway_registers(Reader *Analyses, llvm::Function *Body, bool AreVectors);
bool laneway_suits_caller(Reader *Analyses, llvm::CallBase *Call);

// templates.cpp
bool laneway_borrow_bodies(llvm::Module *Program, Text Bitcode);
void laneway_adopt_bodies(llvm::Module *Program);
void laneway_list_borrowed(const llvm::Module *Program, void *Receiver,
                           void (*Report)(void *, Text));

// units.cpp
void laneway_list_definitions(const llvm::Module *Unit, void *Receiver,
                              void (*Report)(void *, const SymbolFacts *));
bool laneway_wipes_registers(const llvm::Module *Unit);
bool laneway_looks_unoptimized(const llvm::Module *Unit);
void laneway_mark_unit(llvm::Module *Unit, const UnitSettings *Own);

// unoptimized.cpp
void laneway_keep_unoptimized_meaning(llvm::Module *Program, bool IsConcurrent);

} // extern "C"
