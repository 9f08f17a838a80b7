//! The nodes of a Nym network.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

/// What a node does.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    /// It mixes in this layer, from 1.
    Mix(u8),
    /// It serves clients.
    Gateway,
}

/// What the directory says of one node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listing {
    /// What it does.
    pub role: Role,
    /// Where it takes packets.
    pub address: SocketAddr,
    /// Its identity key, in base 58 like all keys here.
    pub identity: String,
    /// The key for which packets are wrapped.
    pub sphinx_key: String,
    /// Where a gateway takes clients.
    pub client_port: Option<u16>,
    /// The key of its links to other nodes, if it encrypts those with Noise.
    #[serde(default)]
    pub noise_key: Option<String>,
}
