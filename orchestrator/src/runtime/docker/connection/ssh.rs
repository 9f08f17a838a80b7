//! An engine behind `ssh://`. As with the `docker` command, the user's own `ssh` logs in, with the
//! user's configuration, and runs `docker system dial-stdio` there.

use std::{
    io,
    os::{fd::OwnedFd, unix::net::UnixStream},
    process::Stdio,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Context, ensure};
use bollard::BollardRequest;
use hyper::{Request, Response, body::Incoming, header};
use panini_cli::terminal::shell_word;
use percent_encoding::percent_decode_str;
use tokio::{io::AsyncReadExt, process::Command, sync::Semaphore};
use url::Url;

use super::http::{self, Sender};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

/// `sshd` begins to drop connections when ten have not logged in yet.
const LOGINS_AT_ONCE: usize = 4;

/// How much of what `ssh` says goes into an error, and how long that is waited for.
const COMPLAINT_BYTES: u64 = 4096;
const COMPLAINT_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Ssh {
    arguments: Vec<String>,
    /// A login takes long, so a connection serves one request after another.
    connections: Mutex<Vec<Sender>>,
    logins: Semaphore,
}

impl Ssh {
    /// `address` is `ssh://[USER@]HOST[:PORT][/SOCKET]`.
    pub fn to(address: &str) -> anyhow::Result<Self> {
        Ok(Self {
            arguments: arguments(address)
                .context("write it as ssh://[USER@]HOST[:PORT][/SOCKET]")?,
            connections: Mutex::default(),
            logins: Semaphore::new(LOGINS_AT_ONCE),
        })
    }

    pub async fn send(&self, request: BollardRequest) -> io::Result<Response<Incoming>> {
        let mut sender = match self.idle_connection() {
            Some(sender) => sender,
            None => self.log_in().await?,
        };
        let response = sender.send_request(request).await;
        self.connections().push(sender);
        response.map_err(io::Error::other)
    }

    fn connections(&self) -> MutexGuard<'_, Vec<Sender>> {
        self.connections
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn idle_connection(&self) -> Option<Sender> {
        let mut connections = self.connections();
        connections.retain(|sender| !sender.is_closed());
        let idle = connections.iter().position(Sender::is_ready)?;
        Some(connections.swap_remove(idle))
    }

    async fn log_in(&self) -> io::Result<Sender> {
        let _turn = self.logins.acquire().await;
        if let Some(sender) = self.idle_connection() {
            return Ok(sender);
        }
        let (ours, theirs) = UnixStream::pair()?;
        let spawned = Command::new("ssh")
            .args(&self.arguments)
            .stdin(OwnedFd::from(theirs.try_clone()?))
            .stdout(OwnedFd::from(theirs))
            .stderr(Stdio::piped())
            // Otherwise Ctrl-C would cut the connections that the clean-up needs.
            .process_group(0)
            .kill_on_drop(true)
            .spawn();
        let mut ssh = spawned.map_err(|error| {
            io::Error::other(format!(
                "cannot run ssh ({error}); install OpenSSH's client"
            ))
        })?;
        let stderr = ssh.stderr.take();
        if let Ok(sender) = ping(ours).await {
            // It ends when its input does.
            tokio::spawn(async move { ssh.wait().await });
            return Ok(sender);
        }
        let mut complaint = Vec::new();
        if let Some(stderr) = stderr {
            let mut stderr = stderr.take(COMPLAINT_BYTES);
            let reading = stderr.read_to_end(&mut complaint);
            tokio::time::timeout(COMPLAINT_TIMEOUT, reading).await.ok();
        }
        let words: Vec<_> = self.arguments.iter().map(|word| shell_word(word)).collect();
        Err(io::Error::other(format!(
            "ssh says: {}. `ssh {}` must work without asking anything, so use a key or an agent, and log in once to accept the host's key",
            String::from_utf8_lossy(&complaint)
                .trim()
                .trim_end_matches('.'),
            words.join(" ")
        )))
    }
}

/// Returns once the engine has answered, and so the login has worked.
async fn ping(stream: UnixStream) -> anyhow::Result<Sender> {
    stream.set_nonblocking(true)?;
    let mut sender = http::handshake(tokio::net::UnixStream::from_std(stream)?).await?;
    let request = Request::head("/_ping").header(header::HOST, "docker");
    let request = request.body(bollard::body_full(bytes::Bytes::new()))?;
    sender.send_request(request).await?;
    sender.ready().await?;
    Ok(sender)
}

fn arguments(address: &str) -> anyhow::Result<Vec<String>> {
    let url = Url::parse(address)?;
    ensure!(
        url.password().is_none(),
        "it holds a password, which ssh does not take; use a key"
    );
    ensure!(
        url.query().is_none() && url.fragment().is_none(),
        "it has something after ? or #"
    );
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let host = url.host_str().context("it names no host")?;
    let timeout = format!("-oConnectTimeout={}", CONNECT_TIMEOUT.as_secs());
    // Many connections open at once and in the background, so none can ask a question.
    let mut words = vec!["-T".into(), "-oBatchMode=yes".into(), timeout];
    if !url.username().is_empty() {
        words.extend(["-l".into(), decoded(url.username())]);
    }
    if let Some(port) = url.port() {
        words.extend(["-p".into(), port.to_string()]);
    }
    words.extend(["--", host.trim_matches(['[', ']']), "docker"].map(String::from));
    if !url.path().trim_matches('/').is_empty() {
        // A shell on the other host reads this.
        let socket = format!("unix://{}", decoded(url.path()));
        words.extend(["--host".into(), shell_word(&socket).into_owned()]);
    }
    words.extend(["system", "dial-stdio"].map(String::from));
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_becomes_arguments_that_neither_ssh_nor_a_shell_can_misread() {
        let tail = |address| arguments(address).unwrap()[3..].join(" ");
        assert_eq!(tail("ssh://lab/"), "-- lab docker system dial-stdio");
        assert_eq!(
            tail("ssh://me%40lab@[::1]:2222/run/my%20$x.sock"),
            "-l me@lab -p 2222 -- ::1 docker --host 'unix:///run/my $x.sock' system dial-stdio"
        );
        assert!(tail("ssh://-oProxyCommand=x").starts_with("-- -oProxyCommand"));
        for refused in [
            "ssh://",
            "ssh://me:secret@lab",
            "ssh://lab?x",
            "ssh://lab:x",
        ] {
            let error = format!("{:#}", arguments(refused).unwrap_err());
            assert!(!error.contains("secret"));
        }
    }
}
