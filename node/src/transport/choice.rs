//! Which transport reaches an address.

use std::io;

use super::tcp::Tcp;
use crate::system::{self, Stream};

pub(super) async fn dial(address: &str) -> io::Result<Stream> {
    let system = system::current();
    system
        .simulated_network()
        .unwrap_or(&Tcp)
        .dial(address)
        .await
}
