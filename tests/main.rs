//! Real programs, end to end, through the built commands.

mod capture;
mod opt;
mod optimize;
mod support;
