use cranelift_entity::EntityRef;
use laneway_flow::Graph;

use super::*;
use crate::program::{Location, Routine, SourceFile};
use crate::testing;

/// A loop with two arms. Each block has its size, and its line within the function.
const LOOP: [(usize, usize); 7] = [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 1), (4, 5)];
const BLOCKS: [(u32, u32); 6] = [(3, 1), (6, 2), (9, 3), (12, 5), (4, 6), (2, 7)];

struct Written<'a> {
    symbol: &'a str,
    start: u32,
    edges: &'a [(usize, usize)],
    blocks: &'a [(u32, u32)],
    /// Where the source is that of another function, which was inlined.
    inlined: Option<&'a str>,
}

fn written(symbol: &str) -> Written<'_> {
    Written { symbol, start: 10, edges: &LOOP, blocks: &BLOCKS, inlined: None }
}

fn program(functions: &[Written<'_>]) -> Program {
    let mut program = testing::program([]);
    let sources = &mut program.sources;
    let file = sources.files.push(SourceFile { folder: "/".into(), name: "a.c".into(), md5: None });
    for &Written { symbol, start, edges, blocks, inlined } in functions {
        let mut function = testing::function(symbol, Graph::new(blocks.len(), edges.to_vec()), &[]);
        let [own, routine] = [symbol, inlined.unwrap_or(symbol)]
            .map(|name| sources.routines.push(Routine { name: name.into(), file, line: start }));
        let declared = Location { routine: own, file, line: start, inlined_at: None };
        function.location = Some(sources.locations.push(declared));
        for (body, &(size, line)) in function.blocks.values_mut().zip(blocks) {
            let inlined_at = inlined.and(function.location);
            let line =
                sources.locations.push(Location { routine, file, line: start + line, inlined_at });
            (body.parts[0].instructions, body.parts[0].locations, body.branch) =
                (size, vec![line], Some(line));
        }
        program.functions.push(function);
    }
    program
}

fn matched(new: &[Written<'_>], old: &[Written<'_>]) -> (Vec<Match>, f64) {
    let (old, runs) = (program(old), &|_, _| 1.0);
    let matches = program(new).match_with(&old, runs);
    let share = old.share_matched(runs, &matches);
    (matches.into(), share)
}

fn origins(found: &Match, blocks: usize) -> Vec<Option<usize>> {
    (0..blocks).map(|it| found.origins[Block::new(it)].map(|it| it.block.index())).collect()
}

#[test]
fn a_function_that_moved_or_was_renamed_matches_exactly() {
    let rust = |hash: char| format!("_ZN4tool4scan17h{}E", hash.to_string().repeat(16));
    for (new, old) in
        [("scan", "scan"), ("scan.7", "scan.12"), ("parse", "scan"), (&rust('a'), &rust('b'))]
    {
        let (matches, share) = matched(&[Written { start: 90, ..written(new) }], &[written(old)]);
        assert!(matches[0].is_exact && share == 1.0, "{new}");
    }
}

#[test]
fn namesakes_are_told_apart_by_their_blocks() {
    let small = |symbol| Written { edges: &[(0, 1)], blocks: &[(5, 1), (7, 2)], ..written(symbol) };
    let (matches, _) = matched(&[small("f"), written("f.1")], &[written("f"), small("f.1")]);
    assert!(matches.iter().map(|it| it.counterpart.unwrap().index()).eq([1, 0]));
}

#[test]
fn blocks_are_found_after_an_edit_has_moved_their_lines_and_reversed_a_branch() {
    // Block 1 is a new test, which may leave through block 2.
    let edges = [(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (4, 6), (5, 6), (6, 1), (6, 7)];
    let blocks = [(3, 1), (17, 2), (30, 3), (6, 4), (12, 7), (10, 5), (4, 8), (2, 9)];
    let (matches, share) =
        matched(&[Written { edges: &edges, blocks: &blocks, ..written("f") }], &[written("f")]);
    let expected = [Some(0), None, None, Some(1), Some(3), Some(2), Some(4), Some(5)];
    assert_eq!(origins(&matches[0], 8), expected);
    assert!(!matches[0].is_exact && share == 1.0);
}

#[test]
fn code_that_is_no_longer_inlined_gets_the_odds_of_its_copy() {
    let caller = Written { edges: &[], blocks: &[(2, 1)], ..written("main") };
    let (matches, _) = matched(
        &[caller, written("scan")],
        &[Written { inlined: Some("scan"), ..written("main") }],
    );
    assert_eq!(origins(&matches[1], 6), [0, 1, 2, 3, 4, 5].map(Some));
    assert!(matches[1].origins.values().flatten().all(|it| !it.is_same));
}

#[test]
fn unrelated_code_does_not_match() {
    let other =
        Written { edges: &[(0, 1), (0, 2)], blocks: &[(20, 1), (31, 4), (7, 9)], ..written("g") };
    let (matches, share) = matched(&[other], &[written("f")]);
    assert!(matches[0].counterpart.is_none() && share == 0.0);
}
