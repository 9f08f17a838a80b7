//! A listener of the first release drops the link at a kind of frame that it does not know.

use super::homes::Node;
use crate::{
    home::Message,
    transport::{Credentials, Link},
};

#[tokio::test]
async fn a_receiver_that_hangs_up_at_the_first_frame_is_said_to_need_upgrading() {
    let ((owner, _), (old, socket)) = (Node::new().await, Node::new().await);
    let acceptor = Credentials::new(&old.home.identity().unwrap())
        .unwrap()
        .acceptor(|_| true)
        .unwrap();
    tokio::spawn(async move {
        while let Ok((stream, _)) = socket.accept().await {
            let (mut link, _) = Link::accept(&acceptor, Box::new(stream)).await.unwrap();
            link.reader.frame().await.unwrap();
        }
    });
    let (outbox, group) = (owner.outbox(), [old.card()]);
    let sent = outbox
        .send(&group, 1, Message::from_reader(&b"text"[..]))
        .await;
    for outcome in [sent, outbox.prepare(&group).await] {
        let error = outcome.unwrap_err().to_string();
        let words = ["nothing was sent", &old.peer.address, "may need upgrading"];
        assert!(words.iter().all(|words| error.contains(words)), "{error}");
    }
}
