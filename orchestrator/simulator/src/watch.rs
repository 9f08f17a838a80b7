//! Shows the observers a mixnet's packets: the parties', from a simulation or from the private network's
//! log, and those of a simulated crowd.
//!
//! This side knows which packet is which. The [`Tracer`] is told only what a watcher of the links sees.
//!
//! Packets only ever go on to the next layer. So a stretch of time is played layer by layer and mix by
//! mix, which needs no queue of all events.

use std::{collections::HashMap, mem, time::Duration};

use panini_anonymity::{Departure, Mark, PacketEntropy, Suspicion, Tracer};
use panini_mixnet::Health;
use rand::Rng;

use crate::{
    crowd::Crowd,
    topology::{LAYERS, Topology},
};

/// A stretch has about so many of the crowd's packets, so that their marks stay in the cache.
const STRETCH: f64 = 8192.0;
/// A packet whose end was never seen is forgotten after so many seconds.
const LONGEST_FLIGHT: f64 = 600.0;

/// One step of a party's packet, which keeps its number. Client 0 is the sender.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Passage {
    Sent {
        client: usize,
    },
    /// It stays in the mix at this position until then.
    Mixed {
        layer: usize,
        position: usize,
        is_corrupt: bool,
        leaves: Duration,
    },
    Lost,
    Delivered {
        client: usize,
    },
}

/// A packet that went from a receiver to the sender.
#[derive(Clone, Debug)]
pub struct KeyPacket {
    pub sent: Duration,
    pub delivered: Duration,
    pub is_path_corrupt: bool,
    /// For each receiver, the observer's probability that this is its key.
    pub trace: Vec<f32>,
}

/// What became of the keys of one round, by receiver.
pub type Traced = Vec<Vec<KeyPacket>>;

enum Visit {
    OfCrowd(Option<Mark>),
    Enters(u64),
    Leaves(u64),
}

#[derive(Default)]
struct Mix {
    due: Vec<(f64, Visit)>,
    /// The crowd's packets inside. They are all alike, so they are only counted.
    inside: u32,
    /// One of them leaves when the sum of their times inside, in mean delays, has used this up.
    until_next: f64,
}

struct Flight {
    from: usize,
    sent: Duration,
    mark: Option<Mark>,
    honest_mixes: usize,
}

pub struct Watch {
    tracer: Tracer,
    entropy: PacketEntropy,
    crowd: Crowd,
    width: usize,
    mixes: Vec<Mix>,
    now: f64,
    /// What has been recorded and not yet played, but for the visits to mixes.
    pending: Vec<(Duration, u64, Passage)>,
    flights: HashMap<u64, Flight>,
    /// For each receiver that is followed: from when, and how its packets are rated.
    suspicions: Vec<Option<(Duration, Suspicion)>>,
    traced: Traced,
    /// For each receiver, when it sent its latest packets.
    sends: Vec<Vec<Duration>>,
    /// The packets that have been sent, and those of the parties among them.
    pub packets: (u64, u64),
}

impl Watch {
    /// It follows the keys of `followed` of the `receivers`, through layers of `width` positions.
    pub fn new(
        (receivers, followed): (usize, usize),
        width: usize,
        mut crowd: Crowd,
        start: Duration,
    ) -> Self {
        let mix = |_: usize| Mix {
            until_next: crowd.exponential(),
            ..Mix::default()
        };
        Self {
            tracer: Tracer::new(LAYERS * width, PacketEntropy::TARGETS + followed),
            entropy: PacketEntropy::default(),
            mixes: (0..LAYERS * width).map(mix).collect(),
            crowd,
            width,
            now: start.as_secs_f64(),
            pending: Vec::new(),
            flights: HashMap::new(),
            suspicions: vec![None; followed],
            traced: vec![Vec::new(); followed],
            sends: vec![Vec::new(); receivers],
            packets: (0, 0),
        }
    }

    /// It must not be earlier than the time that has been played.
    pub fn record(&mut self, at: Duration, packet: u64, passage: Passage) {
        match passage {
            Passage::Sent { client } => {
                self.packets = (self.packets.0 + 1, self.packets.1 + 1);
                client
                    .checked_sub(1)
                    .and_then(|receiver| self.sends.get_mut(receiver))
                    .into_iter()
                    .for_each(|sends| sends.push(at));
            }
            // The observer sees through a corrupt mix, so the packet keeps its mark.
            Passage::Mixed {
                is_corrupt: true, ..
            } => return,
            Passage::Mixed {
                layer,
                position,
                leaves,
                ..
            } if leaves > at && layer < LAYERS && position < self.width => {
                let visits = [(at, Visit::Enters(packet)), (leaves, Visit::Leaves(packet))];
                self.mixes[layer * self.width + position]
                    .due
                    .extend(visits.map(|(at, visit)| (at.as_secs_f64(), visit)));
            }
            _ => {}
        }
        self.pending.push((at, packet, passage));
    }

