//! Writing, merging and refusing files.

use fastrand::Rng;
use laneway_flow::Block;

use super::{KINDS, random, seeds};
use crate::{
    Kind, Numbering, PartId, PartTime, Profile, ReadError, Step, Times, Walk, raw_file_start,
    testing,
};

fn profile(seed: u64, kind: Kind) -> Profile {
    let rng = &mut Rng::with_seed(seed);
    loop {
        let program = random::program(rng);
        let runs = random::runs(&program, 20, rng);
        if runs.iter().any(|run| run.calls.len() > 1) {
            return testing::profile(program, kind, &runs);
        }
    }
}

/// A raw file in which the first counter of the array is 7.
fn raw_file(seed: u64, kind: Kind) -> Vec<u8> {
    let numbering = Numbering::new(profile(seed, kind).program().clone(), kind);
    let storage = numbering.storage();
    let mut bytes = raw_file_start(&numbering);
    let array = bytes.len().next_multiple_of(4096);
    bytes.resize(array + 8 * storage.array_length as usize + (24 << storage.table_bits), 0);
    bytes[array] = 7;
    bytes
}

/// These files must never be made again.
const VERSION_2: [&[u8]; 2] =
    [include_bytes!("version-2/overlap.lanes"), include_bytes!("version-2/overlap.rawlanes")];

fn refusal(bytes: &[u8]) -> ReadError {
    Profile::read(bytes).err().expect("the file is refused")
}

#[test]
fn a_profile_survives_its_file() {
    for kind in KINDS {
        let written = profile(1, kind);
        let read = Profile::read(&written.to_bytes()).unwrap();
        assert!(!written.counts().is_empty());
        assert_eq!((read.kind(), read.program()), (kind, written.program()));
        assert_eq!(read.counts(), written.counts());
    }
}

#[test]
fn merging_adds_merged_and_raw_files() {
    let mut sum = profile(1, Kind::BallLarus);
    let total = |profile: &Profile| profile.counts().iter().map(|&(_, count)| count).sum::<u64>();
    let before = total(&sum);
    sum.merge(&sum.to_bytes()).unwrap();
    sum.merge(&raw_file(1, Kind::BallLarus)).unwrap();
    assert_eq!(total(&sum), 2 * before + 7);
}

/// Gives one part a time, and returns it.
fn add_times(profile: &mut Profile) -> PartId {
    let part = *profile.runs_by_part().keys().next().unwrap();
    let time = PartTime { runs: 0, own: 5, libraries: [("memcpy".to_owned(), 7)].into() };
    profile.set_times(Times { samples: 2, elsewhere: 3, parts: [(part, time)].into() });
    part
}

#[test]
fn times_add_up_with_the_runs_that_they_are_of_in_either_version() {
    for bytes in [&profile(1, Kind::Context).to_bytes(), VERSION_2[0]] {
        let [mut timed, mut sum] = [(); 2].map(|()| Profile::read(bytes).unwrap());
        let part = add_times(&mut timed);
        assert_eq!(sum.times(), None);
        (0..2).for_each(|_| sum.merge(&timed.to_bytes()).unwrap());

        let (times, runs) = (sum.times().unwrap(), timed.runs_by_part()[&part]);
        let libraries = [("memcpy".to_owned(), 14)].into();
        assert_eq!(times.parts[&part], PartTime { runs: 2 * runs as u64, own: 10, libraries });
        assert_eq!((times.samples, times.elsewhere, sum.runs_by_part()[&part]), (4, 6, 3 * runs));
        assert_eq!(timed.to_bytes()[..12], bytes[..12]);
        assert_eq!(timed.without_times().to_bytes(), Profile::read(bytes).unwrap().to_bytes());
    }
}

#[test]
fn a_time_of_code_that_does_not_exist_is_refused() {
    let mut profile = profile(1, Kind::BallLarus);
    let absent = PartId::new(add_times(&mut profile).function, Block::from_u32(0), 1000);
    profile.set_times(Times { parts: [(absent, PartTime::default())].into(), ..Times::default() });
    assert!(matches!(refusal(&profile.to_bytes()), ReadError::Damaged(_)));
}

#[test]
fn counts_saturate() {
    let mut sum = profile(1, Kind::Context);
    (0..70).for_each(|_| sum.merge(&sum.to_bytes()).unwrap());
    assert!(sum.counts().iter().all(|&(_, count)| count == u64::MAX));
}

#[test]
fn another_program_or_kind_is_refused_and_changes_nothing() {
    let mut sum = profile(1, Kind::Overlap { degree: Some(1) });
    let before = sum.to_bytes();
    let mut stranger = sum.program().clone();
    stranger.identity.push('!');
    let stranger = Profile::empty(Numbering::new(stranger, sum.kind()));

    let mut refusal = |other: Profile| sum.merge(&other.to_bytes()).unwrap_err();
    assert!(matches!(refusal(stranger), ReadError::OtherProgram { .. }));
    assert_eq!(refusal(profile(2, Kind::Overlap { degree: Some(1) })), ReadError::OtherPreparation);
    for kind in [Kind::BallLarus, Kind::Overlap { degree: Some(2) }] {
        assert!(matches!(refusal(profile(1, kind)), ReadError::OtherKind { .. }));
    }
    assert_eq!(sum.to_bytes(), before);
}

