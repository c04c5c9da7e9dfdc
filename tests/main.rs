//! Real programs, end to end, through the built commands.
