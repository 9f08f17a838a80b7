//! A sender and its receivers, and the promises about what reaches their inboxes.

use std::{cell::Cell, collections::BTreeSet, io::Cursor, rc::Rc, sync::Arc, time::Duration};

use rand::RngCore;

use super::{
    network::Network,
    party::{Party, Service},
    world::{World, lock},
};
use crate::home::{Card, Message};

pub struct Group {
    pub world: Arc<World>,
    pub network: Arc<Network>,
    pub sender: Rc<Party>,
    pub receivers: Vec<Rc<Party>>,
    pub actual: usize,
    pub secret: Vec<u8>,
    /// A receiver has been restored, or has lost a file, and may so have forgotten what it was sent.
    pub has_forgetful_receiver: Cell<bool>,
}

impl Group {
    pub async fn new(world: &Arc<World>, senders_service: Service) -> Self {
        let network = Arc::default();
        let (sender, mut receivers) = (
            Party::new("sender", senders_service, world, &network).await,
            Vec::new(),
        );
        for index in 0..2 + usize::from(world.one_in(4)) {
            let (name, service) = (format!("receiver-{index}"), Service::Listen(sender.card()));
            receivers.push(Party::new(&name, service, world, &network).await);
        }
        // Now and then it takes several chunks.
        let mut secret = vec![0; world.pick(0..if world.one_in(10) { 150_000 } else { 100 })];
        lock(&world.rng).fill_bytes(&mut secret);
        let actual = world.pick(1..receivers.len());
        Self {
            world: world.clone(),
            network,
            sender,
            receivers,
            actual,
            secret,
            has_forgetful_receiver: false.into(),
        }
    }

    pub fn parties(&self) -> Vec<Rc<Party>> {
        [&self.receivers[..], std::slice::from_ref(&self.sender)].concat()
    }

    pub fn cards(&self) -> Vec<Card> {
        self.receivers.iter().map(|party| party.card()).collect()
    }

    pub fn message(&self) -> Message {
        Message::from_reader(Cursor::new(self.secret.clone()))
    }

    /// Checks the first two promises, and returns how many receivers have the message.
    pub fn readers(&self) -> usize {
        let inboxes: Vec<_> = self.receivers.iter().map(|party| party.inbox()).collect();
        let is_exact = inboxes.iter().flatten().all(|file| *file == self.secret);
        self.world.require(
            is_exact,
            "promise 1: an inbox holds other bytes than were given",
        );
        self.world.require(
            self.has_forgetful_receiver.get() || inboxes.iter().all(|inbox| inbox.len() <= 1),
            "promise 4: it arrived twice",
        );
        let draws = BTreeSet::from_iter(
            lock(&self.world.openings)
                .iter()
                .map(|opening| opening.1.clone()),
        );
        let readers = inboxes.iter().filter(|inbox| !inbox.is_empty()).count();
        self.world.require(
            draws.len() <= 1 && readers <= self.actual,
            "promise 2: it was drawn twice",
        );
        readers
    }

    /// Waits until the message is with as many as were asked for, and fails if that takes too long.
    pub async fn expect_delivery(&self, limit: Duration, promise: &str) {
        let deadline = self.world.now() + limit;
        while self.readers() < self.actual {
            self.world.require(self.world.now() < deadline, promise);
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
    }

    /// Neither a power cut nor a restart may take a message away, or bring it again.
    pub async fn expect_no_change_after_a_power_cut(&self, parties: &[Rc<Party>]) {
        let readers = self.readers();
        parties.iter().for_each(|party| party.machine.cut_power());
        super::faults::calm(&self.world, parties).await;
        self.world.require(
            self.readers() >= readers,
            "promise 1: a power cut took the message away",
        );
    }
}
