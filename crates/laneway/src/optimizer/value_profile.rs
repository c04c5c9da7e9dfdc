//! The values that arguments, loads and divisors usually have.

use std::path::Path;

use anyhow::Result;
use laneway_llvm::{Module, add_observations};
use laneway_optimize::passes::value_guards::Site;
use laneway_optimize::profile::Observation;
use serde::{Deserialize, Serialize};

use super::counts_file::{CountingBuild, recall_sites};
use crate::capture::Relinker;
use crate::run::Progress;

/// Plans store it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ValueProfile {
    sites: Vec<CountedSite>,
}

#[derive(Clone, Serialize, Deserialize)]
struct CountedSite {
    /// The id of its function, and the numbers of its value and of its instruction.
    place: (u64, u32, u32),
    usual: u64,
    hits: u64,
    runs: u64,
}

impl CountedSite {
    fn seen(&self) -> Observation {
        Observation { usual: self.usual, hits: self.hits, runs: self.runs }
    }
}

fn place(site: &Site) -> (u64, u32, u32) {
    (site.function.as_u64(), site.value.as_u32(), site.before.as_u32())
}

impl ValueProfile {
    /// Builds the module with a counter at each site, and has `train` run it.
    pub fn take(
        (module, sites): (&Module, &[Site]),
        relinker: &Relinker,
        progress: &mut Progress,
        warnings: &mut Vec<String>,
        train: impl FnOnce(&Path) -> Result<Vec<String>>,
    ) -> Result<Self> {
        let build = progress.step("Adding value counters", || {
            CountingBuild::new(module, "counting-values", relinker, |it| Ok(it.count_values(sites)))
        })?;
        let mut seen = vec![Observation::default(); sites.len()];
        let add = |words: &[u64]| add_observations(&mut seen, words);
        progress.step("Training on values", || build.run(warnings, train, add))?;
        let counted = |(site, Observation { usual, hits, runs })| CountedSite {
            place: place(site),
            usual,
            hits,
            runs,
        };
        Ok(Self { sites: sites.iter().zip(seen).map(counted).collect() })
    }

    /// What was seen at each of the sites, if it is of just those.
    pub fn of(&self, sites: &[Site]) -> Option<Vec<Observation>> {
        let fits = self.sites.iter().map(|it| it.place).eq(sites.iter().map(place));
        fits.then(|| self.sites.iter().map(CountedSite::seen).collect())
    }

    /// The same for another build. Nothing was seen in a function whose sites have moved.
    pub fn of_unchanged(&self, sites: &[Site]) -> Vec<Observation> {
        let split = |(function, value, before)| (function, (value, before));
        let known = self.sites.iter().map(|it| (split(it.place), it.seen()));
        let found = recall_sites(known, &Vec::from_iter(sites.iter().map(place).map(split)));
        found.into_iter().map(Option::unwrap_or_default).collect()
    }
}
