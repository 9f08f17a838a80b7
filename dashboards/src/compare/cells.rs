//! One sweep against another, cell by cell.

use std::collections::HashMap;

use serde::Serialize;

use super::pair::{Compared, Named, pairs};
use crate::{Run, Sweep, spec::Setting};

/// Two sweeps, cell by cell.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SweepComparison {
    /// One for each cell that both have.
    pub comparisons: Vec<Compared>,
    /// The cells that only one of them has.
    pub unmatched: Vec<String>,
}

/// Pairs the cells that agree in every setting that either sweep varies. So two sweeps of one plan
/// match even if one ran on another runtime, say, or with other rounds.
pub fn sweeps(both: [(&str, &Sweep); 2]) -> SweepComparison {
    let axes: Vec<&Setting> = both
        .iter()
        .flat_map(|(_, sweep)| Setting::varied(sweep.runs.iter().map(|run| &run.spec)))
        .collect();
    let place = |run: &Run| Vec::from_iter(axes.iter().map(|axis| axis.text(&run.spec)));
    let [first, second] = both.map(|(name, sweep)| cells_of(name, sweep));
    let mut waiting: HashMap<Vec<String>, usize> = second
        .iter()
        .enumerate()
        .rev()
        .map(|(index, (_, run))| (place(run), index))
        .collect();
    let (mut matched, mut unmatched, mut is_taken) =
        (Vec::new(), Vec::new(), vec![false; second.len()]);
    for cell in &first {
        match waiting.remove(&place(cell.1)) {
            Some(index) => {
                is_taken[index] = true;
                matched.push([cell, &second[index]]);
            }
            None => unmatched.push(cell.0.clone()),
        }
    }
    let left = second
        .iter()
        .zip(is_taken)
        .filter(|(_, is_taken)| !is_taken);
    unmatched.extend(left.map(|(cell, _)| cell.0.clone()));
    SweepComparison {
        comparisons: pairs(&matched),
        unmatched,
    }
}

pub(crate) fn cells_of<'a>(name: &str, sweep: &'a Sweep) -> Vec<Named<'a>> {
    let cells = (1_usize..).zip(&sweep.runs);
    cells
        .map(|(number, run)| (format!("{name}, cell {number}"), run))
        .collect()
}
