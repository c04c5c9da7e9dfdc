//! Adds fast paths to calls and loops, and turns branches into selects.
//!
//! Every function here is unsafe for one reason: its edit must have been checked against the function.
#![allow(unsafe_op_in_unsafe_fn)]

use std::ptr::null_mut;

use laneway_optimize::code::Value;
use laneway_optimize::edit::*;
use llvm_sys::core::LLVMGetBasicBlockTerminator;

use crate::Function;
use crate::shim::*;

pub(super) unsafe fn add_fast_paths(function: Function<'_>, calls: &[FastCall]) {
    let values = function.values();
    let plan = |&CountedPath { path, hits, misses }: &CountedPath| {
        let kind = match path {
            FastPath::FirstByte => FastPathKind::FirstByte,
            FastPath::Vectors(_) => FastPathKind::Vectors,
            FastPath::Pieces { .. } => FastPathKind::Pieces,
            FastPath::SingleThreaded => FastPathKind::SingleThreaded,
        };
        let (shortest, longest) = path.lengths().into_inner();
        FastPathPlan { kind, shortest, longest, hits, misses }
    };
    for FastCall { call, paths } in calls {
        let plans = Vec::from_iter(paths.iter().map(plan));
        laneway_add_fast_paths(values[*call], plans.as_ptr(), plans.len());
    }
}

pub(super) unsafe fn select(function: Function<'_>, selections: &[Selection]) {
    let (graph, blocks, values) = (function.graph(), function.blocks(), function.values());
    for selection in selections {
        match selection {
            Selection::Keep(place) => laneway_mark_unpredictable(values[*place]),
            Selection::Convert(Conversion { head, arrivals, steps }) => {
                let handles = |step: &[_; 2]| {
                    step.map(|it: Option<_>| it.map_or(null_mut(), |it| values[it]))
                };
                let steps = Vec::from_iter(steps.iter().map(handles));
                let (branch, join) =
                    (LLVMGetBasicBlockTerminator(blocks[*head]), blocks[graph.target(arrivals[0])]);
                laneway_convert_to_selects(branch, join, steps.as_ptr(), steps.len());
            }
        }
    }
    laneway_merge_straight_blocks(function.raw());
}

pub(super) unsafe fn vectorize_scans(function: Function<'_>, scans: &[CountedScan]) {
    let (graph, blocks) = (function.graph(), function.blocks());
    let values = function.values_and_constants();
    let bound = |&Bound { counter, limit, order, falls }: &Bound| ScanBound {
        counter: values[counter],
        limit: limit.map_or(null_mut(), |it| values[it]),
        order: match order {
            Order::Unequal => ScanOrder::Unequal,
            Order::Unsigned => ScanOrder::Unsigned,
            Order::Signed => ScanOrder::Signed,
        },
        falls,
    };
    let ranges_of = |test: &ByteTest| match &test.matching {
        Matching::Ranges(all) => all.iter().map(|it| [*it.start(), *it.end()]).collect(),
        _ => Vec::new(),
    };
    let test = |(test, ranges): (&ByteTest, &Vec<[u8; 2]>)| ScanTest {
        stream: test.stream,
        ranges: list(ranges),
        sought: if let Matching::Value(it) = test.matching { values[it] } else { null_mut() },
        other_stream: if let Matching::Stream(it) = test.matching { it } else { 0 },
        stops_inside: test.stops_at_match,
    };
    for CountedScan { scan, vectors: [partial_vectors, whole_vectors] } in scans {
        let cycle = Vec::from_iter(scan.cycle.iter().map(|&it| blocks[graph.source(it)]));
        let counters = Vec::from_iter(
            scan.counters.iter().map(|&(phi, step)| ScanCounter { phi: values[phi], step }),
        );
        let bounds = Vec::from_iter(scan.bounds.iter().map(bound));
        let streams = Vec::from_iter(scan.streams.iter().map(|&it| values[it]));
        let stores = Vec::from_iter(scan.stores.iter().map(|&it| values[it]));
        let ranges = Vec::from_iter(scan.tests.iter().map(ranges_of));
        let tests = Vec::from_iter(scan.tests.iter().zip(&ranges).map(test));
        laneway_vectorize_scan(&ScanPlan {
            cycle: list(&cycle),
            counters: list(&counters),
            bounds: list(&bounds),
            streams: list(&streams),
            stores: list(&stores),
            tests: list(&tests),
            partial_vectors: *partial_vectors,
            whole_vectors: *whole_vectors,
        });
    }
}

pub(super) unsafe fn inline_self_calls(function: Function<'_>, calls: &[Value]) {
    let values = function.values();
    let calls = Vec::from_iter(calls.iter().map(|&it| values[it]));
    laneway_inline_self_calls(function.raw(), calls.as_ptr(), calls.len());
}
