//! Remembers the packets that a node has seen, in bounded memory.

use std::{collections::HashSet, mem};

/// A node recognises at least this many of its latest packets, and at most twice as many.
const GENERATION: usize = 100_000;

#[derive(Default)]
pub(crate) struct ReplayFilter {
    current: HashSet<[u8; 32]>,
    previous: HashSet<[u8; 32]>,
}

impl ReplayFilter {
    pub(crate) fn is_fresh(&mut self, tag: &[u8; 32]) -> bool {
        if self.current.len() == GENERATION {
            mem::swap(&mut self.current, &mut self.previous);
            self.current.clear();
        }
        !self.previous.contains(tag) && self.current.insert(*tag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tag_is_recognised_across_a_change_of_generation_and_memory_stays_bounded() {
        let tag = |number: usize| {
            let mut tag = [0; 32];
            tag[..size_of::<usize>()].copy_from_slice(&number.to_le_bytes());
            tag
        };
        let mut filter = ReplayFilter::default();
        for number in 0..GENERATION * 3 {
            assert!(filter.is_fresh(&tag(number)));
            assert!(!filter.is_fresh(&tag(number.saturating_sub(GENERATION - 1))));
        }
        assert!(filter.current.len() + filter.previous.len() <= 2 * GENERATION);
    }
}
