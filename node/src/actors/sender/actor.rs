//! The sender actor: it owns the state machine of every open anycast, and carries out its actions.

use std::{collections::HashMap, sync::Arc, time::Duration};

use crate::system::{self, Random};
use actix::{Actor, AsyncContext, Context, Handler, Message, SpawnHandle};
use panini_protocol::{
    AnycastId, Identity, KeyTiming, SecretBytes, ShuffleSettings,
    keys::KeySet,
    sender::{Action, Anycast, Channel, Milestone, Order, SignedRing},
};
use tokio::{runtime::Handle, sync::oneshot};

use super::{
    connection::{Connection, Dialler, LinkEvent},
    request::{Carrier, MAX_OPEN, Report, Request, SendError},
};
use crate::{
    AnonymousChannel,
    actors::instruments::Instruments,
    clock,
    transport::{Credentials, LinkPool, Peer},
};

const REDIAL_PAUSE: Duration = Duration::from_millis(200);

pub(super) struct SenderActor {
    identity: Arc<Identity>,
    credentials: Credentials,
    channel: Option<Arc<dyn AnonymousChannel>>,
    network: Handle,
    instruments: Instruments,
    open: HashMap<AnycastId, Open>,
}

struct Open {
    machine: Anycast,
    dialler: Dialler,
    /// To the receivers, and then to any dedicated mixers.
    connections: Vec<Connection>,
    receivers: usize,
    timer: Option<SpawnHandle>,
    report: Report,
    done: oneshot::Sender<(Report, Yield)>,
}

/// How much of an anycast to run.
pub(super) enum Part {
    Whole,
    Collection,
    Distribution(AnycastId, KeySet),
    Signing,
    FromStart(Box<SignedRing>),
}

/// What a first part leaves for the second, if it ended well.
pub(super) struct Yield {
    pub(super) keys: Option<KeySet>,
    pub(super) ring: Option<SignedRing>,
}

pub(super) struct Start {
    pub(super) request: Request,
    pub(super) part: Part,
    pub(super) shuffle: ShuffleSettings,
    pub(super) mixers: Vec<Peer>,
    pub(super) timing: KeyTiming,
    pub(super) streams: bool,
    pub(super) pool: Option<Arc<LinkPool>>,
    pub(super) done: oneshot::Sender<(Report, Yield)>,
}

/// Bytes from the anonymous channel.
pub(super) struct Submitted(pub(super) SecretBytes);

impl Message for Start {
    type Result = Result<(), SendError>;
}

impl Message for Submitted {
    type Result = ();
}

impl Actor for SenderActor {
    type Context = Context<Self>;
}

impl Handler<Start> for SenderActor {
    type Result = Result<(), SendError>;

    fn handle(
        &mut self,
        Start {
            request,
            part,
            shuffle,
            mut mixers,
            timing,
            streams,
            pool,
            done,
        }: Start,
        context: &mut Context<Self>,
    ) -> Self::Result {
        let started = clock::now();
        if self.open.len() == MAX_OPEN {
            return Err(SendError::Busy);
        }
        let is_prepared = matches!(part, Part::Distribution(..));
        if request.carrier != Carrier::Shuffle {
            mixers.clear();
        }
        let receivers = request.receivers.len();
        let order = Order {
            message: request.message,
            receivers: request.receivers.iter().map(|peer| peer.identity).collect(),
            actual: request.actual,
            timeout: request.timeout,
            channel: match request.carrier {
                Carrier::NYM if is_prepared => Channel::Address(String::new()),
                Carrier::NYM => {
                    Channel::Address(self.channel.as_ref().ok_or(SendError::NoChannel)?.address())
                }
                Carrier::Shuffle if mixers.is_empty() => Channel::ShuffleWith(shuffle),
                Carrier::Shuffle => Channel::MixedBy {
                    settings: shuffle,
                    mixers: mixers.iter().map(|peer| peer.identity).collect(),
                },
            },
            timestamp: system::current().wall_clock().as_secs(),
        };
        let identity = self.identity.clone();
        let mut machine = match part {
            Part::Whole => Anycast::start(identity, order, started, &mut Random),
            Part::Signing => Anycast::sign_ahead(identity, order, started, &mut Random),
            Part::FromStart(ring) => Anycast::start_signed(identity, order, *ring, started),
            Part::Collection => Anycast::prepare(identity, order, started, &mut Random),
            Part::Distribution(id, keys) => Anycast::distribute(identity, order, id, keys, started),
        }?;
        #[cfg(feature = "testbed")]
        if let Some(secret_tap) = &self.instruments.secret_tap {
            machine.expose_to(secret_tap);
        }
        machine.set_streaming(streams);
        machine.set_eager(pool.is_some());
        machine.set_key_timing(timing);
        let id = machine.id();
        let mut credentials = self.credentials.clone();
        credentials.keeps_links = pool.is_some();
        let dialler = Dialler {
            anycast: id,
            peers: [request.receivers, mixers].concat(),
            credentials,
            pool,
            actor: context.address().recipient(),
            network: self.network.clone(),
            instruments: self.instruments.clone(),
        };
        let connections = (0..dialler.peers.len())
            .map(|receiver| dialler.dial(receiver, Duration::ZERO))
            .collect();
        let skipped = is_prepared.then_some(started);
        let report = Report {
            id,
            started,
            ring_sent: skipped,
            keys_arrived: skipped,
            keys_verified: skipped,
            outcome: Ok(()),
            outdated: Vec::new(),
            classical: Vec::new(),
        };
        self.open.insert(
            id,
            Open {
                machine,
                dialler,
                connections,
                receivers,
                timer: None,
                report,
                done,
            },
        );
        self.drive(id, context, |_| ());
        Ok(())
    }
}

