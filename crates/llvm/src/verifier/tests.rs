//! Each test shows the verifier a right change, and then the same with one fault after another.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use cranelift_entity::EntityRef;
use laneway_flow::Block;
use laneway_verify::ir::{self, Id, Operand};
use laneway_verify::{
    BlockCopy, CloneCall, Split, verify_additions, verify_copies, verify_outlining, verify_reuse,
    verify_sinking,
};

use super::{Verifier, identity};
use crate::function::value_name;
use crate::{Function, Module};

const DECLARATIONS: &str = "declare void @use(i32)\ndeclare i32 @callee(i32)\n\
                            declare {i32, i32} @clone(i32)\n\
                            declare i32 @pure(ptr) nosync nounwind willreturn memory(read)\n";

/// The text to replace, its replacement, and a part of the verifier's complaint.
type Planted<'a> = (&'a str, &'a str, &'a str);

fn rejects(
    [before, after]: [&str; 2],
    faults: &[Planted<'_>],
    verify: impl Fn(&Module) -> Result<(), laneway_verify::Fault>,
) {
    let verdict = |after: &str| {
        let text = format!("{DECLARATIONS}{before}{after}");
        verify(&Module::parse("test", text.as_bytes()).unwrap())
    };
    assert_eq!(verdict(after), Ok(()));
    for &(right, wrong, complaint) in faults {
        assert_eq!(after.matches(right).count(), 1, "{right}");
        let fault = verdict(&after.replace(right, wrong)).expect_err(wrong).to_string();
        assert!(fault.contains(complaint), "{wrong}: {fault}");
    }
}

fn read<const N: usize>(module: &Module) -> [ir::Function; N] {
    std::array::from_fn(|index| Verifier::default().read(module.functions()[index]).function)
}

/// A copy of the block with this number, and where its successors' numbers lead.
fn copy(block: usize, successors: &[(usize, usize)]) -> BlockCopy {
    BlockCopy {
        block: Block::new(block),
        successors: successors.iter().map(|&(block, copy)| (Block::new(block), copy)).collect(),
        constants: Vec::new(),
        selects: Vec::new(),
        last_operands: Vec::new(),
        call: None,
        tag: 0,
        starts_over: false,
    }
}

#[test]
fn copies_must_match_their_originals() {
    let before = "define i32 @before(i32 %x, i1 %c, ptr %p) {
        entry: br i1 %c, label %a, label %m
        a: %u = load i32, ptr %p   br label %m
        m: %v = phi i32 [%u, %a], [7, %entry]   %w = phi i32 [%x, %a], [%x, %entry]
           %s = add i32 %v, %w   store i32 %s, ptr %p   br i1 %c, label %t, label %e
        t: call void @use(i32 %v)   br label %e
        e: %r = sub i32 %s, %w   ret i32 %r }";
    let after = "define i32 @after(i32 %x, i1 %c, ptr %p) {
        entry: br i1 %c, label %a, label %n
        a: %u = load i32, ptr %p   br label %m
        m: %s1 = add i32 %u, %x   store i32 %s1, ptr %p   br label %t
        n: %s2 = add i32 7, %x   store i32 %s2, ptr %p   br label %e
        t: call void @use(i32 %u)   br label %e
        e: %s = phi i32 [%s1, %t], [%s2, %n]   %r = sub i32 %s, %x   ret i32 %r }";
    let faults = [
        ("[%s1, %t]", "[%u, %t]", "another value"),
        ("@use(i32 %u)", "@use(i32 %s1)", "another value"),
        ("add i32 7", "add i32 8", "another value"),
        ("sub i32 %s, %x", "sub nsw i32 %s, %x", "another value"),
        ("%u = load i32, ptr %p", "%u = load i32, ptr %p, !range !{i32 0, i32 2}", "promises"),
        ("store i32 %s2, ptr %p", "", "does not run"),
        ("store i32 %s1", "store volatile i32 %s1", "does not run"),
        ("label %a, label %n", "label %n, label %a", "does not run"),
        ("ptr %p   br label %t", "ptr %p   br label %e", "does not run"),
    ];
    rejects([before, after], &faults, |module| {
        let copies = vec![
            copy(0, &[(1, 1), (2, 3)]),
            copy(1, &[(2, 2)]),
            copy(2, &[(3, 4)]),
            copy(2, &[(4, 5)]),
            copy(3, &[(4, 5)]),
            copy(4, &[]),
        ];
        let [before, after] = read(module);
        verify_copies(&before, &after, &Split { copies, is_tagged: false })
    });
}

