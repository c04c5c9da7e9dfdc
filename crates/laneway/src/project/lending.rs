//! Gives a library the workloads that load it, from whichever table. An executable that has no
//! training of its own gets those that run it.

use anyhow::Result;

use super::mistakes::Mistakes;
use super::rehearsal::Rehearsal;
use super::target::Target;
use crate::run::{Company, Workload, WorkloadOptions};

pub fn lend(company: &Company, rehearsal: &Rehearsal<'_>, targets: &mut [Target]) -> Result<()> {
    let own = targets.iter().map(|it| (it.options.workloads.clone(), it.options.validate.clone()));
    let (lenders, mut mistakes) = (Vec::from_iter(own), Mistakes::default());
    for (index, target) in targets.iter_mut().enumerate().filter(|(_, it)| it.work.is_some()) {
        let (member, options) = (&company.members[index], &mut target.options);
        if member.soname.is_some() || options.workloads.train.is_empty() {
            let uses = |it: &Workload| rehearsal.uses(it, index);
            (options.workloads, options.validate) = gather(&lenders, index, uses);
        }
        let name = &member.name;
        if options.lacks_training() {
            let advice = match member.soname {
                Some(_) => "No workload loads it. Add an [[executable]] that does, or a `train`.",
                None => "Give it a workload, as in `train = \"{} input.txt\"`.",
            };
            mistakes.add(target.place, format!("there is nothing to train {name} on. {advice}"));
        } else if options.workloads.check.is_some()
            && !lenders.iter().flat_map(|it| &it.0.check).any(|it| rehearsal.uses(it, index))
        {
            let problem = format!("{name} is used by a table whose `check` does not use it");
            mistakes.add(target.place, format!("{problem}. Give it a `check` of its own."));
        }
    }
    mistakes.report()
}

/// The workloads of `borrower`, and its validation. Each lender's terms come with its workloads.
fn gather(
    lenders: &[(WorkloadOptions, Vec<Workload>)],
    borrower: usize,
    uses: impl Fn(&Workload) -> bool,
) -> (WorkloadOptions, Vec<Workload>) {
    let add = |list: &mut Vec<Workload>, workload: &Workload| {
        if !list.contains(workload) {
            list.push(workload.lent_to(borrower));
        }
    };
    let mut gathered = WorkloadOptions { train: Vec::new(), ..lenders[borrower].0.clone() };
    let (mut timed, mut checks, mut is_validated) = (Vec::new(), Vec::new(), false);
    for (options, validate) in lenders {
        let [train, validate] =
            [&options.train, validate].map(|all| Vec::from_iter(all.iter().filter(|it| uses(it))));
        if train.is_empty() && validate.is_empty() && !options.check.as_ref().is_some_and(&uses) {
            continue;
        }
        is_validated |= !validate.is_empty();
        let measured = if validate.is_empty() { &train } else { &validate };
        measured.iter().for_each(|it| add(&mut timed, it));
        train.iter().for_each(|it| add(&mut gathered.train, it));
        options.check.iter().for_each(|it| add(&mut checks, it));
        gathered.ignore_failure |= options.ignore_failure;
        if let Some(workload) = measured.first() {
            gathered.timeout = workload.longer(gathered.timeout, options.timeout);
        }
    }
    gathered.check = checks.into_iter().reduce(|all, next| all.and(&next));
    (gathered, if is_validated { timed } else { Vec::new() })
}
