//! A dedicated mixer with a modified program, which spoils its turn in every round.

use std::{
    cell::RefCell,
    collections::HashMap,
    io,
    rc::Rc,
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::Bytes;
use futures::StreamExt;
use panini_protocol::{
    AnycastId, Identity, PublicIdentity, Refusal,
    receiver::{Receiver, Response, Step},
    request::{Answer, PeerRequest, RequestKind},
    testbed::{Message, Misconduct, Secret, ShuffleMessage, Transcript},
};

use super::{party::Party, world::lock};
use crate::{
    system::Random,
    transport::{Credentials, Link},
};

struct LyingMixer {
    identity: Arc<Identity>,
    sender: PublicIdentity,
    misconduct: Misconduct,
    rounds: HashMap<AnycastId, Round>,
}

struct Round {
    honest: Receiver,
    layer_secret: Arc<Mutex<Vec<u8>>>,
    transcript: Transcript,
    /// Its replies to the request for a key and to the batch, for a sender that asks again.
    replies: [Option<Bytes>; 2],
}

/// Has `party`, which runs no service of its own, listen as such a mixer.
pub fn start(party: &Rc<Party>, sender: PublicIdentity, misconduct: Misconduct) {
    let (process, home) = (party.machine.start(), party.home.borrow().clone());
    let network = &party.machine.network;
    let port = network.listen(home.card().address().unwrap(), process.endpoint());
    tokio::task::spawn_local(process.run(async move {
        let identity = home.identity().unwrap();
        let server = Credentials::new(&identity)
            .unwrap()
            .acceptor(|_| true)
            .unwrap();
        let mixer = RefCell::new(LyingMixer {
            identity: identity.clone(),
            sender,
            misconduct,
            rounds: HashMap::new(),
        });
        let talk = async |stream| -> io::Result<()> {
            let (mut link, _) = Link::accept(&server, stream).await?;
            let request = PeerRequest::verify(&link.reader.frame().await?, &sender).unwrap();
            let answer = match &request.kind {
                RequestKind::Visit { step, .. } => mixer.borrow_mut().answer(step),
                _ => Answer::Refused(Refusal::NoKey),
            };
            link.writer
                .close_with(request.answer(answer, &identity))
                .await
        };
        futures::stream::unfold(&port, async |port| Some((port.accept().await.ok()?, port)))
            .for_each_concurrent(None, async |stream| drop(talk(stream).await))
            .await;
    }));
}

impl LyingMixer {
    fn answer(&mut self, step: &Bytes) -> Answer {
        let (id, message) = Message::verify(step, &self.sender).unwrap();
        let round = self
            .rounds
            .entry(id)
            .or_insert_with(|| Round::new(&self.identity));
        let is_turn = matches!(message, Message::Shuffle(ShuffleMessage::MixerBatch(..)));
        let reply = round.replies[usize::from(is_turn)].get_or_insert_with(|| {
            round.transcript.hear(&self.sender, &message);
            let accepted = round
                .honest
                .accept(&self.sender, step, Duration::ZERO, &mut Random);
            let Ok(Step::Respond(Response::Reply { frame, .. } | Response::Close { frame, .. })) =
                accepted
            else {
                panic!("a mixer was asked out of turn");
            };
            let Ok((_, Message::Shuffle(honest))) =
                Message::verify(&frame, &self.identity.public())
            else {
                panic!("a mixer has refused");
            };
            let secrets = (&*self.identity, &[][..], &lock(&round.layer_secret)[..]);
            let lie = self
                .misconduct
                .alter(&honest, &round.transcript, secrets, &mut Random);
            lie.map_or(frame, |lie| Message::Shuffle(lie).sign(id, &self.identity))
        });
        Answer::Step(reply.clone())
    }
}

impl Round {
    fn new(identity: &Arc<Identity>) -> Self {
        let (mut honest, layer_secret) =
            (Receiver::new(identity.clone()), Arc::<Mutex<_>>::default());
        let noted = layer_secret.clone();
        honest.expose_to(Some(Arc::new(move |kind, bytes: &[u8]| {
            if matches!(kind, Secret::Layer) {
                *lock(&noted) = bytes.to_vec();
            }
        })));
        Self {
            honest,
            layer_secret,
            transcript: Transcript::default(),
            replies: [None, None],
        }
    }
}
