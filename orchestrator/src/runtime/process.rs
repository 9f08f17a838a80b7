//! Nodes as child processes of the orchestrator, on loopback.

use std::{
    collections::HashMap,
    future::ready,
    path::PathBuf,
    process::Stdio,
    sync::atomic::{AtomicBool, Ordering},
};

use anyhow::Context;
use futures::{FutureExt, StreamExt, future::BoxFuture};
use rustix::process::{Pid, getpriority_process, setpriority_process};
use tokio::{
    process::{Child, Command},
    sync::Mutex,
};
use tokio_util::io::ReaderStream;

use super::{HUB_PORT, Hub, Log, Runtime, Signal, capacity::Limits, cpu_shares};
use crate::{control::HUB, host};

/// With more nodes than this for each core, the receivers yield. They all sign at once, and the
/// hub, the sender and the mixnet would otherwise wait seconds for each turn on a core.
const CROWDED: usize = 32;
const YIELDING_NICENESS: i32 = 10;

pub struct Processes {
    environment: Vec<(&'static str, String)>,
    /// Under Compose the nodes are services of their own, and only the hub is started here.
    hub_only: bool,
    is_crowded: AtomicBool,
    children: Mutex<HashMap<String, Child>>,
}

impl Processes {
    pub fn new(environment: Vec<(&'static str, String)>, hub_only: bool) -> Self {
        Self {
            environment,
            hub_only,
            is_crowded: AtomicBool::new(false),
            children: Mutex::default(),
        }
    }

    fn spawn(&self, arguments: &[&str], talk: fn() -> Stdio) -> anyhow::Result<(Child, Log)> {
        let mut child = Command::new(own_executable()?)
            .arg0("orchestrator")
            .args(arguments)
            .envs(self.environment.iter().cloned())
            .stdin(talk())
            .stdout(talk())
            .stderr(Stdio::piped())
            // Otherwise Ctrl-C would kill the nodes first, and the round would count as failed.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .context("cannot start a process; check `ulimit -u` and `ulimit -n`")?;
        let log = ReaderStream::new(
            child
                .stderr
                .take()
                .context("the process has no standard error")?,
        );
        Ok((child, log.filter_map(|bytes| ready(bytes.ok())).boxed()))
    }
}

/// On Linux this path stays valid when the file is rebuilt or upgraded under a running observer.
pub fn own_executable() -> std::io::Result<PathBuf> {
    let running = PathBuf::from("/proc/self/exe");
    std::env::current_exe()
        .ok()
        .filter(|path| path.exists())
        .map_or_else(|| running.metadata().map(|_| running), Ok)
}

impl Runtime for Processes {
    fn check_capacity(&self, nodes: usize, bytes_each: u64) -> anyhow::Result<()> {
        self.is_crowded
            .store(nodes > CROWDED * host::cores(), Ordering::Relaxed);
        let limits = Limits::here();
        if self.hub_only {
            // Compose has started the nodes, and this container's limits are not theirs.
            return limits.check_files(nodes, 1);
        }
        limits.check_processes(nodes, bytes_each)
    }

    fn start_hub(&self) -> BoxFuture<'_, anyhow::Result<Hub>> {
        async {
            let listen = if self.hub_only {
                format!("0.0.0.0:{HUB_PORT}")
            } else {
                "127.0.0.1:0".into()
            };
            let (mut child, log) = self.spawn(&["hub", "--listen", &listen], Stdio::piped)?;
            let (input, output) = child
                .stdin
                .take()
                .zip(child.stdout.take())
                .context("the hub has no pipes")?;
            self.children.lock().await.insert(HUB.into(), child);
            Ok(Hub {
                host: "127.0.0.1".into(),
                input: Box::pin(input),
                output: Box::pin(output),
                log,
            })
        }
        .boxed()
    }

    fn start_node<'a>(&'a self, name: &'a str, hub: &'a str) -> BoxFuture<'a, anyhow::Result<Log>> {
        async move {
            if self.hub_only {
                return Ok(futures::stream::pending().boxed());
            }
            let (child, log) = self.spawn(&["node", "--name", name, "--hub", hub], Stdio::null)?;
            if self.is_crowded.load(Ordering::Relaxed)
                && cpu_shares(name).is_none()
                && let Some(pid) = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?))
            {
                // The threads that it starts for its role inherit this.
                let own = getpriority_process(None).unwrap_or(0);
                setpriority_process(Some(pid), own + YIELDING_NICENESS).ok();
            }
            self.children.lock().await.insert(name.into(), child);
            Ok(log)
        }
        .boxed()
    }

    fn signal<'a>(&'a self, name: &'a str, signal: Signal) -> BoxFuture<'a, anyhow::Result<()>> {
        async move {
            let mut children = self.children.lock().await;
            let child = children
                .get_mut(name)
                .with_context(|| format!("{name} was not started here"))?;
            let signal = match signal {
                Signal::Kill => return Ok(child.kill().await?),
                Signal::Pause => rustix::process::Signal::STOP,
                Signal::Resume => rustix::process::Signal::CONT,
            };
            let pid = child
                .id()
                .and_then(|id| Pid::from_raw(id.try_into().ok()?))
                .with_context(|| format!("{name} has exited"))?;
            Ok(rustix::process::kill_process(pid, signal)?)
        }
        .boxed()
    }

    fn remove_all(&self) -> BoxFuture<'_, anyhow::Result<()>> {
        async {
            let mut children = std::mem::take(&mut *self.children.lock().await);
            // Killing fails only for a child that has exited.
            children
                .values_mut()
                .for_each(|child| drop(child.start_kill()));
            for mut child in children.into_values() {
                child.wait().await?;
            }
            Ok(())
        }
        .boxed()
    }
}
