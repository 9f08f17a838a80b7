//! The way of collecting that the first release had, and that its nodes still ask for.

pub(super) mod plain_shuffle;
