//! MOD/USE summaries of the program's functions, from the callees upwards.
//!
//! A summary covers only the blocks that can still return. Whoever sees the effects of the others
//! got there by an exception or by `longjmp`, and both of those are barriers. A function that may
//! synchronize, or call what is unknown, has no summary.

use std::collections::BTreeSet;
use std::sync::Arc;

use cranelift_entity::SecondaryMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::effects::{Effects, Footprint, Footprints, Root};
use super::function::FunctionView;
use super::postorder::postorder;
use super::provenance::{Derivation, Object, ObjectId, inputs};
use crate::code::{Callee, FunctionId, Op, Value};

#[derive(Clone, Default, PartialEq)]
struct Summary {
    effects: Effects,
    frees: bool,
}

struct Solver<'a> {
    functions: &'a [(FunctionId, FunctionView)],
    places: FxHashMap<FunctionId, usize>,
    /// The instructions of each function that touch memory and can be followed by a return.
    steps: Vec<Vec<Value>>,
    summaries: Vec<Option<Summary>>,
}

/// Gives each call of the `wanted` functions the summary of its callee, if that has one.
pub fn apply(
    functions: &mut [(FunctionId, FunctionView)],
    retained: Vec<Vec<bool>>,
    wanted: &FxHashSet<FunctionId>,
    is_concurrent: bool,
) {
    let Solver { places, summaries, .. } = Solver::new(functions, retained).solved();
    let share = |Summary { effects, frees }| {
        let hides_flags = is_concurrent && !effects.writes.is_empty();
        (Arc::new(Effects { hides_flags, ..effects }), frees)
    };
    let summaries = Vec::from_iter(summaries.into_iter().map(|it| it.map(share)));
    for (_, function) in functions.iter_mut().filter(|it| wanted.contains(&it.0)) {
        for value in function.body.values.keys() {
            let callee = callee(&places, &function.body.values[value].op);
            if let Some((effects, frees)) = callee.and_then(|it| summaries[it].clone()) {
                function.body.values[value].traits.frees &= frees;
                function.describe_call(value, effects, false);
            }
        }
    }
}

fn callee(places: &FxHashMap<FunctionId, usize>, op: &Op) -> Option<usize> {
    let Op::Call(call) = op else { return None };
    let Callee::Direct(id) = call.callee else { return None };
    places.get(&id).copied()
}

impl<'a> Solver<'a> {
    fn new(functions: &'a [(FunctionId, FunctionView)], retained: Vec<Vec<bool>>) -> Self {
        let finals = functions.iter().enumerate().filter(|it| it.1.1.linkage.is_final);
        let steps = |(_, FunctionView { body, .. }): &(FunctionId, FunctionView)| {
            let returning = body.returning_blocks();
            let blocks = body.blocks.iter().filter(|it| returning[it.0]);
            let code = blocks.flat_map(|it| it.1.instructions.iter().copied());
            let touches =
                |op: &Op| op.is_irreplaceable() || matches!(op, Op::Load(_) | Op::Store(..));
            code.filter(|&it| touches(&body.values[it].op)).collect()
        };
        let empty = |retained| {
            Some(Summary { effects: Effects { retained, ..Effects::default() }, frees: false })
        };
        Self {
            functions,
            places: finals.map(|(place, function)| (function.0, place)).collect(),
            steps: functions.iter().map(steps).collect(),
            summaries: retained.into_iter().map(empty).collect(),
        }
    }

    fn callees(&self, place: usize) -> impl Iterator<Item = usize> {
        let values = &self.functions[place].1.body.values;
        self.steps[place].iter().filter_map(|&it| callee(&self.places, &values[it].op))
    }

    fn solved(mut self) -> Self {
        let order = postorder(0..self.functions.len(), |it| self.callees(it));
        let mut callers = vec![Vec::new(); order.len()];
        for (rank, &place) in order.iter().enumerate() {
            self.callees(place).for_each(|callee| callers[callee].push(rank));
        }
        // In sweeps, so that a large recursion is not gone over again for each of its members.
        let mut pending = BTreeSet::from_iter(0..order.len());
        let mut rank = 0;
        while let Some(&next) = pending.range(rank..).next().or(pending.first()) {
            pending.remove(&next);
            let (place, summary) = (order[next], self.grown(order[next]));
            if summary != self.summaries[place] {
                self.summaries[place] = summary;
                pending.extend(&callers[place]);
            }
            rank = next + 1;
        }
        self
    }

