//! Which functions can return. Every function is taken not to until a path to a return is found.

use cranelift_entity::SecondaryMap;

use super::fragments::FragmentId;
use super::imports::{Import, Target};
use super::scan::{Transfer, TransferKind};
use super::{Program, Scans};
use crate::cfg::FunctionId;
use crate::elf::Address;

/// What is left to do for a function once a callee is known to return.
#[derive(Clone, Copy)]
enum Resume {
    At(FragmentId, usize),
    Return(FunctionId),
}

struct Search<'a> {
    program: &'a Program<'a>,
    scans: &'a Scans,
    returns: SecondaryMap<FunctionId, bool>,
    visited: SecondaryMap<FragmentId, Vec<bool>>,
    waiting: SecondaryMap<FunctionId, Vec<Resume>>,
    pending: Vec<Resume>,
}

pub fn find_returning(program: &Program, scans: &Scans) -> SecondaryMap<FunctionId, bool> {
    let mut search = Search {
        program,
        scans,
        returns: SecondaryMap::new(),
        visited: SecondaryMap::new(),
        waiting: SecondaryMap::new(),
        pending: Vec::new(),
    };
    for (id, scan) in scans {
        search.visited[id] = vec![false; scan.transfers.len()];
    }
    for (id, function) in &program.functions {
        if function.obstacle.is_some() {
            search.pending.push(Resume::Return(id));
        } else {
            let pads = program.fragments_of(id).flat_map(|fragment| fragment.landing_pads());
            pads.chain([function.entry]).for_each(|address| search.jump(id, address));
        }
    }
    while let Some(next) = search.pending.pop() {
        match next {
            Resume::At(fragment, index) => search.visit(fragment, index),
            Resume::Return(function) => {
                search.returns[function] = true;
                search.pending.append(&mut search.waiting[function]);
            }
        }
    }
    search.returns
}

impl Search<'_> {
    fn visit(&mut self, fragment: FragmentId, index: usize) {
        let function = self.program.owners[fragment];
        let Some(&Transfer { kind, target, .. }) = self.scans[fragment].transfers.get(index) else {
            return;
        };
        if self.returns[function] || std::mem::replace(&mut self.visited[fragment][index], true) {
            return;
        }
        let next = Resume::At(fragment, index + 1);
        match (kind, target) {
            (TransferKind::Trap, _) => {}
            (TransferKind::Return, _) => self.pending.push(Resume::Return(function)),
            (TransferKind::Call, _) => self.after(target, next),
            (_, Target::Code(address)) => self.jump(function, address),
            _ => self.after(target, Resume::Return(function)),
        }
        if kind == TransferKind::Branch {
            self.pending.push(next);
        }
    }

    fn jump(&mut self, function: FunctionId, address: Address) {
        match self.program.fragments.at(address).filter(|&to| self.program.owners[to] == function) {
            Some(fragment) => {
                let index = self.scans[fragment].transfers.partition_point(|t| t.at < address);
                self.pending.push(Resume::At(fragment, index));
            }
            None => self.after(Target::Code(address), Resume::Return(function)),
        }
    }

    fn after(&mut self, callee: Target, resume: Resume) {
        match callee {
            Target::Import(Import::NeverReturns { .. }) => {}
            Target::Code(address) => match self.program.function_at(address) {
                Some(callee) if !self.returns[callee] => self.waiting[callee].push(resume),
                _ => self.pending.push(resume),
            },
            _ => self.pending.push(resume),
        }
    }
}
