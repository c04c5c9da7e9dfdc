//! The planners: they read a program as plain data, and return checked edits as plain data.
//!
//! Imports point one way, from the later of these groups to the earlier:
//!
//! 1. What is known: [`code`] and [`view`] describe the program, [`profile`] and `runs` its counts,
//!    [`ancestry`] those of code that cannot be run, and [`cost`] what changes are worth.
//! 2. Analyses: `region` joins functions into one graph, [`plan`] copies its blocks, and `facts`
//!    finds what holds in the copies.
//! 3. Changes and their checkers: [`split`] and [`edit`].
//! 4. The frame: a [`round`] of one [`planner`] spends from the [`ledger`], and `engine` makes one
//!    plan of the offers of all splitters.
//! 5. The splitters [`lanes`], [`branches`] and [`values`], and the [`passes`].

#![forbid(unsafe_code)]

pub mod ancestry;
pub mod branches;
pub mod code;
pub mod cost;
pub mod edit;
mod engine;
mod facts;
pub mod inlining;
pub mod lanes;
pub mod ledger;
pub mod options;
pub mod passes;
pub mod plan;
pub mod planner;
pub mod profile;
#[cfg(test)]
mod properties;
mod region;
pub mod report;
pub mod round;
mod runs;
pub mod split;
#[cfg(test)]
mod testing;
pub mod values;
pub mod view;
