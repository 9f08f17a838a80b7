//! As much of Tor's control protocol as an onion service needs: commands, their replies, and
//! authentication by `SAFECOOKIE` or by none. The sections named are those of its specification.

use std::{
    ffi::OsString,
    fs::File,
    io::{self, Read},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
    time::Duration,
};

use hmac::{Hmac, Mac};
use rand::Rng;
use sha2::Sha256;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::timeout,
};
use zeroize::Zeroizing;

use super::endpoint::{Endpoint, HOW_TO_GET_TOR};
use crate::system::{Random, Stream, blocking};

/// Where Debian's `tor` listens.
pub(super) const SYSTEM_SOCKET: &str = "/run/tor/control";

const MAX_LINE: usize = 8 << 10;
const MAX_REPLY_LINES: usize = 64;
/// For one command. `tor` answers all of ours without the network.
const TIMEOUT: Duration = Duration::from_secs(20);

/// A line may hold an onion service's key.
pub(crate) type Line = Zeroizing<String>;

pub(crate) struct Control(pub(crate) Stream);

/// A control port that has worked, and how it proved to be `tor`'s.
#[derive(Clone, PartialEq)]
pub(crate) struct ControlPort {
    pub(crate) endpoint: Endpoint,
    /// Absent where it asks for no authentication, and so proves nothing.
    pub(crate) cookie: Option<PathBuf>,
}

/// Which control port may be used.
#[derive(Clone)]
pub(crate) enum Route {
    /// Without an endpoint, Debian's socket or the usual port.
    Any(Option<Endpoint>),
    /// While `tor` is down, any local user can take its port, and must not be handed an onion key.
    Only(ControlPort),
}

impl Control {
    /// Connects and authenticates.
    pub(super) async fn open(route: &Route) -> io::Result<(Self, ControlPort)> {
        let (endpoints, known) = match route {
            Route::Any(None) => (
                vec![Endpoint::unix(SYSTEM_SOCKET), Endpoint::local(9051)],
                None,
            ),
            Route::Any(Some(given)) => (vec![given.clone()], None),
            Route::Only(port) => (vec![port.endpoint.clone()], port.cookie.as_deref()),
        };
        let mut failures = Vec::new();
        for endpoint in endpoints {
            match endpoint.connect().await {
                Ok(stream) => {
                    let mut control = Self(stream);
                    return match control.authenticate(known).await {
                        Ok(cookie) => Ok((control, ControlPort { endpoint, cookie })),
                        Err(error) => Err(io::Error::other(format!(
                            "cannot use `tor`'s control port at {endpoint}: {error}"
                        ))),
                    };
                }
                Err(error) => failures.push(format!("{endpoint} ({error})")),
            }
        }
        Err(io::Error::other(format!(
            "an onion service needs `tor`, and its control port does not answer at {}; {HOW_TO_GET_TOR}. Then let yourself use it with `sudo adduser $USER debian-tor`, and restart the machine. If its control port is elsewhere, give --tor-control",
            failures.join(" or ")
        )))
    }

    /// Sends a command, and returns the lines of its reply without their status (2.3). Events that
    /// come in between are passed over.
    pub(crate) async fn command(&mut self, command: &str) -> io::Result<Vec<Line>> {
        let exchange = async {
            self.0
                .write_all(Zeroizing::new([command, "\r\n"].concat()).as_bytes())
                .await?;
            let mut lines = Vec::new();
            while lines.len() < MAX_REPLY_LINES {
                let line = self.line().await?;
                match line.split_at_checked(4) {
                    Some(("250-", text)) => lines.push(Line::new(text.into())),
                    Some(("250 ", text)) => {
                        lines.push(Line::new(text.into()));
                        return Ok(lines);
                    }
                    Some((status, _)) if status.starts_with("650") => {}
                    // The rest of the line may repeat the command, with a key in it.
                    Some(("550 ", _)) => {
                        return Err(io::Error::other(
                            "another program has this onion address open; stop it",
                        ));
                    }
                    Some((status, _))
                        if status.starts_with('5')
                            && status
                                .bytes()
                                .all(|byte| byte.is_ascii_digit() || byte == b' ') =>
                    {
                        let verb = command.split(' ').next().unwrap_or_default();
                        return Err(io::Error::other(format!(
                            "it refused {verb} with status {}",
                            status.trim()
                        )));
                    }
                    _ => break,
                }
            }
            Err(not_tor())
        };
        timeout(TIMEOUT, exchange).await.map_err(|_| not_tor())?
    }