#[test]
fn a_clone_must_return_its_tags_and_start_over_before_any_effect() {
    let before = |first| {
        format!(
            "define i32 @before(i32 %x, i1 %c) {{
             entry: {first}   br i1 %c, label %a, label %b
             a: ret i32 %x
             b: call void @use(i32 1)   ret i32 0 }}"
        )
    };
    let after = |first| {
        format!(
            "define {{i32, i32}} @after(i32 %x, i1 %c) {{
             entry: {first}   br i1 %c, label %a, label %b
             a: ret {{i32, i32}} {{i32 5, i32 1}}
             b: %r = call i32 @before(i32 %x, i1 %c)
                %t = insertvalue {{i32, i32}} {{i32 poison, i32 0}}, i32 %r, 0
                ret {{i32, i32}} %t }}"
        )
    };
    let verify = |module: &Module| {
        let constants = vec![(Operand::Parameter(0), 5)];
        let copies = vec![
            BlockCopy { constants, ..copy(0, &[(1, 1), (2, 2)]) },
            BlockCopy { tag: 1, ..copy(1, &[]) },
            BlockCopy { starts_over: true, ..copy(2, &[]) },
        ];
        let [before, after] = read(module);
        verify_copies(&before, &after, &Split { copies, is_tagged: true })
    };
    let faults = [
        ("i32 5, i32 1", "i32 5, i32 0", "the tag of its exit"),
        ("i32 5, i32 1", "i32 6, i32 1", "another value"),
        ("@before(i32 %x", "@before(i32 0", "another value"),
        ("i32 %r, 0", "i32 %x, 0", "another value"),
    ];
    rejects([&before(""), &after("")], &faults, verify);

    let effect = "call void @use(i32 2)";
    let text = format!("{DECLARATIONS}{}{}", before(effect), after(effect));
    let fault = verify(&Module::parse("test", text.as_bytes()).unwrap()).unwrap_err();
    assert!(fault.to_string().contains("starts over"), "{fault}");
}

#[test]
fn a_call_must_reach_its_clone_and_each_tag_its_return_site() {
    let before = "define void @before(i32 %x) {
        entry: %r = call i32 @callee(i32 %x)   br label %s
        s: %c = icmp eq i32 %r, 0   br i1 %c, label %a, label %b
        a: ret void
        b: call void @use(i32 %r)   ret void }
        ";
    let after = "define void @after(i32 %x) {
        entry: %pair = call {i32, i32} @clone(i32 %x)   br label %returned
        returned: %r = extractvalue {i32, i32} %pair, 0   %tag = extractvalue {i32, i32} %pair, 1
           switch i32 %tag, label %s0 [i32 1, label %s1]
        s0: br label %a
        s1: br label %b
        a: ret void
        b: call void @use(i32 %r)   ret void }";
    let faults = [
        ("@clone(", "@callee(", "the clone of its callee"),
        ("@clone(i32 %x", "@clone(i32 1", "another value"),
        ("%s0 [i32 1, label %s1]", "%s1 [i32 1, label %s0]", "does not run"),
        ("switch i32 %tag", "switch i32 %r", "does not lead"),
        ("@use(i32 %r)", "@use(i32 %tag)", "another value"),
    ];
    rejects([before, after], &faults, |module| {
        // SAFETY: the module is live.
        let [clone, cloned_from] = [c"clone", c"callee"].map(|name| unsafe {
            identity(llvm_sys::core::LLVMGetNamedFunction(module.raw(), name.as_ptr()))
        });
        let call = Some(CloneCall { clone, cloned_from, returns: vec![1, 2] });
        let copies = vec![
            BlockCopy { call, ..copy(0, &[(1, 1)]) },
            copy(1, &[(2, 3)]),
            copy(1, &[(3, 4)]),
            copy(2, &[]),
            copy(3, &[]),
        ];
        let [before, after] = read(module);
        verify_copies(&before, &after, &Split { copies, is_tagged: false })
    });
}

/// The result with this name.
fn named(function: Function<'_>, name: &str) -> Id {
    // SAFETY: the values are live.
    let has_name = |&value: &_| unsafe { value_name(value) } == name;
    Id::new(function.values().values().position(has_name).unwrap())
}

/// As if one function had been edited: what has the same text in both is the same thing.
fn read_as_edited<const N: usize>(module: &Module) -> [ir::Function; N] {
    let hash = |text: String| BuildHasherDefault::<DefaultHasher>::default().hash_one(text);
    let mut both = read(module);
    for (read, function) in both.iter_mut().zip(module.functions()) {
        for (id, instruction) in &mut read.instructions {
            // A result keeps its name when its operands change.
            let text = function.instruction_text(id.index());
            instruction.identity = hash(text.split(" = ").next().unwrap().into());
        }
        for (block, name) in read.blocks.values_mut().zip(function.block_names()) {
            block.identity = hash(name.1);
        }
    }
    both
}

