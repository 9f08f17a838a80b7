//! What all machines of one history share: the randomness, the true time and the log.

use std::{
    fmt::Display,
    sync::{
        Arc, Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use rand::{
    Rng, SeedableRng,
    distributions::uniform::{SampleRange, SampleUniform},
    rngs::StdRng,
};
use tokio::time::Instant;

/// A history that has panicked must still give up its log.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub struct World {
    pub rng: Mutex<StdRng>,
    start: OnceLock<Instant>,
    log: Mutex<Vec<String>>,
    is_broken: AtomicBool,
    /// When a receiver tried its key, and on which anycast.
    pub openings: Mutex<Vec<(Duration, String)>>,
}

impl World {
    pub fn new(seed: u64) -> Arc<Self> {
        Arc::new(Self {
            rng: StdRng::seed_from_u64(seed).into(),
            start: OnceLock::new(),
            log: Mutex::default(),
            is_broken: false.into(),
            openings: Mutex::default(),
        })
    }

    pub fn start_clock(&self) {
        self.start.get_or_init(Instant::now);
    }

    /// The true time, which no machine knows.
    pub fn now(&self) -> Duration {
        self.start.get().unwrap().elapsed()
    }

    pub fn pick<T: SampleUniform>(&self, range: impl SampleRange<T>) -> T {
        lock(&self.rng).gen_range(range)
    }

    pub fn one_in(&self, times: u32) -> bool {
        self.pick(0..times) == 0
    }

    pub fn bytes<const N: usize>(&self) -> [u8; N] {
        std::array::from_fn(|_| self.pick(0..=u8::MAX))
    }

    /// A time of up to so many seconds.
    pub fn up_to(&self, seconds: u64) -> Duration {
        Duration::from_millis(self.pick(0..=seconds * 1000))
    }

    /// An event in `[brackets]` is counted in the summary.
    pub fn note(&self, event: impl Display) {
        lock(&self.log).push(format!("{:8.3} {event}", self.now().as_secs_f64()));
    }

    pub fn log(&self) -> Vec<String> {
        lock(&self.log).clone()
    }

    /// Fails the history unless `holds`, also from inside a task whose panic nobody would see.
    #[track_caller]
    pub fn require(&self, holds: bool, promise: impl Display) {
        if !holds {
            self.note(format_args!("BROKEN: {promise}"));
            self.is_broken.store(true, Relaxed);
            panic!("{promise}");
        }
    }

    pub fn is_broken(&self) -> bool {
        self.is_broken.load(Relaxed)
    }
}
