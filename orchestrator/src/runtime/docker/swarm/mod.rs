//! Nodes as services of the Swarm that the engine manages, one for each, on an overlay network.
//!
//! The hub is a container on the manager. Nodes exit with it, and no task is ever restarted.

mod hosts;
mod image_check;
mod overlay;
mod tasks;

use std::{
    collections::HashMap,
    future::ready,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, bail};
use bollard::{
    container::LogOutput,
    models::{
        EndpointSpec, EndpointSpecModeEnum, NetworkAttachmentConfig, ServiceSpec, Task, TaskSpec,
        TaskSpecContainerSpec, TaskSpecContainerSpecPrivileges, TaskSpecLogDriver,
        TaskSpecPlacement, TaskSpecRestartPolicy, TaskSpecRestartPolicyConditionEnum,
    },
    query_parameters::LogsOptions,
};
use futures::{FutureExt, StreamExt, future::BoxFuture, stream};
use tokio::{sync::watch, time::Instant};
use tokio_util::sync::CancellationToken;

pub use self::{hosts::Hosts, image_check::SwarmImage};
use self::{
    hosts::{Member, Spread},
    tasks::Fate,
};
use super::{Containers, Engine, NODE_LABEL, image::USER};
use crate::{
    control::HUB,
    progress,
    runtime::{Hub, Log, Runtime, Signal, capacity},
};

const START_TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(200);

/// A task's last lines take another way to the manager than the news of its end.
const LAST_WORDS: Duration = Duration::from_millis(300);

pub struct Services {
    engine: Arc<Engine>,
    image: SwarmImage,
    /// Starts the hub, and has the run's names, labels and open requests.
    containers: Containers,
    spread: Mutex<Spread>,
    /// The nodes that the network must have addresses for.
    nodes: AtomicUsize,
    ended: watch::Sender<HashMap<String, Fate>>,
    removing: CancellationToken,
}

impl Services {
    pub fn new(containers: Containers, image: SwarmImage, hosts: Hosts) -> Self {
        Self {
            engine: containers.engine.clone(),
            image,
            containers,
            spread: Mutex::new(Spread::new(hosts)),
            nodes: AtomicUsize::new(0),
            ended: watch::Sender::default(),
            removing: CancellationToken::new(),
        }
    }

    fn spread(&self) -> MutexGuard<'_, Spread> {
        self.spread.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Each host takes one address for itself, and one for its part of the mixnet.
    fn addresses(&self) -> usize {
        self.nodes.load(Ordering::Relaxed) + 2 * self.hosts()
    }

    /// A service of one task, confined like a container of the Docker runtime, and on no network.
    fn spec(&self, node: &str, host: &Member, arguments: Vec<String>) -> ServiceSpec {
        let mut labels = self.containers.labels();
        labels.insert(NODE_LABEL.into(), node.into());
        let container = TaskSpecContainerSpec {
            image: Some(self.image.reference.clone()),
            args: Some(arguments),
            env: Some(self.containers.environment.clone()),
            user: Some(format!("{USER}:{USER}")),
            labels: Some(labels.clone()),
            read_only: Some(true),
            capability_drop: Some(vec!["ALL".into()]),
            privileges: Some(TaskSpecContainerSpecPrivileges {
                no_new_privileges: Some(true),
                ..Default::default()
            }),
            // A node keeps nothing, and as process 1 it would ignore SIGTERM for ten seconds.
            stop_signal: Some("SIGKILL".into()),
            ..Default::default()
        };
        ServiceSpec {
            name: Some(format!("{}-{node}", self.containers.network())),
            labels: Some(labels),
            task_template: Some(TaskSpec {
                container_spec: Some(container),
                restart_policy: Some(TaskSpecRestartPolicy {
                    condition: Some(TaskSpecRestartPolicyConditionEnum::NONE),
                    ..Default::default()
                }),
                placement: Some(TaskSpecPlacement {
                    constraints: Some(vec![format!("node.id=={}", host.id)]),
                    ..Default::default()
                }),
                // The host's own driver may be one that cannot be read back.
                log_driver: Some(TaskSpecLogDriver {
                    name: Some("json-file".into()),
                    options: Some([("max-size".into(), "1m".into())].into()),
                }),
                ..Default::default()
            }),
            // Nodes dial each other's own addresses. A virtual one would need IPVS in the kernel.
            endpoint_spec: Some(EndpointSpec {
                mode: Some(EndpointSpecModeEnum::DNSRR),
                ports: None,
            }),
            ..Default::default()
        }
    }

    /// Returns the service's id.
    async fn create(&self, spec: ServiceSpec) -> anyhow::Result<String> {
        let docker = self.engine.docker.clone();
        let request = async move { docker.create_service(spec, None).await };
        let created = self.containers.requests.spawn(request).await?;
        let created = created.context("the Swarm did not take a service")?;
        created.id.context("the Swarm gave a service no id")
    }

    async fn task_of(&self, service: &str) -> anyhow::Result<Option<Task>> {
        Ok(self.engine.tasks(&[("service", service)]).await?.pop())
    }

