//! A run in the Trace Event format, which Perfetto opens.
//!
//! Each party is a process, and so are the rounds and the mixnet. Work on a thread is a slice of that
//! thread. Whatever may overlap, such as keys on their way, is a pair of asynchronous events.

use std::{
    collections::BTreeSet,
    io::{self, Write},
    time::Duration,
};

use panini_results::Run;
use panini_simulator::Thread;
use serde_json::{Value, json};

use super::details::Details;
use crate::{
    backend::{Lane, Span, Timeline},
    control::{self, SENDER},
};

const ROUNDS: usize = 1;
const MIXNET: usize = 2;
/// The sender's process. The receivers' follow.
const PARTIES: usize = 3;
/// A thread's number is its process's times this, and its own on top.
const THREADS: usize = 2048;

struct Trace<'a> {
    out: &'a mut dyn Write,
    named: BTreeSet<usize>,
    pairs: u64,
}

pub(super) fn write(run: &Run, details: &Details, out: &mut dyn Write) -> io::Result<()> {
    let first =
        json!({"ph": "M", "name": "process_name", "pid": ROUNDS, "args": {"name": "rounds"}});
    write!(
        out,
        "{{\"format\":1,\"displayTimeUnit\":\"ms\",\"traceEvents\":[\n{first}"
    )?;
    let mut trace = Trace {
        out,
        named: BTreeSet::new(),
        pairs: 0,
    };
    let parties = std::iter::once(SENDER.into())
        .chain((0..run.spec.receivers).map(control::receiver))
        .chain((0..run.spec.dedicated_mixers).map(control::mixer));
    for (pid, name) in (MIXNET..).zip(std::iter::once("mixnet".to_owned()).chain(parties)) {
        trace.event(
            &json!({"ph": "M", "name": "process_name", "pid": pid, "args": {"name": name}}),
        )?;
    }
    details
        .timelines
        .iter()
        .try_for_each(|(round, timeline)| trace.round(run, *round, timeline))?;
    details.spans.iter().try_for_each(|span| trace.span(span))?;
    writeln!(trace.out, "\n]}}")
}

fn micros(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e3
}

impl Trace<'_> {
    fn event(&mut self, event: &Value) -> io::Result<()> {
        write!(self.out, ",\n{event}")
    }

    fn pair(
        &mut self,
        pid: usize,
        name: &str,
        [from, to]: [f64; 2],
        args: &Value,
    ) -> io::Result<()> {
        self.pairs += 1;
        for (phase, at, args) in [("b", from, args), ("e", to.max(from), &json!({}))] {
            self.event(&json!({"ph": phase, "cat": "panini", "name": name, "pid": pid, "tid": pid, "id": self.pairs.to_string(), "ts": at, "args": args}))?;
        }
        Ok(())
    }

    fn round(&mut self, run: &Run, number: usize, timeline: &Timeline) -> io::Result<()> {
        let (round, args) = (&run.rounds[number - 1], json!({"round": number}));
        let at = |ms: Option<f64>| {
            Some((micros(timeline.began) + ms? * 1e3).round()).filter(|at| *at >= 0.0)
        };
        let mut step = |pid: usize, name: &str, from: Option<f64>, to: Option<f64>| match at(from)
            .zip(at(to))
        {
            Some(times) => self.pair(pid, name, times.into(), &args),
            None => Ok(()),
        };
        step(
            ROUNDS,
            round.cause.as_ref().map_or("round", |_| "failed round"),
            Some(0.0),
            round.latency_ms.or(round.elapsed_ms),
        )?;
        let [ring_sent, verified] = timeline.milestones_ms;
        for (key, pid) in timeline
            .keys
            .iter()
            .chain(&timeline.mixers)
            .zip(PARTIES + 1..)
        {
            step(pid, "asked for its keys", Some(0.0), key.offered_ms)?;
            step(pid, "ring on its way", ring_sent, key.ring_ms)?;
            step(pid, "signing", key.ring_ms, key.signed_ms)?;
            step(pid, "key waits", key.signed_ms, key.sent_ms)?;
            step(pid, "key on its way", key.sent_ms, key.arrived_ms)?;
            step(
                pid,
                "turn in the shuffle",
                key.turn_ms.map(|turn| turn[0]),
                key.turn_ms.map(|turn| turn[1]),
            )?;
            step(pid, "ciphertext on its way", verified, key.opened_ms)?;
        }
        Ok(())
    }

    fn span(
        &mut self,
        &Span {
            lane,
            name,
            start,
            end,
            packet,
        }: &Span,
    ) -> io::Result<()> {
        let args = packet.map_or(json!({}), |packet| json!({"packet": packet}));
        let (pid, thread, thread_name) = match lane {
            Lane::Mix(layer, position) => {
                return self.pair(
                    MIXNET,
                    &format!("{name} in layer {}, mix {position}", layer + 1),
                    [start, end].map(micros),
                    &args,
                );
            }
            Lane::Links => (MIXNET, 0, "links"),
            Lane::Thread(Thread::Mixnet(core)) => (MIXNET, 1 + core, "mixing"),
            Lane::Thread(Thread::Sockets(party)) => (PARTIES + party, 0, "sockets"),
            Lane::Thread(Thread::Actor(party)) => (PARTIES + party, 1, "actor"),
            Lane::Thread(Thread::Nym(party)) => (PARTIES + party, 2, "Nym client"),
            Lane::Packets(party) => (PARTIES + party, 3, "packets"),
        };
        let tid = pid * THREADS + thread;
        if self.named.insert(tid) {
            self.event(&json!({"ph": "M", "name": "thread_name", "pid": pid, "tid": tid, "args": {"name": thread_name}}))?;
        }
        // Whole microseconds, so that no rounding makes a slice reach into the next.
        let [start, end] = [start, end].map(|time| time.as_micros() as u64);
        self.event(&json!({"ph": "X", "cat": "panini", "name": name, "pid": pid, "tid": tid, "ts": start, "dur": end - start, "args": args}))
    }
}
