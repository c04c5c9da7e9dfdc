//! Decides which heaps a program may have: those that it allows, that leave its behaviour alone, and
//! that stay within the limit on memory.

use anyhow::Result;

use super::candidates::Candidate;
use super::growth::Growth;
use super::heap_report::{HeapReport, Trial, Verdict};
use super::pipeline::Run;
use super::time_spent::TimeSpent;
use crate::heap::Obstacle;
use crate::passes::{Heap, Recipe};
use crate::run::Progress;

/// A candidate may always need this much more memory than the original.
const NEGLIGIBLE_BYTES: u64 = 16 << 20;

/// From this share of the time in the allocator and in page faults on, `--heap tune` is advised.
const PROMISING_SHARE: f64 = 0.05;

impl Run<'_> {
    /// Gives the recipe a heap that the program allows. For a kept heap, it only finds what to advise.
    pub fn examine_heap(&mut self, may_bind_deeply: bool, time: Option<&TimeSpent>) -> Result<()> {
        let share = time.map(TimeSpent::heap_share).filter(|&it| it >= PROMISING_SHARE);
        if !self.request.tunes_heap() && share.is_none() {
            return Ok(());
        }
        let trainer = &self.builders[0].trainer;
        let obstacle = Obstacle::find(&trainer.relinker, trainer.merged.iter(), may_bind_deeply)?;
        self.heap = HeapReport::new(self.request.tunes_heap(), obstacle, share);
        let mut heaps = [self.recipe.heap].into_iter().chain(Heap::ALL);
        self.recipe.heap = heaps.find(|&it| self.heap.allows(it)).expect("it may be kept");
        Ok(())
    }

    /// Gives the default and the control the first heap that passes its trial. A plan has chosen already.
    pub fn settle_heap(&mut self) -> Result<()> {
        if !self.request.tunes_heap() || self.request.plan.is_some() || self.recipe.is_limited() {
            return Ok(());
        }
        let workloads = self.request.all_workloads();
        if !workloads.is_empty() {
            let measure = || self.checker.peak_memory(self.request.program, &workloads);
            self.heap.original_peak_bytes = Some(self.progress.step("Measuring memory", measure)?);
        }
        let first = self.recipe.heap;
        for heap in [first].into_iter().chain(Heap::ALL.into_iter().filter(|&it| it != first)) {
            if !self.heap.allows(heap) {
                continue;
            }
            if heap != first {
                Progress::note(&format!("Trying {}", heap.name()));
                self.builds[0].candidate =
                    self.with_heap(&self.builds[0].candidate.clone(), heap)?;
            }
            if self.passes_trial(&self.builds[0].candidate.clone())? {
                break;
            }
        }
        let heap = self.builds[0].candidate.heap;
        (self.recipe.heap, self.builds[0].version.recipe.heap) = (heap, heap);
        if let Some(control) = self.builders[0].control.as_ref().filter(|_| heap != first) {
            let control = self.with_heap(&control.candidate.clone(), heap)?;
            let default = &mut self.builds[0].candidate;
            default.growth = Some(Growth::of(default, &control));
            let growth = Some(Growth::of(&control, &control));
            let build = self.builders[0].control.as_mut().expect("it was just there");
            build.candidate = Candidate { growth, ..control };
        }
        Ok(())
    }

    /// Adds a candidate for each other heap. They are what the user asked for, so no budget limits them.
    pub fn enter_heaps(&mut self) -> Result<()> {
        let default = self.candidates[0].clone();
        for heap in Heap::ALL.into_iter().filter(|_| self.request.tunes_heap()) {
            let could_differ =
                heap != Heap::NoStackObjects || default.heap_changes.stack_objects > 0;
            if could_differ && self.heap.allows(heap) && self.heap.trial(heap).is_none() {
                self.enter(heap.name(), |run| run.with_heap(&default, heap))?;
            }
        }
        Ok(())
    }

    /// Checks and measures the first candidate that has its heap, and answers for all later ones.
    pub fn passes_trial(&mut self, candidate: &Candidate) -> Result<bool> {
        let (heap, Some(original)) = (candidate.heap, self.heap.original_peak_bytes) else {
            return Ok(true);
        };
        if let Some(trial) = self.heap.trial(heap) {
            return Ok(trial.verdict == Verdict::Passed);
        }
        let Self { request, checker, progress, .. } = self;
        // With the original's heap, a difference is no fault of the heap's, and is found later.
        let differs = heap.is_tuned()
            && progress.step("Checking", || checker.verify(&candidate.executable))?.is_some();
        let measure = || checker.peak_memory(&candidate.executable, &request.all_workloads());
        let peak_bytes =
            (!differs).then(|| progress.step("Measuring memory", measure)).transpose()?;
        let verdict = match peak_bytes {
            None => Verdict::Differed,
            Some(peak) if heap.is_tuned() && is_too_much(peak, original, request.memory_growth) => {
                Verdict::TooLarge
            }
            Some(_) => Verdict::Passed,
        };
        self.heap.trials.push(Trial { heap, peak_bytes, verdict });
        Ok(verdict == Verdict::Passed)
    }

    fn with_heap(&mut self, model: &Candidate, heap: Heap) -> Result<Candidate> {
        self.generate(model, Recipe { heap, ..model.recipe.clone() })
    }
}

fn is_too_much(peak: u64, original: u64, allowed_percent: f64) -> bool {
    let added = peak.saturating_sub(original);
    added > NEGLIGIBLE_BYTES && added as f64 > original as f64 * allowed_percent / 100.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_must_pass_both_limits_to_be_too_much() {
        let is_refused = |peak: u64, original: u64| is_too_much(peak << 20, original << 20, 50.0);
        assert!(!is_refused(18, 2) && is_refused(19, 2));
        assert!(!is_refused(150, 100) && is_refused(151, 100) && !is_refused(10, 100));
    }
}
