//! Which of the packets on a receiver's link holds its key, for an observer who sees only their times.

/// With cover traffic, Nym's client sends 50 packets a second in which a message can go, and 5 in which
/// none can.
const OPEN_TO_A_KEY: f64 = 50.0 / 55.0;
/// It sends a packet again no sooner than this.
const LEAST_RESEND_MS: f64 = 1500.0;
/// Without cover, a packet too many is the key only if the one before it was an earlier round's.
const UNEXPECTED: f64 = 0.5;

/// When a key becomes ready to leave: at a time that is spread evenly over a window.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Window {
    /// Its start.
    pub opens_ms: f64,
    /// Its length, which is zero where the time is known.
    pub lasts_ms: f64,
}

/// Rates one receiver's packets in turn.
#[derive(Clone, Debug)]
pub struct Suspicion {
    window: Window,
    has_cover: bool,
    /// The probability that the key was ready at the last packet.
    ready: f64,
    /// For each number of copies that have left, the probability that the next is waiting.
    waiting: Vec<f64>,
    /// Without cover, the packets so far, and when the first left.
    seen: (usize, f64),
}

impl Suspicion {
    /// For a key that is sent so many times.
    pub fn new(window: Window, has_cover: bool, copies: usize) -> Self {
        Self {
            window,
            has_cover,
            ready: 0.0,
            waiting: vec![0.0; copies.max(1)],
            seen: (0, 0.0),
        }
    }

    /// The probability that the next packet, which left at this time, holds a copy of the key.
    pub fn rate(&mut self, at_ms: f64) -> f64 {
        let Window { opens_ms, lasts_ms } = self.window;
        if at_ms < opens_ms {
            return 0.0;
        }
        if !self.has_cover {
            let (count, first_ms) = &mut self.seen;
            if *count == 0 {
                *first_ms = at_ms;
            }
            *count += 1;
            let is_expected = *count <= self.waiting.len() || at_ms - *first_ms >= LEAST_RESEND_MS;
            return if is_expected { 1.0 } else { UNEXPECTED };
        }
        let ready = if lasts_ms > 0.0 {
            ((at_ms - opens_ms) / lasts_ms).min(1.0)
        } else {
            1.0
        };
        self.waiting[0] += ready - std::mem::replace(&mut self.ready, ready);
        let (mut moved_on, mut leaves) = (0.0, 0.0);
        for waiting in &mut self.waiting {
            let leaving = *waiting * OPEN_TO_A_KEY;
            *waiting += std::mem::replace(&mut moved_on, leaving) - leaving;
            leaves += leaving;
        }
        // What is left after a few packets is not worth keeping.
        if leaves < 1e-5 && ready == 1.0 {
            0.0
        } else {
            leaves
        }
    }
}
