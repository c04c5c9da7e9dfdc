//! The summary as text. It describes only the file that was written, and counts only what was counted.

use std::fmt::{self, Formatter};

use super::growth::Growth;
use super::pipeline::CONTROL;
use super::postlink::Postlink;
use super::shards::Sizes;
use super::summary::{Coverage, Summary};
use crate::jobs::Statistics;

/// More names than this are only counted in the text; the JSON has them all.
const MOST_NAMES: usize = 3;
const CHANGES_PER_LINE: usize = 3;

pub struct SummaryText<'a> {
    pub summary: &'a Summary,
    pub verbose: bool,
}

impl fmt::Display for SummaryText<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { summary, verbose } = *self;
        self.write_verdict(f)?;
        self.write_profile(f)?;
        self.write_changes(f)?;
        self.write_code(f)?;
        summary.heap.write(f, &summary.written)?;
        if let Some(time_spent) = &summary.time_spent {
            time_spent.write(f, &self.host(), verbose)?;
        }
        self.write_obstacles(f)?;
        self.write_jobs(f)?;
        if let Some(timing) = summary.timing.as_ref().filter(|_| verbose) {
            write!(f, "{timing}")?;
        }
        for warning in &summary.warnings {
            writeln!(f, "Warning   {warning}")?;
        }
        let remark = match summary.checked {
            _ if summary.kept_original => ", which is the original without its captured data",
            true => ", which behaves as the original on the workloads",
            false => "",
        };
        write!(f, "Wrote {}{remark}.", summary.output)
    }
}

