//! What stands for the roles that need Nym, in a build without it. An orchestrator that has Nym may
//! still ask this program's image for them.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::bail;
use panini_node::{AnonymousChannel, nym};
use tokio::sync::mpsc::UnboundedReceiver;

use super::events::Events;
use crate::{
    control::{Command, GatewayUse},
    exit::{Failure, Outcome},
};

const MISSING: &str =
    "this program was built without the feature `nym`; build it with the default features";

pub(super) enum Renewable {}

impl Renewable {
    pub(super) fn channel(self: Arc<Self>) -> Arc<dyn AnonymousChannel> {
        match *self {}
    }

    pub(super) fn gateway(&self, _: Option<&Events>) -> String {
        match *self {}
    }

    pub(super) async fn renew(&self) -> anyhow::Result<()> {
        match *self {}
    }
}

pub(super) async fn join(
    _: nym::Settings,
    _: GatewayUse,
    _: Duration,
    _: bool,
) -> anyhow::Result<Arc<Renewable>> {
    bail!(MISSING)
}

pub(super) async fn play(
    _: Command,
    _: IpAddr,
    _: UnboundedReceiver<Command>,
    _: &Events,
) -> anyhow::Result<()> {
    bail!(MISSING)
}

pub(super) async fn supervise(_: SocketAddr) -> Outcome {
    Err(Failure::start(MISSING))
}