#[test]
fn every_truncation_is_refused_as_one() {
    for bytes in [profile(1, Kind::Context).to_bytes(), raw_file(1, Kind::BallLarus)] {
        for length in 0..bytes.len() {
            assert_eq!(refusal(&bytes[..length]), ReadError::Truncated);
        }
    }
}

#[test]
fn every_flipped_bit_of_a_merged_file_is_refused() {
    let mut bytes = profile(1, Kind::Piecewise).to_bytes();
    for bit in 0..8 * bytes.len() {
        bytes[bit / 8] ^= 1 << (bit % 8);
        refusal(&bytes);
        bytes[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn a_newer_version_and_a_foreign_file_are_told_apart() {
    let mut bytes = profile(1, Kind::BallLarus).to_bytes();
    bytes[8] = 9;
    assert_eq!(refusal(&bytes), ReadError::Newer(9));
    assert_eq!(refusal(b"#!/bin/sh\necho hello, world\n"), ReadError::NotAProfile);
}

#[test]
fn a_raw_count_of_a_path_that_does_not_exist_is_refused() {
    let mut bytes = raw_file(1, Kind::BallLarus);
    let last_entry = bytes.len() - 24;
    bytes[last_entry..].fill(0x11);
    assert!(matches!(refusal(&bytes), ReadError::Damaged(_)));
}

fn mutate(bytes: &mut [u8], rng: &mut Rng) {
    let at = rng.usize(..bytes.len());
    match rng.u8(..4) {
        0 => bytes[at] = rng.u8(..),
        1 => bytes[at..].iter_mut().take(rng.usize(1..10)).for_each(|byte| *byte = 0xff),
        _ => bytes[at] = bytes[at].wrapping_add_signed(rng.i8(-2..=2)),
    }
}

/// The checksum is repaired after each mutation, so that the damage reaches the decoder.
#[test]
fn fuzzed_files_are_refused_or_fully_usable() {
    let mut originals: Vec<_> =
        (0..8).flat_map(|seed| KINDS.map(|k| profile(seed, k).to_bytes())).collect();
    originals.extend([VERSION_2[0]; 4].map(<[u8]>::to_vec));
    let mut timed = profile(1, Kind::BallLarus);
    add_times(&mut timed);
    originals.push(timed.to_bytes());
    let mut accepted = 0;
    for seed in seeds(10_000) {
        let rng = &mut Rng::with_seed(seed);
        let mut bytes = rng.choice(&originals).unwrap().clone();
        (0..rng.u8(1..4)).for_each(|_| mutate(&mut bytes[16..], rng));
        let checksum = crc32fast::hash(&bytes[16..]);
        bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
        if let Ok(profile) = Profile::read(&bytes) {
            for step in profile.walks().flat_map(|(walk, _)| walk.steps) {
                step.instructions(profile.program());
            }
            profile.acyclic_paths();
            profile.parts();
            accepted += 1;
        }
    }
    assert!(accepted > 100, "the mutations never got past the decoder");
}

#[test]
fn a_raw_file_with_a_fuzzed_header_is_refused_or_keeps_its_count() {
    let original = raw_file(1, Kind::BallLarus);
    for seed in seeds(2_000) {
        let mut bytes = original.clone();
        mutate(&mut bytes[..128], &mut Rng::with_seed(seed));
        if let Ok(profile) = Profile::read(&bytes) {
            assert_eq!(profile.counts()[0].1, 7, "seed {seed}");
        }
    }
}

/// The number of a profile's paths, and a digest of their steps and counts.
fn digest(profile: &Profile) -> (usize, u32) {
    let line = |(walk, count): (Walk, u64)| {
        let step = |step: &Step| format!("{} {} {:?}", step.function, step.block, step.parts);
        format!("{count} {} {:?}", walk.boundary, walk.steps.iter().map(step).collect::<Vec<_>>())
    };
    let mut lines: Vec<String> = profile.walks().map(line).collect();
    lines.sort();
    (lines.len(), crc32fast::hash(lines.concat().as_bytes()))
}

/// These files must never be made again. A change to a numbering needs a new version.
#[test]
fn files_of_version_1_keep_their_meaning() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src/tests/version-1");
    let digests = KINDS.map(|kind| {
        ["lanes", "rawlanes"].map(|extension| {
            let bytes = std::fs::read(folder.join(kind.name()).with_extension(extension)).unwrap();
            digest(&Profile::read(&bytes).unwrap())
        })
    });
    let expected = [
        [(23, 1889265265), (9, 2126424173)],
        [(62, 1979146476), (21, 1593434223)],
        [(21, 1151657270), (8, 746600038)],
        [(22, 2308148158), (8, 2017329916)],
    ];
    assert_eq!(digests, expected);
}

#[test]
fn files_of_version_2_keep_their_meaning() {
    let [merged, raw] = VERSION_2.map(|bytes| Profile::read(bytes).unwrap());
    assert_eq!((merged.counts(), merged.parts()), (raw.counts(), raw.parts()));
    assert_eq!((digest(&merged), merged.parts().len()), ((9, 3504036648), 8));
}
