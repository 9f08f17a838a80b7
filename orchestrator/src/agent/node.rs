//! A node under the testbed: it dials the hub, takes the role that it is given, and lives as long
//! as that link does.

use std::{net::IpAddr, time::Duration};

use anyhow::bail;

use tokio::{
    net::TcpStream,
    sync::mpsc::{self, UnboundedReceiver},
    time::Instant,
};

use super::{Events, nym, parties};
use crate::{
    control::{self, Command, Event, Hello, Reader},
    exit::{Failure, Outcome, Status},
};

/// Under Compose, a node may be up before the hub is.
const DIAL_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn run(name: String, hub: &str) -> Outcome {
    let hello = Hello {
        node: name,
        token: super::token()?,
    };
    let stream = dial(hub)
        .await
        .map_err(|error| Failure::start(format!("cannot reach the hub at {hub}: {error}")))?;
    // The address that reaches the hub is one that the other nodes can reach too.
    let own_ip = stream.local_addr().map_err(Failure::start)?.ip();
    let (reader, mut writer) = stream.into_split();
    control::write(&mut writer, &hello)
        .await
        .map_err(Failure::start)?;
    let (events, queue) = mpsc::unbounded_channel();
    let events = Events(events);
    let (for_role, commands) = mpsc::unbounded_channel();
    let listen = async {
        let mut reader = Reader::new(reader);
        while let Some(command) = reader.next().await {
            match super::answer(&command) {
                Some(event) => events.send(event),
                None => drop(for_role.send(command)),
            }
        }
    };
    let work = async {
        if let Err(error) = take_role(own_ip, commands, &events).await {
            events.send(Event::Failed(format!("{error:#}")));
        }
        std::future::pending().await
    };
    tokio::select! { () = listen => {}, () = work => {}, () = control::write_queue(writer, queue) => {} }
    Ok(Status::Success)
}

async fn dial(hub: &str) -> std::io::Result<TcpStream> {
    let deadline = Instant::now() + DIAL_TIMEOUT;
    loop {
        match tokio::time::timeout_at(deadline, TcpStream::connect(hub)).await? {
            Ok(stream) => return control::tune(&stream).map(|()| stream),
            Err(error) if Instant::now() >= deadline => return Err(error),
            Err(_) => tokio::time::sleep(Duration::from_millis(200)).await,
        }
    }
}

async fn take_role(
    own_ip: IpAddr,
    mut commands: UnboundedReceiver<Command>,
    events: &Events,
) -> anyhow::Result<()> {
    match commands.recv().await {
        Some(Command::BeParty(party)) => parties::play(party, own_ip, commands, events).await,
        Some(role) => nym::play(role, own_ip, commands, events).await,
        None => bail!("the link closed before a role was given"),
    }
}
