//! A gateway's client side: Nym's WebSocket protocol, from the handshake to forwarding packets.

use std::{error::Error, sync::Arc, time::Duration};

use futures::{SinkExt, StreamExt};
use nym_crypto::asymmetric::ed25519;
use nym_gateway_requests::{
    BandwidthResponse, BinaryRequest, BinaryResponse, CURRENT_PROTOCOL_VERSION,
    ClientControlRequest, SendResponse, ServerResponse, SharedSymmetricKey,
    registration::handshake::gateway_handshake,
};
use nym_task::ShutdownToken;
use rand::rngs::OsRng;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message, protocol::WebSocketConfig},
};

use crate::{
    Health, Sighting,
    clients::{Address, Clients},
    wires::{Wires, number_of},
};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_CLOCK_SKEW: Duration = Duration::from_secs(120);
const MAX_REQUEST: usize = 64 << 10;

/// Traffic is free here, so every client is always told that it has this much left.
const BANDWIDTH: i64 = 1 << 40;

type Failure = Box<dyn Error + Send + Sync>;

pub(crate) struct Gateway {
    node: usize,
    identity: ed25519::KeyPair,
    clients: Arc<Clients>,
    wires: Arc<Wires>,
}

struct Session<S> {
    address: Address,
    socket: WebSocketStream<S>,
    key: Arc<SharedSymmetricKey>,
    messages: mpsc::Receiver<Vec<u8>>,
}

impl Gateway {
    pub(crate) fn new(
        node: usize,
        identity: ed25519::KeyPair,
        clients: Arc<Clients>,
        wires: Arc<Wires>,
    ) -> Self {
        Self {
            node,
            identity,
            clients,
            wires,
        }
    }

    pub(crate) async fn serve(self: Arc<Self>, stream: impl AsyncRead + AsyncWrite + Send + Unpin) {
        let session = async {
            self.unwrapper(tokio::time::timeout(HANDSHAKE_TIMEOUT, self.admit(stream)).await??)
                .await
        };
        if let Err(error) = session.await {
            tracing::debug!("a client left: {error}");
        }
    }

    async fn admit<S: AsyncRead + AsyncWrite + Send + Unpin>(
        &self,
        stream: S,
    ) -> Result<Session<S>, Failure> {
        let limits = WebSocketConfig {
            max_message_size: Some(MAX_REQUEST),
            max_frame_size: Some(MAX_REQUEST),
            ..WebSocketConfig::default()
        };
        let mut socket = tokio_tungstenite::accept_async_with_config(stream, Some(limits)).await?;
        let (identity, key, welcome) = loop {
            let Message::Text(text) =
                socket.next().await.ok_or("closed before the handshake")??
            else {
                continue;
            };
            match text.parse()? {
                ClientControlRequest::RegisterHandshakeInitRequest {
                    protocol_version,
                    data,
                } => {
                    // The handshake proves that the client holds the key that its first bytes name.
                    let identity =
                        ed25519::PublicKey::from_bytes(data.get(..32).ok_or("a short handshake")?)?;
                    let agreed = gateway_handshake(
                        &mut OsRng,
                        &mut socket,
                        &self.identity,
                        data,
                        protocol_version,
                        ShutdownToken::new(),
                    )
                    .await?;
                    let protocol_version = agreed.negotiated_protocol;
                    let welcome = ServerResponse::Register {
                        protocol_version,
                        status: true,
                        upgrade_mode: false,
                    };
                    break (identity, Arc::new(agreed.derived_key), welcome);
                }
                ClientControlRequest::AuthenticateV2(request) => {
                    let identity = request.content.client_identity;
                    let key = self
                        .clients
                        .key(identity.derive_destination_address().as_bytes_ref())
                        .ok_or("not registered")?;
                    request.verify_timestamp(MAX_CLOCK_SKEW)?;
                    request.verify_signature()?;
                    request.verify_ciphertext(&key)?;
                    let welcome = ServerResponse::Authenticate {
                        protocol_version: request
                            .content
                            .protocol_version
                            .min(CURRENT_PROTOCOL_VERSION),
                        status: true,
                        bandwidth_remaining: match self.clients.health() {
                            Health::WantsCredentials => 0,
                            _ => BANDWIDTH,
                        },
                        upgrade_mode: false,
                    };
                    break (identity, key, welcome);
                }
                other => socket.send(self.answer(&other).into()).await?,
            }
        };
        let address = *identity.derive_destination_address().as_bytes_ref();
        let messages = self
            .clients
            .connect(address, key.clone())
            .ok_or("the gateway is full")?;
        socket.send(welcome.into()).await?;
        Ok(Session {
            address,
            socket,
            key,
            messages,
        })
    }

