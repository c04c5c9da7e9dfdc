//! What probes found: the branches that are mispredicted, and the lengths that library functions meet.

use std::path::Path;

use anyhow::Result;
use laneway_llvm::Module;
use laneway_optimize::code::Findings;
use laneway_optimize::passes::probes::Site;
use serde::{Deserialize, Serialize};

use super::counts_file::{CountingBuild, recall_sites};
use crate::capture::Relinker;
use crate::run::Progress;

/// Plans store it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProbeProfile {
    /// The id of each site's function, and the number of its instruction.
    places: Vec<(u64, u32)>,
    findings: Vec<[u64; Findings::WORDS]>,
}

fn place(site: &Site) -> (u64, u32) {
    (site.0.as_u64(), site.1.as_u32())
}

impl ProbeProfile {
    /// Builds the module with a probe at each site, and has `train` run it.
    pub fn take(
        (module, sites): (&Module, &[Site]),
        relinker: &Relinker,
        progress: &mut Progress,
        warnings: &mut Vec<String>,
        train: impl FnOnce(&Path) -> Result<Vec<String>>,
    ) -> Result<Self> {
        let build = progress.step("Adding probes", || {
            CountingBuild::new(module, "probing", relinker, |it| Ok(it.add_probes(sites)))
        })?;
        Self::train(&build, sites, progress, warnings, train)
    }

    /// The same for a build that is made.
    pub fn train(
        build: &CountingBuild,
        sites: &[Site],
        progress: &mut Progress,
        warnings: &mut Vec<String>,
        train: impl FnOnce(&Path) -> Result<Vec<String>>,
    ) -> Result<Self> {
        let mut findings = vec![[0_u64; Findings::WORDS]; sites.len()];
        let add = |words: &[u64]| {
            let sums = findings.as_flattened_mut().iter_mut().zip(words);
            sums.for_each(|(sum, &word)| *sum = sum.saturating_add(word));
        };
        progress.step("Training with probes", || build.run(warnings, train, add))?;
        Ok(Self { places: sites.iter().map(place).collect(), findings })
    }

    /// What was found at each of the sites, if it is of just those.
    pub fn of(&self, sites: &[Site]) -> Option<Vec<Findings>> {
        let fits = self.places.iter().copied().eq(sites.iter().map(place));
        fits.then(|| self.findings.iter().copied().map(Findings).collect())
    }

    /// The same for a module that other passes have made. Only a function whose sites are all where
    /// they were has findings.
    pub fn of_unchanged(&self, sites: &[Site]) -> Vec<Option<Findings>> {
        let known = self.places.iter().copied().zip(self.findings.iter().copied().map(Findings));
        recall_sites(known, &Vec::from_iter(sites.iter().map(place)))
    }
}
