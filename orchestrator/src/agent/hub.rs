//! The hub: nodes dial it, and it relays between them and its standard input and output.
//!
//! So the orchestrator needs no route into the run's network. When the orchestrator dies, standard
//! input closes, the hub exits, and every node follows.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use panini_node::clock;
use subtle::ConstantTimeEq;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc::{self, UnboundedReceiver, UnboundedSender},
};

use super::batches::Batches;
use crate::{
    control::{self, Command, Event, HUB, Hello, Reader, Routed},
    exit::{Failure, Outcome, Status},
    host,
};

const HELLO_TIMEOUT: Duration = Duration::from_secs(30);

struct Hub {
    token: String,
    nodes: Mutex<HashMap<String, UnboundedSender<Command>>>,
    events: UnboundedSender<Routed<Event>>,
    batches: Batches,
}

pub async fn run(listen: SocketAddr) -> Outcome {
    let listener = TcpListener::bind(listen).await.map_err(Failure::start)?;
    let port = listener.local_addr().map_err(Failure::start)?.port();
    let (events, queue) = mpsc::unbounded_channel();
    let hub = Arc::new(Hub {
        token: super::token()?,
        nodes: Mutex::default(),
        events,
        batches: Batches::default(),
    });
    hub.report(
        HUB,
        Event::Listening {
            version: control::VERSION,
            port,
            host: host::describe(),
            clock: host::clock_name(),
            file_limit: host::file_limit(),
            revision: control::REVISION,
        },
    );
    tokio::select! {
        () = hub.clone().accept(listener) => {}
        () = hub.route_commands() => {}
        () = hub.pass_on(queue) => {}
    }
    Ok(Status::Success)
}

impl Hub {
    fn report(&self, node: &str, body: Event) {
        self.events
            .send(Routed {
                node: node.into(),
                body,
            })
            .ok();
    }

    fn nodes(&self) -> MutexGuard<'_, HashMap<String, UnboundedSender<Command>>> {
        self.nodes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends when the orchestrator no longer reads.
    async fn pass_on(&self, mut queue: UnboundedReceiver<Routed<Event>>) {
        let mut output = tokio::io::stdout();
        while let Some(batch) = self.batches.next(&mut queue).await
            && control::write_all(&mut output, &batch).await.is_ok()
        {}
    }

    async fn route_commands(&self) {
        let mut commands = Reader::new(tokio::io::stdin());
        while let Some(Routed { node, mut body }) = commands.next().await {
            if let Command::ReadClock { asked } = &mut body {
                *asked = clock::now();
            }
            self.batches.note(&body);
            if node == HUB {
                super::answer(&body)
                    .into_iter()
                    .for_each(|event| self.report(HUB, event));
            } else {
                // The orchestrator hears by itself when a node has left.
                self.nodes()
                    .get(&node)
                    .and_then(|link| link.send(body).ok());
            }
        }
    }

    async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(self.clone().serve(stream))),
                Err(error) => {
                    tracing::warn!("could not accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            }
        }
    }

    async fn serve(self: Arc<Self>, stream: TcpStream) {
        control::tune(&stream).ok();
        let (reader, writer) = stream.into_split();
        let mut reader = Reader::new(reader);
        let Ok(Some(Hello { node, token })) =
            tokio::time::timeout(HELLO_TIMEOUT, reader.next()).await
        else {
            return;
        };
        let (link, commands) = mpsc::unbounded_channel();
        {
            let mut nodes = self.nodes();
            if !bool::from(token.as_bytes().ct_eq(self.token.as_bytes()))
                || node == HUB
                || nodes.contains_key(&node)
            {
                return tracing::warn!("refused a node with a wrong token or a name already taken");
            }
            nodes.insert(node.clone(), link);
        }
        self.report(&node, Event::Joined);
        let relay = async {
            while let Some(mut event) = reader.next().await {
                if let Event::Clock(reading) = &mut event {
                    reading.answered = clock::now();
                }
                self.report(&node, event);
            }
            if reader.timed_out {
                self.report(&node, Event::Unreachable);
            }
        };
        tokio::select! { biased; () = relay => {}, () = control::write_queue(writer, commands) => {} }
        self.nodes().remove(&node);
        self.report(&node, Event::Left);
    }
}
