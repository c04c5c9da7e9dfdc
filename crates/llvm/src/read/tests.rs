use laneway_optimize::code::{Callee, Distance, FunctionId, Op, Program, Value};
use laneway_optimize::view::Knowledge;

use super::Reader;
use crate::Module;
use crate::shim::laneway_may_modify;

const PROGRAM: &str = include_str!("accesses.ll");

/// For each pair of a writer and a load: whether we say that it may clobber, whether LLVM does, and
/// the two instructions.
fn verdicts(module: &Module) -> Vec<(bool, bool, String)> {
    let (view, reader, mut verdicts) =
        (module.view(Knowledge::Memory, |_| true), Reader::new(module), Vec::new());
    for (id, function) in module.identified_functions() {
        let (Some(code), handles) = (view.function(id), function.values()) else { continue };
        let those = |test: fn(&Op) -> bool| {
            Vec::from_iter(code.body().values.iter().filter(|it| test(&it.1.op)).map(|it| it.0))
        };
        let text = |value: Value| function.instruction_text(value.as_u32() as usize);
        for writer in those(|op| op.writes() && !op.synchronizes()) {
            for load in those(|op| matches!(op, Op::Load(_))) {
                // SAFETY: both are instructions of the reader's module.
                let theirs =
                    unsafe { laneway_may_modify(reader.raw, handles[writer], handles[load]) };
                let ours = code.may_clobber(writer, load, Distance::Near);
                verdicts.push((ours, theirs, format!("{}\n{}", text(writer), text(load))));
            }
        }
    }
    verdicts
}

#[test]
fn the_descriptions_give_the_answers_of_llvms_alias_analysis() {
    let verdicts = verdicts(&Module::parse("test", PROGRAM.as_bytes()).unwrap());
    for (ours, theirs, pair) in &verdicts {
        // Only the summary shows that this callee writes nothing that a pointer can lead to.
        let knows_more = pair.contains("@bump") && pair.contains("%of.p =");
        assert_eq!(*ours, *theirs && !knows_more, "{pair}");
    }
    let clobbering = verdicts.iter().filter(|verdict| verdict.0).count();
    assert!(
        clobbering > 50 && verdicts.len() - clobbering > 50,
        "{clobbering} of {}",
        verdicts.len()
    );
}

#[test]
fn another_iteration_or_function_keeps_only_what_holds_everywhere() {
    let module = Module::parse("test", PROGRAM.as_bytes()).unwrap();
    let view = module.view(Knowledge::Local, |_| true);
    let find = |function: &str, text: &str| {
        let (id, functions) = (FunctionId::of(function), module.functions_by_id());
        let is_it =
            |value: &Value| functions[&id].instruction_text(value.as_u32() as usize).contains(text);
        (id, functions[&id].values().keys().find(is_it).unwrap())
    };
    for (function, store, load) in
        [("offsets", "ptr %next", "%own ="), ("scopes", "store i32 1", "%b =")]
    {
        let ((id, store), (_, load)) = (find(function, store), find(function, load));
        let clobbers = |distance| view.function(id).unwrap().may_clobber(store, load, distance);
        assert_eq!([Distance::Near, Distance::Far].map(clobbers), [false, true], "{function}");
    }
    let through_restrict = find("objects", "store i32 2, ptr %restricted");
    let clobbers = |load| {
        let (id, load) = find("objects", load);
        let Op::Load(access) = view.function(id).unwrap().body().values[load].op else { panic!() };
        view.may_write(through_restrict, Some((id, access.address)), Some((id, load)))
    };
    assert_eq!(["%of.public =", "%of.private =", "%of.slot ="].map(clobbers), [true, false, true]);
}

#[test]
fn calls_have_callees_and_effects_and_the_graph_has_cold_functions() {
    let module = Module::parse("test", PROGRAM.as_bytes()).unwrap();
    let [calls, bump, elsewhere] = ["calls", "bump", "elsewhere"].map(FunctionId::of);
    let view = module.view(Knowledge::Local, |id| id == calls);
    assert!(view.function(bump).is_none());
    assert_eq!(view.call_graph().calls_from(bump)[0].callee, FunctionId::of("llvm.abs.i32"));
    assert_eq!(view.call_graph().calls_to(bump)[0].caller, calls);

    let mut ops = view.function(calls).unwrap().body().values.values().map(|it| &it.op);
    let is_it = |op: &&Op| matches!(op, Op::Call(call) if call.callee == Callee::Direct(elsewhere));
    let Some(op @ Op::Call(call)) = ops.find(is_it) else { panic!() };
    assert!(op.writes() && !op.synchronizes() && call.arguments.len() == 2);
}

#[test]
fn a_call_changes_only_what_its_summary_and_the_origins_of_pointers_allow() {
    let source = include_str!("summaries.ll");
    let (module, id) =
        (Module::parse("test", source.as_bytes()).unwrap(), FunctionId::of("caller"));
    let (view, function) =
        (module.view(Knowledge::Memory, |it| it == id), module.functions_by_id()[&id]);
    let code = view.function(id).unwrap();
    let those = |test: fn(&Op) -> bool| {
        code.body().values.iter().filter(move |it| test(&it.1.op)).map(|it| it.0)
    };
    let name = |load: Value| {
        let text = function.instruction_text(load.as_u32() as usize);
        text.split_whitespace().next().unwrap()[1..].to_owned()
    };
    let listed = source.lines().filter(|line| line.contains("call ") && line.contains(") ;"));
    let calls = Vec::from_iter(those(|op| matches!(op, Op::Call(_))));
    assert_eq!(calls.len(), listed.clone().count());
    for (call, line) in calls.into_iter().zip(listed) {
        let changed = those(|op| matches!(op, Op::Load(_)))
            .filter(|&it| code.may_clobber(call, it, Distance::Near));
        assert_eq!(
            Vec::from_iter(changed.map(name)).join(" "),
            line.split_once(';').unwrap().1.trim(),
            "{line}"
        );
    }
}

#[test]
fn a_flag_is_read_again_after_a_call_if_a_handler_could_set_it() {
    let reads_again = |import: &str| {
        let source = format!(
            "@stop = internal global i32 0
            @work = internal global i32 0
            declare void @{import}()
            define internal void @step() {{
              store i32 1, ptr @work
              ret void
            }}
            define i32 @poll() {{
              call void @step()
              %stop = load i32, ptr @stop
              ret i32 %stop
            }}"
        );
        let (module, id) =
            (Module::parse("test", source.as_bytes()).unwrap(), FunctionId::of("poll"));
        let view = module.view(Knowledge::Memory, |it| it == id);
        let code = view.function(id).unwrap();
        let find = |test: fn(&Op) -> bool| code.body().values.iter().find(|it| test(&it.1.op));
        let (call, load) =
            (find(|op| matches!(op, Op::Call(_))), find(|op| matches!(op, Op::Load(_))));
        code.may_clobber(call.unwrap().0, load.unwrap().0, Distance::Near)
    };
    assert!(reads_again("sigaction") && !reads_again("abort"));
}
