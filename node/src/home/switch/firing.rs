//! Watches the countdowns, and tells every receiver of a switch that it has fired or was disarmed.
//!
//! All that matters is on the disk, and receivers ignore repeats. So a crash costs nothing, and
//! several processes may do this at once.

use std::{
    collections::{BTreeSet, HashSet},
    io,
    sync::Arc,
    time::Duration,
};

use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    rehearsal::is_rehearsal,
    request::{Answer, PeerRequest, RequestKind, Standing},
};

use super::{
    kept::KeptSwitches,
    kept_switch::{KeptSwitch, Stage},
    reminders::Reminders,
};
use crate::{
    Peer,
    home::{
        Home,
        events::{self, Event, EventHandler, EventKind},
        storage::disk,
        stored_lock::StoredLock,
    },
    system::blocking,
    transport::{
        Persistence, RequestClient, SignedRequest, is_outdated, reason, tor::is_onion, was_reached,
    },
};

/// How often countdowns are read. A sleep until the deadline would miss check-ins and suspensions.
const TICK: Duration = Duration::from_millis(500);

/// For each step of a request to a receiver.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The pause between tries doubles up to the first, and grows to the second in two hours of absence.
const SHORT_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(120);

/// How long receivers are asked to drop the body of a disarmed switch.
const WITHDRAWAL: Duration = Duration::from_secs(30 * 24 * 3600);

pub(crate) struct Firing {
    kept: KeptSwitches,
    client: RequestClient,
    own: PublicIdentity,
    /// This home, if it is an onion service. Reaching that shows that Tor works.
    own_onion: Option<Peer>,
    on_event: EventHandler,
}

/// Something that is tried until it is done: firing a switch, or telling one of its receivers.
#[derive(Clone, Copy)]
struct Job {
    owner: PublicIdentity,
    id: AnycastId,
    receiver: Option<PublicIdentity>,
}

impl Firing {
    pub(crate) fn new(home: &Home, kept: KeptSwitches, on_event: EventHandler) -> io::Result<Self> {
        Ok(Self {
            on_event,
            ..Self::with_timeout(home, kept, TIMEOUT)?
        })
    }

    pub(super) fn with_timeout(
        home: &Home,
        kept: KeptSwitches,
        timeout: Duration,
    ) -> io::Result<Self> {
        Ok(Self {
            kept,
            client: RequestClient::new(home.identity()?, timeout)?,
            own: home.card.identity(),
            own_onion: home.card.peer().ok().filter(|peer| is_onion(&peer.address)),
            on_event: events::ignore(),
        })
    }

    /// Tends the switches that others have entrusted to this home, for ever.
    pub(crate) async fn serve_others(self) {
        let own = self.own;
        self.serve(move |switch| switch.owner.0 != own, true).await;
    }

