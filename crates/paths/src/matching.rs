//! Matches the functions of two preparations of one program, as two releases may make them.

use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;

use crate::program::{Body, Callee};
use crate::{FunctionId, Program};

impl Program {
    /// For each function, the one in `other` that has its name, its graph and its calls.
    pub fn counterparts(&self, other: &Self) -> PrimaryMap<FunctionId, Option<FunctionId>> {
        let named = FxHashMap::from_iter(other.functions.iter().map(|(id, it)| (&it.name, id)));
        let alike = |(ours, theirs): (&Body, &Body)| {
            ours.outcomes == theirs.outcomes && self.callees(ours).eq(other.callees(theirs))
        };
        let counterparts = self.functions.values().map(|ours| {
            named.get(&ours.name).copied().filter(|&id| {
                let theirs = &other.functions[id];
                ours.graph == theirs.graph
                    && ours.blocks.values().zip(theirs.blocks.values()).all(alike)
            })
        });
        counterparts.collect()
    }

    fn callees(&self, block: &Body) -> impl Iterator<Item = Option<&str>> {
        block.calls.iter().map(|&callee| match callee {
            Callee::Direct(id) => Some(self.functions[id].name.as_str()),
            Callee::Indirect => None,
        })
    }
}