    async fn launch_hub(&self) -> anyhow::Result<Hub> {
        // Hosts come and go between the clusters of a sweep or of an observer.
        let mut hosts = self.engine.swarm_hosts().await?;
        let any_went_down = self.check_image(&hosts.usable).await?;
        if any_went_down {
            hosts = self.engine.swarm_hosts().await?;
        }
        for reason in &hosts.left_out {
            progress::note(format!("Host {reason}, so it gets no nodes."));
        }
        *self.spread() = Spread::new(hosts);
        let (containers, addresses) = (self.containers.clone(), self.addresses());
        let network = async move {
            let (name, labels) = (containers.network(), containers.labels());
            let engine = &containers.engine;
            engine
                .create_overlay(&name, labels, containers.is_internal, addresses)
                .await
        };
        self.containers.requests.spawn(network).await??;
        let watch = tasks::watch_ends(
            self.engine.clone(),
            self.containers.run.clone(),
            self.ended.clone(),
        );
        tokio::spawn(self.removing.clone().run_until_cancelled_owned(watch));
        self.containers
            .requests
            .spawn(self.containers.clone().launch_hub())
            .await?
    }

    async fn launch(&self, node: &str, hub: &str) -> anyhow::Result<Log> {
        let host = self.spread().place(node).clone();
        let arguments = ["node", "--name", node, "--hub", hub].map(String::from);
        let mut spec = self.spec(node, &host, arguments.into());
        spec.task_template.get_or_insert_default().networks = Some(vec![NetworkAttachmentConfig {
            target: Some(self.containers.network()),
            ..Default::default()
        }]);
        let service = self.create(spec).await?;
        let deadline = Instant::now() + START_TIMEOUT;
        loop {
            tokio::time::sleep(POLL).await;
            let task = self.task_of(&service).await?.unwrap_or_default();
            let status = task.status.clone().unwrap_or_default();
            let has_run = status
                .container_status
                .and_then(|container| container.exit_code)
                .is_some_and(|code| (1..125).contains(&code));
            let reason = match Fate::of(&task) {
                Fate::Starting if Instant::now() < deadline => continue,
                Fate::Starting => format!(
                    "after {} s, Swarm says: {}",
                    START_TIMEOUT.as_secs(),
                    status.err.or(status.message).unwrap_or_default()
                ),
                Fate::Abandoned => "the host went down, or was drained".into(),
                Fate::Failed(reason) if !has_run => reason,
                // Of one that ran and ended at once, the log says most.
                _ => return Ok(self.log(task.id.unwrap_or_default())),
            };
            bail!("{node} did not start on host {}: {reason}", host.name);
        }
    }

    /// Swarm keeps a task's log open after its end, so this one is cut off then.
    fn log(&self, task: String) -> Log {
        let options = LogsOptions {
            follow: true,
            stdout: true,
            stderr: true,
            ..Default::default()
        };
        let lines = self.engine.docker.task_logs(&task, Some(options));
        let mut ended = self.ended.subscribe();
        let end = async move {
            ended.wait_for(|ended| ended.contains_key(&task)).await.ok();
            tokio::time::sleep(LAST_WORDS).await;
        };
        lines
            .filter_map(|chunk| ready(chunk.ok().map(LogOutput::into_bytes)))
            // A log that breaks off says nothing of the node.
            .chain(stream::pending())
            .take_until(end)
            .boxed()
    }
}

impl Runtime for Services {
    fn check_capacity(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()> {
        self.nodes.store(nodes, Ordering::Relaxed);
        overlay::subnet(&self.engine, self.addresses(), &[])?;
        capacity::Limits::here()
            .check_files(nodes, self.engine.connection.files_per_container())?;
        let hosts = self.spread().hosts.clone();
        hosts.usable.iter().try_for_each(|host| {
            let share = (nodes * host.cores).div_ceil(hosts.cores());
            let bytes_each = bytes_each + capacity::CONTAINER_BYTES;
            capacity::check_memory(
                share,
                bytes_each,
                host.memory,
                &format!("host {}", host.name),
            )
        })
    }

    fn hosts(&self) -> usize {
        self.spread().hosts.usable.len()
    }

    fn host_of(&self, node: &str) -> String {
        let mut spread = self.spread();
        match node {
            HUB => spread.hosts.manager.clone(),
            _ => spread.place(node).name.clone(),
        }
    }

    fn start_hub(&self) -> BoxFuture<'_, anyhow::Result<Hub>> {
        self.launch_hub().boxed()
    }

    fn start_node<'a>(&'a self, name: &'a str, hub: &'a str) -> BoxFuture<'a, anyhow::Result<Log>> {
        self.launch(name, hub).boxed()
    }

    fn signal<'a>(&'a self, name: &'a str, _: Signal) -> BoxFuture<'a, anyhow::Result<()>> {
        async move { bail!("Swarm cannot signal {name} on its host") }.boxed()
    }

    fn remove_all(&self) -> BoxFuture<'_, anyhow::Result<()>> {
        self.removing.cancel();
        self.containers.remove_all()
    }
}
