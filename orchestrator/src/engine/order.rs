//! The order in which the rounds of a cluster's cells are run.

use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::measurements::Measurements;

/// One round of a cell.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub cell: usize,
    /// Its place among the cell's rounds, from 0. A round that warms up has none.
    pub index: Option<usize>,
}

/// The missing rounds. Each pass gives every cell one round, in a fresh order, so that drift of the
/// network or the host falls on all cells alike. Cells with a rate come last, each in one piece.
/// A cell warms up on every cluster that it runs on.
pub(super) fn turns(all: &[Measurements], cells: &[usize], seed: u64) -> Vec<Turn> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let (mut scheduled, interleaved): (Vec<usize>, Vec<usize>) = cells
        .iter()
        .partition(|cell| all[**cell].settings.rate.is_some());
    let warm_up = |cell: &usize| {
        vec![
            Turn {
                cell: *cell,
                index: None
            };
            all[*cell].settings.warmup
        ]
    };
    let missing = |cell: usize| all[cell].done()..all[cell].settings.rounds;
    let mut order: Vec<Turn> = interleaved.iter().flat_map(warm_up).collect();
    for pass in 0..interleaved
        .iter()
        .map(|cell| missing(*cell).end)
        .max()
        .unwrap_or(0)
    {
        let mut turn = interleaved.clone();
        turn.shuffle(&mut rng);
        turn.retain(|cell| missing(*cell).contains(&pass));
        order.extend(turn.into_iter().map(|cell| Turn {
            cell,
            index: Some(pass),
        }));
    }
    scheduled.shuffle(&mut rng);
    for cell in scheduled {
        order.extend(
            warm_up(&cell)
                .into_iter()
                .chain(missing(cell).map(|index| Turn {
                    cell,
                    index: Some(index),
                })),
        );
    }
    order
}
