//! A network and a client's settings, in the SDK's terms.

use std::{net::SocketAddr, time::Duration};

use nym_network_defaults::{NymNetworkDetails, ValidatorDetails, sandbox};
use nym_sdk::{DebugConfig, mixnet::NodeIdentity};
use url::{Host, Url};

use super::{
    error::JoinError,
    network::Network,
    settings::{GatewayChoice, Settings},
};
use crate::ChannelError;

impl Network {
    /// The directory that a client asks first.
    pub fn directory(&self) -> String {
        match self {
            Self::Mainnet => nym_network_defaults::mainnet::NYM_API.into(),
            Self::Sandbox => sandbox::validators()
                .into_iter()
                .find_map(|validator| validator.api_url)
                .unwrap_or_default(),
            Self::Directory(url) => url.to_string(),
        }
    }

    pub(super) async fn details(&self) -> Result<NymNetworkDetails, JoinError> {
        Ok(match self {
            Self::Mainnet => NymNetworkDetails::new_mainnet(),
            Self::Sandbox => sandbox::network_details(),
            Self::Directory(url) => {
                let url = resolve(url.clone()).await?.to_string();
                let endpoint = ValidatorDetails {
                    nyxd_url: url.clone(),
                    websocket_url: None,
                    api_url: Some(url),
                };
                NymNetworkDetails::new_empty().with_additional_validator_endpoint(endpoint)
            }
        })
    }
}

/// The SDK looks names up on public DNS servers, which know no private name and should not hear
/// one. So a plain HTTP directory's name is resolved here. HTTPS needs the name for its certificate.
async fn resolve(mut url: Url) -> Result<Url, JoinError> {
    let (Some(Host::Domain(name)), "http") = (url.host(), url.scheme()) else {
        return Ok(url);
    };
    let address = tokio::net::lookup_host((name, 0))
        .await
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6))
        .ok_or_else(|| JoinError::Unreachable(format!("the name {name} does not resolve")))?;
    url.set_ip_host(address.ip())
        .map_err(|()| JoinError::Unreachable(format!("{url} has no host")))?;
    Ok(url)
}

impl GatewayChoice {
    /// Reads a gateway's identity key, as a user gives it.
    pub fn parse_identity(text: &str) -> Result<String, ChannelError> {
        let key = NodeIdentity::from_base58_string(text.trim()).map_err(|_| {
            ChannelError(
                "it must be a gateway's identity key, which has about 44 letters and digits".into(),
            )
        })?;
        Ok(key.to_base58_string())
    }
}

impl Settings {
    pub(super) fn for_sdk(&self) -> DebugConfig {
        let mut config = DebugConfig::default();
        config.cover_traffic.disable_loop_cover_traffic_stream = !self.cover;
        config.traffic.disable_main_poisson_packet_distribution = !self.cover;
        config.stats_reporting.enabled = false;
        // The client reads the directory itself, and hands the SDK each new view.
        config.topology.disable_refreshing = true;
        if let Some(delay) = self.mix_delay {
            config.traffic.average_packet_delay = delay;
            config.acknowledgements.average_ack_delay = delay;
        }
        config
    }

    /// How many resends fit into `limit`. The SDK takes a count, and no deadline.
    ///
    /// It waits a fixed time, and half as long again as the six random mixing delays there and back.
    /// Two more are reckoned with here, so that the last resend is seldom late.
    pub(super) fn resends_within(&self, limit: Duration) -> u32 {
        let acknowledgements = self.for_sdk().acknowledgements;
        let mixing = acknowledgements.average_ack_delay.as_secs_f64() * 8.0;
        let wait = acknowledgements.ack_wait_addition.as_secs_f64()
            + mixing * acknowledgements.ack_wait_multiplier;
        (limit.as_secs_f64() / wait) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn directories(text: &str) -> Vec<String> {
        let details = text.parse::<Network>().unwrap().details().await.unwrap();
        details
            .endpoints
            .into_iter()
            .filter_map(|endpoint| endpoint.api_url)
            .collect()
    }

    #[tokio::test]
    async fn the_sdk_is_given_one_directory_and_no_private_name() {
        assert_eq!(
            directories("http://localhost:8000").await,
            ["http://127.0.0.1:8000/"]
        );
        assert_eq!(directories("MainNet").await, [Network::Mainnet.directory()]);
        assert_eq!(directories("sandbox").await, [Network::Sandbox.directory()]);
        assert_ne!(Network::Mainnet.directory(), Network::Sandbox.directory());
        assert!("http://name:secret@127.0.0.1/".parse::<Network>().is_err());
    }
}
