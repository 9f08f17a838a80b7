//! Where a testbed attaches to a node of its own. Not a stable interface.

use std::sync::Arc;

use bytes::Bytes;
use panini_protocol::{PublicIdentity, testbed::SecretTap};

/// Sits inside TLS, on every link of a node.
pub trait Tap: Send + Sync {
    fn inbound(&self, from: &PublicIdentity, frame: &Bytes);

    /// Returns the frame to send in place of `frame`.
    fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes;
}

#[derive(Clone, Default)]
pub struct Instruments {
    pub tap: Option<Arc<dyn Tap>>,
    pub secret_tap: Option<SecretTap>,
}

impl Instruments {
    pub(crate) fn inbound(&self, from: &PublicIdentity, frame: Bytes) -> Bytes {
        if let Some(tap) = &self.tap {
            tap.inbound(from, &frame);
        }
        frame
    }

    pub(crate) fn outbound(&self, to: &PublicIdentity, frame: Bytes) -> Bytes {
        match &self.tap {
            Some(tap) => tap.outbound(to, frame),
            None => frame,
        }
    }
}
