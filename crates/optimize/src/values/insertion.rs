//! Where a computation may be inserted. x86-64 cannot delay an exception, so one that might trap
//! goes only where it is sure to run anyway, or is proved not to.

use std::collections::BTreeSet;

use cranelift_entity::SecondaryMap;
use laneway_flow::Block;

use super::lattice::{Anticipation, Availability, Certainty};
use super::names::{Name, Names, Read, Term};
use super::threads::{Link, PointId, StretchId, Threads};
use crate::code::{Code, Exit, Op};

/// The search for an earlier access to an address gives up after this many blocks.
const MOST_BLOCKS_SEARCHED: usize = 64;

/// The stretches at whose end the value can be computed on any path.
pub struct Harmless(SecondaryMap<StretchId, bool>);

impl Harmless {
    pub fn new(threads: &mut Threads<'_>) -> Self {
        let available = Availability::new(threads);
        let partial = threads.links().filter(|link| available.at(link.to) == Certainty::May);
        let ends: BTreeSet<_> = partial.map(|link| link.from).collect();
        let mut harmless = SecondaryMap::new();
        for id in ends {
            let (block, Some(name)) = (threads.stretches[id].block, threads.stretches[id].name)
            else {
                continue;
            };
            let entry = &threads.names[name];
            harmless[id] = match entry.term {
                _ if entry.traps || threads.names.has_inner_loads(name) => false,
                Term::Load(read) => is_readable(threads, block, read),
                _ => true,
            };
        }
        Self(harmless)
    }
}

fn is_readable(threads: &mut Threads<'_>, block: Block, read: Read) -> bool {
    let (base, offset) = threads.names.split_address(read.address);
    let end = u64::try_from(offset).ok().map(|offset| offset + u64::from(read.bytes));
    let is_in_object = matches!((&threads.names[base].term, end),
        (&Term::Leaf(object), Some(end)) if end <= threads.code.readable_bytes(object));
    is_in_object || was_accessed(threads.code, &mut threads.names, block, read)
}

/// Whether every path to the end of `block` has touched the bytes, and cannot have freed them since.
fn was_accessed(code: &dyn Code, names: &mut Names<'_>, block: Block, read: Read) -> bool {
    let body = code.body();
    let (mut seen, mut pending) = (BTreeSet::new(), vec![(block, read.address)]);
    while let Some((block, address)) = pending.pop() {
        if !seen.insert((block, address)) {
            continue;
        }
        match touched_in(code, names, block, (address, read.bytes)) {
            Some(true) => continue,
            None if seen.len() < MOST_BLOCKS_SEARCHED && !body.graph.incoming(block).is_empty() => {
            }
            _ => return false,
        }
        for &edge in body.graph.incoming(block) {
            let Some(before) = names.before_edge(address, edge) else { return false };
            pending.push((body.graph.source(edge), before));
        }
    }
    true
}

/// None if the block says nothing about the bytes.
fn touched_in(
    code: &dyn Code,
    names: &mut Names<'_>,
    block: Block,
    (address, bytes): (Name, u32),
) -> Option<bool> {
    let (body, (base, offset), object) =
        (code.body(), names.split_address(address), names.object(address));
    for &value in body.blocks[block].instructions.iter().rev() {
        let definition = &body.values[value];
        match definition.op {
            Op::Phi(_) => break,
            _ if names[address].leaves.contains(&value) => return Some(false),
            _ if definition.may_free() && object.is_none_or(|it| code.may_free(value, it)) => {
                return Some(false);
            }
            Op::Load(access) | Op::Store(access, _) => {
                let touched = names.of(access.address);
                let (touched, first) = names.split_address(touched);
                let spare = access.bytes.checked_sub(bytes).map(u64::from);
                if touched == base && Some(offset.wrapping_sub(first).cast_unsigned()) <= spare {
                    return Some(true);
                }
            }
            _ => {}
        }
    }
    None
}

/// What code motion and speculation can do on one graph.
pub struct Insertions<'a> {
    threads: &'a Threads<'a>,
    harmless: &'a Harmless,
    anticipated: Anticipation,
}

/// The reach of code motion alone (section 6.3.1.2).
pub struct Hoisting {
    /// A computation can be hoisted across these points without adding one to any path.
    pub movable: Anticipation,
    /// Those that have their value once that is done.
    pub supplied: SecondaryMap<PointId, bool>,
}

impl<'a> Insertions<'a> {
    pub fn new(threads: &'a Threads<'a>, harmless: &'a Harmless) -> Self {
        Self { threads, harmless, anticipated: Anticipation::new(threads, |_| false) }
    }

    /// Whether the edge can hold code, and the operands are in registers there.
    fn is_possible(&self, link: Link) -> bool {
        let (threads, stretch) = (self.threads, &self.threads.stretches[link.from]);
        let holds_code = match threads.body.blocks[stretch.block].exit {
            Exit::Indirect(_) | Exit::Unreachable => false,
            Exit::Other => threads.body.is_return_from_call(link.edge),
            _ => true,
        };
        holds_code
            && threads.order.is_reachable(stretch.block)
            && stretch.name.is_some_and(|name| !threads.names.has_inner_loads(name))
    }

    pub fn is_safe(&self, link: Link) -> bool {
        self.is_possible(link) && (self.anticipated.is_must(link.to) || self.harmless.0[link.from])
    }

    /// A point that would need an impossible insertion prevents motion, just as the region does.
    pub fn hoisting(&self, available: &Availability<'_>) -> Hoisting {
        let threads = self.threads;
        let mut stuck = BTreeSet::new();
        loop {
            let movable = Anticipation::new(threads, |point| stuck.contains(&point));
            let prevents = |point| available.at(point) == Certainty::May && !movable.is_must(point);
            let left = Availability::with_kills(threads, prevents);
            let mut supplied = SecondaryMap::new();
            for point in threads.points.keys() {
                supplied[point] = !prevents(point) && left.at(point) != Certainty::No;
            }
            let is_missing = |link: &Link| match threads.stretches[link.from].point() {
                Some(point) => !supplied[point],
                None => available.after(link.from) == Certainty::No,
            };
            let before = stuck.len();
            let hoisted =
                |link: &Link| available.at(link.to) == Certainty::May && movable.is_must(link.to);
            let missing = threads.links().filter(hoisted).filter(is_missing);
            stuck.extend(missing.filter(|&link| !self.is_possible(link)).map(|link| link.to));
            if stuck.len() == before {
                return Hoisting { movable, supplied };
            }
        }
    }
}
