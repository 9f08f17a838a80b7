//! What a sender gains by naming keepers of its own making.

use futures::future::select_all;
use panini_protocol::{
    Refusal,
    request::{Answer, Body, PeerRequest, RequestKind},
};

use super::homes::Node;
use crate::transport::{Credentials, Link};

#[tokio::test]
async fn only_a_stored_deposits_keeper_gets_in_and_with_two_links() {
    let ((owner, _), (first, _), (second, _)) =
        (Node::new().await, Node::new().await, Node::new().await);
    let (receiver, _listening) = Node::listening(&owner).await;
    let outbox = owner.outbox();
    let id = outbox.prepare(&[receiver.card()]).await.unwrap();
    for keeper in [&first, &second] {
        let deposit = RequestKind::Deposit {
            body: Body {
                size: 1,
                digest: [0; 32],
                chunked: true,
            },
            commitment: [0; 32],
            keeper: keeper.peer.identity,
        };
        // The body stays locked until the receiver has seen the earlier link close.
        let mut answer = Some(Answer::Refused(Refusal::Busy));
        while answer == Some(Answer::Refused(Refusal::Busy)) {
            answer = owner
                .ask(&receiver, PeerRequest::about(id, deposit.clone()))
                .await;
        }
        assert_eq!(answer, Some(Answer::SendFrom(0)));
    }
    let withdraw = || {
        PeerRequest::about(
            id,
            RequestKind::Withdraw {
                owner: owner.peer.identity,
            },
        )
    };
    assert_eq!(second.ask(&receiver, withdraw()).await, None);

    let (credentials, mut links) = (
        Credentials::new(&first.home.identity().unwrap()).unwrap(),
        vec![],
    );
    for _ in 0..3 {
        links.push(Link::dial(&credentials, &receiver.peer).await.unwrap());
    }
    let closings = links.iter_mut().map(|link| Box::pin(link.reader.frame()));
    let dropped = select_all(closings).await.1;
    links.remove(dropped);
    // Had all three idled out, these two would not be answered.
    for mut link in links {
        link.writer
            .frame(withdraw().sign(&first.home.identity().unwrap()))
            .await
            .unwrap();
        link.reader.frame().await.unwrap();
    }
}
