//! One cluster's containers, on a network of their own.

use std::{
    collections::HashMap,
    future::ready,
    io,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, ensure};
use bollard::{
    container::{AttachContainerResults, LogOutput},
    models::{
        ContainerCreateBody, ContainerCreateResponse, HostConfig, HostConfigLogConfig, Mount,
        MountType, MountVolumeOptions,
    },
    query_parameters::{AttachContainerOptions, CreateContainerOptions},
};
use futures::{FutureExt, StreamExt, channel::mpsc, future::BoxFuture};
use tokio_util::{io::StreamReader, task::TaskTracker};

use super::{
    Engine, NODE_LABEL, OWNER_LABEL, RUN_LABEL,
    image::{NYM_NODE, PROGRAM, USER},
    neighbours, owner,
};
use crate::{
    control::{HUB, MIXNET},
    progress,
    runtime::{
        HUB_PORT, Hub, LOCAL, Log, Runtime, Signal,
        capacity::{self, Limits},
        cpu_shares,
    },
    settings::Reach,
};

/// The ports of a Linux bridge.
const MAX_CONTAINERS: usize = 1023;

#[derive(Clone)]
pub struct Containers {
    pub(super) engine: Arc<Engine>,
    image: String,
    pub(super) run: String,
    pub(super) environment: Vec<String>,
    pub(super) is_internal: bool,
    /// How many nodes the network must have addresses for, once that has been checked.
    pub(super) nodes: Arc<AtomicUsize>,
    /// The engine carries a request out even if we stop waiting. So each runs to its end here, and
    /// removal waits for them all.
    pub(super) requests: TaskTracker,
}

impl Containers {
    pub fn new(
        engine: Arc<Engine>,
        image: &str,
        run: &str,
        environment: Vec<(&str, String)>,
        reach: Reach,
    ) -> Self {
        Self {
            engine,
            image: image.into(),
            run: run.into(),
            environment: environment
                .iter()
                .map(|(name, value)| format!("{name}={value}"))
                .collect(),
            is_internal: reach == Reach::Internal,
            nodes: Arc::default(),
            requests: TaskTracker::new(),
        }
    }

    pub(super) fn network(&self) -> String {
        format!("panini-{}", self.run)
    }

    pub(super) fn labels(&self) -> HashMap<String, String> {
        [
            (RUN_LABEL.into(), self.run.clone()),
            (OWNER_LABEL.into(), owner::own_label()),
        ]
        .into()
    }

    /// It has no name, or it would outlive the containers.
    fn program_volume(&self) -> Mount {
        Mount {
            typ: Some(MountType::VOLUME),
            target: Some(format!("/{PROGRAM}")),
            volume_options: Some(MountVolumeOptions {
                labels: Some(self.labels()),
                ..Default::default()
            }),
            ..Default::default()
        }
    }

    async fn launch(
        &self,
        node: &str,
        arguments: Vec<String>,
    ) -> anyhow::Result<(String, AttachContainerResults)> {
        let is_hub = node == HUB;
        let mut labels = self.labels();
        labels.insert(NODE_LABEL.into(), node.into());
        // The engine fills the hub's volume from the image, and removes it with the last container that has
        // it. All nodes then run from the same pages, which spares memory and the processor's caches.
        let (has_volume, borrows_volume) = (
            self.engine.copies_pages && is_hub,
            self.engine.copies_pages && !is_hub,
        );
        let container = ContainerCreateBody {
            image: Some(self.image.clone()),
            cmd: Some(arguments),
            env: Some(self.environment.clone()),
            user: Some(format!("{USER}:{USER}")),
            labels: Some(labels),
            // Where Docker kills a container to remove it, Podman stops it. As process 1 a node
            // ignores SIGTERM, so that would take ten seconds.
            stop_signal: Some("SIGKILL".into()),
            // The hub's input closes with our connection, however this process ends.
            open_stdin: Some(is_hub),
            stdin_once: Some(is_hub),
            attach_stdin: Some(is_hub),
            host_config: Some(HostConfig {
                network_mode: Some(self.network()),
                auto_remove: Some(true),
                cpu_shares: cpu_shares(node),
                readonly_rootfs: Some(true),
                mounts: has_volume.then(|| vec![self.program_volume()]),
                volumes_from: borrows_volume.then(|| vec![format!("{}-{HUB}:ro", self.network())]),
                // Copies of nym-node keep their keys and databases here.
                tmpfs: (node == MIXNET).then(|| [("/tmp".into(), "mode=1777".into())].into()),
                cap_drop: Some(vec!["ALL".into()]),
                security_opt: Some(vec!["no-new-privileges".into()]),
                log_config: Some(HostConfigLogConfig {
                    typ: Some("none".into()),
                    config: None,
                }),
                ..Default::default()
            }),
            ..Default::default()
        };
        let docker = &self.engine.docker;
        let name = CreateContainerOptions {
            name: Some(format!("{}-{node}", self.network())),
            ..Default::default()
        };
        let ContainerCreateResponse { id, warnings } =
            docker.create_container(Some(name), container).await?;
        // An engine drops what it cannot do, as a rootless one may the CPU shares, and says so only
        // here. The hub asks for all that any node does.
        for warning in warnings.iter().filter(|_| is_hub) {
            progress::note(format!("The engine warns: {warning}"));
        }
        // Attached before it starts, so that even the words of one that dies at once are heard.
        let streams = AttachContainerOptions {
            stream: true,
            stdin: is_hub,
            stdout: true,
            stderr: true,
            ..Default::default()
        };
        let attached = docker.attach_container(&id, Some(streams)).await?;
        docker.start_container(&id, None).await?;
        Ok((id, attached))
    }