fn verify_carrier(module: &Module) -> Result<(), laneway_verify::Fault> {
    let ([before, after], edited) = (read_as_edited(module), module.functions()[1]);
    verify_additions(&before, &after, &[])?;
    let reused = (named(edited, "user"), Operand::Result(named(edited, "carrier")));
    verify_reuse(&before, &after, &[reused])
}

#[test]
fn a_carrier_must_hold_the_value_on_every_turn_of_a_loop() {
    let function = |name, before_loop, phi| {
        format!(
            "define void @{name}(ptr %a, i64 %n) {{
             entry: {before_loop}   br label %loop
             loop: %i = phi i64 [0, %entry], [%next, %loop]   {phi}
                %here = getelementptr i32, ptr %a, i64 %i   %user = load i32, ptr %here
                %sum = add i32 %user, 3   %next = add i64 %i, 1
                %there = getelementptr i32, ptr %a, i64 %next   store i32 %sum, ptr %there
                %more = icmp ult i64 %next, %n   br i1 %more, label %loop, label %done
             done: ret void }}"
        )
    };
    let phi = "%carrier = phi i32 [%first, %entry], [%sum, %loop]";
    let after = function("after", "%first = load i32, ptr %a", phi);
    let faults = [
        ("[%sum, %loop]", "[%user, %loop]", "may differ"),
        ("[%sum, %loop]", "[%carrier, %loop]", "may differ"),
        ("[%first, %entry]", "[0, %entry]", "may differ"),
        ("%first = load", "%first = load volatile", "has an effect"),
        ("%first =", "store i32 0, ptr %a   %first =", "has an effect"),
        ("store i32 %sum, ptr %there", "", "does not run"),
    ];
    rejects([&function("before", "", ""), &after], &faults, verify_carrier);
}

#[test]
fn a_guard_must_cover_every_byte() {
    let before = "define i32 @before(ptr %p, ptr %q) {
        entry: %old = load i32, ptr %p   store i16 1, ptr %q
           %user = load i32, ptr %p   ret i32 %user }";
    let after = "define i32 @after(ptr %p, ptr %q) {
        entry: %old = load i32, ptr %p   store i16 1, ptr %q
           %written = ptrtoint ptr %q to i64   %base = ptrtoint ptr %p to i64
           %first = add i64 %base, -1   %distance = sub i64 %written, %first
           %overlaps = icmp ult i64 %distance, 5   %frozen = freeze i1 %overlaps
           br i1 %frozen, label %reload, label %rest
        reload: %new = load i32, ptr %p   br label %rest
        rest: %carrier = phi i32 [%old, %entry], [%new, %reload]
           %user = load i32, ptr %p   ret i32 %user }";
    let faults = [
        ("%distance, 5", "%distance, 4", "may differ"),
        ("%base, -1", "%base, 0", "may differ"),
        ("label %reload, label %rest", "label %rest, label %reload", "may differ"),
        ("%new = load i32, ptr %p", "%new = load i32, ptr %q", "may differ"),
        ("[%new, %reload]", "[1, %reload]", "may differ"),
    ];
    rejects([before, after], &faults, verify_carrier);
}

#[test]
fn a_pure_call_is_reused_only_for_the_same_arguments_and_memory() {
    let function = |name| {
        format!(
            "define i32 @{name}(ptr %p, ptr %q) {{
             entry: %carrier = call i32 @pure(ptr %p)   br label %next
             next: %user = call i32 @pure(ptr %p)   ret i32 %user }}"
        )
    };
    let faults = [
        ("%carrier = call i32 @pure(ptr %p)", "%carrier = call i32 @pure(ptr %q)", "may differ"),
        ("br label", "fence acquire   br label", "may differ"),
        ("br label", "call void @use(i32 0)   br label", "may differ"),
    ];
    rejects([&function("before"), &function("after")], &faults, |module| {
        let ([_, after], edited) = (read(module), module.functions()[1]);
        verify_reuse(
            &after,
            &after,
            &[(named(edited, "user"), Operand::Result(named(edited, "carrier")))],
        )
    });
}

