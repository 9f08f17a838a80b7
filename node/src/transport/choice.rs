//! Which transport reaches an address.

use std::io;

use super::{
    tcp::Tcp,
    tor::{Circuit, is_through_tor},
};
use crate::system::{self, Stream, Transport};

pub(super) async fn dial(address: &str, circuit: Circuit) -> io::Result<Stream> {
    let system = system::current();
    let real: &dyn Transport = if is_through_tor(address) {
        &circuit
    } else {
        &Tcp
    };
    system
        .simulated_network()
        .unwrap_or(real)
        .dial(address)
        .await
}
