//! Tells dead runs from live ones, and removes what the dead ones left.

use std::collections::{BTreeMap, BTreeSet};

use bollard::models::ContainerSummaryStateEnum;
use serde::Serialize;

use super::{
    Engine, NODE_LABEL, OWNER_LABEL, RUN_LABEL, owner,
    remains::{Remains, label},
};
use crate::{control::HUB, progress};

#[derive(Default, Serialize)]
pub struct Cleaned {
    /// The ids of the dead runs whose remains are gone now.
    pub removed: Vec<String>,
    /// The ids of the runs that were left alone.
    pub live: Vec<String>,
    /// The ids of the dead runs of which something stays. Each has had a warning.
    pub stuck: Vec<String>,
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
            } else if let Err(error) = self.remove_run(run).await {
                // It may stay until the engine restarts, and must not shield the runs after it.
                progress::note(format!("warning: {error:#}"));
                cleaned.stuck.push(run.into());
            } else {
                cleaned.removed.push(run.into());
            }
        }
        Ok(cleaned)
    }
}
