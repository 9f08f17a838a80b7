//! Removes a run's containers, services and networks, by their label.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::Duration,
};

use anyhow::bail;
use bollard::{
    errors::Error,
    models::{ContainerSummary, ContainerSummaryStateEnum, Network, Service},
    query_parameters::{
        ListContainersOptions, ListNetworksOptions, ListServicesOptions, RemoveContainerOptions,
    },
};
use futures::{FutureExt, StreamExt};
use serde::Serialize;
use tokio::time::Instant;

use super::{Engine, NODE_LABEL, OWNER_LABEL, RUN_LABEL, owner};
use crate::control::HUB;

/// How long removal may go without one thing less being left.
const PATIENCE: Duration = Duration::from_secs(30);

const REMOVALS_AT_ONCE: usize = 16;

/// Swarm puts it on the container of each task.
const TASK_LABEL: &str = "com.docker.swarm.task.id";

#[derive(Default, Serialize)]
pub struct Cleaned {
    /// The ids of the dead runs whose remains are gone now.
    pub removed: Vec<String>,
    /// The ids of the runs that were left alone.
    pub live: Vec<String>,
}

/// What carries a run's label.
#[derive(Default)]
struct Remains {
    networks: Vec<Network>,
    services: Vec<Service>,
    containers: Vec<ContainerSummary>,
}

type Labels = Option<HashMap<String, String>>;

fn label<'a>(labels: &'a Labels, key: &str) -> Option<&'a str> {
    labels.as_ref()?.get(key).map(String::as_str)
}

impl Engine {
    /// Removes what dead runs left, and nothing of live ones.
    pub async fn clean(&self) -> anyhow::Result<Cleaned> {
        let Remains {
            networks,
            services,
            containers,
        } = self.labelled(RUN_LABEL).await?;
        let labels = (containers.iter().map(|container| &container.labels))
            .chain(networks.iter().map(|network| &network.labels))
            .chain(
                services
                    .iter()
                    .filter_map(|service| Some(&service.spec.as_ref()?.labels)),
            );
        let mut owners: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for labels in labels {
            if let Some(run) = label(labels, RUN_LABEL) {
                owners
                    .entry(run)
                    .or_default()
                    .insert(label(labels, OWNER_LABEL).unwrap_or_default());
            }
        }
        let mut cleaned = Cleaned::default();
        for (run, owners) in owners {
            let hub_runs_here = containers.iter().any(|container| {
                container.state == Some(ContainerSummaryStateEnum::RUNNING)
                    && label(&container.labels, NODE_LABEL) == Some(HUB)
                    && label(&container.labels, RUN_LABEL) == Some(run)
            });
            // The hub may be on another manager. Tasks end with it, so they speak for it.
            let hub_runs = hub_runs_here || self.unfinished_tasks(run).await? > 0;
            if owners.iter().any(|owner| owner::is_alive(owner, hub_runs)) {
                cleaned.live.push(run.into());
            } else {
                self.remove_run(run).await?;
                cleaned.removed.push(run.into());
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
            let remains = self.labelled(&format!("{RUN_LABEL}={run}")).await?;
            let on_network = remains.services.len()
                + remains.containers.len()
                + self.unfinished_tasks(run).await?;
            let left = on_network + remains.networks.len();
            if left == 0 {
                return Ok(());
            } else if left < fewest {
                (fewest, deadline) = (left, Instant::now() + PATIENCE);
            } else if Instant::now() > deadline {
                let reason = last_error
                    .map(|error| format!(" ({error})"))
                    .unwrap_or_default();
                bail!(
                    "{left} containers, services or networks of run {run} could not be removed{reason}; try `orchestrator clean`"
                );
            } else {
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            last_error = self.remove(remains, on_network == 0).await.or(last_error);
        }
    }

    async fn remove(&self, remains: Remains, networks_too: bool) -> Option<Error> {
        let docker = &self.docker;
        let force = RemoveContainerOptions {
            force: true,
            ..Default::default()
        };
        let services = remains.services.iter().flat_map(|service| &service.id);
        let containers = remains
            .containers
            .iter()
            .flat_map(|container| &container.id);
        let networks = remains.networks.iter().flat_map(|network| &network.id);
        let removals: Vec<_> = (services.map(|id| docker.delete_service(id).boxed()))
            .chain(containers.map(|id| docker.remove_container(id, Some(force.clone())).boxed()))
            .chain(
                networks
                    .filter(|_| networks_too)
                    .map(|id| docker.remove_network(id).boxed()),
            )
            .collect();
        let outcomes: Vec<_> = futures::stream::iter(removals)
            .buffer_unordered(REMOVALS_AT_ONCE)
            .collect()
            .await;
        outcomes.into_iter().find_map(Result::err)
    }

    async fn labelled(&self, label: &str) -> Result<Remains, Error> {
        let filters = Some(HashMap::from([(
            "label".to_owned(),
            vec![label.to_owned()],
        )]));
        // Networks come first: a run that starts between the calls is then seen with its hub.
        let mut remains = Remains {
            networks: self
                .docker
                .list_networks(Some(ListNetworksOptions {
                    filters: filters.clone(),
                }))
                .await?,
            ..Remains::default()
        };
        if self.manages_swarm() {
            let options = ListServicesOptions {
                filters: filters.clone(),
                status: None,
            };
            remains.services = self.docker.list_services(Some(options)).await?;
        } else {
            // A worker cannot tell whether a Swarm's run lives.
            remains
                .networks
                .retain(|network| network.scope.as_deref() != Some("swarm"));
        }
        let options = ListContainersOptions {
            all: true,
            filters,
            ..Default::default()
        };
        remains.containers = self.docker.list_containers(Some(options)).await?;
        // A task's container goes with its service.
        remains
            .containers
            .retain(|container| self::label(&container.labels, TASK_LABEL).is_none());
        Ok(remains)
    }
}
