//! What an owner keeps of a switch whose trigger is with a keeper: whom to ask, and what it last said.

use std::{io, path::PathBuf, time::Duration};

use panini_protocol::{AnycastId, errand::Standing};
use serde::{Deserialize, Serialize};

use super::kept::Stage;
use crate::home::{
    Card, Home, disk,
    record::{self, Hex, Moment, Text},
};

/// How long a ticket is kept after its switch has ended.
const MEMORY: Duration = Duration::from_secs(30 * 24 * 3600);

#[derive(Clone)]
pub(in crate::home) struct Tickets(PathBuf);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Ticket {
    pub(super) anycast: Text<AnycastId>,
    pub(super) keeper: Text<Card>,
    pub(super) salt: Hex<16>,
    stage: Stage,
    /// Once it is no longer armed, when the keeper said so.
    deadline: Moment,
    /// Those waited for while it fires, and then those who had erased the body.
    receivers: usize,
}

impl Ticket {
    pub(super) fn standing(&self) -> Standing {
        self.stage
            .standing(self.deadline, self.receivers, self.receivers)
    }

    pub(super) fn is_live(&self) -> bool {
        self.stage.is_live()
    }

    pub(super) fn note(&mut self, standing: Standing) {
        let now = Moment::now();
        (self.stage, self.deadline, self.receivers) = match standing {
            Standing::Armed { left } => (Stage::Armed, now.after(left), 0),
            Standing::Firing { waiting } => (Stage::Firing, now, waiting),
            Standing::Fired { missed } => (Stage::Fired, now, missed),
            Standing::Disarmed => (Stage::Disarmed, now, 0),
            Standing::Stopped => (Stage::Stopped, now, 0),
        };
    }
}

impl Tickets {
    pub(in crate::home) fn of(home: &Home) -> Self {
        Self(home.folder.join("switches").join("entrusted"))
    }

    pub(in crate::home) fn issue(
        &self,
        id: AnycastId,
        keeper: Card,
        salt: Hex<16>,
        after: Duration,
    ) -> io::Result<()> {
        for old in self.all()? {
            if !old.is_live() && old.deadline.age() > MEMORY {
                self.remove(old.anycast.0)?;
            }
        }
        self.write(&Ticket {
            anycast: Text(id),
            keeper: Text(keeper),
            salt,
            stage: Stage::Armed,
            deadline: Moment::now().after(after),
            receivers: 0,
        })
    }

    pub(super) fn all(&self) -> io::Result<Vec<Ticket>> {
        record::read_all(&self.0)
    }

    pub(super) fn read(&self, id: AnycastId) -> io::Result<Option<Ticket>> {
        record::read(&self.file(id))
    }

    pub(super) fn write(&self, ticket: &Ticket) -> io::Result<()> {
        let _lock = disk::lock(&self.0)?;
        record::write(&self.file(ticket.anycast.0), ticket)
    }

    pub(super) fn remove(&self, id: AnycastId) -> io::Result<()> {
        disk::remove(&self.file(id))
    }

    fn file(&self, id: AnycastId) -> PathBuf {
        self.0.join(format!("{id}.json"))
    }
}
