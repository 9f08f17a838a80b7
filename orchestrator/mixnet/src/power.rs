//! Switching one node off and on.

use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

use crate::lock;

/// One node's power. While it is off, the node's connections end and new ones are closed at once.
#[derive(Clone, Default)]
pub(crate) struct Power(Arc<Mutex<CancellationToken>>);

impl Power {
    pub(crate) fn switch(&self, on: bool) {
        let mut token = lock(&self.0);
        if !on {
            token.cancel();
        } else if token.is_cancelled() {
            *token = CancellationToken::new();
        }
    }

    pub(crate) fn is_on(&self) -> bool {
        !lock(&self.0).is_cancelled()
    }

    pub(crate) fn run<F: Future<Output = ()>>(&self, work: F) -> impl Future<Output = ()> + use<F> {
        let token = lock(&self.0).clone();
        async move { token.run_until_cancelled(work).await.unwrap_or_default() }
    }
}