impl SummaryText<'_> {
    fn write_verdict(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Summary { verdict, timing, program, kept_original, checked, trained, .. } =
            self.summary;
        let Some(verdict) = verdict else {
            let done = if *checked { "checked, but not timed" } else { "neither run nor timed" };
            return writeln!(f, "Verdict   None: the result was {done} against {program}");
        };
        verdict.write(f, program, !kept_original)?;
        if *trained && verdict.is_faster() && timing.as_ref().is_some_and(|it| !it.validated) {
            writeln!(
                f,
                "Advice    That gain is on the training workload. To measure it on other input, add --validate CMD."
            )?;
        }
        Ok(())
    }

    /// Where the counts came from, and how much of the program they cover.
    fn write_profile(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Coverage { functions, functions_reached, blocks, blocks_reached, paths } =
            self.summary.training;
        let start = match self.summary.profile {
            Some(fit) => &format!("Profile   {fit}\n          it covers"),
            None if self.summary.trained => "Training  reached",
            None => "Profile   covers",
        };
        let share = 100.0 * blocks_reached as f64 / blocks.max(1) as f64;
        write!(
            f,
            "{start} {functions_reached} of {functions} functions and {share:.0}% of the blocks"
        )?;
        // Those of a matched profile are derived, and were not counted.
        if self.verbose && self.summary.profile.is_none() {
            write!(f, ", along {paths} paths")?;
        }
        writeln!(f)
    }

    fn write_changes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Summary { written, transformation, .. } = self.summary;
        // For the original and the control, `transformation` is that of a candidate that lost.
        if written.is_original() {
            return writeln!(
                f,
                "Changes   none: no build proved better, so the original was written"
            );
        }
        match self.summary.shards {
            None => writeln!(f, "Changes   LLVM optimized the program as a whole, by its profile")?,
            Some(Sizes { hot_shards, hot_instructions, instructions, .. }) => writeln!(
                f,
                "Changes   LLVM optimized the program by its profile. The hottest {:.0}% of its code \
                 went into {hot_shards} {}",
                100.0 * hot_instructions as f64 / instructions.max(1) as f64,
                if hot_shards == 1 { "shard" } else { "shards" },
            )?,
        }
        if written.control {
            let won_race = written.variant.starts_with(CONTROL);
            let reason = if won_race { ", since it proved faster without them" } else { "" };
            return writeln!(f, "          laneway's own passes are left out{reason}");
        }
        if self.verbose {
            return self.write_passes(f);
        }
        let mut totals = transformation.totals();
        if let Some(Postlink::Done(done)) = &written.postlink
            && done.instructions_deleted > 0
        {
            totals
                .push(format!("instructions deleted after linking: {}", done.instructions_deleted));
        }
        if totals.is_empty() {
            return writeln!(f, "          laneway's own passes made no change");
        }
        let mut lines = totals.chunks(CHANGES_PER_LINE);
        lines.try_for_each(|line| writeln!(f, "          {}", line.join(", ")))
    }

    fn write_passes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (name, done, declined) in self.summary.transformation.lines() {
            writeln!(f, "Pass      {name:<18}{done}")?;
            if let Some(declined) = declined {
                writeln!(f, "{:28}declined: {declined}", "")?;
            }
        }
        match &self.summary.written.postlink {
            Some(postlink) => writeln!(f, "Pass      {:<18}{postlink}", "postlink"),
            None => Ok(()),
        }
    }

    fn write_code(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Summary { original_code_bytes: before, written, growth, .. } = self.summary;
        let change = 100.0 * (written.code_bytes as f64 / (*before).max(1) as f64 - 1.0);
        writeln!(f, "Code      {} bytes, {change:+.1}% against the original", written.code_bytes)?;
        if let Some(Postlink::Done(done)) = &written.postlink
            && !done.dropped_sections.is_empty()
        {
            writeln!(
                f,
                "          rewriting it after the link dropped these sections: {}",
                done.dropped_sections.join(" ")
            )?;
        }
        let Some(growth) = growth.filter(|_| self.verbose) else { return Ok(()) };
        let Growth { control_bytes, added_bytes, allowed_bytes, layout_bytes } = growth;
        if !written.control {
            writeln!(
                f,
                "          {added_bytes:+} bytes come from laneway's passes, which --growth allows {allowed_bytes}"
            )?;
        }
        let rest = control_bytes.cast_signed() - before.cast_signed();
        writeln!(
            f,
            "          {rest:+} bytes come from LLVM's inlining, unrolling and alignment by the profile, \
             which --growth does not limit"
        )?;
        if layout_bytes != 0 {
            writeln!(
                f,
                "          {layout_bytes:+} bytes come from the layout {}",
                written.layout
            )?;
        }
        Ok(())
    }

    /// What kept code from being optimized.
    fn write_obstacles(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Summary { transformation, native_files, interposable, .. } = self.summary;
        let skipped = transformation.skipped.iter().filter(|_| self.verbose);
        let skipped = skipped.map(|(name, why)| format!("{name} {why}"));
        write_some(f, "Left out ", native_files.iter().cloned().chain(skipped).collect())?;
        if !interposable.is_empty() {
            write_some(f, "Exported ", interposable.clone())?;
            writeln!(
                f,
                "          Another library could replace these hot functions, so calls of them are not \
                 optimized. If none does, link with -Wl,-Bsymbolic-functions."
            )?;
        }
        Ok(())
    }

    fn write_jobs(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let sum = |of_kind: fn(&Statistics) -> usize| {
            self.summary.jobs.values().map(of_kind).sum::<usize>()
        };
        let (all, cached, distributed) =
            (sum(|it| it.count), sum(|it| it.cached), sum(|it| it.distributed));
        if self.verbose || distributed > 0 || self.summary.shards.is_some() {
            writeln!(
                f,
                "Jobs      {all} in all, {cached} from the cache, {distributed} on other machines"
            )?;
        }
        Ok(())
    }

    /// The program as a shell would run it.
    fn host(&self) -> String {
        match &self.summary.program {
            path if path.contains('/') => path.clone(),
            name => format!("./{name}"),
        }
    }
}

fn write_some(f: &mut Formatter<'_>, label: &str, items: Vec<String>) -> fmt::Result {
    for item in items.iter().take(MOST_NAMES) {
        writeln!(f, "{label} {item}")?;
    }
    match items.len().saturating_sub(MOST_NAMES) {
        0 => Ok(()),
        more => writeln!(f, "{label} {more} more, which --json lists"),
    }
}
