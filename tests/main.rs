//! Real programs, end to end, through the built commands.

mod bad_input;
mod branches;
mod build_requests;
mod capture;
mod capture_builds;
mod capture_refusals;
mod cargo;
mod codegen;
mod counts;
mod farms;
mod manual;
mod merging;
mod opt;
mod optimize;
mod plan;
mod postlink;
mod profile;
mod released;
mod report;
mod reproducers;
mod reuse;
mod support;
mod training;
mod values;
