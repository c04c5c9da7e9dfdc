//! Carries the counts and paths of an earlier build over to a module.

use std::collections::BTreeSet;

use anyhow::Result;
use laneway_flow::Block;
use laneway_llvm::{KnownCounts, Module};
use laneway_optimize::ancestry::{Ancestry, Descendant};
use laneway_optimize::code::FunctionId;
use laneway_optimize::profile::ProfileStore;
use laneway_paths::program::{Ending, Function, Outcome};
use laneway_paths::{Match, Profile, Program};
use rayon::prelude::*;

use super::{Fit, call_targets};

pub struct Recollection<'a> {
    /// It describes the module.
    pub(super) new: &'a Program,
    pub(super) old: &'a Program,
    /// One for each of the module's functions.
    pub(super) matches: Vec<Match>,
    ancestry: Ancestry,
    pub fit: Fit,
}

impl<'a> Recollection<'a> {
    /// Refuses an unrelated program. `counts` are those of `old`.
    pub fn new(new: &'a Program, old: &'a Program, mut counts: ProfileStore) -> Result<Self> {
        let ids = Vec::from_iter(old.functions.values().map(id));
        // Functions without a name share an id, and so their counts are mixed up.
        let mut seen = BTreeSet::new();
        counts.invalidate(ids.iter().copied().filter(|&it| !seen.insert(it)));
        let runs = &|function: laneway_paths::FunctionId, block| {
            counts.of(ids[function.as_u32() as usize]).flow.blocks[block]
        };
        let matches = new.match_with(old, runs);
        let ran = ids.iter().filter(|&&it| counts.of(it).runs() > 0.0).count();
        let found = matches.values().filter(|it| it.counterpart.is_some()).count();
        let unchanged_functions = matches.values().filter(|it| it.is_exact).count();
        let fit = Fit {
            applied: old.share_matched(runs, &matches),
            unchanged_functions,
            changed_functions: found - unchanged_functions,
            lost_functions: ran - found,
        };
        if old.identity != new.identity {
            fit.refuse_if_unrelated((old.name != new.name).then_some(&old.name))?;
        }
        let graphs = old.functions.values().map(|it| (id(it), it.graph.clone()));
        Ok(Self { new, old, matches: matches.into(), ancestry: Ancestry::new(graphs, counts), fit })
    }

    /// Whether any of the module's functions that is `wanted` ran in the earlier build.
    pub fn has_counts_for(&self, wanted: &[bool]) -> bool {
        self.matches
            .iter()
            .zip(wanted)
            .any(|(found, &is_wanted)| is_wanted && found.counterpart.is_some())
    }

    /// Puts counts on the functions that have none. `paths` may show where indirect calls went.
    pub fn annotate(&self, module: &mut Module, paths: Option<&Profile>) {
        let functions = self.new.functions.values().zip(&self.matches).zip(module.functions());
        let uncounted = Vec::from_iter(functions.filter(|it| !it.1.has_counts()).map(|it| it.0));
        let counts =
            |(function, found): (&Function, &Match)| (id(function), self.counts(function, found));
        module.set_counts(&uncounted.into_par_iter().map(counts).collect::<Vec<_>>());
        if self.new.expect_same(self.old).is_err() {
            module.mend_entries();
        }

        let flows = Vec::from_iter(module.functions().iter().map(|it| it.flow()));
        let runs = flows.iter().flat_map(|flow| flow.blocks.values()).map(|&it| it as u64);
        module.summarize_counts(&Vec::from_iter(runs));
        module.class_by_counts();
        call_targets::note(self, module, &flows, paths);
    }

    /// The paths of the module, which has counts.
    pub fn paths(&self, module: &Module) -> ProfileStore {
        let functions = self.new.functions.values().zip(&self.matches).zip(module.functions());
        let functions =
            functions.map(|((it, found), code)| (self.descendant(it, found), code.flow()));
        self.ancestry.hand_down(&Vec::from_iter(functions))
    }

    fn descendant(&self, function: &Function, found: &Match) -> Descendant {
        let old_id = |it| id(&self.old.functions[it]);
        let source =
            |block| Vec::from_iter(found.origins[block].map(|it| (old_id(it.function), it.block)));
        Descendant {
            id: id(function),
            graph: function.graph.clone(),
            ancestor: found.counterpart.map(old_id),
            sources: function.graph.blocks().map(|it| (it, source(it))).collect(),
        }
    }

    fn counts(&self, function: &Function, found: &Match) -> KnownCounts {
        let (graph, mut known) = (&function.graph, KnownCounts::default());
        let is_same = |block: Block| found.origins[block].map(|it| it.is_same);
        let old_flow = |it| &self.ancestry.profile.of(id(&self.old.functions[it])).flow;
        if let Some(flow) = found.counterpart.map(old_flow) {
            for (block, origin) in found.origins.iter() {
                known.blocks[block] =
                    origin.filter(|it| it.is_same).map(|it| flow.blocks[it.block] as u64);
            }
            if found.is_exact {
                known.edges = graph.edges().map(|it| (it, Some(flow.edges[it] as u64))).collect();
                return known;
            }
        }
        let earlier = self.ancestry.counts_of_origins(&self.descendant(function, found));
        let earlier = || graph.edges().zip(earlier.iter().map(|it| it.map(|runs| runs as u64)));
        known.edges = earlier().filter(|it| is_same(graph.source(it.0)) == Some(true)).collect();
        let mut all = known.completed(graph, |block| {
            function.blocks[block].ending == Ending::NoReturn
                || graph.incoming(block).iter().any(|&it| *function.outcome(it) == Outcome::Unwind)
        });
        // Code from elsewhere brings its odds, from which LLVM derives its counts.
        for (edge, runs) in earlier().filter(|it| is_same(graph.source(it.0)) == Some(false)) {
            (all.edges[edge], all.blocks[graph.source(edge)]) = (runs, None);
        }
        all
    }
}

/// Marks the code of a module that has these paths, so that those of its later forms can be derived.
pub fn mark_ancestry(module: &mut Module, paths: ProfileStore) -> Ancestry {
    module.mark_origins(|id| paths.of(id).runs() > 0.0);
    Ancestry::new(module.identified_functions().into_iter().map(|it| (it.0, it.1.graph())), paths)
}

/// The paths of those functions of a module whose code was marked when it had the paths of `ancestry`.
pub fn derive_paths(
    ancestry: &Ancestry,
    module: &Module,
    is_wanted: impl Fn(FunctionId) -> bool,
) -> ProfileStore {
    let functions = module.identified_functions().into_iter().filter(|it| is_wanted(it.0));
    ancestry.hand_down(&Vec::from_iter(functions.map(|it| (module.descendant(&it.1), it.1.flow()))))
}

pub(super) fn id(function: &Function) -> FunctionId {
    FunctionId::of(&function.name)
}