    /// It reads byte by byte, since a buffered reader would keep a copy.
    pub(super) async fn line(&mut self) -> io::Result<Line> {
        let mut line = Line::new(String::with_capacity(MAX_LINE));
        while line.len() < MAX_LINE {
            match self.0.read_u8().await {
                Ok(b'\n') => return Ok(line),
                Ok(b'\r') => {}
                Ok(byte @ b' '..=b'~') => line.push(byte.into()),
                Ok(_) => break,
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return Err(io::Error::other("it closed the connection"));
                }
                Err(error) => return Err(error),
            }
        }
        Err(not_tor())
    }

    /// Plain `COOKIE` is never used: it would show any file that the other side names (3.24).
    /// Returns the cookie's file. With a `known` one, nothing else will do.
    pub(crate) async fn authenticate(
        &mut self,
        known: Option<&Path>,
    ) -> io::Result<Option<PathBuf>> {
        let info = self.command("PROTOCOLINFO 1").await?;
        let offer = info
            .iter()
            .find_map(|line| line.strip_prefix("AUTH METHODS="))
            .ok_or_else(not_tor)?;
        let (methods, rest) = offer.split_once(' ').unwrap_or((offer, ""));
        let has = |method: &str| methods.split(',').any(|offered| offered == method);
        let file = rest.strip_prefix("COOKIEFILE=").and_then(unquote);
        match file.filter(|_| has("SAFECOOKIE")) {
            file if known.is_some() && file.as_deref() != known => Err(io::Error::other(
                "it does not name the cookie that it had when this home first used it, so it may be another user's program, and was not given the onion key. If you have set `tor` up anew, delete tor.json in this home",
            )),
            Some(file) => {
                let path = file.clone();
                self.prove_cookie(blocking(move || read_cookie(path)).await?)
                    .await?;
                Ok(Some(file))
            }
            None if has("NULL") => self.command("AUTHENTICATE").await.map(|_| None),
            None => Err(io::Error::other(
                "it takes no cookie; add `CookieAuthentication 1` to its torrc, and restart it",
            )),
        }
    }

    async fn prove_cookie(&mut self, cookie: Zeroizing<Vec<u8>>) -> io::Result<()> {
        let ours: [u8; 32] = Random.r#gen();
        let challenge = self
            .command(&format!("AUTHCHALLENGE SAFECOOKIE {}", hex::encode(ours)))
            .await?;
        let field = |name: &str| {
            let mut words = challenge.iter().flat_map(|line| line.split(' '));
            words
                .find_map(|word| hex::decode(word.strip_prefix(name)?).ok())
                .ok_or_else(not_tor)
        };
        let (proof, theirs) = (field("SERVERHASH=")?, field("SERVERNONCE=")?);
        let hash = |direction: &str| {
            let key = format!("Tor safe cookie authentication {direction} hash");
            let hash = Hmac::<Sha256>::new_from_slice(key.as_bytes()).map_err(io::Error::other)?;
            io::Result::Ok(
                hash.chain_update(&*cookie)
                    .chain_update(ours)
                    .chain_update(&theirs),
            )
        };
        hash("server-to-controller")?
            .verify_slice(&proof)
            .map_err(|_| {
                io::Error::other(
                    "it does not know the cookie that it names, so it is not your `tor`",
                )
            })?;
        let answer = hex::encode(hash("controller-to-server")?.finalize().into_bytes());
        self.command(&format!("AUTHENTICATE {answer}"))
            .await
            .map(drop)
    }
}

fn read_cookie(path: PathBuf) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut cookie = Zeroizing::new(vec![0; 32]);
    let read = path
        .metadata()
        .and_then(|facts| match facts.is_file() && facts.len() == 32 {
            true => File::open(&path)?.read_exact(&mut cookie),
            false => Err(io::Error::other("it is not a file of 32 bytes")),
        });
    read.map(|()| cookie).map_err(|error| {
        io::Error::other(format!(
            "cannot read its cookie, {path:?}: {error}; join its group with `sudo adduser $USER debian-tor`, and restart the machine"
        ))
    })
}

/// A quoted string, with the escapes of C that `tor` writes (2.1.1).
fn unquote(text: &str) -> Option<PathBuf> {
    let (mut bytes, mut path) = (text.strip_prefix('"')?.bytes().peekable(), Vec::new());
    loop {
        path.push(match bytes.next()? {
            b'"' => return Some(OsString::from_vec(path).into()),
            b'\\' => match bytes.next()? {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                first @ b'0'..=b'7' => {
                    let rest =
                        std::iter::from_fn(|| bytes.next_if(|byte| matches!(byte, b'0'..=b'7')));
                    rest.take(2)
                        .fold(first - b'0', |value, digit| value << 3 | (digit - b'0'))
                }
                other => other,
            },
            byte => byte,
        });
    }
}

pub(super) fn not_tor() -> io::Error {
    io::Error::other(
        "it does not answer as a control port does; give --tor-control the ControlPort from `tor`'s torrc",
    )
}
