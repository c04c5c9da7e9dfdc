//! Merging a program's files keeps what the original executable does.
