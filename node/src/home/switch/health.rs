//! Which receivers still hold the body of an armed switch.
//!
//! The question is a repeat of the deposit, which every release answers, and which changes nothing.
//! No receiver has a wrapped key before the switch fires, so no answer can depend on the pick.

use futures::future::join_all;
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    request::{Answer, Body, PeerRequest, RequestKind},
};

use super::{
    contact::Contact,
    switches::{Switches, TIMEOUT},
};
use crate::{
    Peer,
    home::{Error, Result},
    transport::{RequestClient, reason},
};

/// What one receiver says of a switch's body.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BodyCheck {
    /// The receiver's key.
    pub receiver: PublicIdentity,
    /// Its name, unless an earlier release armed the switch.
    pub name: Option<String>,
    /// Where it was asked, which is where the trigger will be sent.
    pub address: String,
    /// Whether it holds the body. This is absent if it did not say.
    pub holds_body: Option<bool>,
    /// Unless it holds the body, what is wrong, in words.
    pub problem: Option<String>,
}

impl Switches {
    /// Asks each receiver of one of this home's armed switches whether it still holds the body. If the
    /// pick falls on one that does not, that copy of the message is lost.
    pub async fn health(&self, id: AnycastId) -> Result<Vec<BodyCheck>> {
        let (message, contacts) = match self.kept.read(self.own(), id)? {
            Some(switch) => (Some(switch.message), switch.contacts()),
            None => {
                let switch = self.refresh_receivers(self.entrusted_switch(id)?).await;
                (switch.message, switch.contacts)
            }
        };
        let message = message.ok_or_else(|| {
            Error::peer("its receivers are not known here, and the keeper did not list them; it may be away, or its `panini` may need upgrading")
        })?;
        let client = &RequestClient::new(self.home.identity()?, TIMEOUT)?;
        let kind = RequestKind::Deposit {
            body: Body {
                size: 0,
                digest: Default::default(),
                chunked: true,
            },
            commitment: Default::default(),
            keeper: self.own(),
        };
        let question = &client.sign(PeerRequest {
            anycast: id,
            message: message.0,
            kind,
        });
        let check = async |Contact { key, address, name }: Contact| {
            let peer = Peer {
                identity: key.0,
                address,
            };
            let (holds_body, problem) = match client.send(&peer, question, None).await {
                Ok(Answer::Done) => (Some(true), None),
                Ok(Answer::Refused(Refusal::NoKey) | Answer::SendFrom(_)) => {
                    (Some(false), Some("it has lost or erased the body".into()))
                }
                failure => (None, Some(reason(&failure))),
            };
            BodyCheck {
                receiver: key.0,
                name,
                address: peer.address,
                holds_body,
                problem,
            }
        };
        Ok(join_all(contacts.into_iter().map(check)).await)
    }
}
