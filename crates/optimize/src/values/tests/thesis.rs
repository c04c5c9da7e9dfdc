//! The worked examples. Those whose figure is a drawing are rebuilt from the prose.

use super::estimate::CmpRegion;
use super::*;
use crate::code::{Binary, Body, Op, Predicate, Type};

const INDEX: Type = Type::Integer(64);

/// Runs through the blocks, each with how often it ran.
fn runs(builder: &Builder, runs: &[(&[usize], u64)]) -> Vec<Path> {
    let edges = |blocks: &[usize]| blocks.windows(2).map(|it| builder.edge(it[0], it[1])).collect();
    runs.iter().map(|&(blocks, count)| whole_path(edges(blocks), count)).collect()
}

fn reused(patch: &Patch) -> Vec<Value> {
    let mut users: Vec<_> = patch.reused.iter().map(|it| it.0).collect();
    users.sort_unstable();
    users
}

fn copies(plan: &Plan) -> Vec<usize> {
    plan.by_block().values().map(Vec::len).collect()
}

/// The function and its flow after a plan that copies only empty blocks.
fn carried_out(plan: &Plan, body: &Body, paths: &[Path]) -> (Function, Flow) {
    let mut function = unfolded(body, plan);
    let Body { graph, blocks, values, .. } = &mut function.body;
    for (block, code) in blocks.iter() {
        code.instructions.iter().for_each(|&value| values[value].block = Some(block));
    }
    let follow = |path: &Path| {
        let step = |block: &mut Block, &edge: &Edge| {
            let copy = graph.outgoing(*block)[body.graph.slot(edge)];
            *block = graph.target(copy);
            Some(copy)
        };
        whole_path(path.edges.iter().scan(Block::new(0), step).collect(), path.count)
    };
    let flow = Flow::new(graph, &Vec::from_iter(paths.iter().map(follow)));
    (function, flow)
}

/// Figure 3.1: `A[min]` is `A[0]`, the last `A[i]` or the last `A[min]`, by the path.
#[test]
fn firstmin_loads_the_least_element_on_no_path() {
    let mut builder = Builder::new(5, &[(0, 1), (1, 2), (1, 3), (2, 3), (3, 1), (3, 4)]);
    let array = builder.parameter(Type::Pointer);
    let [zero, one, end] = [0, 1, 9].map(|it| builder.integer(INDEX, it));
    let element = |builder: &mut Builder, block, index| {
        let address = Op::Element { base: array, index, scale: 1, offset: 0 };
        let address = builder.push(block, Type::Pointer, address);
        builder.load(block, address)
    };
    element(&mut builder, 0, zero);
    let (i, min) = (builder.phi(1, &[(0, one)]), builder.phi(1, &[(0, zero)]));
    let (current, least) = (element(&mut builder, 1, i), element(&mut builder, 1, min));
    builder.branch(1, Predicate::BELOW, current, least);
    let next_min = builder.phi(3, &[(1, min), (2, i)]);
    let next = builder.push(3, INDEX, Op::Binary(Binary::Add, i, one));
    builder.branch(3, Predicate::BELOW, next, end);
    builder.close_loop(i, 3, next);
    builder.close_loop(min, 3, next_min);
    let flow = Flow::new(&builder.0.graph, &runs(&builder, &[(&[0, 1, 2, 3, 1, 3, 4], 1)]));
    let program = builder.program();

    let loads = |reach| Threads::new(&program.0[0], &flow, reach, false, |_, it| it == least);
    let (patch, removed, inserted) = motion(&mut loads(GENERAL), PreStrategy::Motion);
    assert_eq!((reused(&patch), removed, inserted), (vec![least], 2.0, 0.0));
    assert!(run_patched(&program, &[(function(0), patch)], &[0, 9, 5, 7, 2]).finished);
    assert!(motion(&mut loads(Reach::Separable), PreStrategy::Motion).0.reused.is_empty());
}

/// Figure 3.3: S2 and S5 compute -3a, and S3 and S4 compute -a. The figure has `a + x` for S5,
/// which is -2a. Where the thesis follows the same program's thread, it has `b + x`.
#[test]
fn algebra_finds_values_that_no_variable_holds() {
    let mut builder = Builder::new(1, &[]);
    let a = builder.parameter(WORD);
    // A word has four bits.
    let [two, minus_one, minus_two, minus_three] = [2, 15, 14, 13].map(|it| builder.constant(it));
    let mut compute = |op, left, right| builder.push(0, WORD, Op::Binary(op, left, right));
    let b = compute(Binary::Mul, minus_two, a);
    let s2 = compute(Binary::Sub, b, a);
    let twice = compute(Binary::Mul, two, b);
    let s3 = compute(Binary::Sub, twice, s2);
    let s4 = compute(Binary::Sub, b, s3);
    let s5 = compute(Binary::Add, b, s4);
    let misprint = compute(Binary::Add, s3, s4);
    let (thrice, once) = (compute(Binary::Mul, minus_three, a), compute(Binary::Mul, minus_one, a));
    let (function, flow) = (builder.finish(), Flow::default());
    let names = &mut all_threads(&function, &flow, GENERAL).names;
    assert_eq!([s2, s5].map(|it| names.of(it)), [thrice; 2].map(|it| names.of(it)));
    assert_eq!([s3, s4].map(|it| names.of(it)), [once; 2].map(|it| names.of(it)));
    assert_ne!(names.of(s2), names.of(s3));
    assert_eq!(names.of(misprint), names.of(b));
}

