//! What crosses TCP, seen from a relay between the sender and one receiver.

use std::sync::{Arc, Mutex};

use panini_protocol::Abort;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use super::group::Group;

/// Passes the sender's bytes on in small pieces, and records them. It cuts the first connection
/// after `cut_after` bytes.
async fn tap(group: &mut Group, mut cut_after: usize) -> Arc<Mutex<Vec<Vec<u8>>>> {
    let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let target = std::mem::replace(
        &mut group.peers[0].address,
        socket.local_addr().unwrap().to_string(),
    );
    let connections = Arc::new(Mutex::new(vec![]));
    let recorded = connections.clone();
    tokio::spawn(async move {
        while let Ok((mut sender, _)) = socket.accept().await {
            let mut receiver = TcpStream::connect(&target).await.unwrap();
            let ((mut from_sender, mut to_sender), (mut from_receiver, mut to_receiver)) =
                (sender.split(), receiver.split());
            recorded.lock().unwrap().push(vec![]);
            let forward = async {
                let mut piece = [0; 700];
                while let Ok(length @ 1..) = from_sender.read(&mut piece).await {
                    let Some(left) = cut_after.checked_sub(length) else {
                        break;
                    };
                    cut_after = left;
                    recorded
                        .lock()
                        .unwrap()
                        .last_mut()
                        .unwrap()
                        .extend(&piece[..length]);
                    to_receiver.write_all(&piece[..length]).await.ok();
                }
            };
            tokio::select! { () = forward => {}, _ = tokio::io::copy(&mut from_receiver, &mut to_sender) => {} }
            cut_after = usize::MAX;
        }
    });
    connections
}

#[tokio::test]
async fn a_message_that_takes_many_reads_arrives_whole_and_nothing_crosses_in_the_clear() {
    let mut group = Group::shuffling(2).await;
    let recorded = tap(&mut group, usize::MAX).await;
    let message = b"sixteen bytes...".repeat(20_000);
    group.assert_round_works(&message, 2).await;
    let id = hex::decode(group.send(b"", 1).await.id.to_string()).unwrap();
    let bytes = recorded.lock().unwrap().concat();
    assert!(bytes.len() > message.len());
    // The id is in every frame, and only TLS hides it.
    assert!(
        !bytes
            .windows(16)
            .any(|window| window == id || window == &message[..16])
    );
}

#[tokio::test]
async fn a_distribution_that_breaks_off_is_resumed_and_adds_no_reader() {
    let mut group = Group::shuffling(3).await;
    let recorded = tap(&mut group, 100_000).await;
    group.assert_round_works(&[7; 400_000], 2).await;
    assert_eq!(recorded.lock().unwrap().len(), 2);
    assert!(group.deliveries.try_recv().is_err());
}

#[tokio::test]
async fn a_receiver_that_is_gone_fails_the_round_by_name() {
    let mut group = Group::shuffling(3).await;
    group.receivers.pop();
    assert!(matches!(
        group.send(b"text", 1).await.outcome,
        Err(Abort::LinkLost { receiver: 2, .. })
    ));
}

#[tokio::test]
async fn one_sender_runs_several_anycasts_at_once() {
    let mut group = Group::shuffling(3).await;
    let messages: Vec<[u8; 1]> = (0..8).map(|byte| [byte]).collect();
    let reports =
        futures::future::join_all(messages.iter().map(|message| group.send(message, 1))).await;
    let mut read = vec![];
    for _ in 0..8 * 3 {
        let delivery = group.deliveries.recv().await.unwrap();
        read.extend(
            delivery
                .message
                .map(|message| (message[0], delivery.anycast)),
        );
    }
    read.sort_by_key(|pair| pair.0);
    assert_eq!(
        read,
        (0..8)
            .zip(reports.iter().map(|report| report.id))
            .collect::<Vec<_>>()
    );
}
