use super::*;
use crate::testing::{BINARIES, PREDICATES, compare, compute};

/// Intervals at both ends and in the middle, sets with holes, and sets with bits in common. Each
/// comes with some of its members.
fn ranges(bits: u8) -> Vec<(Range, Vec<u64>)> {
    let half = mask(bits) / 2;
    let points = [0, 1, 2, half, half + 1, half + 2, mask(bits) - 1, mask(bits)];
    let between = |first: usize, length: usize| {
        let members: Vec<_> = (0..=length).map(|i| points[(first + i) % 8]).collect();
        (Range::new(members[0], members[length], bits), members)
    };
    let mut random = fastrand::Rng::with_seed(bits.into());
    let scattered = |_| {
        let (base, varying) =
            (random.u64(..), [0x0f, 0xa4, 0xff, 0x1001, 0xf0f0][random.usize(..5)]);
        let base = if random.bool() { base } else { base % 4 };
        let count = random.usize(2..6);
        let members = (0..count).map(|_| (base ^ random.u64(..) & varying) & mask(bits));
        let members = Vec::from_iter(members);
        (Range::of(&members, bits).unwrap(), members)
    };
    let intervals = (0..8).flat_map(|first| (0..8).map(move |length| (first, length)));
    intervals.map(|(first, length)| between(first, length)).chain((0..30).map(scattered)).collect()
}

fn for_all_pairs(check: impl Fn(Range, Range, &[(u64, u64)])) {
    for bits in [3, 8, 64] {
        let ranges = ranges(bits);
        for (left, xs) in &ranges {
            for (right, ys) in &ranges {
                let pairs = xs.iter().flat_map(|&x| ys.iter().map(move |&y| (x, y)));
                check(*left, *right, &Vec::from_iter(pairs));
            }
        }
    }
}

#[test]
fn arithmetic_loses_no_result_and_no_operand() {
    for_all_pairs(|left, right, pairs| {
        for op in BINARIES {
            let (bits, results) = (left.bits(), left.binary(op, right));
            let defined = pairs.iter().filter_map(|&(x, y)| Some((x, compute(op, x, y, bits)?)));
            for (index, (x, result)) in defined.enumerate() {
                assert!(results.contains(result), "{left:?} {op:?} {right:?}");
                if index % 8 == 0 {
                    let operands = left.giving(op, right, Range::exactly(result, bits));
                    assert!(operands.unwrap().contains(x), "{left:?} {op:?} {right:?}");
                }
            }
        }
    });
}

#[test]
fn comparisons_allow_every_outcome() {
    for_all_pairs(|left, right, pairs| {
        let ordering = left.ordering(right);
        for (predicate, &(x, y)) in
            PREDICATES.iter().flat_map(|&it| pairs.iter().map(move |p| (it, p)))
        {
            let outcome = compare(predicate, x, y, left.bits());
            assert_ne!(ordering.decides(predicate), Some(!outcome));
            assert!(!outcome || right.satisfying(predicate).unwrap().contains(x));
        }
    });
}

#[test]
fn set_operations_lose_no_member() {
    for_all_pairs(|left, right, pairs| {
        let (merged, common) = ([left.union(right), left.widened(right)], left.intersection(right));
        for &(x, y) in pairs {
            assert!(merged.iter().all(|it| it.contains(x) && it.contains(y)), "{left:?} {right:?}");
            assert!(!right.contains(x) || common.unwrap().contains(x), "{left:?} {right:?}");
        }
    });
}

#[test]
fn widening_settles() {
    for_all_pairs(|left, right, _| {
        let wide = left.widened(right).widened(right).widened(right);
        assert_eq!(wide.widened(right), wide);
    });
    assert_eq!(Range::new(0, 1, 8).widened(Range::new(0, 2, 8)), Range::new(0, 126, 8));
}

#[test]
fn casts_lose_no_member() {
    for (from, to) in [(3, 64), (8, 32), (32, 64), (3, 1), (8, 3), (64, 8), (64, 32)] {
        for (range, x) in ranges(from).iter().flat_map(|it| it.1.iter().map(|&x| (it.0, x))) {
            let signed = ((x << (64 - from)).cast_signed() >> (64 - from)).cast_unsigned();
            let casts = [(Cast::ZeroExtend, x), (Cast::SignExtend, signed), (Cast::Truncate, x)];
            for (cast, result) in
                casts.into_iter().filter(|it| (it.0 == Cast::Truncate) == (to < from))
            {
                assert!(range.cast(cast, to).contains(result & mask(to)), "{range:?} {cast:?}");
                let operands = range.casting_to(cast, Range::exactly(result & mask(to), to));
                assert!(operands.unwrap().contains(x), "{range:?} {cast:?}");
            }
        }
    }
}

#[test]
fn a_flag_that_was_set_or_tested_is_known() {
    let [flag, zero] = [0x400, 0].map(|it| Range::exactly(it, 32));
    let any = Range::full(32);
    assert_eq!(any.binary(Binary::Or, flag).binary(Binary::And, flag), flag);
    let tested = any.binary(Binary::And, flag).intersection(Range::all_but(0, 32)).unwrap();
    assert_eq!(any.giving(Binary::And, flag, tested).unwrap().binary(Binary::And, flag), flag);
    assert_eq!(any.giving(Binary::And, flag, zero).unwrap().binary(Binary::And, flag), zero);
}

#[test]
fn a_set_of_bytes_is_exact() {
    let blank = Range::of(&[9, 10, 32], 8).unwrap().cast(Cast::ZeroExtend, 32);
    assert!(!blank.contains(13) && !blank.exceeds(3));
    let others = [60, 38]
        .iter()
        .try_fold(Range::new(0, 255, 32), |rest, &it| rest.intersection(Range::all_but(it, 32)));
    assert!([60, 38, 39].map(|it| others.unwrap().contains(it)) == [false, false, true]);
}
