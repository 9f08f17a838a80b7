//! A listener of the first release drops the link at a kind of frame that it does not know.

use tokio::net::TcpListener;

use super::homes::Node;
use crate::{
    home::{ListenSettings, Message},
    transport::{Credentials, Link},
};

#[tokio::test]
async fn a_receiver_that_hangs_up_at_the_first_frame_is_said_to_need_upgrading_and_then_works() {
    let ((owner, _), (old, socket)) = (Node::new().await, Node::new().await);
    let socket = socket.into_std().unwrap();
    let same_port = TcpListener::from_std(socket.try_clone().unwrap()).unwrap();
    let socket = TcpListener::from_std(socket).unwrap();
    let acceptor = Credentials::new(&old.home.identity().unwrap())
        .unwrap()
        .acceptor(|_| true)
        .unwrap();
    let earlier = tokio::spawn(async move {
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

    earlier.abort();
    earlier.await.unwrap_err();
    let settings = ListenSettings::new(&[owner.card()], &old.inbox());
    let _upgraded = old.home.listen(same_port, settings).unwrap();
    let message = Message::from_reader(&b"text"[..]);
    outbox.send(&group, 1, message).await.unwrap();
    assert_eq!(old.wait_for(1).await, [b"text"]);
}
