//! Prepared sets in memory, homes among nodes without a disk, and requests that a home must refuse.

use std::{fs, path::PathBuf, time::Duration};

use panini_protocol::{
    AnycastId, Refusal,
    request::{Answer, PeerRequest, RequestKind, SwitchRequest, Trigger},
};
use tempfile::TempDir;
use tokio::{net::TcpListener, sync::mpsc};

use super::group::{Group, T};
use crate::{
    Carrier, Peer, Receiver, ReceiverSettings, Request, Sender,
    home::{
        Card, Home, Keeper, ListenSettings, Listening, Message, Outbox, SendSettings, Standing,
    },
    transport::RequestClient,
};

pub(super) struct Node {
    pub(super) home: Home,
    pub(super) peer: Peer,
    folder: TempDir,
}

impl Node {
    pub(super) async fn new() -> (Self, TcpListener) {
        let (folder, socket) = (
            tempfile::tempdir().unwrap(),
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
        );
        let address = socket.local_addr().unwrap().to_string();
        let home = Home::create(folder.path(), "node", Some(&address)).unwrap();
        let peer = Peer {
            identity: home.card().identity(),
            address,
        };
        (Self { home, peer, folder }, socket)
    }

    pub(super) async fn listening(trusted: &Self) -> (Self, Listening) {
        let (node, socket) = Self::new().await;
        let settings = ListenSettings::new(&[trusted.card()], &node.inbox());
        let listening = node.home.listen(socket, settings).unwrap();
        (node, listening)
    }

    pub(super) fn card(&self) -> Card {
        self.home.card().clone()
    }

    pub(super) fn outbox(&self) -> Outbox {
        let settings = SendSettings {
            timeout: T,
            ..SendSettings::default()
        };
        self.home.outbox(settings).unwrap()
    }

    pub(super) fn inbox(&self) -> PathBuf {
        self.folder.path().join("inbox")
    }

    pub(super) async fn ask(&self, other: &Self, request: PeerRequest) -> Option<Answer> {
        let client = RequestClient::new(self.home.identity().unwrap(), T).unwrap();
        client
            .send(&other.peer, &client.sign(request), None)
            .await
            .ok()
    }

