//! Damaged executables are refused or rewritten, and never cause a panic.
//!
//! `PROPTEST_CASES=100000 cargo test -p laneway-postlink --test fuzz` runs a long campaign.

use std::ops::Range;
use std::process::Command;
use std::sync::LazyLock;

use laneway_postlink::{Options, optimize};
use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSection};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

struct Sample {
    bytes: Vec<u8>,
    /// The headers and the sections, so that each gets its share of damage whatever its size.
    regions: Vec<Range<usize>>,
}

static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
    [
        "g++ -O2 exceptions.cpp -x c leaves.c",
        "gcc -O2 -no-pie -fno-pie control.c leaves.c",
        "gcc traps.s",
    ]
    .map(build)
    .into()
});

fn build(command: &str) -> Sample {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("program");
    let sources = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/postlink");
    let script = format!("{command} -o '{}'", program.display());
    assert!(
        Command::new("sh").args(["-c", &script]).current_dir(sources).status().unwrap().success()
    );
    let bytes = std::fs::read(program).unwrap();
    let file = ElfFile64::<LittleEndian>::parse(&*bytes).unwrap();
    let mut regions =
        vec![0..0x300, file.elf_header().e_shoff.get(LittleEndian) as usize..bytes.len()];
    for section in file.sections() {
        let Some((start, size @ 1..)) = section.file_range() else { continue };
        let is_ours_to_parse =
            matches!(section.name(), Ok(".text" | ".eh_frame" | ".gcc_except_table" | ".rodata"));
        let shares = if is_ours_to_parse { 10 } else { 1 };
        regions.extend(std::iter::repeat_n(start as usize..(start + size) as usize, shares));
    }
    Sample { bytes, regions }
}

fn any_damage() -> impl Strategy<Value = (Index, Index, Vec<u8>)> {
    let bytes = prop_oneof![
        4 => prop::collection::vec(any::<u8>(), 1..3),
        1 => prop::collection::vec(Just(0xff), 1..9),
        1 => prop::collection::vec(Just(0), 1..9),
    ];
    (any::<Index>(), any::<Index>(), bytes)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 20,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_files_cause_no_panic(
        sample: Index,
        damage in prop::collection::vec(any_damage(), 1..5),
        overwrite_dead: bool,
    ) {
        let sample = sample.get(&SAMPLES);
        let mut bytes = sample.bytes.clone();
        for (region, offset, new) in damage {
            let region = region.get(&sample.regions);
            let place = bytes[region.start + offset.index(region.len())..].iter_mut();
            place.zip(new).for_each(|(old, new)| *old = new);
        }
        if let Ok((rewritten, _)) = optimize(&bytes, &Options { overwrite_dead, ..Options::default() }) {
            prop_assert!(overwrite_dead || rewritten.len() == bytes.len());
        }
    }
}
