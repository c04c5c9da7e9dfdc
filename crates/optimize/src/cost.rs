//! The cost model: what code costs, and which changes are worth making.
//!
//! Passes find the changes that are legal, and a [`CostModel`] judges them. [`Profit`] is the one
//! that users get. [`Stress`] and [`Random`] make changes that it never would, for testing.

use fastrand::Rng;
use serde::{Deserialize, Serialize};

/// The average machine code of one unit of size, which turns estimated sizes into bytes.
const BYTES_PER_INSTRUCTION: u64 = 4;

/// An added instruction has to save this share of all executed instructions. Below it, the cost
/// in the instruction cache and the branch predictor is likely to exceed the gain.
const LEAST_SHARE_PER_INSTRUCTION: f64 = 2e-7;

/// LLVM's tables have no latency for the division of scalar integers, nor for what a call runs.
const MOST_WORK: u8 = 12;

/// Holding a value through a block with registers to spare still risks a move or a spill.
const HOLDING_COST: f64 = 0.04;

/// In a block with none, it costs a reload.
const SPILL_COST: f64 = 1.0;

/// Under stress a reused value is worth more than anything that it takes.
const STRESS_GAIN: f64 = 1e6;

/// Prices for waiting, on a recent x86-64 processor.
pub mod cycles {
    pub const MISPREDICTION: f64 = 16.0;

    /// From the first-level cache.
    pub const LOAD_LATENCY: f64 = 4.0;

    /// A call through the loader's table to a short routine, and the registers that it overwrites.
    pub const LIBRARY_CALL: f64 = 10.0;

    /// Those that could have run meanwhile.
    pub fn as_instructions(cycles: f64) -> f64 {
        3.0 * cycles
    }
}

/// What LLVM's `TargetTransformInfo` says of an instruction, on its function's processor.
#[derive(Clone, Copy, Debug, Default)]
pub struct TargetCost {
    pub code_size: u32,
    /// A load is taken to hit the cache. Zero for anything with an effect.
    pub latency: u32,
    /// The cases of a switch, which LLVM prices as one jump.
    pub cases: u32,
    /// It is the only jump to its target, which can follow it in memory.
    pub falls_through: bool,
}

impl TargetCost {
    /// An estimate of its machine instructions.
    pub fn size(self) -> u32 {
        match self.cases {
            _ if self.falls_through => 0,
            0 => self.code_size,
            // The range check, the table's load, the jump and a way to each case.
            cases => 3 + cases,
        }
    }

    /// Its time, in simple instructions. Others overlap about half of its latency.
    pub fn work(self, divides_or_calls: bool) -> u8 {
        if divides_or_calls {
            MOST_WORK
        } else {
            self.latency.div_ceil(2).clamp(1, MOST_WORK.into()) as u8
        }
    }
}

pub fn bytes(instructions: u64) -> u64 {
    instructions * BYTES_PER_INSTRUCTION
}

/// What a change gains and costs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Worth {
    /// Executed instructions saved on the training workload.
    pub saved: f64,
    /// Instructions added to the program.
    pub added: u64,
}

impl Worth {
    pub fn added_bytes(self) -> u64 {
        bytes(self.added)
    }

    /// What is left of the saving once the added code is paid for.
    pub fn net(self, price: f64) -> f64 {
        self.saved - price * self.added as f64
    }

    pub(crate) fn saved_per_byte(self) -> f64 {
        self.saved / self.added_bytes().max(1) as f64
    }
}

impl std::ops::AddAssign for Worth {
    fn add_assign(&mut self, other: Self) {
        self.saved += other.saved;
        self.added += other.added;
    }
}

/// One term in the balance of code motion.
#[derive(Clone, Copy, Debug)]
pub enum MotionTerm {
    /// The gain from not computing a value again.
    Reuse { runs: f64, work: f64 },
    /// The cost of computing it on an edge, after so many instructions for its operands.
    Insertion { runs: f64, work: f64, operands: f64 },
    /// The cost of keeping it through a block, with so many instructions that test stores.
    Holding { runs: f64, has_register: bool, guards: f64 },
}

/// Bounds on the work for one function.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Copies of blocks beyond the first of each.
    pub added_copies: usize,
    /// Instructions in the callees that are planned with it.
    pub unfolded_size: u64,
    pub reused_values: usize,
}

/// The provided methods are those of [`Profit`].
pub trait CostModel: Sync {
    /// The executed instructions that each added one has to save.
    fn price(&self) -> f64;

    fn pays(&self, worth: Worth) -> bool {
        worth.net(self.price()) > 0.0
    }

    /// How often code has to run to pay for `added` instructions by saving one.
    fn least_runs(&self, added: u64) -> f64 {
        (self.price() * added as f64).max(1.0)
    }