    pub(super) async fn wait_for(&self, count: usize) -> Vec<Vec<u8>> {
        for _ in 0..6000 {
            let files: Vec<_> = fs::read_dir(self.inbox())
                .unwrap()
                .map(|file| fs::read(file.unwrap().path()).unwrap())
                .collect();
            if files.len() >= count {
                return files;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        panic!("the inbox never held {count}");
    }
}

#[tokio::test]
async fn a_prepared_set_in_memory_only_distributes() {
    let mut group = Group::shuffling(3).await;
    let preparation = group
        .sender
        .prepare(group.peers.clone(), T, Carrier::Shuffle)
        .await
        .unwrap();
    assert!(preparation.report.outcome.is_ok() && group.deliveries.is_empty());
    group.assert_round_works(b"meanwhile", 1).await;
    let report = group
        .sender
        .distribute(preparation.prepared.unwrap(), b"later".to_vec().into(), 2)
        .await
        .unwrap();
    assert_eq!(
        (report.id, report.keys_verified, report.outcome),
        (preparation.report.id, Some(report.started), Ok(()))
    );
    let mut read = vec![];
    for _ in 0..3 {
        read.extend(
            group
                .deliveries
                .recv()
                .await
                .unwrap()
                .message
                .map(|text| text.to_vec()),
        );
    }
    assert_eq!(read, [b"later"; 2]);
    group.receivers.pop();
    let failed = group
        .sender
        .prepare(group.peers.clone(), T, Carrier::Shuffle)
        .await
        .unwrap();
    assert!(failed.prepared.is_none() && failed.report.outcome.unwrap_err().receivers() == [2]);
}

#[tokio::test]
async fn a_home_takes_the_rounds_of_a_sender_without_a_disk() {
    let (owner, _) = Node::new().await;
    let (receiver, _listening) = Node::listening(&owner).await;
    let (sender, receivers) = (
        Sender::start(owner.home.identity().unwrap(), None).unwrap(),
        vec![receiver.peer.clone()],
    );
    let message = vec![7; 200_000];
    let request = Request {
        message: message.clone().into(),
        receivers: receivers.clone(),
        actual: 1,
        timeout: T,
        carrier: Carrier::Shuffle,
    };
    assert_eq!(sender.anycast(request).await.unwrap().outcome, Ok(()));
    let prepared = sender
        .prepare(receivers, T, Carrier::Shuffle)
        .await
        .unwrap()
        .prepared
        .unwrap();
    assert_eq!(
        sender
            .distribute(prepared, message.clone().into(), 1)
            .await
            .unwrap()
            .outcome,
        Ok(())
    );
    assert!(receiver.wait_for(2).await == [message.clone(), message]);
}

#[tokio::test]
async fn a_receiver_without_a_disk_takes_a_homes_message_if_it_fits_in_memory() {
    let ((owner, _), (receiver, socket)) = (Node::new().await, Node::new().await);
    let settings = ReceiverSettings {
        identity: receiver.home.identity().unwrap(),
        trusted: [owner.peer.identity].into(),
        channel: None,
        copies: 1,
    };
    let (delivered, mut deliveries) = mpsc::unbounded_channel();
    let _receiver = Receiver::start(socket, settings, move |delivery| {
        drop(delivered.send(delivery))
    })
    .unwrap();
    let (outbox, group) = (owner.outbox(), [receiver.card()]);
    let of_size = |size| Message::from_reader(std::io::Cursor::new(vec![7; size]));
    let id = outbox.send(&group, 1, of_size(200_000)).await.unwrap();
    let delivery = deliveries.recv().await.unwrap();
    assert!(delivery.anycast == id && *delivery.message.unwrap() == [7; 200_000]);
    let refusal = outbox
        .send(&group, 1, of_size((16 << 20) + 1))
        .await
        .unwrap_err();
    assert!(refusal.to_string().contains("16 MiB"));
}

#[tokio::test]
async fn the_owners_key_cannot_defuse_a_kept_switch_and_the_keeper_can_only_fire_it() {
    let (owner, _) = Node::new().await;
    let ((receiver, _listening), (keeper, _keeping)) =
        (Node::listening(&owner).await, Node::listening(&owner).await);
    let terms = Keeper {
        card: keeper.card(),
        passphrase: "a passphrase".to_owned().into(),
    };
    let outbox = owner.outbox();
    let anycast = outbox
        .arm(
            &[receiver.card()],
            1,
            Message::from_reader(&b"secret"[..]),
            T * 60,
            Some(terms),
        )
        .await
        .unwrap();
    let kept = |extension| {
        let name = format!(
            "switches/kept/{}-{anycast}.{extension}",
            owner.peer.identity
        );
        fs::read(keeper.folder.path().join(name)).unwrap()
    };
    let record: serde_json::Value = serde_json::from_slice(&kept("json")).unwrap();
    let message = hex::FromHex::from_hex(record["message"].as_str().unwrap()).unwrap();
    let request = |kind| PeerRequest {
        anycast,
        message,
        kind,
    };
    let release = |wrapped_keys: Vec<[u8; 48]>| {
        request(RequestKind::Release {
            owner: owner.peer.identity,
            wrapped_keys,
        })
    };
    let (real, not_allowed) = (
        kept("trigger")[2..].as_chunks().0.to_vec(),
        Some(Answer::Refused(Refusal::NotAllowed)),
    );

    assert_eq!(
        owner.ask(&receiver, request(RequestKind::Erase)).await,
        Some(Answer::Done)
    );
    assert_eq!(
        owner
            .ask(
                &receiver,
                request(RequestKind::Withdraw {
                    owner: owner.peer.identity
                })
            )
            .await,
        not_allowed
    );
    assert_eq!(
        owner.ask(&receiver, release(vec![[0; 48]])).await,
        not_allowed
    );
    let later = Trigger {
        after: T * 6000,
        lock: [0; 32],
        receivers: vec![(receiver.peer.identity, "x:1".into())],
        wrapped_keys: vec![[0; 48]],
    };
    let answer = owner
        .ask(
            &keeper,
            request(RequestKind::Switch(SwitchRequest::Entrust(later))),
        )
        .await;
    assert!(matches!(answer, Some(Answer::Standing(Standing::Armed { left })) if left <= T * 60));

    let fresh = AnycastId::random(&mut rand::rngs::OsRng);
    for kind in [
        RequestKind::Check { size: 0 },
        RequestKind::Erase,
        RequestKind::Switch(SwitchRequest::Ask),
    ] {
        assert_eq!(
            keeper.ask(&receiver, PeerRequest::about(fresh, kind)).await,
            None
        );
    }
    assert_eq!(
        keeper.ask(&receiver, release(vec![[0; 48]])).await,
        not_allowed
    );
    assert_eq!(
        keeper.ask(&receiver, release(real.clone())).await,
        Some(Answer::Done)
    );
    assert_eq!(receiver.wait_for(1).await, [b"secret"]);
}

#[tokio::test]
async fn a_program_can_arm_tend_and_fire_a_switch_from_a_spawned_task() {
    let (owner, _) = Node::new().await;
    let (receiver, _listening) = Node::listening(&owner).await;
    let (home, outbox, group) = (owner.home.clone(), owner.outbox(), [receiver.card()]);
    let program = tokio::spawn(async move {
        let switches = home.switches();
        let text = |text: &'static str| Message::from_reader(text.as_bytes());
        let cancelled = outbox.arm(&group, 1, text("cancelled"), T, None).await?;
        assert_eq!(switches.disarm(cancelled, None).await?, Standing::Disarmed);
        outbox.prepare(&group).await?;
        let id = outbox.send(&group, 1, text("same")).await?;
        outbox.follow_up(id, text("same")).await?;
        assert!(outbox.resume(id).await.is_err());
        let id = outbox
            .arm(&group, 1, text("same"), Duration::from_secs(1), None)
            .await?;
        switches.run(false).await?;
        assert_eq!(switches.status().await?.len(), 2);
        switches.check_in(id, None).await
    });
    assert_eq!(
        program.await.unwrap().unwrap(),
        Standing::Fired { missed: 0 }
    );
    assert_eq!(receiver.wait_for(3).await, [b"same"; 3]);
}
