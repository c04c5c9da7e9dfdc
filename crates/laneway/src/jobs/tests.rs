use std::fs;
use std::path::PathBuf;

use serde::Deserialize;

use super::*;
use crate::run::Scratch;

/// Gives so many bytes that do not compress.
#[derive(Serialize, Deserialize)]
struct Noise {
    seed: u64,
    bytes: usize,
}

impl Job for Noise {
    const NAME: &str = "noise";
    type Output = Blob;

    fn run(&self, blobs: &Blobs) -> Result<Blob> {
        anyhow::ensure!(self.bytes > 0, "nothing to make");
        blobs.put(&self.content())
    }
}

impl Noise {
    fn content(&self) -> Vec<u8> {
        let mut content = vec![0; self.bytes];
        fastrand::Rng::with_seed(self.seed).fill(&mut content);
        content
    }
}

const BYTES: usize = 100_000;

/// Runs the jobs of these seeds, checks what they give, and returns how many came from the cache.
fn cached_among(seeds: &[u64], folder: &Scratch, most_bytes: Option<u64>) -> usize {
    let cache = Some(folder.path().to_owned());
    let jobs =
        Jobs::new(&JobOptions { cache, cache_size: most_bytes, ..Default::default() }).unwrap();
    let noise = |&seed: &u64| Noise { seed, bytes: BYTES };
    for (seed, blob) in seeds.iter().zip(jobs.run(seeds.iter().map(noise)).unwrap()) {
        assert!(jobs.blobs.get(&blob).unwrap() == noise(seed).content(), "seed {seed}");
    }
    jobs.statistics()[Noise::NAME].cached
}

fn entries(folder: &Scratch) -> Vec<PathBuf> {
    let files = fs::read_dir(folder.join("laneway-jobs")).unwrap().map(|it| it.unwrap().path());
    files.filter(|it| !it.ends_with("CACHEDIR.TAG")).collect()
}

#[test]
fn a_job_is_done_once_in_a_run_and_a_failure_is_not_kept() {
    let jobs = Jobs::new(&JobOptions { no_cache: true, ..Default::default() }).unwrap();
    for _ in 0..2 {
        let blobs = jobs.run([1, 2, 1].map(|seed| Noise { seed, bytes: 8 })).unwrap();
        assert!(blobs[0] == blobs[2] && blobs[0] != blobs[1]);
        let failure = jobs.run([Noise { seed: 1, bytes: 0 }]).unwrap_err();
        assert_eq!(failure.to_string(), "nothing to make");
    }
    assert_eq!(jobs.statistics()[Noise::NAME].count, 2);
}

#[test]
fn a_damaged_cut_or_misplaced_entry_is_made_again() {
    let (folder, seeds) = (Scratch::new().unwrap(), [1, 2, 3, 4]);
    assert_eq!(cached_among(&seeds, &folder, None), 0);
    assert_eq!(cached_among(&seeds, &folder, None), 4);
    let files = entries(&folder);
    let mut content = fs::read(&files[0]).unwrap();
    fs::write(&files[1], &content).unwrap();
    fs::write(&files[2], &content[..BYTES / 2]).unwrap();
    content[BYTES / 2] ^= 1;
    fs::write(&files[0], &content).unwrap();
    assert_eq!(cached_among(&seeds, &folder, None), 1);
    assert_eq!(cached_among(&seeds, &folder, None), 4);
}

#[test]
fn the_limit_removes_what_was_used_least_recently_and_nothing_of_the_users() {
    let (folder, room_for_two) = (Scratch::new().unwrap(), Some(5 * BYTES as u64 / 2));
    cached_among(&[1, 2], &folder, room_for_two);
    for name in ["notes", ".unfinished-by-a-killed-run"] {
        fs::write(folder.join("laneway-jobs").join(name), [0; BYTES]).unwrap();
    }
    for file in entries(&folder) {
        fs::File::open(file).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }
    assert_eq!(cached_among(&[1, 3], &folder, room_for_two), 1);
    assert_eq!(entries(&folder).len(), 3);
    assert!(folder.join("laneway-jobs/notes").exists());
    assert_eq!(cached_among(&[1, 2, 3], &folder, None), 2);
}

#[test]
fn runs_that_share_a_cache_and_trim_it_get_the_right_outputs() {
    let (folder, seeds) = (Scratch::new().unwrap(), Vec::from_iter(0..8));
    let most_bytes = 3 * BYTES as u64;
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope
                .spawn(|| (0..3).for_each(|_| _ = cached_among(&seeds, &folder, Some(most_bytes))));
        }
    });
    let sizes = entries(&folder).into_iter().map(|it| fs::metadata(it).unwrap().len());
    assert!(sizes.sum::<u64>() <= most_bytes);
}
