//! What one run of one pass works with.

mod splitter;

use rayon::prelude::*;

pub use self::splitter::{
    CallsOfInterest, Offer, Offers, Product, ProfiledPaths, Splitter, Subject, Windfall,
};
use crate::code::{Code, FunctionId, Program};
use crate::cost::CostModel;
use crate::options::Options;
use crate::profile::ProfileStore;
use crate::split::Flaw;

#[derive(Clone, Copy)]
pub struct Round<'a> {
    /// The name of the pass, for its counters.
    pub pass: &'static str,
    /// Whether it follows up the changes of an earlier round of the same planner.
    pub is_repeat: bool,
    pub program: &'a dyn Program,
    /// The functions to plan, in a fixed order.
    pub functions: &'a [FunctionId],
    pub profile: &'a ProfileStore,
    pub options: Options,
    /// Those whose offers a copying pass carries out.
    pub splitters: &'a [&'static dyn Splitter],
    pub model: &'a dyn CostModel,
}

impl<'a> Round<'a> {
    pub fn code(&self, function: FunctionId) -> Result<&'a dyn Code, Flaw> {
        self.program.function(function).ok_or(Flaw::Untouchable(function))
    }

    /// Runs `work` for each function, on every core. The results keep the order of the functions.
    pub fn each_function<T: Send>(
        &self,
        work: impl Fn(FunctionId) -> Result<T, Flaw> + Sync,
    ) -> Result<Vec<T>, Flaw> {
        let results = self.functions.par_iter().with_max_len(1).map(|&function| work(function));
        results.collect::<Vec<_>>().into_iter().collect()
    }

    /// The first splitter that counts `windfall` as its own.
    pub(crate) fn claimant(&self, windfall: Windfall) -> Option<&'static str> {
        self.splitters.iter().find(|it| it.claims(windfall)).map(|it| it.name())
    }
}
