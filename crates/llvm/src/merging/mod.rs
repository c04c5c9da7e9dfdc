//! Keeps what each file meant on its own, once all files are one module.

mod interposition;
