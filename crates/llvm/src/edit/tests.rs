use laneway_flow::Block;
use laneway_optimize::edit::{Change, Edit, FullTable};
use laneway_optimize::view::Knowledge;

use crate::{Error, Folding, Module, Verifier};

const PROGRAM: &str = "define i32 @pick(i1 %x) {
    entry: switch i1 %x, label %other [i1 0, label %zero]
    zero: ret i32 4
    other: ret i32 7 }";

fn edit(module: &Module) -> Edit {
    let view = module.view(Knowledge::Local, |_| true);
    let table = FullTable { block: Block::from_u32(0), values: vec![1] };
    Edit::checked(&view, view.ids()[0], Change::FullTables(vec![table])).unwrap()
}

fn is_refused(module: &mut Module, edits: &[Edit]) -> bool {
    let outcome = module.apply(edits, Folding::Remove, &mut Verifier::default());
    module.verify().unwrap();
    matches!(outcome, Err(Error::StaleEdit))
}

#[test]
fn an_edit_applies_once_and_only_to_the_state_that_it_was_made_for() {
    let mut module = Module::parse("test", PROGRAM.as_bytes()).unwrap();
    let early = edit(&module);
    assert!(is_refused(&mut module.duplicate().unwrap(), std::slice::from_ref(&early)));
    module.isolate_calls();
    assert!(is_refused(&mut module, &[early]));

    let twice = [edit(&module), edit(&module)];
    assert!(is_refused(&mut module, &twice));
    assert!(!is_refused(&mut module, &twice[..1]));
    assert!(module.to_text().contains("unreachable"));
    assert!(is_refused(&mut module, &twice[..1]));
}