    /// Tends the chosen switches: for ever, or until none is armed or firing.
    pub(super) async fn serve(
        &self,
        is_chosen: impl Fn(&KeptSwitch) -> bool + Send + Sync + 'static,
        forever: bool,
    ) {
        let (mut running, mut started) = (FuturesUnordered::new(), HashSet::new());
        let (is_chosen, mut told) = (Arc::new(is_chosen), BTreeSet::new());
        let mut complain = |error: io::Error| {
            if told.insert(error.to_string()) {
                tracing::error!("a switch cannot be tended: {error}");
            }
        };
        self.in_store(KeptSwitches::sweep)
            .await
            .unwrap_or_else(&mut complain);
        let mut reminders = Reminders::new(self.on_event.clone());
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                Some(name) = running.next() => {
                    started.remove(&name);
                    continue;
                }
                _ = tick.tick() => {}
            }
            let is_chosen = is_chosen.clone();
            let switches = self.in_store(move |kept| Ok(kept.tick(&*is_chosen))).await;
            let mut may_be_live = false;
            for switch in switches.unwrap_or_default() {
                // A damaged record stays so. Any other failure may be hiding a live switch.
                may_be_live |= switch
                    .as_ref()
                    .map_or_else(|error| !disk::is_damage(error), KeptSwitch::is_live);
                if let Ok(switch) = &switch {
                    reminders.look_at(
                        switch.owner.0,
                        switch.anycast.0,
                        switch.standing(),
                        switch.remind,
                        is_rehearsal(&switch.message.0),
                    );
                }
                for job in switch.map_err(&mut complain).iter().flat_map(jobs) {
                    let name = (
                        job.id,
                        job.owner.to_string(),
                        job.receiver.map(|key| key.to_string()),
                    );
                    if started.insert(name.clone()) {
                        running.push(async move {
                            self.retry(job).await;
                            name
                        });
                    }
                }
            }
            if !may_be_live && !forever {
                return;
            }
        }
    }

    /// Tries each receiver of a switch once.
    pub(super) async fn try_once(&self, switch: &KeptSwitch) {
        join_all(jobs(switch).into_iter().map(|job| self.attempt(job, false))).await;
    }

    async fn retry(&self, job: Job) {
        let (mut pause, mut has_failed, began) = (TICK, false, tokio::time::Instant::now());
        while let Err(error) = self.attempt(job, has_failed).await {
            if !std::mem::replace(&mut has_failed, true) {
                tracing::warn!("switch {}: will keep trying {error}", job.id);
            }
            tokio::time::sleep(pause).await;
            pause = (began.elapsed() / 60)
                .clamp(SHORT_PAUSE, LONGEST_PAUSE)
                .min(pause * 2);
        }
    }

    /// The record is read anew each time, since it may have ended, or have new addresses.
    async fn attempt(&self, job: Job, has_failed: bool) -> io::Result<()> {
        let stored = self
            .in_store(move |kept| kept.read(job.owner, job.id))
            .await?;
        let is_owed = |switch: &KeptSwitch| {
            jobs(switch)
                .iter()
                .any(|owed| owed.receiver == job.receiver)
        };
        let Some(switch) = stored.filter(is_owed) else {
            return Ok(());
        };
        let peer = peers(&switch).find(|peer| Some(peer.identity) == job.receiver);
        match peer {
            Some(peer) if switch.stage == Stage::Armed => self.pass_lock_on(&switch, &peer).await,
            Some(peer) => self.tell(switch, &peer).await,
            None => self.fire(&switch, has_failed).await,
        }
    }

    /// It first asks every receiver, since this home may have been restored from before a disarming.
    ///
    /// A keeper that reaches no receiver, nor its own onion service, is probably cut off from the owner
    /// too. So it does not fire then, and takes that for an outage once it is over.
    async fn fire(&self, switch: &KeptSwitch, was_cut_off: bool) -> io::Result<()> {
        let (owner, id) = (switch.owner.0, switch.anycast.0);
        let asked =
            join_all(peers(switch).map(async |peer| self.ask_for_token(switch, &peer).await)).await;
        let mut is_online = asked
            .into_iter()
            .collect::<io::Result<Vec<bool>>>()?
            .contains(&true);
        if let (false, Some(own)) = (is_online, &self.own_onion) {
            is_online = self.client.reaches(own).await;
        }
        if !is_online {
            return Err(io::Error::other(
                "to reach a receiver: it is due, and none answers",
            ));
        }
        if was_cut_off {
            self.kept.grant_grace(switch);
        }
        if self
            .in_store(move |kept| kept.begin_firing(owner, id))
            .await?
        {
            tracing::info!("switch {id} is due, and fires");
            (self.on_event)(event(switch, EventKind::Firing));
        }
        Ok(())
    }

    /// Disarms the switch if the receiver shows its token. Returns whether the receiver was reached.
    async fn ask_for_token(&self, switch: &KeptSwitch, peer: &Peer) -> io::Result<bool> {
        let (owner, id) = (switch.owner.0, switch.anycast.0);
        let question = PeerRequest {
            anycast: id,
            message: switch.message.0,
            kind: RequestKind::AskForToken { owner },
        };
        let answer = self
            .client
            .with(Persistence::Brief)
            .ask(peer, question)
            .await;
        if let (Ok(Answer::Token { token, .. }), Some(lock)) = (&answer, &switch.token_lock)
            && lock.is_opened_by(token)
        {
            let token = token.clone();
            self.in_store(move |kept| kept.change(owner, id, |switch| switch.take_token(&token)))
                .await?;
            tracing::info!(
                "switch {id} does not fire: a receiver has shown that its owner disarmed it"
            );
        }
        Ok(was_reached(&answer))
    }

    /// Tells a receiver of the switch's new passphrase.
    async fn pass_lock_on(&self, switch: &KeptSwitch, peer: &Peer) -> io::Result<()> {
        let (owner, id, receiver) = (switch.owner.0, switch.anycast.0, peer.identity);
        let told = switch.token_lock.as_ref().map(StoredLock::lock);
        if let Some(lock) = told {
            let request = PeerRequest {
                anycast: id,
                message: switch.message.0,
                kind: RequestKind::NewLock { owner, lock },
            };
            match self.client.ask(peer, request).await {
                Ok(Answer::Done | Answer::Refused(Refusal::NoKey)) => {}
                // It takes no token, so no passphrase counts there.
                answer if is_outdated(&answer) => {}
                failure => return Err(unreached(peer, &failure)),
            }
        }
        let note = move |switch: &mut KeptSwitch| {
            if switch.token_lock.as_ref().map(StoredLock::lock) == told {
                switch.with_old_lock.retain(|key| key.0 != receiver);
            }
        };
        self.in_store(move |kept| kept.change(owner, id, note))
            .await
            .map(drop)
    }

    /// A receiver that refuses the token has missed a new passphrase. Until enough keepers have told
    /// it of that, this keeper can only withdraw its own share.
    async fn show_token_anew(
        &self,
        switch: &KeptSwitch,
        peer: &Peer,
        showing: &SignedRequest,
    ) -> io::Result<Answer> {
        self.pass_lock_on(switch, peer).await?;
        match self.client.send(peer, showing, None).await? {
            Answer::Refused(Refusal::WrongPassphrase) => {
                let withdrawal = PeerRequest {
                    kind: RequestKind::Withdraw {
                        owner: switch.owner.0,
                    },
                    ..showing.request
                };
                self.client.ask(peer, withdrawal).await
            }
            answer => Ok(answer),
        }
    }

    async fn tell(&self, switch: KeptSwitch, peer: &Peer) -> io::Result<()> {
        let (owner, id, receiver) = (switch.owner.0, switch.anycast.0, peer.identity);
        let stored = switch.clone();
        let kind = self.in_store(move |kept| match stored.is_live() {
            true => Ok(RequestKind::Release {
                owner,
                wrapped_keys: kept.wrapped_keys(&stored)?,
            }),
            // A power cut must not bring a switch back whose body has been dropped.
            false => disk::sync_folder(&kept.folder).map(|()| RequestKind::Withdraw { owner }),
        });
        let (kind, earlier) = match (
            kind.await?,
            switch.token_lock.as_ref().and_then(StoredLock::token),
        ) {
            (withdrawal, Some(token)) => {
                (RequestKind::ShowToken { owner, token }, Some(withdrawal))
            }
            (kind, None) => (kind, None),
        };
        let request = self.client.sign_or(
            PeerRequest {
                anycast: id,
                message: switch.message.0,
                kind,
            },
            earlier,
        );
        let answer = match self.client.send(peer, &request, None).await {
            Ok(Answer::Refused(Refusal::WrongPassphrase)) if !switch.is_live() => {
                self.show_token_anew(&switch, peer, &request).await
            }
            answer => answer,
        };
        let had_the_body = match answer {
            Ok(Answer::Refused(Refusal::NoKey)) if switch.is_live() => {
                self.ask_for_token(&switch, peer).await?;
                false
            }
            Ok(Answer::Done | Answer::Token { .. }) => true,
            Ok(Answer::Refused(Refusal::NoKey)) => false,
            failure => return Err(unreached(peer, &failure)),
        };
        let was_release = switch.is_live();
        let note = move |switch: &mut KeptSwitch| {
            let was_live = switch.is_live();
            // If it was disarmed meanwhile, this receiver has yet to be told of that.
            if was_live == was_release {
                switch.note_answer(receiver, had_the_body);
            }
            was_live.then(|| switch.standing())
        };
        let standing = self
            .in_store(move |kept| kept.change(owner, id, note))
            .await?;
        if let Some(Standing::Fired { missed }) = standing.flatten() {
            match missed {
                0 => tracing::info!("switch {id} has fired, and every receiver has acknowledged"),
                _ => tracing::warn!(
                    "switch {id} has fired, but {missed} of its receivers had erased the body"
                ),
            }
            (self.on_event)(event(&switch, EventKind::Fired { missed }));
        }
        Ok(())
    }

    async fn in_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&KeptSwitches) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let kept = self.kept.clone();
        blocking(move || work(&kept)).await
    }
}

