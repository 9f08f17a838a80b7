//! What has become of the tasks of a run's services.

use std::{collections::HashMap, sync::Arc, time::Duration};

use bollard::{
    errors::Error,
    models::{Task, TaskState},
};
use tokio::sync::watch;

use super::hosts;
use crate::runtime::docker::{Engine, RUN_LABEL};

const WATCH_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub enum Fate {
    Starting,
    Running,
    Succeeded,
    /// With Swarm's reason.
    Failed(String),
    /// Swarm gave it up, because its host went down or was drained.
    Abandoned,
}

impl Fate {
    pub fn of(task: &Task) -> Self {
        let status = task.status.clone().unwrap_or_default();
        match status.state {
            Some(TaskState::COMPLETE) => Self::Succeeded,
            Some(TaskState::FAILED | TaskState::REJECTED) => {
                Self::Failed(status.err.or(status.message).unwrap_or_default())
            }
            _ if matches!(
                task.desired_state,
                Some(TaskState::SHUTDOWN | TaskState::REMOVE)
            ) =>
            {
                Self::Abandoned
            }
            Some(TaskState::RUNNING) => Self::Running,
            _ => Self::Starting,
        }
    }
}

impl Engine {
    pub(super) async fn tasks(&self, filters: &[(&str, &str)]) -> Result<Vec<Task>, Error> {
        self.connection.list("/tasks", filters).await
    }

    /// How many of the run's tasks may have a live process, on hosts that are not known to be down.
    pub(in crate::runtime::docker) async fn unfinished_tasks(
        &self,
        run: &str,
    ) -> Result<usize, Error> {
        if !self.manages_swarm() {
            return Ok(0);
        }
        let tasks = self
            .tasks(&[("label", &format!("{RUN_LABEL}={run}"))])
            .await?;
        let mut up = self.swarm_nodes().await?;
        up.retain(hosts::is_up);
        let is_unfinished = |task: &&Task| {
            use TaskState::{ACCEPTED, ASSIGNED, PREPARING, READY, RUNNING, STARTING};
            let state = task.status.as_ref().and_then(|status| status.state);
            matches!(
                state,
                Some(ASSIGNED | ACCEPTED | PREPARING | READY | STARTING | RUNNING)
            ) && up.iter().any(|host| host.id == task.node_id)
        };
        Ok(tasks.iter().filter(is_unfinished).count())
    }
}

/// Keeps `ended` filled with the run's ended tasks, by id. One request serves all nodes, and while
/// they are well its answer is next to empty.
pub async fn watch_ends(
    engine: Arc<Engine>,
    run: String,
    ended: watch::Sender<HashMap<String, Fate>>,
) {
    let label = format!("{RUN_LABEL}={run}");
    let filters = [("label", label.as_str()), ("desired-state", "shutdown")];
    loop {
        tokio::time::sleep(WATCH_INTERVAL).await;
        for task in engine.tasks(&filters).await.unwrap_or_default() {
            let id = task.id.clone().unwrap_or_default();
            ended.send_if_modified(|ended| ended.insert(id, Fate::of(&task)).is_none());
        }
    }
}
