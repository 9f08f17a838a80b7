//! Removes a run's containers and networks, by their label.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use anyhow::bail;
use bollard::{
    errors::Error,
    models::{ContainerSummary, ContainerSummaryStateEnum, Network},
    query_parameters::{ListContainersOptions, ListNetworksOptions, RemoveContainerOptions},
};
use futures::StreamExt;
use serde::Serialize;
use tokio::time::Instant;

use super::{Engine, NODE_LABEL, OWNER_LABEL, RUN_LABEL, owner};
use crate::control::HUB;

/// How long removal may go without one thing less being left.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Default, Serialize)]
pub struct Cleaned {
    /// The ids of the dead runs whose remains are gone now.
    pub removed: Vec<String>,
    /// The ids of the runs that were left alone.
    pub live: Vec<String>,
}

impl Engine {
    /// Removes what dead runs left, and nothing of live ones.
    pub async fn clean(&self) -> anyhow::Result<Cleaned> {
        let (containers, networks) = self.labelled(RUN_LABEL).await?;
        let label = |labels: &Option<HashMap<String, String>>, key: &str| {
            labels.as_ref()?.get(key).cloned()
        };
        let hub_runs = |run: &String| {
            containers.iter().any(|container| {
                container.state == Some(ContainerSummaryStateEnum::RUNNING)
                    && label(&container.labels, NODE_LABEL).as_deref() == Some(HUB)
                    && label(&container.labels, RUN_LABEL).as_ref() == Some(run)
            })
        };
        let mut runs: BTreeMap<String, bool> = BTreeMap::new();
        for labels in containers
            .iter()
            .map(|container| &container.labels)
            .chain(networks.iter().map(|network| &network.labels))
        {
            let Some(run) = label(labels, RUN_LABEL) else {
                continue;
            };
            let is_alive = owner::is_alive(
                &label(labels, OWNER_LABEL).unwrap_or_default(),
                hub_runs(&run),
            );
            *runs.entry(run).or_default() |= is_alive;
        }
        let mut cleaned = Cleaned::default();
        for (run, is_alive) in runs {
            if is_alive {
                cleaned.live.push(run);
            } else {
                self.remove_run(&run).await?;
                cleaned.removed.push(run);
            }
        }
        Ok(cleaned)
    }

    /// Containers remove themselves meanwhile, and another `clean` may be at work. So a failed
    /// request means nothing, and only what is still listed counts.
    pub(super) async fn remove_run(&self, run: &str) -> anyhow::Result<()> {
        let (mut fewest, mut deadline, mut last_error) =
            (usize::MAX, Instant::now(), None::<Error>);
        loop {
            let (containers, networks) = self.labelled(&format!("{RUN_LABEL}={run}")).await?;
            let left = containers.len() + networks.len();
            if left == 0 {
                return Ok(());
            } else if left < fewest {
                (fewest, deadline) = (left, Instant::now() + PATIENCE);
            } else if Instant::now() > deadline {
                let reason = last_error
                    .map(|error| format!(" ({error})"))
                    .unwrap_or_default();
                bail!(
                    "{left} containers or networks of run {run} could not be removed{reason}; try `orchestrator clean`"
                );
            } else {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            if containers.is_empty() {
                for id in networks.into_iter().filter_map(|network| network.id) {
                    last_error = self.docker.remove_network(&id).await.err();
                }
            }
            let removals =
                futures::stream::iter(containers.into_iter().filter_map(|container| container.id))
                    .map(|id| async move {
                        self.docker
                            .remove_container(
                                &id,
                                Some(RemoveContainerOptions {
                                    force: true,
                                    ..Default::default()
                                }),
                            )
                            .await
                            .err()
                    });
            let errors: Vec<Option<Error>> = removals.buffer_unordered(16).collect().await;
            last_error = errors.into_iter().flatten().next().or(last_error);
        }
    }

    async fn labelled(&self, label: &str) -> Result<(Vec<ContainerSummary>, Vec<Network>), Error> {
        let filters = Some(HashMap::from([(
            "label".to_owned(),
            vec![label.to_owned()],
        )]));
        // Networks come first: a run that starts between the two calls is then seen with its hub.
        let networks = self
            .docker
            .list_networks(Some(ListNetworksOptions {
                filters: filters.clone(),
            }))
            .await?;
        let containers = self
            .docker
            .list_containers(Some(ListContainersOptions {
                all: true,
                filters,
                ..Default::default()
            }))
            .await?;
        Ok((containers, networks))
    }
}
