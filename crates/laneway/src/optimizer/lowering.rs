//! The last steps of `branches` and `values`, which shape switches and copies for the processor.

use anyhow::{Context, Result};
use laneway_llvm::{Function, Module};
use laneway_optimize::PassReport;
use laneway_optimize::code::FunctionId;
use laneway_report::demangle;

use super::gate::Gate;
use crate::run::Bug;

#[derive(Clone, Copy)]
pub enum Step {
    /// Before LLVM turns switches into tables of values.
    Shortcuts,
    /// After that, when a switch that remains will be a jump.
    FullTables,
    /// After code motion, to which the pieces' loads would be barriers.
    Copies,
}

pub struct Lowering {
    /// What an added instruction has to save. None under stress.
    pub price: Option<f64>,
    pub cleans_up: bool,
}

impl Lowering {
    pub fn run(&self, step: Step, module: &mut Module, gate: &mut Gate) -> Result<PassReport> {
        let (mut report, mut changed) = (PassReport::default(), Vec::new());
        for (id, function) in (0..).map(FunctionId::from_u32).zip(module.functions()) {
            let is_wanted = self.price.is_none() || function.was_entered();
            if is_wanted && function.untouchable().is_none() {
                let before = report.changes();
                self.lower(step, function, gate, &mut report);
                changed.extend((report.changes() > before).then_some(id));
            }
        }
        if changed.is_empty() {
            return Ok(report);
        }
        module.verify().context(Bug("lowering broke the module"))?;
        if self.cleans_up && matches!(step, Step::Copies) {
            module.forward_stores(&changed)?;
        }
        Ok(report)
    }

    fn lower(&self, step: Step, function: Function<'_>, gate: &mut Gate, report: &mut PassReport) {
        let pass = if matches!(step, Step::Copies) { "values" } else { "branches" };
        let mut admits =
            |what| gate.admits(pass, || format!("{what} in {}", demangle(&function.name())));
        match step {
            Step::Shortcuts => {
                report.switches_lowered += function.add_shortcuts(|switch| {
                    switch.shortcut(self.price).filter(|_| admits("a shortcut past a switch"))
                }) as u64;
            }
            Step::FullTables => {
                report.switches_lowered += function.complete_switches(|switch| {
                    switch.missing_cases(self.price).filter(|_| admits("a switch's full table"))
                }) as u64;
            }
            Step::Copies => {
                report.copies_split += function.split_copies(|| admits("copying in pieces")) as u64;
            }
        }
    }
}