    async fn unwrapper(
        &self,
        Session {
            address,
            mut socket,
            key,
            mut messages,
        }: Session<impl AsyncRead + AsyncWrite + Unpin>,
    ) -> Result<(), Failure> {
        let silenced = self.clients.silenced();
        loop {
            let outgoing = tokio::select! {
                () = silenced.cancelled() => std::future::pending().await,
                message = messages.recv() => {
                    let message = message.ok_or("it connected again")?;
                    match self.clients.health() {
                        // A message that is marked as not encrypted, and is shorter than a nonce.
                        Health::Garbling => Message::Binary(vec![1, 0]),
                        _ => BinaryResponse::PushedMixMessage { message }.into_ws_message(&key)?,
                    }
                }
                request = socket.next() => match request.transpose()? {
                    Some(Message::Binary(bytes)) => self.forward(&address, bytes, &key)?.into(),
                    Some(Message::Text(text)) => self.answer(&text.parse()?).into(),
                    Some(Message::Close(_)) | None => return Ok(()),
                    Some(_) => continue,
                },
            };
            socket.send(outgoing).await?;
        }
    }

    fn forward(
        &self,
        from: &Address,
        bytes: Vec<u8>,
        key: &SharedSymmetricKey,
    ) -> Result<ServerResponse, Failure> {
        // Nym's parser takes a request that is not marked as encrypted, and panics if it is short.
        if !matches!(bytes[..], [_, 1, ..]) {
            return Err("a request that is not encrypted".into());
        }
        let (BinaryRequest::ForwardSphinx { packet } | BinaryRequest::ForwardSphinxV2 { packet }) =
            BinaryRequest::try_from_encrypted_tagged_bytes(bytes, key)?
        else {
            return Err("an unknown kind of request".into());
        };
        // Two links: the one from the client to here, and the one to the first mix.
        let (wires, node) = (self.wires.clone(), self.node);
        let (client, number) = (wires.client_at(from), number_of(packet.packet()));
        wires.note(
            client
                .zip(number)
                .map(|(client, number)| Sighting::Sent(client, number)),
        );
        self.wires.cross_access(number, client, node, move || {
            wires.forward(node, packet, Duration::ZERO)
        });
        Ok(ServerResponse::Send(SendResponse {
            remaining_bandwidth: BANDWIDTH,
            upgrade_mode: false,
        }))
    }

    fn answer(&self, request: &ClientControlRequest) -> ServerResponse {
        match request {
            ClientControlRequest::ClaimFreeTestnetBandwidth
                if self.clients.health() == Health::WantsCredentials =>
            {
                ServerResponse::new_error("bandwidth here must be paid for with credentials")
            }
            ClientControlRequest::SupportedProtocol {} => ServerResponse::SupportedProtocol {
                version: CURRENT_PROTOCOL_VERSION,
            },
            ClientControlRequest::ClaimFreeTestnetBandwidth => {
                ServerResponse::Bandwidth(BandwidthResponse {
                    available_total: BANDWIDTH,
                    upgrade_mode: false,
                })
            }
            other => {
                ServerResponse::new_error(format!("this gateway does not take {}", other.name()))
            }
        }
    }
}