impl Handler<LinkEvent> for SenderActor {
    type Result = ();

    fn handle(
        &mut self,
        LinkEvent {
            anycast,
            receiver,
            event,
            up_since,
        }: LinkEvent,
        context: &mut Context<Self>,
    ) {
        self.drive(anycast, context, |open| match event {
            Ok(frame) => {
                open.machine.on_link_up(receiver, up_since);
                open.machine.on_frame(receiver, &frame, clock::now())
            }
            Err(reason) => open.machine.on_link_lost(receiver, reason),
        });
    }
}

impl Handler<Submitted> for SenderActor {
    type Result = ();

    fn handle(&mut self, Submitted(bytes): Submitted, context: &mut Context<Self>) {
        if let Some(id) = AnycastId::of_submission(&bytes) {
            self.drive(id, context, |open| {
                open.machine.on_submission(bytes, clock::now())
            });
        }
    }
}

impl SenderActor {
    pub(super) fn new(
        identity: Arc<Identity>,
        credentials: Credentials,
        channel: Option<Arc<dyn AnonymousChannel>>,
        network: Handle,
        instruments: Instruments,
    ) -> Self {
        Self {
            identity,
            credentials,
            channel,
            network,
            instruments,
            open: HashMap::new(),
        }
    }

    /// Applies an event to an anycast, if that is still open, and does all that follows from it.
    fn drive(&mut self, id: AnycastId, context: &mut Context<Self>, event: impl FnOnce(&mut Open)) {
        let Some(open) = self.open.get_mut(&id) else {
            return;
        };
        event(open);
        if open.act() {
            if let Some(mut open) = self.open.remove(&id) {
                open.timer.map(|timer| context.cancel_future(timer));
                if open.report.outcome.is_ok() && open.dialler.pool.is_some() {
                    open.connections.drain(..).for_each(Connection::release);
                }
                let (keys, ring) = (open.machine.take_keys(), open.machine.take_signed_ring());
                // The caller may have stopped waiting.
                open.done.send((open.report, Yield { keys, ring })).ok();
            }
        } else if open.timer.is_none() {
            let left = open.machine.deadline().saturating_sub(clock::now());
            open.timer = Some(context.run_later(left, move |actor, context| {
                actor.drive(id, context, Open::forget_timer);
            }));
        }
    }
}

impl Open {
    fn forget_timer(&mut self) {
        self.timer = None;
    }

    /// Returns whether the anycast has finished.
    fn act(&mut self) -> bool {
        while let Some(action) = self.machine.poll(clock::now(), &mut Random) {
            match action {
                Action::Broadcast(frame) => self.connections[..self.receivers]
                    .iter()
                    .for_each(|link| link.send(frame.clone())),
                Action::Send { to, frame } => self.connections[to].send_batch(frame),
                Action::Redial { to, frame } => {
                    self.connections[to] = self.dialler.dial(to, REDIAL_PAUSE);
                    self.connections[to].send(frame);
                }
                Action::Reached(Milestone::RingSent) => self.report.ring_sent = Some(clock::now()),
                Action::Reached(Milestone::KeysArrived) => {
                    self.report.keys_arrived = Some(clock::now())
                }
                Action::Reached(Milestone::KeysVerified) => {
                    self.report.keys_verified = Some(clock::now())
                }
                Action::Finished(outcome) => {
                    (self.report.outcome, self.report.outdated) =
                        (outcome, self.machine.outdated().into());
                    self.report.classical = self.machine.classical().into();
                    return true;
                }
            }
        }
        false
    }
}
