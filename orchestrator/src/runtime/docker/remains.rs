//! Lists a run's containers, services and networks by their label, and removes them.

use std::{collections::HashMap, time::Duration};

use anyhow::bail;
use bollard::{
    errors::Error,
    models::{ContainerInspectResponse, ContainerSummary, Network, Service},
    query_parameters::RemoveContainerOptions,
};
use futures::{FutureExt, StreamExt};
use tokio::time::Instant;

use super::{Engine, RUN_LABEL, bridge, queries::found};

/// How long removal may go without one thing less being left.
const TIMEOUT: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(100);

/// How often in a row a bridge must be seen held, since an endpoint may be on its way out.
const SIGHTINGS: usize = 10;

const REMOVALS_AT_ONCE: usize = 16;

/// Swarm puts it on the container of each task.
const TASK_LABEL: &str = "com.docker.swarm.task.id";

/// What carries a run's label.
pub struct Remains {
    pub networks: Vec<Network>,
    pub services: Vec<Service>,
    pub containers: Vec<ContainerSummary>,
}

pub fn label<'a>(labels: &'a Option<HashMap<String, String>>, key: &str) -> Option<&'a str> {
    labels.as_ref()?.get(key).map(String::as_str)
}

fn is_overlay(network: &Network) -> bool {
    network.scope.as_deref() == Some("swarm")
}

impl Engine {
    /// Containers remove themselves meanwhile, and another `clean` may be at work. So a failed
    /// request means nothing, and only what is still listed counts.
    pub(super) async fn remove_run(&self, run: &str) -> anyhow::Result<()> {
        let (mut fewest, mut deadline) = (usize::MAX, Instant::now());
        let (mut last_error, mut sightings) = (None::<Error>, 0);
        loop {
            let remains = self.labelled(&format!("{RUN_LABEL}={run}")).await?;
            let on_network = remains.services.len()
                + remains.containers.len()
                + self.unfinished_tasks(run).await?;
            let left = on_network + remains.networks.len();
            if left == 0 {
                return Ok(());
            } else if left < fewest {
                (fewest, deadline) = (left, Instant::now() + TIMEOUT);
            } else if Instant::now() > deadline {
                let reason = last_error
                    .map(|error| format!(" ({error})"))
                    .unwrap_or_default();
                bail!(
                    "{left} containers, services or networks of run {run} could not be removed{reason}; try `orchestrator clean`"
                );
            } else {
                tokio::time::sleep(POLL).await;
            }
            if on_network > 0 {
                last_error = self.remove_nodes(&remains).await.or(last_error);
                continue;
            }
            let mut hold = None;
            for network in &remains.networks {
                let Some(id) = &network.id else { continue };
                if let Err(error) = self.docker.remove_network(id).await {
                    if bridge::has_endpoints(&error) && !is_overlay(network) {
                        hold = self.release_bridge(id).await.ok().flatten().or(hold);
                    }
                    last_error = Some(error);
                }
            }
            sightings = if hold.is_some() { sightings + 1 } else { 0 };
            if let Some(hold) = hold.filter(|_| sightings >= SIGHTINGS) {
                bail!(hold);
            }
        }
    }

    async fn remove_nodes(&self, remains: &Remains) -> Option<Error> {
        let services = remains.services.iter().flat_map(|service| &service.id);
        let containers = remains
            .containers
            .iter()
            .flat_map(|container| &container.id);
        let removals: Vec<_> = (services.map(|id| self.docker.delete_service(id).boxed()))
            .chain(containers.map(|id| self.remove_container(id).boxed()))
            .collect();
        let outcomes: Vec<_> = futures::stream::iter(removals)
            .buffer_unordered(REMOVALS_AT_ONCE)
            .collect()
            .await;
        outcomes.into_iter().find_map(Result::err)
    }

    /// Kills it first, if it runs.
    pub(super) async fn remove_container(&self, container: &str) -> Result<(), Error> {
        let force = RemoveContainerOptions {
            force: true,
            v: true,
            ..Default::default()
        };
        self.docker.remove_container(container, Some(force)).await
    }

    pub(super) async fn labelled_networks(&self, label: &str) -> Result<Vec<Network>, Error> {
        self.connection.list("/networks", &[("label", label)]).await
    }

    /// `name` is an id or a name that an engine accepts, so it needs no escaping.
    pub(super) async fn container(
        &self,
        name: &str,
    ) -> Result<Option<ContainerInspectResponse>, Error> {
        found(
            self.connection
                .inspect(&format!("/containers/{name}/json"))
                .await,
        )
    }

    pub(super) async fn labelled(&self, label: &str) -> Result<Remains, Error> {
        // Networks come first: a run that starts between the calls is then seen with its hub.
        let mut networks = self.labelled_networks(label).await?;
        let services = if self.manages_swarm() {
            self.connection
                .list("/services", &[("label", label)])
                .await?
        } else {
            // A worker cannot tell whether a Swarm's run lives.
            networks.retain(|network| !is_overlay(network));
            Vec::new()
        };
        let mut containers: Vec<ContainerSummary> = self
            .connection
            .list("/containers/json", &[("label", label)])
            .await?;
        // A task's container goes with its service.
        containers.retain(|container| self::label(&container.labels, TASK_LABEL).is_none());
        Ok(Remains {
            networks,
            services,
            containers,
        })
    }
}
