//! Nodes as containers, through the Docker API.

mod address_pool;
mod bridge;
mod clean;
mod connection;
mod containers;
mod endpoint;
mod engine;
pub mod image;
mod image_store;
mod neighbours;
mod owner;
mod queries;
mod remains;
pub mod swarm;

pub use self::{containers::Containers, engine::Engine};

/// On every container and network, with the run's id.
const RUN_LABEL: &str = "panini.run";

/// On every container, with the node's name.
const NODE_LABEL: &str = "panini.node";

/// On every container and network, with the process that made it.
const OWNER_LABEL: &str = "panini.owner";