    /// Follows a receiver's key, which cannot leave before `ready`.
    pub fn follow(&mut self, receiver: usize, ready: Duration, suspicion: Suspicion) {
        self.suspicions
            .get_mut(receiver)
            .into_iter()
            .for_each(|slot| *slot = Some((ready, suspicion.clone())));
    }

    /// When a receiver's key may have left, going by its own link.
    pub fn departures(&self, receiver: usize, mut suspicion: Suspicion) -> Vec<Departure> {
        let rated = self.sends.get(receiver).into_iter().flatten().map(|at| {
            let at_ms = at.as_secs_f64() * 1e3;
            Departure::possible(at_ms, suspicion.rate(at_ms))
        });
        rated
            .filter(|departure| departure.probability > 0.0)
            .collect()
    }

    /// Ends a round, which must have been played. No later one began before `keep_from`.
    pub fn end_round(&mut self, keep_from: Duration) -> Traced {
        let followed = self.suspicions.len();
        self.suspicions.fill(None);
        self.tracer
            .forget(PacketEntropy::TARGETS..PacketEntropy::TARGETS + followed);
        self.sends
            .iter_mut()
            .for_each(|sends| sends.retain(|at| *at >= keep_from));
        let stale = self
            .flights
            .extract_if(|_, flight| flight.sent.as_secs_f64() + LONGEST_FLIGHT < self.now);
        stale
            .filter_map(|(_, flight)| flight.mark)
            .for_each(|mark| _ = self.tracer.end(mark));
        mem::replace(&mut self.traced, vec![Vec::new(); followed])
    }

    /// The sum of the packet entropies since the last call, and their number.
    pub fn take_entropy(&mut self) -> (f64, usize) {
        self.entropy.take()
    }

    /// Plays all that happens before `until`.
    pub fn advance(&mut self, until: Duration, topology: &Topology) {
        self.pending.sort_by_key(|(at, ..)| *at);
        let due = self.pending.partition_point(|(at, ..)| *at < until);
        let passages = Vec::from_iter(self.pending.drain(..due));
        let (mut rest, until, delay) = (
            &passages[..],
            until.as_secs_f64(),
            topology.mix_delay.as_secs_f64(),
        );
        // Each stretch looks at every packet on a link, so it must not be much shorter than a link is.
        let crowded = (STRETCH / self.crowd.rate).max(topology.mean_link().as_secs_f64() / 4.0);
        let longest = crowded.min((2.0 * delay).max(0.02));
        while self.now < until || !rest.is_empty() {
            let mut end = self.now + longest;
            if self.crowd.rate == 0.0 {
                end = end.max(
                    rest.first()
                        .map_or(until, |(at, ..)| at.as_secs_f64() + longest),
                );
            }
            let (stretch, later) =
                rest.split_at(rest.partition_point(|(at, ..)| at.as_secs_f64() < end));
            self.play(stretch, end.min(until).max(self.now), topology);
            rest = later;
        }
    }

    fn play(&mut self, passages: &[(Duration, u64, Passage)], end: f64, topology: &Topology) {
        let delay = topology.mix_delay.as_secs_f64();
        // Targets are spread over time, and none is picked before the mixes have filled.
        let is_full = self.crowd.rate == 0.0
            || self.now > 12.0 * delay + 4.0 * topology.mean_link().as_secs_f64();
        let picked = if is_full {
            (1.0 / (self.crowd.rate * delay)).min(0.25)
        } else {
            0.0
        };
        self.entropy.settle(&mut self.tracer);
        for (at, packet, passage) in passages {
            if let Passage::Sent { client } = *passage {
                let mark = self.suspect(client, *at);
                let mark = self.maybe_target(mark, picked);
                self.flights.insert(
                    *packet,
                    Flight {
                        from: client,
                        sent: *at,
                        mark,
                        honest_mixes: 0,
                    },
                );
            }
        }
        while let Some(at) = self.crowd.next_before(end) {
            self.packets.0 += 1;
            let position = self.crowd.pick(topology.layers[0].len());
            if !(self.crowd.loses(topology)
                || self.crowd.loses(topology)
                || topology.health[topology.layers[0][position]] == Health::Down)
            {
                let mark = self.maybe_target(None, picked);
                self.mixes[position].due.push((at, Visit::OfCrowd(mark)));
            }
        }
        for mix in 0..self.mixes.len() {
            if !self.mixes[mix].due.is_empty() || self.mixes[mix].inside > 0 {
                self.play_mix(mix, end, topology);
            }
        }
        for (at, packet, passage) in passages {
            match *passage {
                Passage::Mixed { .. } => self
                    .flights
                    .get_mut(packet)
                    .into_iter()
                    .for_each(|flight| flight.honest_mixes += 1),
                Passage::Lost => {
                    let mark = self.flights.remove(packet).and_then(|flight| flight.mark);
                    self.lose(mark);
                }
                Passage::Delivered { client } => self.deliver(*packet, client, *at),
                Passage::Sent { .. } => {}
            }
        }
        self.now = end;
    }

