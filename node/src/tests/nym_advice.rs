//! The advice for a round over Nym that has failed, followed on a channel in memory.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use futures::future::BoxFuture;
use tokio::sync::{Mutex, mpsc};

use super::{group::T, homes::Node};
use crate::{
    AnonymousChannel, ChannelError,
    home::{ListenSettings, Message, SendSettings},
};

struct Gateway {
    has_failed: AtomicBool,
    way_in: mpsc::UnboundedSender<Vec<u8>>,
    way_out: Mutex<mpsc::UnboundedReceiver<Vec<u8>>>,
}

impl AnonymousChannel for Gateway {
    fn address(&self) -> String {
        "sender".into()
    }

    fn send<'a>(&'a self, _: &'a str, key: &'a [u8]) -> BoxFuture<'a, Result<(), ChannelError>> {
        if !self.has_failed.load(SeqCst) {
            self.way_in.send(key.into()).unwrap();
        }
        Box::pin(async { Ok(()) })
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        Box::pin(async { self.way_out.lock().await.recv().await })
    }
}

#[tokio::test]
async fn a_send_over_nym_works_once_the_listener_has_joined_and_its_gateway_is_back() {
    let (way_in, way_out) = mpsc::unbounded_channel();
    let gateway = Arc::new(Gateway {
        has_failed: true.into(),
        way_in,
        way_out: way_out.into(),
    });
    let ((owner, _), (joined, socket)) = (Node::new().await, Node::new().await);
    let send = async |to: &Node, timeout: Duration| {
        let settings = SendSettings {
            timeout,
            channel: Some(gateway.clone()),
            ..SendSettings::default()
        };
        let outbox = owner.home.outbox(settings).unwrap();
        let sent = outbox
            .send(&[to.card()], 1, Message::from_reader(&b"text"[..]))
            .await;
        sent.map_err(|error| error.to_string())
    };
    let (unjoined, _listening) = Node::listening(&owner).await;
    let said = send(&unjoined, T).await.unwrap_err();
    assert!(said.contains("listens with your --network"), "{said}");

    let mut settings = ListenSettings::new(&[owner.card()], &joined.inbox());
    settings.channel = Some(gateway.clone());
    let _listening = joined.home.listen(socket, settings).unwrap();
    let said = send(&joined, Duration::from_secs(4)).await.unwrap_err();
    assert!(said.contains("try again in a minute"), "{said}");
    gateway.has_failed.store(false, SeqCst);
    send(&joined, T).await.unwrap();
    assert_eq!(joined.wait_for(1).await, [b"text"]);
}
