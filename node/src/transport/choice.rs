//! Which transport reaches an address.

use std::io;

use super::{
    tcp::Tcp,
    tor::{Socks, is_onion},
};
use crate::system::{self, Stream, Transport};

pub(super) async fn dial(address: &str) -> io::Result<Stream> {
    let system = system::current();
    let real: &dyn Transport = if is_onion(address) { &Socks } else { &Tcp };
    system
        .simulated_network()
        .unwrap_or(real)
        .dial(address)
        .await
}
