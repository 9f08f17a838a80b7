//! The sender's rounds: each at once, or at its place in a schedule.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Context;
use panini_node::{Peer, Report, Request, Sender, clock};
use panini_protocol::Abort;
use tokio::sync::Semaphore;

use crate::{
    agent::Events,
    control::{Aborted, Event, MOST_OPEN, Sent, Slot, Workload, digest},
    injection::Blob,
    shaping::{Shape, Shaper, sleep_until},
};

/// A scheduled round's message is made this long ahead, since that is no part of its latency.
const GETTING_READY: Duration = Duration::from_millis(50);

pub(super) struct Rounds {
    sender: Sender,
    pub(super) peers: Vec<Peer>,
    shaper: Shaper,
    /// The latest schedule, and when it began.
    schedule: Option<(u64, Instant)>,
    open: Arc<Semaphore>,
    events: Events,
}

impl Rounds {
    pub(super) fn new(sender: Sender, events: Events) -> Self {
        Self {
            sender,
            peers: Vec::new(),
            shaper: Shaper::new(),
            schedule: None,
            open: Arc::new(Semaphore::new(MOST_OPEN)),
            events,
        }
    }

    /// The workload's receivers, at the addresses that the sender is to dial.
    pub(super) fn receivers(&mut self, workload: &Workload) -> anyhow::Result<Vec<Peer>> {
        let mut peers = self
            .peers
            .get(..workload.receivers)
            .context("too few receivers are known")?
            .to_vec();
        if workload.shape != Shape::default() {
            self.shaper.set_shape(workload.shape);
            for peer in &mut peers {
                peer.address = self
                    .shaper
                    .proxy_for(&peer.address)
                    .context("cannot shape the links")?;
            }
        }
        Ok(peers)
    }

    /// It returns once the round has ended, or at once if that is scheduled.
    pub(super) async fn run(&mut self, workload: Workload) -> anyhow::Result<()> {
        let (receivers, mut sender, events) = (
            self.receivers(&workload)?,
            self.sender.clone(),
            self.events.clone(),
        );
        sender.set_shuffle(workload.shuffle);
        sender.set_keep_links(workload.keeps_links);
        sender.set_streaming(workload.streams);
        let Some(Slot { schedule, offset }) = workload.slot else {
            let request = request(&workload, receivers);
            let report = if workload.prepared {
                prepare_and_send(&sender, request).await?
            } else {
                sender.anycast(request).await?
            };
            events.send(Event::Sent(account(workload.number, &report)));
            return Ok(());
        };
        self.schedule.take_if(|(latest, _)| *latest != schedule);
        let began = self
            .schedule
            .get_or_insert_with(|| (schedule, Instant::now() + Slot::LEAD))
            .1;
        let (due, open) = (
            began
                .checked_add(offset)
                .context("a round is scheduled for never")?,
            self.open.clone(),
        );
        tokio::spawn(async move {
            events.send(
                match run_at(due, &sender, &workload, receivers, &open).await {
                    Ok(sent) => Event::Sent(sent),
                    Err(error) => Event::Failed(format!("{error:#}")),
                },
            );
        });
        Ok(())
    }
}

/// The round counts from `due`, however late it starts.
async fn run_at(
    due: Instant,
    sender: &Sender,
    workload: &Workload,
    receivers: Vec<Peer>,
    open: &Semaphore,
) -> anyhow::Result<Sent> {
    sleep_until(due.checked_sub(GETTING_READY).unwrap_or(due)).await;
    let Ok(_place) = tokio::time::timeout_at((due + workload.timeout).into(), open.acquire()).await
    else {
        let detail = format!(
            "it could not start within T of its time, since {MOST_OPEN} earlier rounds were still running"
        );
        let aborted = Aborted {
            cause: "overload".into(),
            detail,
            receivers: Vec::new(),
            evidence: Vec::new(),
            elapsed: Some(due.elapsed()),
        };
        return Ok(Sent {
            number: workload.number,
            anycast: String::new(),
            outcome: Err(aborted),
        });
    };
    let request = request(workload, receivers);
    sleep_until(due).await;
    let scheduled = clock::now().saturating_sub(due.elapsed());
    let mut report = sender.anycast(request).await?;
    report.started = scheduled;
    Ok(account(workload.number, &report))
}

fn request(workload: &Workload, receivers: Vec<Peer>) -> Request {
    Request {
        message: workload.message().into(),
        receivers,
        actual: workload.actual,
        timeout: workload.timeout,
        carrier: workload.channel,
    }
}

/// The report is the distribution's, unless the keys could not be had.
async fn prepare_and_send(sender: &Sender, request: Request) -> anyhow::Result<Report> {
    let preparation = sender
        .prepare(request.receivers, request.timeout, request.carrier)
        .await?;
    Ok(match preparation.prepared {
        Some(prepared) => {
            sender
                .distribute(prepared, request.message, request.actual)
                .await?
        }
        None => preparation.report,
    })
}

fn account(number: u64, report: &Report) -> Sent {
    let stamps = [
        Some(report.started),
        report.ring_sent,
        report.keys_arrived,
        report.keys_verified,
    ];
    let outcome = report
        .outcome
        .clone()
        .map(|()| stamps.map(Option::unwrap_or_default))
        .map_err(|abort| {
            tracing::warn!("an anycast was aborted: {abort}");
            Aborted {
                cause: abort.cause().into(),
                detail: abort.to_string(),
                receivers: abort.receivers().to_vec(),
                evidence: match abort {
                    Abort::Cheated { evidence, .. } => evidence.into_iter().map(Blob).collect(),
                    _ => Vec::new(),
                },
                elapsed: Some(clock::now().saturating_sub(report.started)),
            }
        });
    Sent {
        number,
        anycast: digest(report.id.to_string()),
        outcome,
    }
}