    /// The network must exist.
    pub(super) async fn launch_hub(self) -> anyhow::Result<Hub> {
        let arguments = ["hub", "--listen", &format!("0.0.0.0:{HUB_PORT}")].map(String::from);
        let (id, attached) = self
            .launch(HUB, arguments.into())
            .await
            .context("the hub's container did not start")?;
        // A hub that died at once has no address. Its log then says why, so that is no error here.
        let container = self.engine.container(&id).await.ok().flatten();
        let settings = container.and_then(|container| container.network_settings);
        let host = settings
            .and_then(|settings| settings.networks?.remove(&self.network())?.ip_address)
            .unwrap_or_default();
        let (to_log, log) = mpsc::unbounded();
        let output = attached.output.filter_map(move |chunk| {
            ready(match chunk {
                Ok(LogOutput::StdErr { message }) => to_log.unbounded_send(message).ok().and(None),
                chunk => Some(chunk.map(LogOutput::into_bytes).map_err(io::Error::other)),
            })
        });
        Ok(Hub {
            host,
            input: attached.input,
            output: Box::pin(StreamReader::new(output)),
            log: log.boxed(),
        })
    }
}

impl Runtime for Containers {
    fn check_capacity(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()> {
        ensure!(
            nodes <= MAX_CONTAINERS,
            "this takes {nodes} containers, and one Docker network holds {MAX_CONTAINERS}; lower --receivers, or use --runtime process"
        );
        if let Some(notice) =
            neighbours::check(self.engine.is_local.then_some(Path::new("/proc")), nodes)?
        {
            progress::note(notice);
        }
        self.engine.subnet_for(nodes, &[])?;
        self.nodes.store(nodes, Ordering::Relaxed);
        let limits = Limits::here();
        limits.check_files(nodes, self.engine.connection.files_per_container())?;
        let bytes_each = bytes_each + capacity::CONTAINER_BYTES;
        if self.engine.is_local {
            limits.check_containers(nodes, bytes_each)
        } else {
            capacity::check_memory(nodes, bytes_each, self.engine.memory, "the engine's host")
        }
    }

    fn path_of_nym_node(&self, _: &Path) -> PathBuf {
        Path::new("/").join(NYM_NODE)
    }

    fn host_of(&self, _: &str) -> String {
        if self.engine.is_local {
            LOCAL.into()
        } else {
            self.engine.name.clone()
        }
    }

    fn start_hub(&self) -> BoxFuture<'_, anyhow::Result<Hub>> {
        let containers = self.clone();
        let launch = async {
            containers.provide_bridge().await?;
            containers.launch_hub().await
        };
        async { self.requests.spawn(launch).await? }.boxed()
    }

    fn start_node<'a>(&'a self, name: &'a str, hub: &'a str) -> BoxFuture<'a, anyhow::Result<Log>> {
        async move {
            let (containers, node) = (self.clone(), name.to_owned());
            let arguments = ["node", "--name", name, "--hub", hub].map(String::from);
            let launched = self
                .requests
                .spawn(async move { containers.launch(&node, arguments.into()).await });
            let (_, attached) = launched
                .await?
                .with_context(|| format!("the container of {name} did not start"))?;
            // Closing our half of the connection would end the attachment, so the log keeps it.
            let AttachContainerResults { output, input } = attached;
            let log = output.filter_map(move |chunk| {
                let _open = &input;
                ready(chunk.ok().map(LogOutput::into_bytes))
            });
            Ok(log.boxed())
        }
        .boxed()
    }

    fn signal<'a>(&'a self, name: &'a str, signal: Signal) -> BoxFuture<'a, anyhow::Result<()>> {
        async move {
            let (docker, container) = (&self.engine.docker, format!("{}-{name}", self.network()));
            match signal {
                Signal::Pause => docker.pause_container(&container).await?,
                Signal::Resume => docker.unpause_container(&container).await?,
                Signal::Kill => {
                    // The container removes itself too, and whichever removal comes second fails.
                    self.engine.remove_container(&container).await.ok();
                    let gone = async {
                        while !matches!(self.engine.container(&container).await, Ok(None)) {
                            tokio::time::sleep(Duration::from_millis(50)).await;
                        }
                    };
                    tokio::time::timeout(Duration::from_secs(30), gone)
                        .await
                        .with_context(|| format!("the engine did not remove {name} within 30 s"))?;
                }
            }
            Ok(())
        }
        .boxed()
    }

    fn remove_all(&self) -> BoxFuture<'_, anyhow::Result<()>> {
        async {
            self.requests.close();
            self.requests.wait().await;
            self.engine.remove_run(&self.run).await
        }
        .boxed()
    }
}