fn event(switch: &KeptSwitch, kind: EventKind) -> Event {
    Event {
        kind,
        id: switch.anycast.0,
        sender: switch.owner.0,
        is_rehearsal: is_rehearsal(&switch.message.0),
    }
}

fn unreached(peer: &Peer, failure: &io::Result<Answer>) -> io::Error {
    io::Error::other(format!("{}: {}", peer.address, reason(failure)))
}

/// What a switch needs done now.
fn jobs(switch: &KeptSwitch) -> Vec<Job> {
    let job = |receiver: Option<PublicIdentity>| Job {
        owner: switch.owner.0,
        id: switch.anycast.0,
        receiver,
    };
    match switch.stage {
        Stage::Armed => {
            let untold = switch
                .untold_of_lock()
                .into_iter()
                .map(|(key, _)| job(Some(key)));
            untold.chain(switch.is_due().then(|| job(None))).collect()
        }
        _ if !switch.is_live() && switch.deadline.age() >= WITHDRAWAL => Vec::new(),
        _ => peers(switch).map(|peer| job(Some(peer.identity))).collect(),
    }
}

fn peers(switch: &KeptSwitch) -> impl Iterator<Item = Peer> {
    switch.waiting.iter().map(|(key, address)| Peer {
        identity: key.0,
        address: address.clone(),
    })
}
