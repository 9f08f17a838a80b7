//! What every process of both programs does first.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Chooses TLS's provider, and raises the limit on open files as far as it goes.
pub fn prepare() {
    // Two providers are linked in, so libraries cannot pick one by themselves.
    rustls::crypto::aws_lc_rs::default_provider()
        .install_default()
        .ok();
    // A sender holds a socket for each of up to 1,024 receivers, which the usual soft limit forbids.
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = Some(maximum.unwrap_or(10_240));
    setrlimit(Resource::Nofile, Rlimit { current, maximum }).ok();
}
