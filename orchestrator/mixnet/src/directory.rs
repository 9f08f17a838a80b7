//! The four requests of Nym's API that the SDK needs to learn a network.

use std::{net::SocketAddr, sync::Arc, time::SystemTime};

use axum::{
    Json, Router,
    extract::Query,
    routing::{MethodRouter, get},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// Nodes and keys never change here, so there is one long epoch.
const EPOCH: u32 = 1;
const EPOCH_SECONDS: u64 = 10 * 365 * 24 * 3600;

/// Small, so that clients of a larger network follow pages as they must on the public one.
const PAGE_SIZE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Role {
    /// With its layer, from 1.
    Mix(u8),
    Gateway,
}

/// What the directory says of one node: its role, address and public keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Listing {
    pub(crate) role: Role,
    pub(crate) address: SocketAddr,
    pub(crate) identity: String,
    pub(crate) sphinx_key: String,
    pub(crate) client_port: Option<u16>,
}

#[derive(Deserialize)]
struct Paging {
    #[serde(default)]
    page: usize,
}

pub(crate) fn routes(listings: Vec<Listing>) -> Router {
    let started = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let numbered = || (1u32..).zip(&listings);
    let ids = |role: Role| -> Vec<u32> {
        numbered()
            .filter(|node| node.1.role == role)
            .map(|node| node.0)
            .collect()
    };
    let nodes = |gateways: bool| -> Vec<Value> {
        numbered()
            .filter(|node| (node.1.role == Role::Gateway) == gateways)
            .map(|(id, node)| describe(id, node))
            .collect()
    };
    let rotation = json!({
        "key_rotation_state": {"validity_epochs": 24, "initial_epoch_id": 0},
        "current_absolute_epoch_id": EPOCH,
        "current_epoch_start": started,
        "epoch_duration": {"secs": EPOCH_SECONDS, "nanos": 0},
        "progress": {
            "current_key_rotation_id": 0,
            "current_rotation_starting_epoch": 0,
            "current_rotation_ending_epoch": 23,
        },
    });
    let rewarded = json!({
        "epoch_id": EPOCH,
        "entry_gateways": ids(Role::Gateway),
        "exit_gateways": [],
        "layer1": ids(Role::Mix(1)),
        "layer2": ids(Role::Mix(2)),
        "layer3": ids(Role::Mix(3)),
        "standby": [],
    });
    Router::new()
        .route("/v1/epoch/key-rotation-info", get(Json(rotation)))
        .route("/v1/nym-nodes/rewarded-set", get(Json(rewarded)))
        .route(
            "/v2/unstable/nym-nodes/skimmed/mixnodes/active",
            paged(nodes(false), &started),
        )
        .route(
            "/v2/unstable/nym-nodes/skimmed/entry-gateways",
            paged(nodes(true), &started),
        )
}

fn paged(nodes: Vec<Value>, refreshed_at: &str) -> MethodRouter {
    let metadata = json!({"status": null, "absolute_epoch_id": EPOCH, "rotation_id": 0, "refreshed_at": refreshed_at});
    let nodes = Arc::new(nodes);
    get(async move |Query(Paging { page }): Query<Paging>| {
        let data = nodes.chunks(PAGE_SIZE).nth(page).unwrap_or_default();
        let pagination = json!({"total": nodes.len(), "page": page, "size": data.len()});
        Json(json!({"metadata": metadata, "nodes": {"pagination": pagination, "data": data}}))
    })
}

/// No host name is given, because the SDK would look it up on public DNS servers.
fn describe(id: u32, node: &Listing) -> Value {
    let is_gateway = node.role == Role::Gateway;
    json!({
        "node_id": id,
        "ed25519_identity_pubkey": node.identity,
        "x25519_sphinx_pubkey": node.sphinx_key,
        "ip_addresses": [node.address.ip()],
        "mix_port": node.address.port(),
        "role": match node.role {
            Role::Mix(layer) => json!({"Mixnode": {"layer": layer}}),
            Role::Gateway => json!("EntryGateway"),
        },
        "supported_roles": {"mixnode": !is_gateway, "entry": is_gateway, "exit_nr": false, "exit_ipr": false},
        "entry": node.client_port.map(|port| json!({"hostname": null, "ws_port": port, "wss_port": null})),
        "performance": "1",
    })
}
