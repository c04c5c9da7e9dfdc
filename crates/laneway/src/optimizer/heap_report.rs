//! What became of the heap, as the summary tells it.

use std::fmt;

use serde::{Serialize, Serializer};

use super::candidates::Candidate;
use crate::heap::Obstacle;
use crate::passes::Heap;

#[derive(Default, Serialize)]
pub struct HeapReport {
    /// Whether the user, or the plan, asked for that.
    tunes: bool,
    /// Why some heaps, or all but the original's, were not tried.
    #[serde(serialize_with = "as_text")]
    obstacle: Option<Obstacle>,
    /// Whether the samples show that `--heap tune` would pay.
    would_pay: bool,
    #[serde(skip)]
    share: f64,
    pub original_peak_bytes: Option<u64>,
    pub trials: Vec<Trial>,
}

#[derive(Serialize)]
pub struct Trial {
    pub heap: Heap,
    pub peak_bytes: Option<u64>,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Passed,
    TooLarge,
    /// The program did not behave as the original does.
    Differed,
}

fn as_text<S: Serializer>(obstacle: &Option<Obstacle>, serializer: S) -> Result<S::Ok, S::Error> {
    obstacle.as_ref().map(Obstacle::to_string).serialize(serializer)
}

fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / f64::from(1 << 20))
}

impl HeapReport {
    /// `share` is that of the original's time which a tuned heap could save from, if it is large.
    pub fn new(tunes: bool, obstacle: Option<Obstacle>, share: Option<f64>) -> Self {
        let report = Self { tunes, obstacle, share: share.unwrap_or(0.0), ..Self::default() };
        Self { would_pay: share.is_some() && report.allows(Heap::TunedGlibc), ..report }
    }

    pub fn allows(&self, heap: Heap) -> bool {
        self.obstacle.as_ref().is_none_or(|it| it.allows(heap))
    }

    pub fn trial(&self, heap: Heap) -> Option<&Trial> {
        self.trials.iter().find(|it| it.heap == heap)
    }

    pub fn write(&self, f: &mut fmt::Formatter<'_>, written: &Candidate) -> fmt::Result {
        if !self.tunes {
            return self.write_advice(f);
        }
        let Candidate { heap, heap_changes: changes, .. } = *written;
        let allocator = match heap {
            Heap::Kept => "kept as it was".into(),
            Heap::TunedGlibc => "glibc's allocator with other settings".into(),
            _ => format!("mimalloc, inlined at {} calls", changes.inlined_calls),
        };
        let pages = if heap.has_huge_pages() { "; huge pages" } else { "" };
        let stack = match changes.stack_objects {
            0 => String::new(),
            count => format!("; allocations moved to the stack: {count}"),
        };
        let reason = self.obstacle.as_ref().map(|it| format!(", since {it}")).unwrap_or_default();
        writeln!(f, "Heap      {allocator}{reason}{pages}{stack}")?;
        self.write_trials(f, written)
    }

    fn write_advice(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.would_pay {
            return Ok(());
        }
        writeln!(
            f,
            "Heap      about {:.0}% of the original's time goes to allocation and page faults. \
             --heap tune is likely to save much of that.",
            100.0 * self.share
        )
    }

    fn write_trials(&self, f: &mut fmt::Formatter<'_>, written: &Candidate) -> fmt::Result {
        let Some(original) = self.original_peak_bytes else { return Ok(()) };
        let ours = self.trial(written.heap).filter(|_| !written.is_original());
        let peak = megabytes(ours.and_then(|it| it.peak_bytes).unwrap_or(original));
        writeln!(
            f,
            "Memory    {peak} at its peak, against the original's {}",
            megabytes(original)
        )?;
        let with = |verdict| self.trials.iter().filter(move |it| it.verdict == verdict);
        let sized = |it: &Trial| Some(format!("{} {}", it.heap.name(), megabytes(it.peak_bytes?)));
        let large = Vec::from_iter(with(Verdict::TooLarge).filter_map(sized)).join(", ");
        if !large.is_empty() {
            writeln!(f, "          over the limit, which --memory-growth raises: {large}")?;
        }
        let wrong = Vec::from_iter(with(Verdict::Differed).map(|it| it.heap.name())).join(", ");
        if !wrong.is_empty() {
            writeln!(
                f,
                "Warning   The program behaves differently with these heaps, which were left out: \
                 {wrong}. It may depend on addresses, or have a bug that -fsanitize=address shows."
            )?;
        }
        Ok(())
    }
}
