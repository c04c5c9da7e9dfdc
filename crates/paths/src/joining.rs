//! The descriptions of a program's shards, side by side as one program.

use std::ops::Range;

use cranelift_entity::EntityRef;

use crate::program::{Callee, Function};
use crate::{FunctionId, Program};

impl Program {
    /// No path follows a direct call from one part to another. It has no sources, and no identity.
    pub fn joining<'a>(name: String, parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut whole = Self { name, ..Self::default() };
        for part in parts {
            let first = whole.functions.len();
            whole
                .functions
                .extend(part.functions.values().map(|it| it.renumbered(|id| first + id)));
        }
        whole
    }

    /// One of those that it was joined from, by the places of its functions, if it has such a part.
    pub fn part(&self, places: Range<usize>) -> Option<Self> {
        let functions = self.functions.values().as_slice().get(places.clone())?;
        let mut calls = functions.iter().flat_map(|it| it.blocks.values()).flat_map(|it| &it.calls);
        let is_closed =
            calls.all(|it| !matches!(it, Callee::Direct(id) if !places.contains(&id.index())));
        let renumbered = |it: &Function| it.renumbered(|id| id - places.start);
        is_closed.then(|| Self {
            functions: functions.iter().map(renumbered).collect(),
            ..Self::default()
        })
    }
}

impl Function {
    fn renumbered(&self, new_place: impl Fn(usize) -> usize) -> Self {
        let mut function = Self { location: None, ..self.clone() };
        for body in function.blocks.values_mut() {
            body.branch = None;
            body.parts.iter_mut().for_each(|part| part.locations.clear());
            for callee in &mut body.calls {
                if let Callee::Direct(id) = callee {
                    *id = FunctionId::new(new_place(id.index()));
                }
            }
        }
        function
    }
}

#[cfg(test)]
mod tests {
    use laneway_flow::Graph;

    use super::*;
    use crate::testing::{function, program};

    #[test]
    fn a_part_comes_back_with_its_own_calls() {
        let calling = |name, callee| {
            function(name, Graph::new(1, []), &[(0, Callee::Direct(FunctionId::new(callee)))])
        };
        let parts = [program([calling("a", 0)]), program([calling("b", 1), calling("c", 0)])];
        let whole = Program::joining(String::new(), &parts);
        assert_eq!(whole.functions[FunctionId::new(1)], calling("b", 2));
        assert_eq!(whole.part(1..3).unwrap().functions, parts[1].functions);
        assert_eq!([whole.part(0..2), whole.part(1..4)], [None, None]);
    }
}
