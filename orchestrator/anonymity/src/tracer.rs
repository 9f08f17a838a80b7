//! The observer who sees every link of a mixnet. It follows probability from packet to packet.
//!
//! A mix delays each packet for an exponential time, so the one that leaves is any of those inside with
//! equal probability. It takes its share of all that has entered. Nothing here can say which packet
//! that really is: a mix is told only that one has entered, or that one leaves.

/// Anything less is rounded to zero, before it becomes a subnormal number and slows every step.
const LEAST: f32 = 1e-20;

/// What the observer believes of one packet on one link: for each target, the probability that this is it.
#[derive(Debug)]
pub struct Mark(u32);

/// The beliefs about every mix, and about every packet between two.
pub struct Tracer {
    targets: usize,
    /// For each mix, the packets inside.
    sizes: Vec<u32>,
    /// For each mix and target, the probability that it is inside.
    pools: Vec<f32>,
    marks: Vec<f32>,
    unused: Vec<u32>,
}

impl Tracer {
    /// For so many mixes, which start empty, and so many targets at once.
    pub fn new(mixes: usize, targets: usize) -> Self {
        Self {
            targets,
            sizes: vec![0; mixes],
            pools: vec![0.0; mixes * targets],
            marks: Vec::new(),
            unused: Vec::new(),
        }
    }

    fn place(&self, index: usize) -> std::ops::Range<usize> {
        index * self.targets..(index + 1) * self.targets
    }

    /// Its contents are left from its last use.
    #[inline]
    fn any_mark(&mut self) -> Mark {
        Mark(self.unused.pop().unwrap_or_else(|| {
            self.marks.resize(self.marks.len() + self.targets, 0.0);
            (self.marks.len() / self.targets - 1) as u32
        }))
    }

    /// Adds to a packet's `mark` that it is this target with this probability.
    pub fn suspect(&mut self, mark: Option<Mark>, target: usize, probability: f32) -> Mark {
        let is_new = mark.is_none();
        let mark = mark.unwrap_or_else(|| self.any_mark());
        let place = self.place(mark.0 as usize);
        let shares = &mut self.marks[place];
        if is_new {
            shares.fill(0.0);
        }
        shares[target] = probability;
        mark
    }

    /// A packet enters a mix. One without a mark is no target.
    #[inline]
    pub fn enter(&mut self, mix: usize, mark: Option<Mark>) {
        self.sizes[mix] += 1;
        if let Some(mark) = mark {
            let (pool, shares) = (self.place(mix), self.place(mark.0 as usize));
            self.pools[pool]
                .iter_mut()
                .zip(&self.marks[shares])
                .for_each(|(pool, share)| *pool += share);
            self.unused.push(mark.0);
        }
    }

    /// A packet leaves a mix.
    #[inline]
    pub fn leave(&mut self, mix: usize) -> Mark {
        let part = 1.0 / self.sizes[mix].max(1) as f32;
        self.sizes[mix] = self.sizes[mix].saturating_sub(1);
        let mark = self.any_mark();
        let (pool, shares) = (self.place(mix), self.place(mark.0 as usize));
        for (pool, share) in self.pools[pool].iter_mut().zip(&mut self.marks[shares]) {
            *share = *pool * part;
            let left = *pool - *share;
            *pool = if left < LEAST { 0.0 } else { left };
        }
        mark
    }

    /// A packet's way ends. Returns its probability for each target.
    #[inline]
    pub fn end(&mut self, mark: Mark) -> &[f32] {
        self.unused.push(mark.0);
        &self.marks[self.place(mark.0 as usize)]
    }

    /// Drops every belief about these targets, so that others can take their numbers.
    pub fn forget(&mut self, targets: std::ops::Range<usize>) {
        let all = self
            .pools
            .chunks_mut(self.targets)
            .chain(self.marks.chunks_mut(self.targets));
        all.for_each(|shares| shares[targets.clone()].fill(0.0));
    }
}
