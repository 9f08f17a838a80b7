//! Spreads a batch over the machine's cores.
//!
//! The threads end with the call. A pool would keep idle ones in each of hundreds of nodes.

use std::{panic, sync::LazyLock, thread};

use crate::meter;

/// Starting a thread costs about as much as one item of the batches here.
const LEAST_SHARE: usize = 4;

pub(crate) fn available() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    meter::machine().map_or(*CORES, |machine| machine.cores)
}

/// Cuts `items` into at most `threads` shares, and returns what `work` makes of each, in order.
pub(crate) fn share<T: Sync, R: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&[T]) -> R + Sync,
) -> Vec<R> {
    let threads = threads.min(items.len() / LEAST_SHARE).max(1);
    let mut shares = items.chunks(items.len().div_ceil(threads).max(1));
    let (own, work) = (shares.next(), &work);
    if meter::machine().is_some() {
        let others = shares.map(|share| meter::beside(|| work(share)));
        return own.map(work).into_iter().chain(others).collect();
    }
    thread::scope(|scope| {
        let start = |share| thread::Builder::new().spawn_scoped(scope, move || work(share));
        let others: Vec<_> = shares.map(|share| (share, start(share))).collect();
        let others = others.into_iter().map(|(share, thread)| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|p| panic::resume_unwind(p)),
            // The system has no thread to spare, which must not fail a round.
            Err(_) => work(share),
        });
        own.map(work).into_iter().chain(others).collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_worked_on_once_and_in_order() {
        for length in 0..40 {
            let items: Vec<usize> = (0..length).collect();
            for threads in 0..6 {
                let shares = share(&items, threads, <[usize]>::to_vec);
                assert!(shares.len() <= threads.max(1));
                assert_eq!(shares.concat(), items);
            }
        }
    }

    #[test]
    fn only_a_batch_that_is_worth_it_leaves_the_calling_thread() {
        let threads = |items: &[u8]| share(items, 2, |_| thread::current().id());
        let own = thread::current().id();
        assert_eq!(threads(&[0; 7]), [own]);
        assert!(matches!(threads(&[0; 8])[..], [a, b] if a == own && b != own));
    }
}
