//! Later results against a first one: how far apart they are, and whether that is more than noise.

mod cells;
mod pair;

pub(crate) use self::cells::cells_of;
pub use self::{
    cells::{SweepComparison, sweeps},
    pair::{Compared, Comparison, Difference, Named, Side, runs},
};
pub use crate::compat::compare;