#[test]
fn an_indirect_call_may_become_one_of_its_known_target_alone() {
    let before = "define i32 @before(ptr %f, i32 %x) { %r = call i32 %f(i32 %x)   ret i32 %r }";
    let after = "define i32 @after(ptr %f, i32 %x) { %r = call i32 @callee(i32 %x)   ret i32 %r }";
    let faults =
        [("@callee(", "@before(", "another value"), ("(i32 %x)", "(i32 0)", "another value")];
    rejects([before, after], &faults, |module| {
        // SAFETY: the module is live.
        let callee =
            unsafe { llvm_sys::core::LLVMGetNamedFunction(module.raw(), c"callee".as_ptr()) };
        let callee = Operand::Constant { identity: identity(callee), bits: 64, offset: 0 };
        let copies = vec![BlockCopy { last_operands: vec![(Id::new(0), callee)], ..copy(0, &[]) }];
        let [before, after] = read(module);
        verify_copies(&before, &after, &Split { copies, is_tagged: false })
    });
}

#[test]
fn a_delayed_store_must_be_made_or_overwritten_on_every_path() {
    let after = "define void @after(ptr %p, i1 %c, i1 %d) {
        entry: br i1 %d, label %home, label %done
        home: store i32 1, ptr %p   br i1 %c, label %again, label %other
        again: store i32 2, ptr %p   br label %done
        other: store i32 1, ptr %p   br label %done
        done: ret void }";
    let faults = [
        ("again: store i32 2", "again: store i16 2", "may be needed"),
        ("again: store i32 2, ptr %p", "again:", "may be needed"),
        ("again:", "again: %early = load i8, ptr %p", "may be needed"),
        ("again:", "again: call void @use(i32 0)", "may be needed"),
        ("other: store i32 1", "other: store i32 3", "may be needed"),
        ("label %home, label %done", "label %home, label %other", "may be needed"),
    ];
    rejects(["", after], &faults, |module| {
        let [after] = read(module);
        let [store, copy] = [1, 3].map(|block| after.blocks[Block::new(block)].instructions[0]);
        let mut before = after.clone();
        before.blocks[Block::new(3)].instructions.remove(0);
        before.instructions[copy].identity = 0;
        verify_sinking(&before, &after, &[(store, vec![copy])])
    });
}

#[test]
fn the_rest_of_a_function_must_go_on_where_its_head_left_off() {
    let whole = "define i32 @whole(i32 %x, i32 %y, i1 %c, i1 %d) {
        entry: br i1 %c, label %hot, label %a
        hot: %v = call i32 @callee(i32 %x)   br i1 %d, label %done, label %b
        done: ret i32 %v
        a: %s = add i32 %x, 1   ret i32 %s
        b: %p = phi i32 [%v, %hot]   %t = sub i32 %p, %x   ret i32 %t }";
    let parts = "define i32 @head(i32 %x, i32 %y, i1 %c, i1 %d) {
        entry: br i1 %c, label %hot, label %to.a
        hot: %v = call i32 @callee(i32 %x)   br i1 %d, label %done, label %to.b
        done: ret i32 %v
        to.a: br label %leave
        to.b: br label %leave
        leave: %x2 = phi i32 [%x, %to.a], [%x, %to.b]   %v2 = phi i32 [poison, %to.a], [%v, %to.b]
           %n = phi i32 [0, %to.a], [1, %to.b]
           %r = call i32 @rest(i32 %x2, i32 %v2, i32 %n)   ret i32 %r }
        define i32 @rest(i32 %x3, i32 %v3, i32 %n3) {
        start: switch i32 %n3, label %from.a [i32 1, label %from.b]
        from.a: br label %a
        from.b: br label %b
        a: %s = add i32 %x3, 1   ret i32 %s
        b: %p = phi i32 [%v3, %from.b]   %t = sub i32 %p, %x3   ret i32 %t }";
    let faults = [
        ("[%x, %to.b]", "[%y, %to.b]", "does not run"),
        ("[%x, %to.b]", "[poison, %to.b]", "does not run"),
        ("[0, %to.a], [1, %to.b]", "[1, %to.a], [0, %to.b]", "does not run"),
        ("add i32 %x3", "add i32 %v3", "does not run"),
        ("add i32 %x3", "add nsw i32 %x3", "does not run"),
        ("[%v3, %from.b]", "[%x3, %from.b]", "does not run"),
        ("@rest(i32 %x2, i32 %v2", "@rest(i32 %v2, i32 %x2", "does not lead"),
        ("ret i32 %r", "ret i32 %x", "does not lead"),
    ];
    rejects([whole, parts], &faults, |module| {
        let [mut whole, mut head, mut rest] = read_as_edited(module);
        // A terminator goes with its block, wherever it leads.
        for function in [&mut whole, &mut head, &mut rest] {
            for block in function.blocks.values() {
                function.instructions[*block.instructions.last().unwrap()].identity =
                    block.identity;
            }
        }
        verify_outlining(&whole, &head, &rest)
    });
}