    fn suspect(&mut self, client: usize, at: Duration) -> Option<Mark> {
        let receiver = client.checked_sub(1)?;
        let probability = self
            .suspicions
            .get_mut(receiver)?
            .as_mut()?
            .1
            .rate(at.as_secs_f64() * 1e3);
        (probability > 0.0).then(|| {
            self.tracer
                .suspect(None, PacketEntropy::TARGETS + receiver, probability as f32)
        })
    }

    #[inline]
    fn maybe_target(&mut self, mark: Option<Mark>, share: f64) -> Option<Mark> {
        match self.entropy.has_room() && self.crowd.rng.r#gen::<f64>() < share {
            true => self.entropy.follow(&mut self.tracer, mark),
            false => mark,
        }
    }

    fn play_mix(&mut self, mix: usize, end: f64, topology: &Topology) {
        let mut visits = Vec::from_iter(self.mixes[mix].due.extract_if(.., |(at, _)| *at < end));
        visits.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let node = topology.layers[mix / self.width]
            .get(mix % self.width)
            .copied();
        let delay = topology.mix_delay.as_secs_f64();
        let is_open = delay == 0.0 || node.is_some_and(|node| topology.is_corrupt[node]);
        let mut now = self.now;
        for (at, visit) in visits {
            now = self.let_out(mix, (now, at), topology);
            match visit {
                Visit::OfCrowd(mark) if is_open => {
                    let leaves = at + delay * self.crowd.exponential();
                    self.pass_on(mix, leaves, mark, topology);
                }
                Visit::OfCrowd(mark) => {
                    self.tracer.enter(mix, mark);
                    self.mixes[mix].inside += 1;
                }
                Visit::Enters(packet) => self.tracer.enter(
                    mix,
                    self.flights
                        .get_mut(&packet)
                        .and_then(|flight| flight.mark.take()),
                ),
                Visit::Leaves(packet) => {
                    let mark = Some(self.tracer.leave(mix));
                    match self.flights.get_mut(&packet) {
                        Some(flight) => flight.mark = mark,
                        None => self.lose(mark),
                    }
                }
            }
        }
        self.let_out(mix, (now, end), topology);
    }

    /// Lets the crowd's packets leave a mix from one time to another. Returns the later.
    #[inline]
    fn let_out(&mut self, mix: usize, (mut now, until): (f64, f64), topology: &Topology) -> f64 {
        let delay = topology.mix_delay.as_secs_f64();
        while self.mixes[mix].inside > 0 && now < until {
            let Mix {
                inside, until_next, ..
            } = &mut self.mixes[mix];
            let rate = f64::from(*inside) / delay;
            let used = rate * (until - now);
            if used < *until_next {
                *until_next -= used;
                break;
            }
            now += *until_next / rate;
            (*inside, *until_next) = (*inside - 1, self.crowd.exponential());
            let mark = self.tracer.leave(mix);
            self.pass_on(mix, now, Some(mark), topology);
        }
        until.max(now)
    }

    #[inline]
    fn pass_on(&mut self, mix: usize, at: f64, mark: Option<Mark>, topology: &Topology) {
        let layer = mix / self.width;
        let Some(next) = topology.layers.get(layer + 1) else {
            return mark
                .into_iter()
                .for_each(|mark| self.entropy.count_exit(self.tracer.end(mark)));
        };
        let position = self.crowd.pick(next.len());
        if self.crowd.loses(topology) || topology.health[next[position]] == Health::Down {
            return self.lose(mark);
        }
        let arrives = at
            + self.crowd.crossing(
                topology,
                topology.layers[layer][mix % self.width],
                next[position],
            );
        self.mixes[(layer + 1) * self.width + position]
            .due
            .push((arrives, Visit::OfCrowd(mark)));
    }

    fn lose(&mut self, mark: Option<Mark>) {
        mark.into_iter()
            .for_each(|mark| self.entropy.count_loss(self.tracer.end(mark)));
    }

    fn deliver(&mut self, packet: u64, client: usize, delivered: Duration) {
        let Some(Flight {
            from,
            sent,
            mark,
            honest_mixes,
        }) = self.flights.remove(&packet)
        else {
            return;
        };
        let shares = mark.map_or(&[][..], |mark| self.tracer.end(mark));
        self.entropy.count_exit(shares);
        // The sender can tell a key from its own loops, and one of this round from an earlier one.
        if client == 0
            && let Some(receiver) = from.checked_sub(1)
            && let Some(Some((ready, _))) = self.suspicions.get(receiver)
            && sent >= *ready
        {
            let trace = shares
                .get(PacketEntropy::TARGETS..)
                .unwrap_or_default()
                .into();
            self.traced[receiver].push(KeyPacket {
                sent,
                delivered,
                is_path_corrupt: honest_mixes == 0,
                trace,
            });
        }
    }
}
