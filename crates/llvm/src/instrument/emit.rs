//! Turns one function's probes into instructions. Locals live in stack slots until all are there.

use std::collections::BTreeMap;
use std::ffi::c_char;
use std::ptr::null_mut;

use laneway_flow::Digraph;
use laneway_paths::probe::{Action, Local, Mail, Probes, Sum, Variable};
use laneway_paths::program;
use llvm_sys::LLVMIntPredicate::{LLVMIntEQ, LLVMIntNE};
use llvm_sys::core::*;
use llvm_sys::prelude::*;

use super::TableAccess;
use super::anchors::{self, Anchored, Anchors};
use super::describe::Targets;
use super::instruction::Instruction;
use super::runtime::{COUNTERS, Runtime};
use crate::Function;
use crate::shim::{laneway_admit_side_effects, laneway_insert_diamond, laneway_promote_slots};

// The table's hash and entries, as runtime/runtime.c has them.
const SECOND_WORD_FACTOR: u64 = 0x5bd1_e995;
const HASH_FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;
const WORD_SIZE: u64 = 8;
const ENTRY_SIZE: u64 = 3 * WORD_SIZE;

const UNNAMED: *const c_char = c"".as_ptr();

struct Emitter<'a> {
    runtime: &'a Runtime,
    builder: LLVMBuilderRef,
    function: LLVMValueRef,
    slots: BTreeMap<Local, LLVMValueRef>,
    /// New code goes before this.
    position: Instruction,
    /// The call that the present actions surround.
    call: Option<Instruction>,
}

// SAFETY, for every block in this file: the function is live, the builder has a position in it,
// and every value is a word.
pub fn add_probes(
    runtime: &Runtime,
    targets: &Targets,
    function: &Function<'_>,
    described: &program::Function,
    probes: &Probes,
) {
    unsafe { laneway_admit_side_effects(function.raw()) };
    let blocks = function.blocks();
    let instructions = || blocks.values().copied().flat_map(Instruction::all_in);
    let setjmps: Vec<_> = instructions().filter(|call| call.returns_twice()).collect();
    let forks: Vec<_> = instructions().filter(|call| call.is_raw_fork()).collect();

    let anchors = Anchors::new(runtime, &described.graph, blocks, probes);
    let mut emitter = Emitter {
        runtime,
        builder: runtime.builder,
        function: function.raw(),
        slots: BTreeMap::new(),
        position: anchors.start(described.graph.entry()),
        call: None,
    };
    let anchored = anchors.find(targets);
    for local in Local::ALL {
        let slot = emitter.new_slot();
        emitter.slots.insert(local, slot);
    }
    // In a library, finding the thread's words takes a call. One at the entry serves all the rest.
    emitter.enter(described.exposed || runtime.is_in_library);
    anchored.iter().for_each(|anchored| emitter.add(anchored));
    setjmps.into_iter().for_each(|call| emitter.keep_locals_across(call));
    forks.into_iter().for_each(|call| emitter.follow_raw_fork(call));

    let slots: Vec<_> = emitter.slots.into_values().collect();
    unsafe { laneway_promote_slots(function.raw(), slots.as_ptr(), slots.len()) };
}

