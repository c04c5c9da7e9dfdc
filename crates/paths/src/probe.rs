//! The code that counts paths, as data: what to do, and where in a function to do it.

use std::collections::BTreeMap;
use std::ops::{Add, Mul, Sub};

use laneway_flow::{Block, Edge};
use serde::{Deserialize, Serialize};

use crate::program::Site;

/// The actions to add to one function.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Probes(BTreeMap<Place, Vec<Action>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Place {
    Start(Block),
    BeforeCall(Site),
    /// Not reached if the call throws.
    AfterCall(Site),
    /// In a block without successors: before it returns, or before its last, unreturning call.
    End(Block),
    Edge(Edge),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Action {
    Set(Local, Sum),
    Post(Mail, Sum),
    /// Adds one to the thread's array of counters, at this index.
    CountInArray(Sum),
    /// Adds one to the thread's hash table, under this key. Neither word is zero, and a first word
    /// that comes with a second never comes without.
    CountInTable(Sum, Option<Sum>),
    If {
        left: Sum,
        right: Sum,
        equal: Vec<Action>,
        different: Vec<Action>,
    },
}

/// A 64-bit word that an action can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Variable {
    Local(Local),
    Mail(Mail),
    OwnAddress,
    /// Around a call, the address that it calls.
    CalleeAddress,
}

/// A word of one activation of a function. It starts as zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Local {
    /// The number of the path so far.
    Path,
    /// What the caller sent, or zero if no path leads here from it.
    Caller,
    /// The context's number.
    Context,
    /// The path that the present one extends.
    Previous,
    /// The path by which the last call returned, or zero.
    Returned,
    /// What turns the number of the path so far into that of its part since the last call.
    Rebase,
    /// The mail that a function entered from outside found, and must put back.
    Saved(Mail),
}

/// A word of the thread, by which callers and callees talk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Mail {
    Addressee,
    Link,
    Result,
}

/// A constant plus multiples of variables, modulo 2⁶⁴.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sum {
    pub constant: u64,
    pub terms: Vec<(Variable, u64)>,
}

impl Local {
    pub const ALL: [Self; 9] = [
        Self::Path,
        Self::Caller,
        Self::Context,
        Self::Previous,
        Self::Returned,
        Self::Rebase,
        Self::Saved(Mail::Addressee),
        Self::Saved(Mail::Link),
        Self::Saved(Mail::Result),
    ];
}

impl Probes {
    pub fn at(&self, place: Place) -> &[Action] {
        self.0.get(&place).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn add(&mut self, place: Place, actions: impl IntoIterator<Item = Action>) {
        let mut actions = actions.into_iter().peekable();
        if actions.peek().is_some() {
            self.0.entry(place).or_default().extend(actions);
        }
    }
}

impl Action {
    pub(crate) fn set(local: Local, value: impl Into<Sum>) -> Self {
        Self::Set(local, value.into())
    }

    pub(crate) fn post(mail: Mail, value: impl Into<Sum>) -> Self {
        Self::Post(mail, value.into())
    }

    pub(crate) fn if_zero(value: impl Into<Sum>, zero: Vec<Self>, otherwise: Vec<Self>) -> Self {
        Self::If { left: value.into(), right: 0.into(), equal: zero, different: otherwise }
    }
}

impl From<u64> for Sum {
    fn from(constant: u64) -> Self {
        Self { constant, terms: Vec::new() }
    }
}

impl From<Variable> for Sum {
    fn from(variable: Variable) -> Self {
        Self { constant: 0, terms: vec![(variable, 1)] }
    }
}

impl From<Local> for Sum {
    fn from(local: Local) -> Self {
        Variable::Local(local).into()
    }
}

impl From<Mail> for Sum {
    fn from(mail: Mail) -> Self {
        Variable::Mail(mail).into()
    }
}

impl<T: Into<Sum>> Add<T> for Sum {
    type Output = Self;

    fn add(mut self, other: T) -> Self {
        let other = other.into();
        self.terms.extend(other.terms);
        Self { constant: self.constant.wrapping_add(other.constant), terms: self.terms }
    }
}

impl<T: Into<Sum>> Sub<T> for Sum {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        self + other.into() * 1u64.wrapping_neg()
    }
}

impl Mul<u64> for Sum {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        let scale = |(variable, by): (Variable, u64)| (variable, by.wrapping_mul(factor));
        Self {
            constant: self.constant.wrapping_mul(factor),
            terms: self.terms.into_iter().map(scale).collect(),
        }
    }
}