    /// The function's summary, with what its callees are now known to do.
    fn grown(&self, place: usize) -> Option<Summary> {
        let (function, steps) = (&self.functions[place].1, &self.steps[place]);
        let is_unknown = |&step: &Value| match &function.body.values[step].op {
            op if let Some(callee) = callee(&self.places, op) => self.summaries[callee].is_none(),
            op => op.synchronizes() || matches!(op, Op::Write),
        };
        if steps.iter().any(is_unknown) {
            return None;
        }
        let mut summary = self.summaries[place].clone()?;
        let (own, mut roots) =
            (&mut summary.effects, Roots { function, known: SecondaryMap::new() });
        for &step in steps {
            let (definition, tag) = (&function.body.values[step], &function.claims[step].tag);
            let (theirs, frees) = match &definition.op {
                op @ (Op::Load(access) | Op::Store(access, _)) => {
                    let set = if op.writes() { &mut own.writes } else { &mut own.reads };
                    let (span, tag) = (Some((0, access.bytes)), tag.clone());
                    roots.add(set, access.address, &Footprint { root: Root::Loaded, span, tag });
                    continue;
                }
                op if let Some(callee) = callee(&self.places, op) => {
                    self.summaries[callee].as_ref().map(|it| (&it.effects, it.frees))?
                }
                _ => (function.effects[step].as_deref()?, definition.traits.frees),
            };
            summary.frees |= frees;
            own.reads_hidden_state |= theirs.reads_hidden_state;
            roots.add_call(&mut own.reads, step, &theirs.reads, &theirs.retained);
            roots.add_call(&mut own.writes, step, &theirs.writes, &theirs.retained);
        }
        Some(summary)
    }
}

/// Names the objects of a function's pointers as its callers can.
struct Roots<'a> {
    function: &'a FunctionView,
    known: SecondaryMap<Value, Option<Vec<Root>>>,
}

impl Roots<'_> {
    /// Adds `bytes`, as if their root were `pointer`.
    fn add(&mut self, set: &mut Footprints, pointer: Value, bytes: &Footprint) {
        let FunctionView { body, pointers, origins, .. } = self.function;
        let (base, offset) = body.split_offset(pointer);
        let start = pointers[base].constant_offset.or(body.parameters.contains(&base).then_some(0));
        let span = start
            .zip(bytes.span)
            .map(|(start, (at, length))| (start.wrapping_add(offset).wrapping_add(at), length));
        for &root in self.of(base) {
            let span = span.filter(|_| matches!(root, Root::Parameter(_) | Root::Global(_)));
            set.add(Footprint { root, span, tag: bytes.tag.clone() }, origins[pointer]);
        }
    }

    fn add_call(
        &mut self,
        set: &mut Footprints,
        call: Value,
        theirs: &Footprints,
        retained: &[bool],
    ) {
        let function = self.function;
        for (footprint, origins) in theirs.iter() {
            let tag = footprint.tag.clone().or_else(|| function.claims[call].tag.clone());
            let footprint = Footprint { tag, ..*footprint };
            for argument in function.arguments_under(call, footprint.root, retained) {
                if function.origins[argument].meets(origins) {
                    self.add(set, argument, &footprint);
                }
            }
            if !matches!(footprint.root, Root::Parameter(_)) {
                set.add(footprint, origins);
            }
        }
    }

    fn of(&mut self, pointer: Value) -> &[Root] {
        let FunctionView { body, pointers, .. } = self.function;
        self.known[pointer].get_or_insert_with(|| {
            let (mut roots, mut seen, mut pending) =
                (Vec::new(), FxHashSet::default(), vec![pointer]);
            while let Some(value) = pending.pop() {
                let parameter = body.parameters.iter().position(|&it| it == value);
                match (inputs(body, &pointers[value], value), pointers[value].derivation) {
                    (Some(inputs), _) => {
                        pending.extend(inputs.into_iter().filter(|&it| seen.insert(it)))
                    }
                    _ if let Some(place) = parameter => roots.push(Root::Parameter(place as u32)),
                    (
                        _,
                        Derivation::Object(Object {
                            id: ObjectId::Global(global),
                            is_constant,
                            ..
                        }),
                    ) => {
                        roots.extend((!is_constant).then_some(Root::Global(global)));
                    }
                    // Its own stack slots end with it.
                    (_, Derivation::Object(_)) => {
                        roots.extend(
                            matches!(body.values[value].op, Op::Call(_)).then_some(Root::Fresh),
                        );
                    }
                    _ => roots.push(Root::Loaded),
                }
            }
            roots
        })
    }
}
