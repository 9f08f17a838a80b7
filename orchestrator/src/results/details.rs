//! What a run has measured beyond its result: the times of each key, and the entries of its trace.

use std::io::{self, Write};

use crate::backend::{Span, Timeline};

/// No more are kept. Of so many keys, the observers see the first quarter.
const MOST_KEYS: usize = 2_000_000;
const MOST_SPANS: usize = 2_000_000;

#[derive(Default)]
pub struct Details {
    /// Each with its round's number, from 1.
    pub timelines: Vec<(usize, Timeline)>,
    pub(super) spans: Vec<Span>,
    keys: usize,
    /// The last round whose keys were kept, and the last in the trace, if others followed.
    cut_after: [Option<usize>; 2],
}

impl Details {
    pub fn add(&mut self, round: usize, timeline: Option<Timeline>, mut spans: Vec<Span>) {
        if let Some(mut timeline) = timeline {
            self.keys += timeline.keys.len();
            timeline.sight.take_if(|_| self.keys > MOST_KEYS / 4);
            match self.keys <= MOST_KEYS {
                true => self.timelines.push((round, timeline)),
                false => _ = self.cut_after[0].get_or_insert(round - 1),
            }
        }
        if self.spans.len() + spans.len() > MOST_SPANS {
            self.cut_after[1].get_or_insert(round - 1);
            spans.truncate(MOST_SPANS - self.spans.len());
        }
        self.spans.extend(spans);
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let [keys, trace] = self.cut_after;
        let keys = keys.map(|round| format!("keys.csv has room for two million keys. It ends with round {round}, and so do the figures of traffic and the waterfalls."));
        let trace = trace.map(|round| format!("trace.json has room for two million steps and packets, and has them whole up to round {round}."));
        keys.into_iter().chain(trace)
    }

    /// A time that is not known is an empty cell.
    pub(super) fn write_keys(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(
            out,
            "round,receiver,sent_ms,arrived_ms,resends,picked,offered_ms,ring_ms,signed_ms,opened_ms"
        )?;
        for (round, timeline) in &self.timelines {
            for (receiver, key) in timeline.keys.iter().enumerate() {
                let times = [
                    key.sent_ms,
                    key.arrived_ms,
                    key.offered_ms,
                    key.ring_ms,
                    key.signed_ms,
                    key.opened_ms,
                ];
                let [sent, arrived, others @ ..] =
                    times.map(|ms| ms.map(|ms| ms.to_string()).unwrap_or_default());
                let resends = key
                    .resends
                    .map(|resends| resends.to_string())
                    .unwrap_or_default();
                writeln!(
                    out,
                    "{round},{receiver},{sent},{arrived},{resends},{},{}",
                    key.picked,
                    others.join(",")
                )?;
            }
        }
        Ok(())
    }
}