/// Figure 3.14, where the two arms compute the value in ways of their own.
#[test]
fn a_phi_of_equal_values_is_that_value() {
    let mut builder = Builder::new(4, &[(0, 1), (0, 2), (1, 3), (2, 3)]);
    let (x, zero, one) = (builder.parameter(WORD), builder.constant(0), builder.constant(1));
    let left = builder.push(1, WORD, Op::Binary(Binary::Add, x, zero));
    let right = builder.push(2, WORD, Op::Binary(Binary::Mul, x, one));
    let y = builder.phi(3, &[(1, left), (2, right)]);
    let (function, flow) = (builder.finish(), Flow::default());
    let names = &mut all_threads(&function, &flow, GENERAL).names;
    assert_eq!(names.of(y), names.of(x));
}

/// Example 5.1: A, C and E load the value, and B and D kill it.
#[test]
fn the_estimators_give_the_bounds_of_the_running_example() {
    let [start, a, b, c, d, e, f, g, h, i, j, k, l, m] = std::array::from_fn(|it| it);
    #[rustfmt::skip]
    let counts = [
        (start, a, 100), (start, b, 50), (a, f, 100), (f, c, 35), (f, h, 65), (b, g, 50),
        (g, h, 10), (g, k, 40), (h, i, 75), (i, j, 40), (i, k, 5), (i, d, 30), (c, j, 35),
        (j, m, 75), (k, l, 145), (l, k, 100), (l, m, 20), (l, d, 25), (d, m, 55), (m, e, 150),
    ];
    let mut builder = Builder::new(14, &counts.map(|it| (it.0, it.1)));
    let x = builder.global(0);
    for block in [a, c, e] {
        builder.load(block, x);
    }
    for block in [b, d] {
        builder.push(block, Type::Other, Op::Write);
    }
    let mut flow = Flow::default();
    for (source, target, count) in counts {
        flow.edges[builder.edge(source, target)] = count.into();
        flow.blocks[Block::new(target)] += f64::from(count);
    }
    let function = builder.finish();
    let threads = &all_threads(&function, &flow, Reach::Separable);
    let bounds = |estimator| {
        let Bounds { lower, upper } = estimate(threads, &Availability::new(threads), estimator);
        (lower, upper)
    };
    assert_eq!(bounds(Estimator::Pre), (80.0, 170.0));
    assert_eq!(
        CMP_ESTIMATORS.map(bounds),
        [(80.0, 130.0), (80.0, 130.0), (100.0, 130.0), (100.0, 115.0)]
    );
}

/// Figure 6.1. Each of the two products is invariant.
fn example_loop() -> (Function, Flow, [Value; 3]) {
    let [entry, o, first, p, q, second, r, s, exit] = std::array::from_fn(|it| it);
    #[rustfmt::skip]
    let mut builder = Builder::new(9, &[
        (entry, o), (o, first), (o, p), (first, q), (p, exit), (p, q), (q, second), (q, r),
        (second, s), (r, s), (s, o),
    ]);
    let [a, b, c, d] = [(); 4].map(|()| builder.parameter(WORD));
    let users = [(first, c, d), (second, c, d), (s, a, b)]
        .map(|(block, x, y)| builder.push(block, WORD, Op::Binary(Binary::Mul, x, y)));
    let laps = [entry, o, first, q, second, s, o, p, q, r, s, o, p, q, second, s, o, p, exit];
    let flow =
        Flow::new(&builder.0.graph, &runs(&builder, &[(&laps, 10), (&[entry, o, p, exit], 5)]));
    (builder.finish(), flow, users)
}

#[test]
fn motion_alone_cannot_leave_the_example_loop() {
    let (function, flow, [.., invariant]) = example_loop();
    let (patch, ..) = motion(&mut all_threads(&function, &flow, GENERAL), PreStrategy::Motion);
    assert!(!reused(&patch).contains(&invariant));
}

/// Figure 6.2: restructuring alone peels the whole body, and with motion only O and P.
#[test]
fn motion_confines_restructuring_to_the_region_that_prevents_it() {
    let (function, flow, [.., invariant]) = example_loop();
    let threads = || Threads::new(&function, &flow, GENERAL, false, |_, it| it == invariant);
    let copied = |strategy| copies(&separated(&mut threads(), strategy).unwrap());
    assert_eq!(copied(PreStrategy::Restructuring), [1, 2, 2, 2, 2, 2, 2, 2, 1]);
    assert_eq!(copied(PreStrategy::MotionThenRestructuring), [1, 2, 1, 2, 1, 1, 1, 1, 1]);
}

