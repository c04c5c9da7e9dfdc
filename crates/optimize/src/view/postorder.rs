use std::hash::Hash;

use rustc_hash::FxHashSet;

/// The functions that `roots` reach, with callees first as far as recursion allows.
pub fn postorder<F: Copy + Eq + Hash, Callees: Iterator<Item = F>>(
    roots: impl IntoIterator<Item = F>,
    callees: impl Fn(F) -> Callees,
) -> Vec<F> {
    let (mut order, mut seen) = (Vec::new(), FxHashSet::default());
    let mut pending = Vec::from_iter(roots.into_iter().map(|it| (it, false)));
    while let Some((function, is_finished)) = pending.pop() {
        if is_finished {
            order.push(function);
        } else if seen.insert(function) {
            pending.push((function, true));
            pending.extend(callees(function).map(|it| (it, false)));
        }
    }
    order
}
