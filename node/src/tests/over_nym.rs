//! Anycasts through a private Nym network, with a bare SDK client at the sender's end.

use std::sync::Arc;

use futures::{FutureExt, StreamExt, future::BoxFuture};
use nym_sdk::{
    DebugConfig, NymNetworkDetails, ValidatorDetails,
    mixnet::{MixnetClient, MixnetClientBuilder, MixnetMessageSender},
};
use panini_mixnet::{Mixnet, Profile};
use tokio::sync::Mutex;

use super::group::{Channel, Group, T, allow_many_sockets};
use crate::{
    AnonymousChannel, ChannelError,
    nym::{Client, SDK_VERSION, Settings},
};

/// Notes each message's length, and whether it bore a sender tag.
struct CuriousEnd {
    address: String,
    client: Mutex<MixnetClient>,
    seen: std::sync::Mutex<Vec<(usize, bool)>>,
}

impl AnonymousChannel for CuriousEnd {
    fn address(&self) -> String {
        self.address.clone()
    }

    fn send<'a>(&'a self, _: &'a str, _: &'a [u8]) -> BoxFuture<'a, Result<(), ChannelError>> {
        unreachable!("a sender only receives")
    }

    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>> {
        async {
            let arrived = self.client.lock().await.next().await?;
            self.seen
                .lock()
                .unwrap()
                .push((arrived.message.len(), arrived.sender_tag.is_some()));
            Some(arrived.message)
        }
        .boxed()
    }
}

async fn bare_client(mixnet: &Mixnet) -> MixnetClient {
    let endpoint = ValidatorDetails {
        nyxd_url: mixnet.url(),
        websocket_url: None,
        api_url: Some(mixnet.url()),
    };
    let mut config = DebugConfig::default();
    config.cover_traffic.disable_loop_cover_traffic_stream = true;
    config.traffic.disable_main_poisson_packet_distribution = true;
    let builder = MixnetClientBuilder::new_ephemeral()
        .network_details(
            NymNetworkDetails::new_empty().with_additional_validator_endpoint(endpoint),
        )
        .debug_config(config);
    builder.build().unwrap().connect_to_mixnet().await.unwrap()
}

async fn start(profile: Profile) -> Mixnet {
    allow_many_sockets();
    Mixnet::start(&profile, ([127, 0, 0, 1], 0).into(), 1)
        .await
        .unwrap()
}

async fn client(mixnet: &Mixnet) -> Client {
    Client::connect(&Settings {
        network: mixnet.url().parse().unwrap(),
        cover: false,
        mix_delay: None,
    })
    .await
    .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn submissions_carry_no_sender_tag_and_all_have_one_length() {
    let mixnet = start(Profile {
        mixes: [2; 3],
        gateways: 2,
        ..Profile::default()
    })
    .await;
    let bare = bare_client(&mixnet).await;

    // The SDK's obvious call does attach a tag, so this end is able to see one.
    let mut tagged = bare_client(&mixnet).await;
    bare.send_plain_message(*tagged.nym_address(), "text")
        .await
        .unwrap();
    assert!(tagged.next().await.unwrap().sender_tag.is_some());

    let end = Arc::new(CuriousEnd {
        address: bare.nym_address().to_string(),
        client: Mutex::new(bare),
        seen: Default::default(),
    });
    let mut channels: Vec<Channel> = vec![];
    for _ in 0..5 {
        channels.push(Some(Arc::new(client(&mixnet).await)));
    }
    let mut group = Group::start(Some(end.clone()), channels).await;
    for (size, actual) in [(0, 1), (2048, 2), (100_000, 5)] {
        group.assert_round_works(&vec![9; size], actual).await;
    }
    let seen = end.seen.lock().unwrap();
    assert!(seen.len() >= 15);
    assert!(
        seen.iter().all(|message| *message == (seen[0].0, false)),
        "{seen:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_directory_of_several_pages_is_followed_and_lost_packets_are_resent() {
    let link = panini_mixnet::Link {
        loss: 0.04,
        ..Default::default()
    };
    // The third layer starts on the third page, so no route exists without it.
    let mixnet = start(Profile {
        mixes: [16, 16, 2],
        gateways: 20,
        link,
    })
    .await;
    let (from, to) = (client(&mixnet).await, client(&mixnet).await);
    let mut missing: std::collections::BTreeSet<u8> = (0..30).collect();
    for number in &missing {
        from.send(&to.address(), &[*number]).await.unwrap();
    }
    while !missing.is_empty() {
        let message = tokio::time::timeout(T, to.receive()).await;
        missing.remove(&message.unwrap().unwrap()[0]);
    }
}

#[test]
fn the_reported_sdk_version_is_the_locked_one() {
    let entry = format!("name = \"nym-sdk\"\nversion = \"{SDK_VERSION}\"");
    assert!(include_str!("../../../Cargo.lock").contains(&entry));
}
