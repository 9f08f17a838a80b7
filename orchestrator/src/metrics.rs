//! What `--listen` serves: Prometheus metrics, and whatever page the command adds.

use std::net::SocketAddr;

use axum::{Router, http::header::CONTENT_TYPE, routing::get};
use prometheus_client::{
    encoding::text::encode,
    metrics::{counter::Counter, family::Family, histogram::Histogram},
    registry::{Metric, Registry},
};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use crate::{exit::Failure, progress};

/// The one label of a family, with its value.
pub type Label = [(&'static str, String); 1];

pub type Counters = Family<Label, Counter>;

/// Buckets from a millisecond to minutes, close enough for percentiles around Nym's latencies.
pub fn seconds_histogram() -> Histogram {
    Histogram::new([
        0.001, 0.0025, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6,
        0.8, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 30.0, 60.0, 300.0,
    ])
}

pub fn registry() -> Registry {
    Registry::with_prefix("panini")
}

pub fn register<M: Metric + Clone>(
    registry: &mut Registry,
    name: &str,
    help: &str,
    metric: M,
) -> M {
    registry.register(name, help, metric.clone());
    metric
}

/// Serves `/metrics` beside `routes`, until the handle is dropped.
pub async fn serve(
    listen: SocketAddr,
    registry: Registry,
    routes: Router,
) -> Result<AbortOnDropHandle<()>, Failure> {
    let refused = |error: std::io::Error| {
        Failure::start(format!(
            "cannot listen on {listen}: {error}; give --listen another address"
        ))
    };
    let listener = TcpListener::bind(listen).await.map_err(refused)?;
    progress::note(format!(
        "Listening on http://{}/",
        listener.local_addr().map_err(refused)?
    ));
    let registry = std::sync::Arc::new(registry);
    let routes = routes.route(
        "/metrics",
        get(async move || {
            let mut text = String::new();
            encode(&mut text, &registry)
                .map_err(|_| axum::http::StatusCode::INTERNAL_SERVER_ERROR)?;
            Ok::<_, axum::http::StatusCode>((
                [(
                    CONTENT_TYPE,
                    "application/openmetrics-text; version=1.0.0; charset=utf-8",
                )],
                text,
            ))
        }),
    );
    Ok(AbortOnDropHandle::new(tokio::spawn(async move {
        drop(axum::serve(listener, routes).await)
    })))
}
