//! An onion service's descriptor, which says where in Tor the service can be met.
//!
//! `tor` keeps one until those relays refuse it. After a power cut they go on accepting for a machine
//! that has come back elsewhere, so dials can hang for minutes unless it is fetched again.

use std::io;

use super::{
    control::{Control, Route, SYSTEM_SOCKET},
    endpoint::Endpoint,
    socks::given_socks,
    state::given_control,
};

const SERVICE_ID_LENGTH: usize = 56;

/// Asks `tor` to fetch the descriptor behind `host:port` again, and does not wait for the result.
pub(crate) async fn refetch_descriptor(address: &str) -> io::Result<()> {
    let (Some(service), Some(endpoint)) = (
        service_id(address),
        confidant(given_control(), given_socks().is_some()),
    ) else {
        return Ok(());
    };
    let (mut control, _) = Control::open(&Route::Any(Some(endpoint))).await?;
    control.command(&format!("HSFETCH {service}")).await?;
    Ok(())
}

/// The control port that may learn whom this process dials. Any local user can take the usual TCP port,
/// and beside another SOCKS port the system's socket is that of another `tor`.
fn confidant(given: Option<Endpoint>, has_other_socks: bool) -> Option<Endpoint> {
    given.or_else(|| (!has_other_socks).then(|| Endpoint::unix(SYSTEM_SOCKET)))
}

fn service_id(address: &str) -> Option<String> {
    let host = address.rsplit_once(':')?.0.to_ascii_lowercase();
    let name = host.trim_end_matches('.').strip_suffix(".onion")?;
    let id = name.rsplit('.').next()?;
    (id.len() == SERVICE_ID_LENGTH && id.bytes().all(|byte| byte.is_ascii_alphanumeric()))
        .then(|| id.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_but_a_service_id_goes_into_the_command() {
        let id = "a2".repeat(28);
        for address in [
            format!("{id}.onion:7401"),
            format!("www.{}.ONION.:1", id.to_uppercase()),
        ] {
            assert_eq!(service_id(&address), Some(id.clone()));
        }
        for address in [
            format!("{id}.example:7401"),
            format!("{}\r\nQUIT.onion:7401", &id[6..]),
            "short.onion:7401".into(),
        ] {
            assert_eq!(service_id(&address), None);
        }
    }

    #[test]
    fn a_control_port_that_anyone_could_take_does_not_learn_who_is_dialled() {
        let given = Some(Endpoint::local(9151));
        assert_eq!(confidant(given.clone(), true), given);
        assert_eq!(confidant(None, false), Some(Endpoint::unix(SYSTEM_SOCKET)));
        assert_eq!(confidant(None, true), None);
    }
}
