//! Whatever comes to a receiver's port uninvited is dropped, and the next round still works.

use std::time::Duration;

use bytes::Bytes;
use panini_protocol::{
    Abort,
    limits::MAX_SENDER_FRAME,
    sender::{Action, Anycast, Channel, Order},
};
use rand::rngs::OsRng;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use super::group::{Group, T, identity};
use crate::transport::{Credentials, Link};

/// Shorter than the listener's patience, so a link that merely idles out does not pass.
const AT_ONCE: Duration = Duration::from_secs(8);

fn key_request(group: &Group, signer: std::sync::Arc<panini_protocol::Identity>) -> Bytes {
    let order = Order {
        message: vec![].into(),
        receivers: vec![group.peers[0].identity],
        actual: 1,
        timeout: T,
        channel: Channel::Shuffle,
        timestamp: 0,
    };
    let mut anycast = Anycast::start(signer, order, Duration::ZERO, &mut OsRng).unwrap();
    let Some(Action::Broadcast(frame)) = anycast.poll(Duration::ZERO, &mut OsRng) else {
        panic!("no request")
    };
    frame
}

async fn trusted_link(group: &Group) -> Link {
    Link::dial(&Credentials::new(&group.identity).unwrap(), &group.peers[0])
        .await
        .unwrap()
}

async fn assert_dropped(mut link: Link, frame: Bytes) {
    link.writer.frame(frame).await.ok();
    assert!(
        timeout(AT_ONCE, link.reader.frame())
            .await
            .unwrap()
            .is_err()
    );
}

#[tokio::test]
async fn a_stranger_is_dropped_even_with_a_frame_from_the_trusted_sender() {
    let mut group = Group::shuffling(2).await;
    let stranger = identity();
    for signer in [stranger.clone(), group.identity.clone()] {
        // In TLS 1.3 the client finishes first, and learns of the refusal when it reads.
        let link = Link::dial(&Credentials::new(&stranger).unwrap(), &group.peers[0])
            .await
            .unwrap();
        assert_dropped(link, key_request(&group, signer)).await;
    }
    group.assert_round_works(b"next", 1).await;
}

#[tokio::test]
async fn a_receiver_with_the_wrong_key_fails_the_round_by_name() {
    let mut group = Group::shuffling(2).await;
    let right = std::mem::replace(&mut group.peers[1].identity, identity().public());
    assert!(matches!(
        group.send(b"secret", 1).await.outcome,
        Err(Abort::LinkLost { receiver: 1, .. })
    ));
    group.peers[1].identity = right;
    group.assert_round_works(b"next", 1).await;
}

#[tokio::test]
async fn garbage_is_dropped_outside_tls_and_inside() {
    let mut group = Group::shuffling(2).await;
    for garbage in [&b"GET / HTTP/1.1\r\n\r\n"[..], &[0xff; 3000], &[0; 70]] {
        let mut stream = TcpStream::connect(&group.peers[0].address).await.unwrap();
        stream.write_all(garbage).await.unwrap();
        timeout(AT_ONCE, stream.read_to_end(&mut vec![]))
            .await
            .unwrap()
            .ok();
        assert_dropped(trusted_link(&group).await, Bytes::copy_from_slice(garbage)).await;
    }
    assert_dropped(trusted_link(&group).await, Bytes::new()).await;
    group.assert_round_works(b"next", 1).await;
}

#[tokio::test]
async fn an_oversized_frame_is_dropped_at_its_length_prefix() {
    let mut group = Group::shuffling(2).await;
    let mut link = trusted_link(&group).await;
    link.writer
        .0
        .write_u32(MAX_SENDER_FRAME as u32 + 1)
        .await
        .unwrap();
    link.writer.0.flush().await.unwrap();
    assert!(
        timeout(AT_ONCE, link.reader.frame())
            .await
            .unwrap()
            .is_err()
    );
    group.assert_round_works(b"next", 1).await;
}

#[tokio::test]
async fn silent_connections_lock_nobody_out_and_are_dropped() {
    let mut group = Group::shuffling(2).await;
    let mut silent = vec![];
    for _ in 0..300 {
        silent.push(TcpStream::connect(&group.peers[0].address).await.unwrap());
    }
    let mut silent_inside_tls = trusted_link(&group).await;
    group.assert_round_works(b"meanwhile", 1).await;
    for mut stream in silent {
        assert_eq!(
            timeout(T, stream.read(&mut [0]))
                .await
                .unwrap()
                .unwrap_or(0),
            0
        );
    }
    assert!(
        timeout(T, silent_inside_tls.reader.frame())
            .await
            .unwrap()
            .is_err()
    );
    group.assert_round_works(b"next", 1).await;
}

#[tokio::test]
async fn a_badly_signed_or_replayed_frame_inside_valid_tls_is_dropped() {
    let mut group = Group::shuffling(2).await;
    assert_dropped(trusted_link(&group).await, key_request(&group, identity())).await;
    let request = key_request(&group, group.identity.clone());
    let mut link = trusted_link(&group).await;
    link.writer.frame(request.clone()).await.unwrap();
    link.reader
        .frame()
        .await
        .expect("the first copy is answered");
    assert_dropped(link, request.clone()).await;
    assert_dropped(trusted_link(&group).await, request).await;
    group.assert_round_works(b"next", 1).await;
}

#[tokio::test]
async fn one_sender_cannot_take_every_link() {
    let mut group = Group::shuffling(1).await;
    let mut links = vec![];
    for _ in 0..=96 {
        let mut link = trusted_link(&group).await;
        link.writer
            .frame(key_request(&group, group.identity.clone()))
            .await
            .ok();
        links.extend(link.reader.frame().await.ok().map(|_| link));
    }
    assert_eq!(links.len(), 96);
    for link in links {
        assert_dropped(link, Bytes::new()).await;
    }
    group.assert_round_works(b"next", 1).await;
}
