//! What a build asked of its compiler and linker still holds in the optimized program.
