//! Training programs that sandbox themselves, start others, are killed, or never end.
