//! `trials.jsonl`: a line for each trial, so that anyone can attack the trials afterwards.
//!
//! It holds times, sizes and places. It holds no key, and no byte that a party sent.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
    time::Duration,
};

use serde_json::{Value, json};

use super::adversary::{Move, View};
use crate::injection::{Flight, Link};

const FORMAT: u32 = 1;

/// Once it cannot be written, it keeps the error and takes no more.
pub(super) struct Export(io::Result<BufWriter<File>>);

impl Export {
    pub fn create(path: &Path) -> Self {
        Self(File::create_new(path).map(BufWriter::new))
    }

    /// `place` is the game's adversary, its channel, and the trial's number in it.
    pub fn add(
        &mut self,
        place: (&str, &str, usize),
        (played, view): (&Move, &View),
        guesses: &[usize],
        truth: &Value,
    ) {
        let Ok(file) = &mut self.0 else { return };
        let ((adversary, channel, trial), seen) = (place, seen(played, view));
        let line = json!({"format": FORMAT, "adversary": adversary, "channel": channel, "trial": trial, "seen": seen, "guesses": guesses, "truth": truth});
        if let Err(error) = writeln!(file, "{line}") {
            self.0 = Err(error);
        }
    }

    pub fn finish(self) -> io::Result<()> {
        self.0?.flush()
    }
}

fn seen(played: &Move, view: &View) -> Value {
    let start = view
        .links
        .iter()
        .filter_map(|link| Some(link.flights.first()?.first))
        .min()
        .unwrap_or_default();
    let ms = |time: Duration| time.as_micros() as f64 / 1e3;
    let flight = |flight: &Flight| {
        json!([
            flight.to_receiver,
            ms(flight.first.saturating_sub(start)),
            flight.size
        ])
    };
    let tcp = |link: &Link| {
        json!({
            "flights": Vec::from_iter(link.flights.iter().map(flight)),
            "closed_ms": link.closed.map(|at| ms(at.saturating_sub(start))),
            "probes_ms": Vec::from_iter(link.probes.iter().copied().map(ms)),
        })
    };
    let mut seen = view
        .times
        .as_ref()
        .map_or_else(|| json!({}), |times| json!(times));
    seen["order"] = json!(view.order);
    seen["corrupt"] = json!(played.corrupt);
    seen["drawn"] = json!(view.drawn().map(|(place, _)| place));
    seen["tcp"] = view.links.iter().map(tcp).collect();
    seen["served_ms"] = view.served.iter().copied().map(ms).collect();
    seen["replies"] = json!(view.replies);
    seen
}
