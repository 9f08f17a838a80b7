//! A trial runner of real `panini` processes, each with a home and an inbox on disk.
//!
//! They report to nobody, so the truth is read from the inboxes, and only links can be watched.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::Stdio,
    time::Duration,
};

use anyhow::{Context, ensure};
use futures::future::{join_all, try_join_all};
use tempfile::TempDir;
use tokio::{
    process::{Child, Command},
    time::{Instant, sleep},
};

use super::{
    Rules,
    adversary::{Move, View},
    scorer::{FailedRound, Truth},
    trial_runner::{Played, TrialRunner},
};
use crate::{
    control::{SENDER, message, receiver},
    injection::{LinkProxy, ProxySettings},
};

/// For a listener to start, and for a message to reach an inbox.
const TIMEOUT: Duration = Duration::from_secs(120);

const EVERYONE: &str = "receivers.cards";
const MESSAGE: &str = "message";

/// An empty message, so that it can be told from the game's in an inbox.
const PROBE: &str = "probe";

pub(super) struct Homes {
    panini: PathBuf,
    proxies: Vec<LinkProxy>,
    /// Dropped, and so killed, before their folder is removed.
    listeners: Vec<Child>,
    folder: TempDir,
}

impl Homes {
    pub(super) async fn start(panini: &Path, rules: &Rules, logs: &Path) -> anyhow::Result<Self> {
        let mut homes = Self {
            panini: panini.into(),
            proxies: Vec::new(),
            listeners: Vec::new(),
            folder: tempfile::tempdir()?,
        };
        let card = homes.run(SENDER, &["init", "--name", SENDER]).await?;
        fs::write(homes.path("sender.card"), card)?;
        fs::write(homes.path(PROBE), "")?;
        let mut everyone = String::new();
        for name in (0..rules.receivers).map(receiver) {
            let proxy = LinkProxy::start(String::new())?;
            let address = proxy.address().to_string();
            let card = homes
                .run(&name, &["init", "--name", &name, "--address", &address])
                .await?;
            fs::write(homes.path(&format!("{name}.card")), &card)?;
            everyone += &card;
            proxy.redirect(
                homes
                    .listen(&name, &logs.join(format!("{name}.log")))
                    .await?,
            );
            homes.proxies.push(proxy);
        }
        fs::write(homes.path(EVERYONE), everyone)?;
        Ok(homes)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn command(&self, home: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.panini);
        command
            .current_dir(&self.folder)
            .args(["--home", home])
            .args(arguments);
        // Ctrl-C is for the audit, which then saves its trials.
        command
            .stdin(Stdio::null())
            .process_group(0)
            .kill_on_drop(true);
        command
    }

