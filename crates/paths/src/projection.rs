//! Takes paths of any kind apart into the acyclic paths of single functions.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use cranelift_entity::PrimaryMap;
use laneway_flow::{Block, Edge, Graph, Order, Path};

use crate::program::Site;
use crate::{FunctionId, Kind, Profile, Role, Transfer, Walk};

/// What one activation of a function contributes to a walk.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Fragment {
    /// The call whose return begins it, if the walk lacks the way to that call.
    resumes: Option<Site>,
    start: Block,
    edges: Vec<Edge>,
    exit: Option<Edge>,
    /// The call in which the walk ends, if it does.
    suspends: Option<Site>,
}

type Fragments = BTreeMap<Fragment, u64>;

pub fn project(profile: &Profile) -> PrimaryMap<FunctionId, Vec<Path>> {
    let functions = &profile.program().functions;
    let mut fragments: PrimaryMap<FunctionId, Fragments> =
        functions.keys().map(|_| Fragments::new()).collect();
    for (walk, count) in profile.walks().filter(|(walk, _)| walk.role == Role::Whole) {
        for (function, fragment) in take_apart(&walk) {
            // The context path that comes back from the call repeats the way to it.
            if fragment.suspends.is_none() || profile.kind() == Kind::Piecewise {
                add(&mut fragments[function], fragment, count);
            }
        }
    }
    fragments.into_iter().map(|(id, fragments)| join(&functions[id].graph, fragments)).collect()
}

fn add(fragments: &mut Fragments, fragment: Fragment, count: u64) {
    let total = fragments.entry(fragment).or_default();
    *total = total.saturating_add(count);
}

/// The fragments that end in the walk's active suffix, or not at all.
fn take_apart(walk: &Walk) -> Vec<(FunctionId, Fragment)> {
    let (mut fragments, mut callers, mut current) = (Vec::new(), Vec::new(), None);
    for (place, step) in walk.steps.iter().enumerate() {
        let mut fragment = current.take().unwrap_or_else(|| Fragment {
            resumes: step.resumed_call(),
            start: step.block,
            edges: Vec::new(),
            exit: None,
            suspends: None,
        });
        fragment.suspends = step.call();
        match step.next {
            Transfer::Edge(edge) if place + 1 == walk.steps.len() => {
                fragments.push((step.function, Fragment { exit: Some(edge), ..fragment }));
            }
            Transfer::Edge(edge) => {
                fragment.edges.push(edge);
                current = Some(fragment);
            }
            Transfer::Call => callers.push((step.function, fragment)),
            Transfer::Return | Transfer::End => {
                fragments.extend((place >= walk.boundary).then_some((step.function, fragment)));
                if step.next == Transfer::Return {
                    current = callers.pop().map(|(_, caller)| caller);
                }
            }
            Transfer::Surrogate => {}
        }
    }
    fragments.extend(callers);
    fragments
}

/// Joins the fragments that end in a call to those that begin at its return.
fn join(graph: &Graph, fragments: Fragments) -> Vec<Path> {
    let order = Order::new(graph);
    let mut joined = Joined::default();
    let mut tails: BTreeMap<_, Vec<(Fragment, u64)>> = BTreeMap::new();
    for (fragment, count) in fragments {
        match fragment.resumes {
            Some(site) => {
                tails.entry((order.rank(site.block), site)).or_default().push((fragment, count))
            }
            None => joined.add(fragment, count),
        }
    }
    for ((_, site), mut tails) in tails {
        let mut heads = Vec::from_iter(joined.heads.remove(&site).unwrap_or_default());
        heads.sort_by_key(|&(_, count)| count);
        tails.sort_by_key(|&(_, count)| Reverse(count));
        for (tail, mut left) in tails {
            while let Some((head, available)) = heads.last_mut().filter(|_| left > 0) {
                let count = left.min(*available);
                let edges = [&head.edges[..], &tail.edges[..]].concat();
                joined.add(Fragment { start: head.start, edges, ..tail }, count);
                (left, *available) = (left - count, *available - count);
                heads.pop_if(|(_, available)| *available == 0);
            }
            // A call returns more often than it is made if the callee forks.
            if left > 0 {
                joined.add(tail, left);
            }
        }
    }
    // The heads that are left over never came back, like a Ball-Larus path that is not finished.
    let path = |(Fragment { start, edges, exit, .. }, count)| Path { start, edges, exit, count };
    joined.whole.into_iter().map(path).collect()
}

#[derive(Default)]
struct Joined {
    whole: Fragments,
    heads: BTreeMap<Site, Fragments>,
}

impl Joined {
    fn add(&mut self, fragment: Fragment, count: u64) {
        let fragments = match fragment.suspends {
            Some(site) => self.heads.entry(site).or_default(),
            None => &mut self.whole,
        };
        add(fragments, Fragment { resumes: None, ..fragment }, count);
    }
}
