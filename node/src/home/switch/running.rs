//! `panini switch run`: firing this machine's switches, reminding their owner, and carrying word of
//! her disarmings.

use std::{io, time::Duration};

use panini_protocol::{AnycastId, PublicIdentity, request::Standing};

use super::{firing::Firing, kept_switch::KeptSwitch, reminders::Reminders, switches::Switches};
use crate::{
    home::{
        Result,
        events::{self, EventHandler},
        storage::disk,
    },
    system::File,
};

impl Switches {
    /// Fires the switches whose trigger is here as they fall due, and retries each receiver until
    /// it has answered. Unless `forever`, it returns once none is armed or firing. It also
    /// tries those who have not heard of a disarming.
    pub async fn run(&self, forever: bool) -> Result<()> {
        self.fire(forever, events::ignore()).await
    }

    /// Like [`Self::run`], and tells of reminders and firings. It also reminds of this home's
    /// switches that are with keepers, and does not return while such a reminder is to come.
    ///
    /// With a [locked identity](crate::home::Home::is_identity_locked) it can fire nothing.
    /// It then only reminds, and fails if a switch here would have to be fired.
    pub async fn run_and_tell(&self, forever: bool, on_event: EventHandler) -> Result<()> {
        let reminding = async {
            Reminders::new(on_event.clone())
                .watch_entrusted(self.entrusted.clone(), self.own(), forever)
                .await;
            Ok(())
        };
        if self.home.is_identity_locked() && !self.kept.all()?.iter().any(KeptSwitch::is_live) {
            return reminding.await;
        }
        futures::future::try_join(self.fire(forever, on_event.clone()), reminding)
            .await
            .map(drop)
    }

    async fn fire(&self, forever: bool, on_event: EventHandler) -> Result<()> {
        // Without it, only `is_running` is wrong, and a full disk must not defuse a switch.
        let _beacon = self
            .beacon()
            .and_then(|file| file.lock_shared().map(|()| file));
        let firing = Firing::new(&self.home, self.kept.clone(), on_event)?;
        futures::future::join(firing.serve(|_| true, forever), self.keep_carrying(forever))
            .await
            .1?;
        // A damaged record was passed over, and must not pass for one that has ended.
        self.kept
            .damaged()?
            .first()
            .map_or(Ok(()), |path| Err(disk::damaged(path).into()))
    }

    /// The time until a switch's deadline, for as long as its reminder holds.
    #[doc(hidden)]
    pub fn time_to_remind(&self, owner: PublicIdentity, id: AnycastId) -> Option<Duration> {
        let (standing, remind) = match self.kept.read(owner, id).ok()? {
            Some(switch) => (switch.standing(), switch.remind),
            None => self
                .entrusted
                .read(id)
                .ok()?
                .map(|switch| (switch.own_standing(), switch.remind))?,
        };
        match standing {
            Standing::Armed { left } if left <= remind? => Some(left),
            _ => None,
        }
    }

    /// Whether some process is in [`Self::run`].
    pub fn is_running(&self) -> bool {
        self.beacon()
            .and_then(|file| file.try_lock())
            .is_ok_and(|is_free| !is_free)
    }

    fn beacon(&self) -> io::Result<File> {
        disk::open(&self.home.folder.join("switch.lock"))
    }
}
