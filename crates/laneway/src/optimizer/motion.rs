//! The second half of `values`: code motion, on the graph that the splits have left.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use laneway_llvm::{Folding, Module, ProgramCode, Verifier};
use laneway_optimize::PassReport;
use laneway_optimize::code::FunctionId;
use laneway_optimize::values::{self, Options};
use laneway_report::demangle;

use super::gate::Gate;
use crate::run::Bug;

/// A computation on loaded values can move only once the loads have, in the round before.
const ROUNDS: usize = 2;

pub struct Motion {
    pub options: Options,
    /// What an added instruction has to save. None under stress.
    pub price: Option<f64>,
    pub cleans_up: bool,
    pub folding: Folding,
}

impl Motion {
    /// Returns what it did, and the time that planning took.
    pub fn run(
        &self,
        module: &mut Module,
        gate: &mut Gate,
        verifier: &mut Verifier,
    ) -> Result<(PassReport, Duration)> {
        let (mut report, mut planning) = (PassReport::default(), Duration::ZERO);
        let functions = (0..).map(FunctionId::from_u32).zip(module.functions());
        let wanted =
            functions.filter(|(_, function)| self.price.is_none() || function.was_entered());
        let mut ids: Vec<_> = wanted.map(|(id, _)| id).collect();
        for _ in 0..ROUNDS {
            let (start, functions) = (Instant::now(), module.functions());
            let program = ProgramCode::new(module, |id| ids.binary_search(&id).is_ok());
            let patches = program.patches(|id, code| {
                let function = functions[id.as_u32() as usize];
                let flow = function.estimated_flow(&code.body().graph);
                let patch =
                    values::patch((id, code, &flow), self.options, self.price, &mut report)?;
                let describe = || format!("reusing values in {}", demangle(&function.name()));
                gate.admits("values", describe).then_some(patch)
            });
            drop(program);
            planning += start.elapsed();
            ids = module
                .patch(&patches, self.folding, verifier)
                .context(Bug("the verifier rejects a reused value"))?;
            module.verify().context(Bug("reusing values broke the module"))?;
            if self.cleans_up {
                module.tidy(&ids)?;
            }
        }
        Ok((report, planning))
    }
}
