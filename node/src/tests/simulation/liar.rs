//! A keeper that says anything to any question, and releases or withdraws its share when it likes.

use std::{
    cell::{Cell, RefCell},
    io,
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use futures::{StreamExt, future::join_all};
use panini_protocol::{
    AnycastId, PublicIdentity, Refusal,
    request::{
        Answer, MessageId, PeerRequest, RequestKind, Standing, SwitchRequest, Token, TokenLock,
        Trigger,
    },
};

use super::{network::BAIT, world::World};
use crate::{
    home::{Card, Home, Result},
    system::Random,
    transport::{Acceptor, Credentials, Link, RequestClient},
};

pub struct Liar {
    world: Arc<World>,
    owner: PublicIdentity,
    /// It is honest until it has its share, or nothing would be armed.
    pub is_lying: Cell<bool>,
    held: RefCell<Option<Held>>,
}

#[derive(Clone)]
struct Held {
    id: AnycastId,
    message: MessageId,
    trigger: Trigger,
    lock: TokenLock,
    note: Bytes,
    /// The real one if it was shown that, or else its best guess.
    token: Token,
}

impl Liar {
    pub fn new(world: &Arc<World>, owner: &Card) -> Rc<Self> {
        Rc::new(Self {
            world: world.clone(),
            owner: owner.identity(),
            is_lying: false.into(),
            held: None.into(),
        })
    }

    pub async fn serve(&self, home: &Home, port: Box<dyn Acceptor>) -> Result<()> {
        let identity = home.identity()?;
        let mut credentials = Credentials::new(&identity)?;
        let mut servers = Vec::new();
        for is_revised in [true, false] {
            credentials.is_revised = is_revised;
            servers.push(credentials.acceptor(|_| true)?);
        }
        let talk = async |stream| {
            let poses_as_older = self.is_lying.get() && self.world.one_in(10);
            let (mut link, _) = Link::accept(&servers[usize::from(poses_as_older)], stream).await?;
            let request = PeerRequest::verify(&link.reader.frame().await?, &self.owner).unwrap();
            match self.answer(&request) {
                Some(answer) => {
                    link.writer
                        .close_with(request.answer(answer, &identity))
                        .await
                }
                None => io::Result::Ok(()),
            }
        };
        let streams =
            futures::stream::unfold(&port, async |port| Some((port.accept().await.ok()?, port)));
        streams
            .for_each_concurrent(None, async |stream| drop(talk(stream).await))
            .await;
        Ok(())
    }

    /// Releases its share, withdraws it, or shows its token, to some of the receivers.
    pub async fn act(&self, home: Home, receivers: Vec<Card>, only_releases: bool) -> Result<()> {
        let Some(Held {
            id,
            message,
            trigger,
            token,
            ..
        }) = self.held.borrow().clone()
        else {
            return Ok(());
        };
        let (owner, wrapped_keys) = (self.owner, trigger.wrapped_keys);
        let kind = match self.world.pick(0..6) {
            5 if !only_releases => RequestKind::NewLock {
                owner,
                lock: TokenLock {
                    digest: token.digest(),
                    voucher: [0; 32],
                },
            },
            3 if !only_releases => RequestKind::Withdraw { owner },
            4 if !only_releases => RequestKind::ShowToken { owner, token },
            _ => RequestKind::Release {
                owner,
                wrapped_keys,
            },
        };
        let client = RequestClient::new(home.identity()?, Duration::from_secs(2))?;
        let request = client.sign(PeerRequest {
            anycast: id,
            message,
            kind,
        });
        let chosen = receivers
            .iter()
            .filter(|_| only_releases || !self.world.one_in(4));
        join_all(chosen.map(async |card| client.send(&card.peer().unwrap(), &request, None).await))
            .await;
        Ok(())
    }

    fn answer(&self, request: &PeerRequest) -> Option<Answer> {
        let (RequestKind::Switch(kind), mut held) = (&request.kind, self.held.borrow_mut()) else {
            unreachable!("a keeper is asked about switches");
        };
        match (kind, &mut *held) {
            (SwitchRequest::EntrustLocked(trigger, lock, note), held @ None) => {
                *held = Some(Held {
                    id: request.anycast,
                    message: request.message,
                    trigger: trigger.clone(),
                    lock: *lock,
                    note: note.clone(),
                    token: Token([0; 32].into()),
                })
            }
            (SwitchRequest::ShowToken(token), Some(held)) => held.token = token.clone(),
            (SwitchRequest::Relock { lock, .. }, Some(held)) => held.lock = *lock,
            (SwitchRequest::CheckIn(proof), Some(held)) if !held.token.opens(&held.lock) => {
                held.token = Token::from_passphrase(proof)
            }
            _ => {}
        }
        let Some(held) = &*held else {
            return Some(Answer::Done);
        };
        let proof = |was_late| Answer::Token {
            token: held.token.clone(),
            voucher: held.lock.voucher,
            was_late,
        };
        if !self.is_lying.get() || self.world.one_in(2) {
            // What its owner hopes to hear.
            return Some(match kind {
                SwitchRequest::Ask => Answer::Done,
                SwitchRequest::ShowToken(_) => proof(false),
                SwitchRequest::Disarm(_) => Answer::Standing(Standing::Disarmed),
                SwitchRequest::List => Answer::Switches(vec![held.id]),
                SwitchRequest::CheckInFor(_, left) => {
                    Answer::Standing(Standing::Armed { left: *left })
                }
                SwitchRequest::Relock { .. } => Answer::Receivers(held.message, Vec::new()),
                SwitchRequest::Note => Answer::Note(held.note.clone()),
                SwitchRequest::Receivers => Answer::Receivers(
                    held.message,
                    held.trigger
                        .receivers
                        .iter()
                        .map(|(key, _)| (*key, BAIT.into()))
                        .collect(),
                ),
                _ => Answer::Standing(Standing::Armed {
                    left: held.trigger.after,
                }),
            });
        }
        self.world.note("[a lie]");
        let refusals = [
            Refusal::NoKey,
            Refusal::Damaged,
            Refusal::WrongPassphrase,
            Refusal::NotAllowed,
            Refusal::Storage,
        ];
        Some(match self.world.pick(0..14) {
            0 => Answer::Standing(Standing::Armed {
                left: self.world.up_to(20),
            }),
            1 => Answer::Standing(Standing::Armed {
                left: Duration::MAX,
            }),
            2 => Answer::Standing(Standing::Firing { waiting: 1 }),
            3 => Answer::Standing(Standing::Fired { missed: 0 }),
            4 | 5 => Answer::Standing(Standing::Disarmed),
            6 => Answer::Standing(Standing::Stopped),
            7 | 8 => proof(self.world.one_in(4)),
            9 | 10 => Answer::Refused(refusals[self.world.pick(0..refusals.len())]),
            11 => Answer::Switches(vec![AnycastId::random(&mut Random), held.id]),
            12 => Answer::Note(self.world.bytes::<80>().to_vec().into()),
            _ => return None,
        })
    }
}
