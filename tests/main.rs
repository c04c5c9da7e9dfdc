//! Real programs, end to end, through the built commands.

mod bad_input;
mod branches;
mod capture;
mod capture_builds;
mod capture_refusals;
mod codegen;
mod opt;
mod optimize;
mod postlink;
mod profile;
mod report;
mod support;
