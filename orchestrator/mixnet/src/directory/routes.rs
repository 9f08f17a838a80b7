//! The requests of Nym's API by which the SDK and `nym-node` learn a network.

use std::{sync::Arc, time::SystemTime};

use axum::{
    Json, Router,
    extract::{Query, State},
    http::{StatusCode, header::CONTENT_TYPE},
    response::{IntoResponse, Response},
    routing::{MethodRouter, get},
};
use bincode::Options;
use nym_api_requests::nym_nodes::{PaginatedCachedNodesResponseV2, SkimmedNodeV1};
use serde::Deserialize;
use serde_json::{Value, json};

use super::state::{Directory, Snapshot};
use crate::Listing;
use crate::Role;

/// Small, so that clients of a larger network must follow pages.
const PAGE_SIZE: usize = 16;

type Shared = State<Arc<Directory>>;

#[derive(Deserialize)]
struct Request {
    #[serde(default)]
    page: usize,
    output: Option<String>,
}

impl Directory {
    /// Answers requests until the future is dropped.
    pub async fn serve(self: Arc<Self>, listener: tokio::net::TcpListener) {
        let routes = Router::new()
            .route("/v1/epoch/key-rotation-info", get(key_rotation))
            .route("/v1/nym-nodes/rewarded-set", get(rewarded_set))
            .route(
                "/v2/unstable/nym-nodes/skimmed/mixnodes/active",
                nodes(|role| role != Role::Gateway),
            )
            .route(
                "/v2/unstable/nym-nodes/skimmed/entry-gateways",
                nodes(|role| role == Role::Gateway),
            )
            .route("/v2/unstable/nym-nodes/semi-skimmed", get(all_nodes))
            .with_state(self);
        // Connections have tasks of their own, which this signal ends.
        let stop = tokio_util::sync::CancellationToken::new();
        let server =
            axum::serve(listener, routes).with_graceful_shutdown(stop.clone().cancelled_owned());
        let _guard = stop.drop_guard();
        server.await.ok();
    }

    fn page(&self, now: &Snapshot, nodes: &[Value], page: usize) -> Value {
        let size = if self.public_format {
            nodes.len().max(1)
        } else {
            PAGE_SIZE
        };
        let data = nodes.chunks(size).nth(page).unwrap_or_default();
        json!({
            "metadata": {
                "status": null,
                "absolute_epoch_id": now.epoch,
                "rotation_id": now.epoch / self.epochs.per_key,
                "refreshed_at": rfc3339(SystemTime::now()),
            },
            "nodes": {
                "pagination": {"total": nodes.len(), "page": page, "size": data.len()},
                "data": data,
            },
        })
    }
}

async fn key_rotation(State(directory): Shared) -> Json<Value> {
    let (now, epochs) = (directory.snapshot(), directory.epochs);
    let rotation = now.epoch / epochs.per_key;
    Json(json!({
        "key_rotation_state": {"validity_epochs": epochs.per_key, "initial_epoch_id": 0},
        "current_absolute_epoch_id": now.epoch,
        "current_epoch_start": rfc3339(now.began),
        "epoch_duration": epochs.length,
        "progress": {
            "current_key_rotation_id": rotation,
            "current_rotation_starting_epoch": rotation * epochs.per_key,
            "current_rotation_ending_epoch": (rotation + 1) * epochs.per_key - 1,
        },
    }))
}

async fn rewarded_set(State(directory): Shared) -> Json<Value> {
    let now = directory.snapshot();
    let ids = |role: Role| -> Vec<u32> {
        let nodes = now.active.iter().filter(|node| node.1.role == role);
        nodes.map(|node| node.0).collect()
    };
    Json(json!({
        "epoch_id": now.epoch,
        "entry_gateways": ids(Role::Gateway),
        "exit_gateways": [],
        "layer1": ids(Role::Mix(1)),
        "layer2": ids(Role::Mix(2)),
        "layer3": ids(Role::Mix(3)),
        "standby": now.standby.iter().map(|node| node.0).collect::<Vec<_>>(),
    }))
}

fn nodes(is_wanted: fn(Role) -> bool) -> MethodRouter<Arc<Directory>> {
    get(
        async move |State(directory): Shared, Query(request): Query<Request>| {
            let now = directory.snapshot();
            let nodes = now.active.iter().filter(|node| is_wanted(node.1.role));
            let nodes: Vec<Value> = nodes.map(describe).collect();
            let page = directory.page(&now, &nodes, request.page);
            if directory.public_format && request.output.as_deref() == Some("bincode") {
                as_bincode(&page)
                    .unwrap_or_else(|| StatusCode::INTERNAL_SERVER_ERROR.into_response())
            } else {
                Json(page).into_response()
            }
        },
    )
}

/// Bincode has no field names, so the answer must pass through Nym's own types.
fn as_bincode(page: &Value) -> Option<Response> {
    let typed: PaginatedCachedNodesResponseV2<SkimmedNodeV1> =
        serde_json::from_str(&page.to_string()).ok()?;
    let bytes = bincode::DefaultOptions::new().serialize(&typed).ok()?;
    Some(([(CONTENT_TYPE, "application/bincode")], bytes).into_response())
}

/// What `nym-node` asks for, to learn whom it may forward to and with which Noise key.
async fn all_nodes(State(directory): Shared, Query(request): Query<Request>) -> Json<Value> {
    let now = directory.snapshot();
    let with_key = |node: &(u32, Listing)| {
        let key = node.1.noise_key.as_ref();
        let key = key.map(|key| json!({"supported_version": 1, "x25519_pubkey": key}));
        json!({"basic": describe(node), "x25519_noise_versioned_key": key})
    };
    let nodes: Vec<Value> = now
        .active
        .iter()
        .chain(&now.standby)
        .map(with_key)
        .collect();
    Json(directory.page(&now, &nodes, request.page))
}

/// No host name is given, because the SDK would look it up on public DNS servers.
fn describe((id, node): &(u32, Listing)) -> Value {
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

fn rfc3339(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}