/// Figure 6.2(d): the loop is entered 15 times, and each product runs 30 times.
#[test]
fn speculation_hoists_out_of_the_example_loop() {
    let (function, flow, users) = example_loop();
    let (patch, removed, inserted) =
        motion(&mut all_threads(&function, &flow, GENERAL), PreStrategy::Speculation);
    assert_eq!((reused(&patch), removed, inserted), (users.to_vec(), 60.0, 30.0));
}

/// Section 6.5.1.
#[test]
fn a_loop_that_gained_an_entry_is_made_reducible() {
    let (function, flow, [.., invariant]) = example_loop();
    let threads = &mut Threads::new(&function, &flow, GENERAL, false, |_, it| it != invariant);
    let plan = separated(threads, PreStrategy::Restructuring).unwrap();
    assert!(!plan.is_reducible());
    let plan = plan.made_reducible(&function.body, 100).unwrap();
    assert!(plan.is_reducible());
    let graph = &function.body.graph;
    let follows = |(edge, copy)| graph.target(edge) == plan.block(copy);
    assert!(plan.copies().all(|copy| plan.edges(copy, graph).all(follows)));
}

/// Figure 6.18: Y runs 100 times, and the entries without the value 10 and 100 times. All of the
/// latter leave by X, so once their path is peeled off, speculation pays.
#[test]
fn peeling_a_path_makes_speculation_pay() {
    let [start, a, b, c, s, q, x, y, end] = std::array::from_fn(|it| it);
    #[rustfmt::skip]
    let mut builder = Builder::new(9, &[
        (start, a), (start, b), (start, c), (a, s), (b, s), (s, q), (c, q), (q, x), (q, y),
        (x, end), (y, end),
    ]);
    let (left, right) = (builder.parameter(WORD), builder.parameter(WORD));
    for block in [a, y] {
        builder.push(block, WORD, Op::Binary(Binary::Mul, left, right));
    }
    builder.0.blocks[Block::new(s)].size = 50;
    #[rustfmt::skip]
    let paths = runs(&builder, &[
        (&[start, a, s, q, y, end], 90), (&[start, b, s, q, y, end], 10), (&[start, c, q, x, end], 100),
    ]);
    let (flow, peeled) = (Flow::new(&builder.0.graph, &paths), builder.edge(c, q));
    let function = builder.finish();
    let threads = &mut all_threads(&function, &flow, GENERAL);
    assert!(motion(threads, PreStrategy::Speculation).0.reused.is_empty());

    let verdicts =
        restructure::verdicts(threads, &paths, PreStrategy::Combined, &Profit { price: 1.0 });
    let (worth, separation) = verdicts[0].outcome.as_ref().unwrap();
    assert_eq!((worth.added, &separation.peeled), (1, &vec![vec![peeled]]));

    // Figure 6.18(b): only Q is copied. The product then leaves Y's 100 runs, for B's 10 and C's 0.
    let (body, lanes) = (&function.body, HotPathAutomaton::new(&separation.peeled));
    let (plan, _) = Plan::unsplit(&body.graph).times(body, &lanes, 100).unwrap();
    assert_eq!(copies(&plan), [1, 1, 1, 1, 1, 2, 1, 1, 1]);
    let (after, flow_after) = carried_out(&plan, body, &paths);
    let (_, removed, inserted) =
        motion(&mut all_threads(&after, &flow_after, GENERAL), PreStrategy::Speculation);
    assert_eq!((removed, inserted), (100.0, 10.0));

    // Section 5.7: the paths tell what edge counts cannot.
    let available = Availability::new(threads);
    let partial = threads.components(|it| available.at(it) == Certainty::May).concat();
    let region = CmpRegion::new(threads, &available, partial, |_| false);
    assert_eq!(region.bounds(Estimator::Flow), Bounds { lower: 0.0, upper: 90.0 });
    assert_eq!(correlate::correlate(&region, &paths), Bounds::exactly(90.0));
}

/// Section 8.4.
#[test]
fn a_guard_reloads_only_when_the_store_overlaps() {
    let mut builder = Builder::new(1, &[]);
    let (read, written) = (builder.parameter(Type::Pointer), builder.parameter(Type::Pointer));
    let seven = builder.constant(7);
    builder.load(0, read);
    builder.store(0, written, seven);
    let again = builder.load(0, read);
    let flow = Flow::new(&builder.0.graph, &runs(&builder, &[(&[0], 1)]));
    let program = builder.program();
    assert!(
        motion(&mut all_threads(&program.0[0], &flow, GENERAL), PreStrategy::Speculation)
            .0
            .reused
            .is_empty()
    );

    let (patch, ..) = motion(
        &mut threads(&program.0[0], &flow, GENERAL, true, &Stress),
        PreStrategy::Speculation,
    );
    assert_eq!((reused(&patch), patch.guards.len()), (vec![again], 1));
    for written in [1, 2] {
        assert!(run_patched(&program, &[(function(0), patch.clone())], &[1, written, 3]).finished);
    }
}
