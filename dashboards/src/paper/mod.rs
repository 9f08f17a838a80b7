//! The figures that Coijanovic, Kuhn and Strufe published (ESORICS 2023), and ours beside them.

mod figures;
mod reproduction;
mod verdict;

pub use crate::compat::{findings, reproduction};
pub(crate) use figures::END_TO_END;
pub use figures::{EndToEnd, NYM_ALONE, NymAlone, computation, end_to_end};
pub use reproduction::{Reproduction, TOLERANCE};
pub(crate) use reproduction::{applies, reproduce};
pub(crate) use verdict::judge_all;
pub use verdict::{Finding, Verdict, verdicts};
