//! What has really happened to a switch's parties, and so which of the guide's assumptions still hold.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use super::{
    backups::own_files,
    liar::Liar,
    party::Party,
    world::{World, lock},
};

/// Whoever holds a share. For a switch without a keeper, that is its owner.
pub struct Holder {
    pub party: Rc<Party>,
    pub liar: Option<Rc<Liar>>,
    has_released: Cell<bool>,
    /// It was restored or damaged after it had released its share.
    has_forgotten_release: Cell<bool>,
    /// When it was restored, and whether it could not notice that.
    restores: RefCell<Vec<(Duration, bool)>>,
}

impl Holder {
    pub fn new(party: Rc<Party>, liar: Option<Rc<Liar>>) -> Self {
        Self {
            party,
            liar,
            has_released: false.into(),
            has_forgotten_release: false.into(),
            restores: Vec::new().into(),
        }
    }

    /// Whether it has ever begun to fire, going by its disk.
    pub fn has_released(&self) -> bool {
        let disk = lock(&self.party.machine.disk);
        let shows = |name: &String| {
            let node = disk
                .under("/home")
                .find(|(found, _)| *found == name)
                .unwrap()
                .1;
            let text = String::from_utf8_lossy(&node.bytes().unwrap()).into_owned();
            name.ends_with(".firing")
                || ["firing", "fired", "stopped"]
                    .iter()
                    .any(|stage| text.contains(&format!("\"stage\": \"{stage}\"")))
        };
        self.has_released.set(
            self.has_released.get() || own_files(&disk, &["/switches/kept/"]).iter().any(shows),
        );
        self.has_released.get()
    }

    pub fn keeps_nothing(&self) -> bool {
        own_files(&lock(&self.party.machine.disk), &["/switches/kept/"]).is_empty()
    }

    /// It knows only the usual period, like a keeper that has noticed a restore.
    pub fn has_got_its_share_late(&self, at: Duration) {
        self.restores.borrow_mut().push((at, false));
    }

    /// Call this before its home is restored or damaged.
    pub fn is_about_to_forget(&self, restore: Option<(Duration, bool)>) {
        self.has_forgotten_release.set(self.has_released());
        self.restores.borrow_mut().extend(restore);
    }

    /// Whether it counts as lying, for what it said at `since`. A keeper that notices a restore still
    /// honours a usual check-in, and only what outlasts that is lost on it.
    pub fn counts_as_lying(&self, since: Duration, outlasts_period: bool) -> bool {
        let breaks_word = |(at, is_unnoticed): &(Duration, bool)| {
            *at >= since && (*is_unnoticed || outlasts_period)
        };
        self.liar.is_some()
            || self.has_forgotten_release.get()
            || self.restores.borrow().iter().any(breaks_word)
    }
}

/// What a command has told the owner: nothing fires until then, unless more than so many lie.
pub struct Assurance {
    pub since: Duration,
    pub until: Duration,
    pub liars: usize,
    pub promise: &'static str,
}

impl Assurance {
    pub fn check(&self, world: &World, holders: &[Holder], period: Duration) {
        let Some(fired) = lock(&world.openings).first().map(|opening| opening.0) else {
            return;
        };
        let outlasts_period = self.until == Duration::MAX || fired >= self.since + period;
        let lying = holders
            .iter()
            .filter(|holder| holder.counts_as_lying(self.since, outlasts_period));
        world.require(
            fired >= self.until || lying.count() > self.liars,
            self.promise,
        );
    }
}
