//! An onion service that lasts as long as its connection to `tor`'s control port (`ADD_ONION`).

use std::{io, net::SocketAddr, time::Duration};

use panini_protocol::SecretBytes;
use tokio_util::task::AbortOnDropHandle;
use zeroize::Zeroizing;

use super::{
    control::{Control, ControlPort, Line, Route, not_tor},
    state,
};
use crate::system;

/// The port in every onion address. It is opened nowhere.
const PORT: u16 = 7401;
const KEY_TYPE: &str = "ED25519-V3:";
/// The first byte of a stored key.
const FORMAT: u8 = 1;
const RETRY: Duration = Duration::from_secs(5);
/// How often `tor` is asked whether it has a network.
const STATE_PAUSE: Duration = Duration::from_secs(20);

/// An onion service's name and secret key, as `tor` gave them.
pub(crate) struct OnionKey {
    service: String,
    /// In base64.
    secret: Line,
}

/// An onion address that leads to a local port. Dropping it takes the address offline.
pub struct OnionService {
    has_network: bool,
    _task: AbortOnDropHandle<()>,
}

impl OnionKey {
    /// The service that `tor` makes for it ends at once, with the connection.
    pub(crate) async fn generate(route: &Route) -> io::Result<(Self, ControlPort)> {
        let command = format!("ADD_ONION NEW:ED25519-V3 Port={PORT},127.0.0.1:9");
        let (mut control, port) = Control::open(route).await?;
        let reply = control.command(&command).await?;
        let field = |name: &str| reply.iter().find_map(|line| line.strip_prefix(name));
        let key = || {
            Self::checked(
                field("ServiceID=")?,
                field("PrivateKey=")?.strip_prefix(KEY_TYPE)?,
            )
        };
        Ok((key().ok_or_else(not_tor)?, port))
    }

    /// Both end up in commands, so they may hold nothing else than their alphabets.
    fn checked(service: &str, secret: &str) -> Option<Self> {
        let is_service = service.len() == 56
            && service
                .bytes()
                .all(|byte| matches!(byte, b'a'..=b'z' | b'2'..=b'7'));
        let is_secret = (86..=88).contains(&secret.len())
            && secret
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte));
        (is_service && is_secret).then(|| Self {
            service: service.into(),
            secret: Line::new(secret.into()),
        })
    }

    /// `host:port`, for a card.
    pub(crate) fn address(&self) -> String {
        format!("{}.onion:{PORT}", self.service)
    }

    pub(crate) fn to_bytes(&self) -> SecretBytes {
        [
            &[FORMAT],
            self.service.as_bytes(),
            b" ",
            self.secret.as_bytes(),
        ]
        .concat()
        .into()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (service, secret) = str::from_utf8(bytes.strip_prefix(&[FORMAT])?)
            .ok()?
            .split_once(' ')?;
        Self::checked(service, secret)
    }
}

impl OnionService {
    /// Whether `tor` had a network when the service began. Any change of that is logged.
    pub fn has_network(&self) -> bool {
        self.has_network
    }

    /// Returns once `tor` has taken the service, with the control port that it used. If `tor`
    /// restarts, the service is added again, there and nowhere else.
    pub(crate) async fn start(
        key: OnionKey,
        route: &Route,
        target: SocketAddr,
    ) -> io::Result<(Self, ControlPort)> {
        let (mut control, port) = add(&key, route, target).await?;
        let route = Route::Only(port.clone());
        let mut has_network = note_state(&route, true).await;
        let began_with_network = has_network;
        let task = system::spawn(async move {
            let serving = async {
                loop {
                    let error = watch(control, &key).await;
                    tracing::warn!(
                        "lost `tor`, so nobody can reach this listener until it is back: {error}"
                    );
                    control = add_again(&key, &route, target).await;
                }
            };
            let asking = async {
                loop {
                    tokio::time::sleep(STATE_PAUSE).await;
                    has_network = note_state(&route, has_network).await;
                }
            };
            futures::future::join::<_, _>(serving, asking).await.0
        });
        let service = Self {
            has_network: began_with_network,
            _task: AbortOnDropHandle::new(task),
        };
        Ok((service, port))
    }
}

/// Returns whether `tor` has a network, and logs that if it is news. A filter before the control
/// port may refuse the question.
async fn note_state(route: &Route, had_network: bool) -> bool {
    let Ok(trouble) = state::ask(route).await else {
        return had_network;
    };
    match (&trouble, had_network) {
        (Some(trouble), true) => {
            tracing::warn!("nobody can reach this listener, because {trouble}")
        }
        (None, false) => tracing::info!("`tor` has a network now"),
        _ => {}
    }
    trouble.is_none()
}

async fn add_again(key: &OnionKey, route: &Route, target: SocketAddr) -> Control {
    let mut told = String::new();
    loop {
        tokio::time::sleep(RETRY).await;
        match add(key, route, target).await {
            Ok((control, _)) => return control,
            Err(error) if error.to_string() == told => {}
            Err(error) => {
                told = error.to_string();
                tracing::warn!("{told}");
            }
        }
    }
}

async fn add(
    key: &OnionKey,
    route: &Route,
    target: SocketAddr,
) -> io::Result<(Control, ControlPort)> {
    let (mut control, port) = Control::open(route).await?;
    let ports = format!(" Port={PORT},{target}");
    let command = Zeroizing::new(["ADD_ONION ", KEY_TYPE, &key.secret, &ports].concat());
    let refused = |error: io::Error| {
        io::Error::other(format!("`tor` did not take the onion service: {error}"))
    };
    control
        .command("SETEVENTS HS_DESC")
        .await
        .map_err(refused)?;
    let reply = control.command(&command).await.map_err(refused)?;
    match reply
        .iter()
        .any(|line| line.strip_prefix("ServiceID=") == Some(&key.service))
    {
        true => Ok((control, port)),
        false => Err(io::Error::other(
            "the onion key in this home is for another address; restore onion.key, or delete it and run `panini card --tor`",
        )),
    }
}

/// Says when the service can be found, and returns when the connection ends.
async fn watch(mut control: Control, key: &OnionKey) -> io::Error {
    let (uploaded, mut is_published) = (format!("650 HS_DESC UPLOADED {} ", key.service), false);
    loop {
        match control.line().await {
            Ok(line) if !is_published && line.starts_with(&uploaded) => {
                is_published = true;
                tracing::info!("reachable over Tor at {}", key.address());
            }
            Ok(_) => {}
            Err(error) => return error,
        }
    }
}
