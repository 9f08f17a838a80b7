//! What an observer is asked to do.

use std::time::Duration;

use crate::settings::Network;

#[derive(Clone)]
pub struct Settings {
    pub network: Network,
    pub cover: bool,
    pub interval: Duration,
    pub count: Option<usize>,
    pub duration: Option<Duration>,
    pub size: usize,
    pub timeout: Duration,
}
