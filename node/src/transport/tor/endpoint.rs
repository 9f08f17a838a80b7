//! Where `tor` listens.

use std::{fmt, io, path::PathBuf, str::FromStr};

use tokio::net::{TcpStream, UnixStream};

use crate::system::Stream;

/// What an error says when no `tor` answers.
pub(super) const HOW_TO_GET_TOR: &str = "install it with `sudo apt install tor` or your system's package of that name, and start it with `sudo systemctl start tor`";

/// A port of `tor`'s. It parses from `host:port`, from a port on 127.0.0.1, or from the path of a
/// Unix socket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint(Place);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Place {
    Tcp(String),
    Unix(PathBuf),
}

impl Endpoint {
    pub(super) fn local(port: u16) -> Self {
        Self(Place::Tcp(format!("127.0.0.1:{port}")))
    }

    pub(super) fn unix(path: &str) -> Self {
        Self(Place::Unix(path.into()))
    }

    /// Any local user can listen at a TCP port while `tor` is down. A socket's folder has an owner.
    pub(crate) fn is_tcp(&self) -> bool {
        matches!(self.0, Place::Tcp(_))
    }

    /// Text that parses to the same endpoint, in any working folder.
    pub(crate) fn to_absolute(&self) -> io::Result<String> {
        Ok(match &self.0 {
            Place::Tcp(address) => address.clone(),
            Place::Unix(path) => format!("unix:{}", std::path::absolute(path)?.display()),
        })
    }

    pub(super) async fn connect(&self) -> io::Result<Stream> {
        match &self.0 {
            Place::Tcp(address) => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                Ok(Box::new(stream))
            }
            Place::Unix(path) => Ok(Box::new(UnixStream::connect(path).await?)),
        }
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let is_port = |port: &str| port.parse::<u16>().ok().filter(|port| *port > 0);
        match (
            text.strip_prefix("unix:"),
            is_port(text),
            text.rsplit_once(':'),
        ) {
            (Some(path), ..) if !path.is_empty() => Ok(Self::unix(path)),
            _ if text.contains('/') && !text.contains("://") => Ok(Self::unix(text)),
            (_, Some(port), _) => Ok(Self::local(port)),
            (.., Some((host, port)))
                if !host.is_empty()
                    && !host.contains('/')
                    && !is_onion_host(host)
                    && is_port(port).is_some() =>
            {
                Ok(Self(Place::Tcp(text.into())))
            }
            _ => Err(
                "it must be a host and a port, such as 127.0.0.1:9050, or the path of a socket, such as /run/tor/control",
            ),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Place::Tcp(address) => f.write_str(address),
            Place::Unix(path) => path.display().fmt(f),
        }
    }
}

/// By RFC 7686, no name under `.onion` may go to DNS, however it is spelt.
pub(super) fn is_onion_host(host: &str) -> bool {
    let last = host
        .trim_matches(['[', ']'])
        .trim_end_matches('.')
        .rsplit('.')
        .next();
    last.is_some_and(|label| label.eq_ignore_ascii_case("onion"))
}