    /// Which form of one change to make, if any. The most thorough comes last.
    fn best(&self, forms: &[Worth]) -> Option<usize> {
        let net = |&form: &usize| forms[form].net(self.price());
        (0..forms.len()).max_by(|a, b| net(a).total_cmp(&net(b))).filter(|&it| self.pays(forms[it]))
    }

    /// The same for forms in no order. `key` differs from case to case.
    fn any_of(&self, forms: &[Worth], _key: u64) -> Option<usize> {
        self.best(forms)
    }

    /// Whether to take the one of two legal ways that `is_better`. `key` differs from case to case.
    fn prefers(&self, is_better: bool, _key: u64) -> bool {
        is_better
    }

    fn weigh(&self, term: MotionTerm) -> f64 {
        match term {
            MotionTerm::Reuse { runs, work } => runs * work,
            MotionTerm::Insertion { runs, work, operands } => {
                runs * (work + operands) + self.price() * (1.0 + operands)
            }
            MotionTerm::Holding { runs, has_register, guards } => {
                let register = if has_register { HOLDING_COST } else { SPILL_COST };
                runs * (register + guards) + self.price() * guards
            }
        }
    }

    /// The offers that may be accepted, the best first.
    fn rank(&self, offers: &[Worth]) -> Vec<usize> {
        by_saving_per_byte(offers.iter().copied())
    }

    fn limits(&self) -> Limits {
        Limits { added_copies: usize::MAX, unfolded_size: 12_000, reused_values: usize::MAX }
    }
}

fn by_saving_per_byte(offers: impl Iterator<Item = Worth>) -> Vec<usize> {
    let yields = Vec::from_iter(offers.map(Worth::saved_per_byte));
    let mut ranking = Vec::from_iter(0..yields.len());
    ranking.sort_by(|&a, &b| yields[b].total_cmp(&yields[a]));
    ranking
}

/// Makes the changes whose saving pays for their code.
#[derive(Clone, Copy, Debug)]
pub struct Profit {
    pub price: f64,
}

impl Profit {
    /// For a program that executed so many instructions in training.
    pub fn new(executed: f64) -> Self {
        Self { price: executed * LEAST_SHARE_PER_INSTRUCTION }
    }
}

impl CostModel for Profit {
    fn price(&self) -> f64 {
        self.price
    }
}

/// Makes every legal change that fits, in cold code too.
#[derive(Clone, Copy, Debug)]
pub struct Stress;

impl CostModel for Stress {
    fn price(&self) -> f64 {
        0.0
    }

    fn pays(&self, _: Worth) -> bool {
        true
    }

    fn least_runs(&self, _: u64) -> f64 {
        0.0
    }

    fn best(&self, forms: &[Worth]) -> Option<usize> {
        forms.len().checked_sub(1)
    }

    fn any_of(&self, forms: &[Worth], key: u64) -> Option<usize> {
        Rng::with_seed(key).choice(0..forms.len())
    }

    fn prefers(&self, _: bool, key: u64) -> bool {
        key.is_multiple_of(2)
    }

    fn weigh(&self, term: MotionTerm) -> f64 {
        match term {
            MotionTerm::Reuse { .. } => STRESS_GAIN,
            MotionTerm::Insertion { .. } => 1.0,
            MotionTerm::Holding { .. } => 0.0,
        }
    }

    /// Of the changes that save nothing, the smallest come first.
    fn rank(&self, offers: &[Worth]) -> Vec<usize> {
        by_saving_per_byte(offers.iter().map(|&it| Worth { saved: it.saved.max(1.0), ..it }))
    }

    /// Every call and value is a candidate, and loops become irreducible, on which LLVM takes
    /// minutes if a function grows much more.
    fn limits(&self) -> Limits {
        Limits { added_copies: 200, unfolded_size: 600, reused_values: 150 }
    }
}

/// Has a price of up to a million times less than [`Profit`], and takes offers by chance.
#[derive(Clone, Copy, Debug)]
pub struct Random {
    price: f64,
    seed: u64,
}

impl Random {
    pub fn new(usual: Profit, seed: u64) -> Self {
        Self { price: usual.price * 1e-6_f64.powf(Rng::with_seed(!seed).f64()), seed }
    }
}

impl CostModel for Random {
    fn price(&self) -> f64 {
        self.price
    }

    fn rank(&self, offers: &[Worth]) -> Vec<usize> {
        let mut random = Rng::with_seed(self.seed.rotate_left(32) ^ offers.len() as u64);
        let mut ranking = Vec::from_iter(0..offers.len());
        random.shuffle(&mut ranking);
        ranking.truncate(random.usize(offers.len().div_ceil(2)..=offers.len()));
        ranking
    }
}
