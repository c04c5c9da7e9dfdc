//! A choice, written out as the instructions to add to a function and the results to replace.

use std::collections::{BTreeMap, BTreeSet};

use super::guards::WIDEST_GUARD;
use super::motion::Choice;
use super::names::{Name, Names, Term};
use super::scan::Source;
use super::threads::{PointId, StretchId, Supply, Threads};
use crate::code::{Definition, Op, Value};
use crate::edit::{Carrier, CarrierId, Formula, Patch, StoreGuard};

/// Its offset, size and carrier.
type GuardedLoad = (i64, u32, CarrierId);

struct Writer<'a, 'b> {
    threads: &'b mut Threads<'a>,
    held: &'b BTreeSet<StretchId>,
    patch: Patch,
    stretches: BTreeMap<StretchId, CarrierId>,
    points: BTreeMap<PointId, CarrierId>,
    /// The phis that lack their inputs.
    pending: Vec<PointId>,
    /// By store and base.
    guarded: BTreeMap<(Value, Name), Vec<GuardedLoad>>,
}

pub fn write(threads: &mut Threads<'_>, choice: &Choice) -> Patch {
    let (patch, stretches, points, pending, guarded) = Default::default();
    let held = &choice.held;
    let mut writer = Writer { threads, held, patch, stretches, points, pending, guarded };
    for user in &choice.users {
        let carrier = writer.stretch(user.stretch, user.value);
        writer.patch.reused.push((user.value, carrier));
    }
    while let Some(point) = writer.pending.pop() {
        writer.fill(point);
    }
    writer.group_guards();
    writer.patch.quiet_calls = writer.threads.body.quiet_calls();
    writer.patch
}

impl Writer<'_, '_> {
    fn add(&mut self, carrier: Carrier, like: Value) -> CarrierId {
        self.patch.carriers.push((carrier, like))
    }

    fn stretch(&mut self, id: StretchId, like: Value) -> CarrierId {
        if let Some(&carrier) = self.stretches.get(&id) {
            return carrier;
        }
        let mut carrier = match &self.threads.stretches[id].supply {
            Supply::Source(source) => self.source(&source.clone(), like),
            &Supply::Point(point) => self.point(point),
            Supply::Blocked(_) => unreachable!("a blocked stretch holds nothing"),
        };
        for (store, name) in self.threads.stretches[id].guards.clone().into_iter().rev() {
            let names = &mut self.threads.names;
            let Term::Load(read) = names[name].term else { unreachable!("only loads have guards") };
            let ((base, offset), reload) = (names.split_address(read.address), self.formula(name));
            carrier = self.add(Carrier::Guarded(carrier, reload), like);
            self.guarded.entry((store, base)).or_default().push((offset, read.bytes, carrier));
        }
        *self.stretches.entry(id).or_insert(carrier)
    }

    fn source(&mut self, source: &Source, like: Value) -> CarrierId {
        let carrier = match *source {
            Source::Result(value) => {
                self.weaken(value);
                Carrier::Existing(value)
            }
            Source::Operand(value) => {
                if !matches!(self.threads.body.values[like].op, Op::Load(_)) {
                    self.weaken(value);
                }
                Carrier::Existing(value)
            }
            Source::Constant(constant) => Carrier::Constant(constant),
            Source::Select(select, ref sides) => {
                Carrier::Select(select, sides.each_ref().map(|side| self.source(side, like)))
            }
        };
        self.add(carrier, like)
    }

    fn point(&mut self, id: PointId) -> CarrierId {
        if let Some(&carrier) = self.points.get(&id) {
            return carrier;
        }
        let point = &self.threads.points[id];
        let carrier = self.add(Carrier::Phi(point.block, Vec::new()), point.like);
        self.pending.push(id);
        *self.points.entry(id).or_insert(carrier)
    }

    fn fill(&mut self, id: PointId) {
        let point = &self.threads.points[id];
        let (block, like, mut inputs) = (point.block, point.like, Vec::new());
        for link in point.inputs.clone() {
            let carrier = if self.held.contains(&link.from) {
                self.stretch(link.from, like)
            } else {
                let name = self.threads.stretches[link.from].name.expect("an insertion has a name");
                let formula = self.formula(name);
                self.add(Carrier::Computed(link.edge, formula), like)
            };
            inputs.push((link.edge, carrier));
        }
        self.patch.carriers[self.points[&id]].0 = Carrier::Phi(block, inputs);
    }

    fn group_guards(&mut self) {
        for ((store, base), mut loads) in std::mem::take(&mut self.guarded) {
            loads.sort_unstable();
            let is_near = |a: &GuardedLoad, b: &GuardedLoad| b.0.abs_diff(a.0) < WIDEST_GUARD;
            for group in loads.chunk_by(is_near) {
                let offset = group[0].0;
                let end = |&(at, bytes, _): &GuardedLoad| at.abs_diff(offset) + u64::from(bytes);
                self.patch.guards.push(StoreGuard {
                    store,
                    base: formula(&self.threads.names, base),
                    offset,
                    bytes: group.iter().map(end).max().expect("a group has a load"),
                    carriers: group.iter().map(|load| load.2).collect(),
                });
            }
        }
    }

    fn formula(&mut self, name: Name) -> Formula {
        let names = &self.threads.names;
        let leaves = names[name].leaves.iter().copied();
        for phi in Vec::from_iter(leaves.filter(|&leaf| names.is_representative(leaf))) {
            self.weaken(phi);
        }
        formula(&self.threads.names, name)
    }

    /// Names ignore flags, so all that a name was made from has to do without them.
    fn weaken(&mut self, value: Value) {
        let (Threads { body, names, .. }, mut pending) = (&*self.threads, vec![value]);
        while let Some(value) = pending.pop() {
            let Definition { op, block, .. } = &body.values[value];
            let goes_on =
                block.is_some() && names.is_expanded(value) || names.is_representative(value);
            if !goes_on && matches!(op, Op::Load(_)) {
                self.patch.weakened.insert(value);
            } else if goes_on && self.patch.weakened.insert(value) {
                match op {
                    Op::Phi(inputs) => pending.extend(inputs.iter().map(|input| input.1)),
                    _ => pending.extend(op.operands()),
                }
            }
        }
    }
}

fn formula(names: &Names<'_>, name: Name) -> Formula {
    let like = || names[name].like.expect("it was made from an instruction");
    match &names[name].term {
        &Term::Leaf(value) => Formula::Value(value),
        Term::Sum(sum) => Formula::Sum {
            bits: sum.bits,
            constant: sum.constant,
            parts: sum.parts.iter().map(|&(part, factor)| (formula(names, part), factor)).collect(),
        },
        &Term::Address(base, offset) => {
            Formula::Address([base, offset].map(|part| formula(names, part)).into())
        }
        Term::Apply(_, _, operands) | Term::Call(_, operands) => {
            Formula::Apply(like(), operands.iter().map(|&it| formula(names, it)).collect())
        }
        Term::Load(read) => Formula::Load(like(), formula(names, read.address).into()),
    }
}