impl Emitter<'_> {
    fn enter(&mut self, may_lack_counters: bool) {
        self.move_to(self.position);
        for &slot in self.slots.values() {
            unsafe { LLVMBuildStore(self.builder, self.runtime.word(0), slot) };
        }
        if may_lack_counters {
            let attached = self.load_volatile(self.runtime.thread_word(COUNTERS));
            let zero = self.runtime.word(0);
            let is_attached =
                unsafe { LLVMBuildICmp(self.builder, LLVMIntNE, attached, zero, UNNAMED) };
            self.branch(
                is_attached,
                true,
                |_| {},
                |this| this.runtime.call(this.runtime.attach, &[]),
            );
        }
    }

    fn add(&mut self, anchored: &Anchored<'_>) {
        self.move_to(anchored.before);
        self.call = anchored.call;
        match anchored.only_if {
            Some([left, right]) if !anchored.actions.is_empty() => {
                self.branch(
                    self.equal(left, right),
                    false,
                    |this| this.perform(anchored.actions),
                    |_| {},
                );
            }
            _ => self.perform(anchored.actions),
        }
    }

    /// When `setjmp` returns again, the path goes on from what it was at the call.
    fn keep_locals_across(&mut self, call: Instruction) {
        let after = anchors::just_after(call);
        for slot in self.slots.clone().into_values() {
            let copy = self.new_slot();
            self.move_to(call);
            self.store_volatile(self.load(slot), copy);
            self.move_to(after);
            unsafe { LLVMBuildStore(self.builder, self.load_volatile(copy), slot) };
        }
    }

    fn follow_raw_fork(&mut self, call: Instruction) {
        self.move_to(call.next());
        let result =
            unsafe { LLVMBuildIntCast2(self.builder, call.0, self.runtime.word_type, 1, UNNAMED) };
        self.runtime.call(self.runtime.after_raw_fork, &[result]);
    }

    fn perform(&mut self, actions: &[Action]) {
        for action in actions {
            match action {
                Action::Set(local, sum) => unsafe {
                    LLVMBuildStore(self.builder, self.evaluate(sum), self.slots[local]);
                },
                Action::Post(mail, sum) => {
                    self.store_volatile(self.evaluate(sum), self.mailbox(*mail))
                }
                Action::CountInArray(index) => {
                    self.runtime.increment(self.evaluate(&(index.clone() * WORD_SIZE)));
                }
                Action::CountInTable(first, second) => self.count_in_table(first, second.as_ref()),
                Action::If { left, right, equal, different } => {
                    let condition = self.equal(self.evaluate(left), self.evaluate(right));
                    self.branch(
                        condition,
                        false,
                        |this| this.perform(equal),
                        |this| this.perform(different),
                    );
                }
            }
        }
    }

    fn count_in_table(&mut self, first: &Sum, second: Option<&Sum>) {
        let key: Vec<_> =
            [first].into_iter().chain(second).map(|word| self.evaluate(word)).collect();
        let arguments = [key[0], key.get(1).copied().unwrap_or(self.runtime.word(0))];
        if self.runtime.access == TableAccess::Call {
            return self.runtime.call(self.runtime.count, &arguments);
        }
        let storage = self.runtime.storage;
        let mixed = self.add_scaled(arguments[0], arguments[1], SECOND_WORD_FACTOR);
        let index = unsafe {
            let hash = LLVMBuildMul(self.builder, mixed, self.runtime.word(HASH_FACTOR), UNNAMED);
            let shift = self.runtime.word((u64::BITS - storage.table_bits).into());
            LLVMBuildLShr(self.builder, hash, shift, UNNAMED)
        };
        let table = self.runtime.word(storage.array_length * WORD_SIZE);
        let entry = self.add_scaled(table, index, ENTRY_SIZE);
        self.count_in_entry(entry, 0, &key, arguments);
    }

    /// Compares the entry with `key` from word `field` on, and counts there or in the runtime.
    fn count_in_entry(
        &mut self,
        entry: LLVMValueRef,
        field: usize,
        key: &[LLVMValueRef],
        arguments: [LLVMValueRef; 2],
    ) {
        let offset = |field| self.add_scaled(entry, self.runtime.word(field), WORD_SIZE);
        let Some(&expected) = key.get(field) else {
            return self.runtime.increment(offset(2));
        };
        let found = self.load(self.runtime.counter_address(offset(field as u64)));
        self.branch(
            self.equal(found, expected),
            true,
            |this| this.count_in_entry(entry, field + 1, key, arguments),
            |this| this.runtime.call(this.runtime.count, &arguments),
        );
    }

    fn evaluate(&self, sum: &Sum) -> LLVMValueRef {
        let address = |pointer| unsafe {
            LLVMBuildPtrToInt(self.builder, pointer, self.runtime.word_type, UNNAMED)
        };
        sum.terms.iter().fold(self.runtime.word(sum.constant), |total, &(variable, factor)| {
            let value = match variable {
                Variable::Local(local) => self.load(self.slots[&local]),
                Variable::Mail(mail) => self.load_volatile(self.mailbox(mail)),
                Variable::OwnAddress => address(self.function),
                Variable::CalleeAddress => address(
                    self.call.and_then(Instruction::callee).expect("the probe is at a call"),
                ),
            };
            self.add_scaled(total, value, factor)
        })
    }

    fn add_scaled(
        &self,
        total: LLVMValueRef,
        mut value: LLVMValueRef,
        factor: u64,
    ) -> LLVMValueRef {
        if factor != 1 {
            value =
                unsafe { LLVMBuildMul(self.builder, value, self.runtime.word(factor), UNNAMED) };
        }
        if total == self.runtime.word(0) {
            return value;
        }
        unsafe { LLVMBuildAdd(self.builder, value, total, UNNAMED) }
    }

    fn branch(
        &mut self,
        condition: LLVMValueRef,
        is_likely: bool,
        then: impl FnOnce(&mut Self),
        otherwise: impl FnOnce(&mut Self),
    ) {
        let (join, mut arms) = (self.position, [null_mut(); 2]);
        unsafe { laneway_insert_diamond(condition, join.0, is_likely, &mut arms) };
        self.move_to(Instruction(arms[0]));
        then(self);
        self.move_to(Instruction(arms[1]));
        otherwise(self);
        self.move_to(join);
    }

    fn move_to(&mut self, position: Instruction) {
        self.position = position;
        unsafe { LLVMPositionBuilderBefore(self.builder, position.0) };
    }

    fn new_slot(&self) -> LLVMValueRef {
        unsafe {
            let first = LLVMGetFirstInstruction(LLVMGetEntryBasicBlock(self.function));
            LLVMPositionBuilderBefore(self.builder, first);
            LLVMBuildAlloca(self.builder, self.runtime.word_type, UNNAMED)
        }
    }

    fn mailbox(&self, mail: Mail) -> LLVMValueRef {
        self.runtime.thread_word(COUNTERS + 1 + mail as u64)
    }

    fn equal(&self, left: LLVMValueRef, right: LLVMValueRef) -> LLVMValueRef {
        unsafe { LLVMBuildICmp(self.builder, LLVMIntEQ, left, right, UNNAMED) }
    }

    fn load(&self, address: LLVMValueRef) -> LLVMValueRef {
        unsafe { LLVMBuildLoad2(self.builder, self.runtime.word_type, address, UNNAMED) }
    }

    fn load_volatile(&self, address: LLVMValueRef) -> LLVMValueRef {
        let load = self.load(address);
        unsafe { LLVMSetVolatile(load, 1) };
        load
    }

    fn store_volatile(&self, value: LLVMValueRef, address: LLVMValueRef) {
        unsafe { LLVMSetVolatile(LLVMBuildStore(self.builder, value, address), 1) };
    }
}
