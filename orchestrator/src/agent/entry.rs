//! The command line of a copy that the orchestrator has started.

use std::net::SocketAddr;

use clap::Parser;
use tokio::runtime::Builder;
use tracing_subscriber::layer::Identity;

use super::{hub, node, nym};
use crate::{
    control::{PROBER, mixnet_part_of},
    custom_channel::{self, JoinChannel},
    program,
};

#[derive(Parser)]
#[command(name = "orchestrator")]
enum Role {
    Hub {
        #[arg(long)]
        listen: SocketAddr,
    },
    Node {
        #[arg(long)]
        name: String,
        #[arg(long)]
        hub: String,
    },
    NymNodes {
        #[arg(long)]
        listen: SocketAddr,
    },
}

/// As [`serve_if_node`], for a program that has an anonymous channel of its own. In an experiment on
/// [`Channel::Custom`](panini_results::spec::Channel::Custom), each node calls `join` for its end of that.
pub fn serve_if_node_with(join: JoinChannel) {
    custom_channel::JOIN.get_or_init(|| join);
    serve_if_node();
}

/// Call this first in `main`. Each node is a copy of the running program, started with `node`, `hub` or
/// `nym-nodes` as its first argument. In such a copy this does the node's work, and never returns.
pub fn serve_if_node() {
    if !std::env::args_os()
        .nth(1)
        .is_some_and(|first| first == "node" || first == "hub" || first == "nym-nodes")
    {
        return;
    }
    let role = Role::parse();
    // One thread is enough for a node's sockets, and keeps a thousand of them small.
    let mut threads = Builder::new_current_thread();
    match &role {
        // One for standard input, and one for standard output.
        Role::Hub { .. } => {
            threads.max_blocking_threads(2);
        }
        Role::Node { name, .. } if mixnet_part_of(name).is_none() && name != PROBER => {}
        _ => threads = Builder::new_multi_thread(),
    }
    program::run_to_exit(threads, Identity::new(), async {
        match role {
            Role::Hub { listen } => hub::run(listen).await,
            Role::Node { name, hub } => node::run(name, &hub).await,
            Role::NymNodes { listen } => nym::supervise(listen).await,
        }
    })
}
