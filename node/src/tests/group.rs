//! A sender and its receivers on loopback.

use std::{sync::Arc, time::Duration};

use panini_protocol::Identity;
use rand::rngs::OsRng;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::{net::TcpListener, sync::mpsc};

use crate::{
    AnonymousChannel, Carrier, Delivery, Peer, Receiver, ReceiverSettings, Report, Request, Sender,
};

pub type Channel = Option<Arc<dyn AnonymousChannel>>;

/// Only there so that a fault cannot hang a test.
pub const T: Duration = Duration::from_secs(120);

/// The tests share one process, and together hold more than the usual 1,024 descriptors.
pub fn allow_many_sockets() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).ok();
}

pub fn identity() -> Arc<Identity> {
    Arc::new(Identity::generate(&mut OsRng))
}

pub struct Group {
    pub identity: Arc<Identity>,
    pub sender: Sender,
    pub peers: Vec<Peer>,
    pub receivers: Vec<Receiver>,
    pub deliveries: mpsc::UnboundedReceiver<Delivery>,
    carrier: Carrier,
}

impl Group {
    pub async fn shuffling(receivers: usize) -> Self {
        Self::start(None, vec![None; receivers]).await
    }

    pub async fn start(senders_channel: Channel, receivers_channels: Vec<Channel>) -> Self {
        allow_many_sockets();
        let own = identity();
        let (delivered, deliveries) = mpsc::unbounded_channel();
        let (mut peers, mut receivers) = (vec![], vec![]);
        for channel in receivers_channels {
            let (identity, delivered) = (identity(), delivered.clone());
            let settings = ReceiverSettings {
                identity: identity.clone(),
                trusted: [own.public()].into(),
                channel,
                copies: 1,
            };
            let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let receiver = Receiver::start(socket, settings, move |delivery| {
                drop(delivered.send(delivery))
            })
            .unwrap();
            peers.push(Peer {
                identity: identity.public(),
                address: receiver.address().to_string(),
            });
            receivers.push(receiver);
        }
        let carrier = if senders_channel.is_some() {
            Carrier::NYM
        } else {
            Carrier::Shuffle
        };
        let sender = Sender::start(own.clone(), senders_channel).unwrap();
        Self {
            identity: own,
            sender,
            peers,
            receivers,
            deliveries,
            carrier,
        }
    }

    pub async fn send(&self, message: &[u8], actual: usize) -> Report {
        let request = Request {
            message: message.to_vec().into(),
            receivers: self.peers.clone(),
            actual,
            timeout: T,
            carrier: self.carrier,
        };
        self.sender.anycast(request).await.unwrap()
    }

    pub async fn assert_round_works(&mut self, message: &[u8], actual: usize) {
        let report = self.send(message, actual).await;
        assert_eq!(report.outcome, Ok(()));
        let mut readers = 0;
        for _ in 0..self.peers.len() {
            let delivery = self.deliveries.recv().await.unwrap();
            assert_eq!(
                (delivery.anycast, delivery.sender),
                (report.id, self.identity.public())
            );
            let stamps = [
                Some(report.started),
                report.ring_sent,
                report.keys_arrived,
                report.keys_verified,
                Some(delivery.at),
            ];
            assert!(stamps.is_sorted());
            readers += delivery
                .message
                .inspect(|read| assert!(**read == message))
                .iter()
                .count();
        }
        assert_eq!(readers, actual);
    }
}
