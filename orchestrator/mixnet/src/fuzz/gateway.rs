//! A client's connection to a gateway. The first step says how far the client gets honestly, and
//! each further one is something that it sends.

use std::sync::Arc;

use futures::{SinkExt, StreamExt};
use nym_crypto::asymmetric::ed25519;
use nym_gateway_requests::{
    CURRENT_PROTOCOL_VERSION, ClientControlRequest, ServerResponse,
    registration::handshake::client_handshake,
};
use nym_sphinx::params::PacketSize;
use nym_task::ShutdownToken;
use panini_fuzz::{script, steps};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tokio::io::{AsyncWriteExt, DuplexStream};
use tokio_tungstenite::tungstenite::Message;

use super::{block_on, shared_key, wires};
use crate::{clients::Clients, gateway::Gateway};

pub const MEMORY: u64 = 2 << 20;

const CONNECTED: u8 = 0;
const UPGRADED: u8 = 1;
const REGISTERED: u8 = 2;
const AUTHENTICATED: u8 = 3;

const RAW: u8 = 0;
const TEXT: u8 = 1;
const BINARY: u8 = 2;
/// The first byte is the request's kind, and the rest is encrypted under the session's key.
const SEALED: u8 = 3;

fn identity(seed: u64) -> ed25519::KeyPair {
    ed25519::KeyPair::new(&mut ChaCha8Rng::seed_from_u64(seed))
}

pub fn run(input: &[u8]) -> bool {
    block_on(async {
        let clients = Arc::new(Clients::default());
        let address = identity(1).public_key().derive_destination_address();
        clients.connect(*address.as_bytes_ref(), shared_key());
        let gateway = Arc::new(Gateway::new(0, identity(2), clients.clone(), wires()));
        // Neither end ever waits for room to write.
        let (near, far) = tokio::io::duplex(usize::MAX);
        let (accepted, ()) = tokio::join!(client(near, input), gateway.serve(far));
        assert_eq!(clients.connected(), 0);
        accepted
    })
}

/// Returns whether every step was answered, and none with an error.
async fn client(mut stream: DuplexStream, input: &[u8]) -> bool {
    let mut steps = steps(input);
    let (stage, request) = steps.next().unwrap_or_default();
    if stage % 4 == CONNECTED {
        stream.write_all(request).await.ok();
        stream.shutdown().await.ok();
        let mut answer = Vec::new();
        tokio::io::copy(&mut stream, &mut answer).await.unwrap();
        return answer.starts_with(b"HTTP/1.1 101");
    }
    let upgrade = tokio_tungstenite::client_async("ws://gateway/", stream);
    let (mut socket, _) = upgrade.await.unwrap();
    let mut key = shared_key();
    if stage % 4 == REGISTERED {
        let (mut rng, own) = (ChaCha8Rng::seed_from_u64(3), identity(1));
        let handshake = client_handshake(
            &mut rng,
            &mut socket,
            &own,
            *identity(2).public_key(),
            CURRENT_PROTOCOL_VERSION,
            ShutdownToken::new(),
        );
        key = handshake.await.unwrap().derived_key.into();
    } else if stage % 4 == AUTHENTICATED {
        socket.send(authentication().into()).await.unwrap();
    }
    if stage % 4 != UPGRADED {
        assert!(socket.next().await.unwrap().unwrap().is_text());
    }

    let mut unanswered = 0;
    for (kind, bytes) in steps {
        unanswered += 1;
        let message = match (kind % 4, bytes) {
            (RAW, _) => {
                socket.get_mut().write_all(bytes).await.ok();
                continue;
            }
            (TEXT, _) => Message::Text(String::from_utf8_lossy(bytes).into()),
            (SEALED, [kind, request @ ..]) => {
                let nonce = key.random_nonce();
                let sealed = key.encrypt(request, &nonce).unwrap();
                Message::Binary([&[*kind, 1], &nonce[..], &sealed].concat())
            }
            _ => Message::Binary(bytes.into()),
        };
        socket.send(message).await.ok();
    }
    socket.get_mut().shutdown().await.ok();
    while let Some(Ok(answer)) = socket.next().await {
        let response = serde_json::from_slice(&answer.into_data());
        unanswered -= i32::from(!matches!(response, Ok(ServerResponse::Error { .. })));
    }
    unanswered <= 0
}

fn authentication() -> String {
    let request = ClientControlRequest::new_authenticate_v2(
        &shared_key(),
        &identity(1),
        CURRENT_PROTOCOL_VERSION,
    );
    serde_json::to_string(&request.unwrap()).unwrap()
}

/// A request to forward a packet to 127.0.0.1:1, after the bytes of its `header`.
fn forward(header: &[u8]) -> Vec<u8> {
    let packet = vec![1; PacketSize::AckPacket.size()];
    [header, &[4, 0, 1, 127, 0, 0, 1], &packet].concat()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let text = |request| (TEXT, serde_json::to_vec(&request).unwrap());
    let upgrade = "GET / HTTP/1.1\r\nHost: gateway\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
        Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
    let registration = ClientControlRequest::RegisterHandshakeInitRequest {
        protocol_version: CURRENT_PROTOCOL_VERSION,
        data: [&identity(1).public_key().to_bytes()[..], &[9; 48]].concat(),
    };
    let session = [
        text(ClientControlRequest::SupportedProtocol {}),
        text(ClientControlRequest::ClaimFreeTestnetBandwidth),
        (SEALED, forward(&[1, 0])),
        (SEALED, forward(&[2, 0, 0])),
        // A masked, empty ping.
        (RAW, vec![0x89, 0x80, 0, 0, 0, 0]),
    ];
    let after = |stage, steps: &[(u8, Vec<u8>)]| script([&[(stage, Vec::new())], steps].concat());
    vec![
        script([(CONNECTED, upgrade)]),
        after(UPGRADED, &[text(registration)]),
        after(UPGRADED, &[(TEXT, authentication().into())]),
        after(REGISTERED, &session),
        after(AUTHENTICATED, &session),
        after(AUTHENTICATED, &session[2..3]),
    ]
}

#[test]
fn a_request_that_is_not_encrypted_ends_the_session_whatever_its_length() {
    let whole = [&[1, 0], &[0; 12][..], &forward(&[0])].concat();
    for request in [&whole[..2], &whole[..13], &whole] {
        assert!(!run(&script([(AUTHENTICATED, &[][..]), (BINARY, request)])));
    }
}

#[test]
fn a_request_of_64_kib_is_answered_and_a_longer_one_ends_the_session() {
    let request = serde_json::to_string(&ClientControlRequest::SupportedProtocol {}).unwrap();
    for (length, is_answered) in [(64 << 10, true), ((64 << 10) + 1, false)] {
        let padded = request.clone() + &" ".repeat(length - request.len());
        assert_eq!(run(&script([(UPGRADED, ""), (TEXT, &padded)])), is_answered);
    }
    // The head of a masked frame of an exabyte.
    let head = [&[0x82, 0xff], &(1u64 << 60).to_be_bytes()[..], &[0; 4]].concat();
    assert!(!run(&script([(UPGRADED, &[][..]), (RAW, &head)])));
}