    async fn run(&self, home: &str, arguments: &[&str]) -> anyhow::Result<String> {
        let name = self.panini.display();
        let output = self.command(home, arguments).output().await;
        let output = output.with_context(|| {
            format!("cannot run {name}; give --panini the path of that program")
        })?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "{name} {} failed: {}",
            arguments[0],
            complaint.trim()
        );
        Ok(String::from_utf8(output.stdout)?)
    }

    /// Returns the address at which it listens.
    async fn listen(&mut self, name: &str, log: &Path) -> anyhow::Result<String> {
        let inbox = format!("{name}.inbox");
        let arguments = [
            "listen",
            "--trust",
            "sender.card",
            "--inbox",
            &inbox,
            "--bind",
            "127.0.0.1:0",
        ];
        let mut listener = self
            .command(name, &arguments)
            .stdout(Stdio::null())
            .stderr(File::create(log)?)
            .spawn()?;
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let said = fs::read_to_string(log)?;
            let rest = said
                .split_once("listening at ")
                .filter(|(_, rest)| rest.contains('\n'));
            if let Some(address) =
                rest.and_then(|(_, rest)| rest.split([' ', '\n', ',', ';']).next())
            {
                self.listeners.push(listener);
                return Ok(address.into());
            }
            ensure!(
                listener.try_wait()?.is_none() && Instant::now() < deadline,
                "{name} did not begin to listen: {said}"
            );
            sleep(Duration::from_millis(20)).await;
        }
    }

    /// How long a receiver takes over an anycast to it alone, which needs its actor and its disk.
    async fn occupy(&self, index: usize) -> anyhow::Result<(String, Duration)> {
        let (began, card) = (Instant::now(), format!("{}.card", receiver(index)));
        let id = self.run(SENDER, &["send", "--to", &card, PROBE]).await?;
        Ok((id, began.elapsed()))
    }

    /// Frees the keys and the filler of a round, which would otherwise use up the listeners' limits.
    async fn clear_away(&self, ids: &[String]) -> anyhow::Result<()> {
        let erase = std::iter::once("erase").chain(ids.iter().map(|id| id.trim()));
        self.run(SENDER, &erase.collect::<Vec<_>>()).await?;
        let homes: Vec<String> = (0..self.proxies.len()).map(receiver).collect();
        try_join_all(homes.iter().map(|home| self.run(home, &["tidy"])))
            .await
            .map(drop)
    }

    /// Waits until each inbox holds its probe and one holds more, and empties them all. Returns the
    /// reader, or nothing unless the inboxes held exactly one true copy of the message.
    async fn find_reader(&self, sent: &[u8]) -> anyhow::Result<Option<usize>> {
        let deadline = Instant::now() + TIMEOUT;
        loop {
            let mut files = Vec::new();
            for index in 0..self.proxies.len() {
                for entry in fs::read_dir(self.path(&format!("{}.inbox", receiver(index))))? {
                    let entry = entry?;
                    if !entry.file_name().as_encoded_bytes().starts_with(b".") {
                        files.push((index, entry.path(), entry.metadata()?.len()));
                    }
                }
            }
            let messages: Vec<_> = files.iter().filter(|file| file.2 > 0).collect();
            if !messages.is_empty() && files.len() - messages.len() >= self.proxies.len() {
                let reader = match messages[..] {
                    [(reader, path, _)] if fs::read(path)? == sent => Some(*reader),
                    _ => None,
                };
                files.iter().try_for_each(|file| fs::remove_file(&file.1))?;
                return Ok(reader);
            }
            ensure!(
                Instant::now() < deadline,
                "a message did not reach its inbox"
            );
            sleep(Duration::from_millis(20)).await;
        }
    }
}

impl TrialRunner for Homes {
    async fn play(&mut self, next: &Move) -> anyhow::Result<Played> {
        let sent = message(next.messages[0], next.size);
        fs::write(self.path(MESSAGE), &sent)?;
        let settings = ProxySettings {
            probing: next.probing,
            ..ProxySettings::default()
        };
        self.proxies
            .iter()
            .for_each(|proxy| proxy.begin_round(settings));
        let id = self
            .run(SENDER, &["send", "--to", EVERYONE, MESSAGE])
            .await?;
        self.proxies.iter().for_each(LinkProxy::stop_watching);
        let probes = try_join_all((0..self.proxies.len()).map(|index| self.occupy(index))).await?;
        let (mut ids, served): (Vec<String>, Vec<Duration>) = probes.into_iter().unzip();
        ids.push(id);
        let links = join_all(self.proxies.iter().map(LinkProxy::capture)).await;
        let reader = self.find_reader(&sent).await?;
        self.clear_away(&ids).await?;
        let Some(reader) = reader else {
            return Ok(Played::Failed(FailedRound {
                detail: "the inboxes do not hold exactly one copy of the message".into(),
                is_misdelivered: true,
                ..FailedRound::default()
            }));
        };
        let view = View {
            order: next.order.clone(),
            links,
            served,
            ..View::default()
        };
        Ok(Played::Delivered(
            Box::new(view),
            Truth::new(reader, 0, None),
        ))
    }
}
