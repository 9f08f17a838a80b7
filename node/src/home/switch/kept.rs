//! The switches whose trigger is in this home: its own, and those that it keeps for others. Every
//! change is made under the lock of their folder.

use std::{
    cmp::Reverse,
    collections::HashMap,
    io,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use panini_protocol::{
    AnycastId, PublicIdentity, Refusal, SecretBytes,
    request::{Answer, WrappedKey},
};

use super::{
    countdown::Countdown,
    kept_switch::{KeptSwitch, Stage},
};
use crate::{
    home::{
        Home,
        storage::{StoreFolder, disk, record, secret_file},
    },
    system::{self, Uptime},
};

/// A trigger's file is this byte, and then the wrapped keys.
const TRIGGER_FORMAT: u8 = 1;

/// The extension of a trigger's file, and the one that it gets when it fires on a full disk.
const TRIGGER: &str = "trigger";
const FIRING: &str = "firing";

/// The extension of the note that a switch's owner has left for herself.
const NOTE: &str = "note";

/// For each owner: the ended switches that are listed, and the older ones that are only answered for.
/// Those lie in a folder of their own, which no tick reads.
const LISTED: usize = 16;
const REMEMBERED: usize = 4096;
const ENDED: &str = "ended";

/// A longer gap between two ticks was an outage, such as a suspension.
const LONGEST_TICK: Duration = Duration::from_secs(5);

/// A countdown is saved 16 times in its period, and at least this often. A power cut makes a switch
/// later by no more than that.
const SAVE_EVERY: Duration = Duration::from_secs(600);

/// Copies share what the process has watched.
#[derive(Clone)]
pub(crate) struct KeptSwitches {
    pub(super) folder: StoreFolder,
    watch: Arc<Mutex<Watch>>,
}

#[derive(Default)]
struct Watch {
    /// Absent in a process that fires nothing.
    last_tick: Option<Uptime>,
    /// By record: the countdown on the disk, and the later one that follows from it. With these, a
    /// switch goes on counting while its disk is full.
    countdowns: HashMap<PathBuf, (Saved, Countdown)>,
}

/// The countdown in a record, and whether that record is a copy.
type Saved = (Option<Countdown>, bool);

impl KeptSwitches {
    pub(crate) fn of(home: &Home) -> Self {
        Self {
            folder: home.store_folder("switches/kept"),
            watch: Arc::default(),
        }
    }

    pub(crate) fn all(&self) -> io::Result<Vec<KeptSwitch>> {
        self.folder.require_home()?;
        let stored = record::read_all(&self.folder)?.into_iter();
        stored.map(|switch| self.as_of_now(switch)).collect()
    }

    pub(crate) fn read(
        &self,
        owner: PublicIdentity,
        id: AnycastId,
    ) -> io::Result<Option<KeptSwitch>> {
        self.folder.require_home()?;
        let stored = match record::read(&self.file(owner, id, "json"))? {
            None => record::read(&self.folder.join(ENDED).join(format!("{owner}-{id}.json")))?,
            stored => stored,
        };
        stored.map(|switch| self.as_of_now(switch)).transpose()
    }

    /// The records that cannot be read.
    pub(super) fn damaged(&self) -> io::Result<Vec<PathBuf>> {
        record::find_damaged::<KeptSwitch>(&self.folder)
    }

    /// Whether its trigger is here, and as it came.
    pub(super) fn has_share(&self, switch: &KeptSwitch) -> io::Result<bool> {
        Ok(disk::unless_damaged(self.load_trigger(switch))?.is_some())
    }

    pub(super) fn note(
        &self,
        owner: PublicIdentity,
        id: AnycastId,
    ) -> io::Result<Option<SecretBytes>> {
        secret_file::read(&self.file(owner, id, NOTE))
    }

    pub(super) fn replace_note(
        &self,
        owner: PublicIdentity,
        id: AnycastId,
        note: &[u8],
    ) -> io::Result<Answer> {
        let _lock = self.folder.lock()?;
        if !self.read(owner, id)?.is_some_and(|switch| switch.is_live()) {
            return Ok(Answer::Refused(Refusal::NoKey));
        }
        if !disk::can_spare(&self.folder, note.len())? {
            return Ok(Answer::Refused(Refusal::Storage));
        }
        secret_file::write(&self.file(owner, id, NOTE), note).map(|()| Answer::Done)
    }

    /// Removes a switch whole, whoever owns it. Returns whether it was here.
    pub(super) fn remove(&self, id: AnycastId) -> io::Result<bool> {
        let _lock = self.folder.lock()?;
        let mut files = disk::list_own(&self.folder)?;
        files.retain(|path| disk::id_in(path, 1) == Some(id));
        files.sort_by_key(|path| !disk::has_extension(path, "json"));
        for path in &files {
            match disk::has_extension(path, "json") {
                true => disk::remove(path).and_then(|()| disk::sync_folder(&self.folder))?,
                false => drop(disk::shred(path)?),
            }
        }
        Ok(!files.is_empty())
    }

    /// A switch that has ended loses its trigger.
    pub(crate) fn change<T>(
        &self,
        owner: PublicIdentity,
        id: AnycastId,
        change: impl FnOnce(&mut KeptSwitch) -> T,
    ) -> io::Result<Option<T>> {
        let _lock = self.folder.lock()?;
        let Some(mut switch) = self.read(owner, id)? else {
            return Ok(None);
        };
        let outcome = change(&mut switch);
        self.write(&switch)?;
        if !switch.is_live() {
            for extension in [TRIGGER, FIRING, NOTE] {
                disk::shred(&self.file(owner, id, extension))?;
            }
        }
        Ok(Some(outcome))
    }

    /// Stores a new switch. The caller holds the lock.
    pub(super) fn add(
        &self,
        switch: &KeptSwitch,
        wrapped_keys: &[WrappedKey],
        note: Option<&[u8]>,
    ) -> io::Result<()> {
        let owner = switch.owner.0;
        self.put_ended_aside(owner)?;
        if let Some(note) = note {
            secret_file::write(&self.file(owner, switch.anycast.0, NOTE), note)?;
        }
        if switch.is_live() {
            let trigger =
                SecretBytes::new([&[TRIGGER_FORMAT], wrapped_keys.as_flattened()].concat());
            secret_file::write(&self.file(owner, switch.anycast.0, TRIGGER), &trigger)?;
        }
        self.write(switch)
    }

    /// Those that still have receivers to tell stay the longest.
    fn put_ended_aside(&self, owner: PublicIdentity) -> io::Result<()> {
        let (mut ended, aside) = (self.all()?, self.folder.join(ENDED));
        ended.retain(|old| old.owner.0 == owner && !old.is_live());
        ended.sort_by_key(|old| (old.waiting.is_empty(), Reverse(old.deadline)));
        for old in ended.iter().skip(LISTED) {
            let path = self.file(owner, old.anycast.0, "json");
            disk::make_folder(&aside)?;
            disk::rename(&path, &aside.join(path.file_name().unwrap_or_default()))?;
        }
        let (mut paths, owner) = (record::list(&aside)?, owner.to_string());
        paths.retain(|path| disk::id_in::<String>(path, 0).as_ref() == Some(&owner));
        if paths.len() > REMEMBERED {
            let end = |path: &PathBuf| Some(record::read::<KeptSwitch>(path).ok()??.deadline);
            paths.sort_by_cached_key(|path| Reverse(end(path)));
            paths[REMEMBERED..]
                .iter()
                .try_for_each(|path| disk::remove(path))?;
        }
        Ok(())
    }

    /// Counts the chosen switches down to now, and returns them. Whoever fires switches calls this
    /// all the time. One damaged record does not keep the others from firing.
    pub(crate) fn tick(
        &self,
        is_chosen: impl Fn(&KeptSwitch) -> bool,
    ) -> Vec<io::Result<KeptSwitch>> {
        let locked = self
            .folder
            .lock()
            .and_then(|lock| Ok((lock, record::list(&self.folder)?)));
        let (_lock, paths) = match locked {
            Ok(locked) => locked,
            Err(error) => return vec![Err(error)],
        };
        let now = system::current().uptime();
        let is_steady = self.watch().is_steady(now) == Some(true);
        let count_down = |path: &PathBuf| {
            let Some(stored) = record::read::<KeptSwitch>(path)?.filter(&is_chosen) else {
                return Ok(None);
            };
            let (mut saved, mut switch) =
                ((stored.countdown, stored.is_copy), self.as_of_now(stored)?);
            if switch.stage == Stage::Armed {
                let countdown = switch.countdown_at(now, is_steady);
                switch.set_countdown(countdown);
                let age = saved
                    .0
                    .and_then(|saved| saved.age(now))
                    .filter(|_| is_steady && !switch.is_copy);
                if age.is_none_or(|age| age >= SAVE_EVERY.min(switch.period() / 16))
                    && self.write(&switch).is_ok()
                {
                    saved = (Some(countdown), false);
                    if switch.is_copy {
                        tracing::warn!(
                            "this home was restored or copied, and may have missed a check-in, so switch {} waits a whole period from now",
                            switch.anycast.0
                        );
                    }
                }
                self.watch()
                    .countdowns
                    .insert(path.clone(), (saved, countdown));
            }
            Ok(Some(switch))
        };
        let switches = paths
            .iter()
            .map(count_down)
            .filter_map(Result::transpose)
            .collect();
        let mut watch = self.watch();
        watch
            .countdowns
            .retain(|path, _| paths.binary_search(path).is_ok());
        watch.last_tick = Some(now);
        switches
    }

    /// Gives a switch its grace after an outage that only the caller has seen, unless it has had one.
    pub(super) fn grant_grace(&self, switch: &KeptSwitch) {
        let path = self.file(switch.owner.0, switch.anycast.0, "json");
        if let Some((_, countdown)) = self.watch().countdowns.get_mut(&path) {
            *countdown = countdown.with_grace(switch.period());
        }
    }

    /// Marks a switch as firing, if it is still due. No release leaves before this is on the disk,
    /// so a check-in either comes in time or is told that it did not.
    pub(super) fn begin_firing(&self, owner: PublicIdentity, id: AnycastId) -> io::Result<bool> {
        let _lock = self.folder.lock()?;
        let is_turning = |switch: &KeptSwitch| switch.stage == Stage::Armed && switch.is_due();
        let Some(mut switch) = self.read(owner, id)?.filter(is_turning) else {
            return Ok(false);
        };
        switch.stage = Stage::Firing;
        if self.write(&switch).is_err() {
            // A full disk must not defuse a switch, and a new name takes no room.
            disk::rename(
                &self.file(owner, id, TRIGGER),
                &self.file(owner, id, FIRING),
            )?;
        }
        Ok(true)
    }

    /// The trigger of a switch that is firing.
    pub(super) fn wrapped_keys(&self, switch: &KeptSwitch) -> io::Result<Vec<WrappedKey>> {
        disk::sync_folder(&self.folder)?;
        self.load_trigger(switch)
    }

    fn load_trigger(&self, switch: &KeptSwitch) -> io::Result<Vec<WrappedKey>> {
        let [path, renamed] =
            [TRIGGER, FIRING].map(|end| self.file(switch.owner.0, switch.anycast.0, end));
        let parse = |bytes: &[u8]| match bytes.strip_prefix(&[TRIGGER_FORMAT])?.as_chunks() {
            (keys, []) => Some(keys.to_vec()),
            _ => None,
        };
        match secret_file::load(&path, parse)? {
            Some(keys) => Ok(keys),
            None => secret_file::load(&renamed, parse)?.ok_or_else(|| disk::damaged(&path)),
        }
    }

    /// Shreds the triggers that a crash left without a live switch, and gives the others their checksums.
    pub(super) fn sweep(&self) -> io::Result<()> {
        let _lock = self.folder.lock()?;
        disk::sync_folder(&self.folder)?;
        for path in disk::list_own(&self.folder)? {
            if disk::has_extension(&path, "json") {
                continue;
            }
            let switch = record::read::<KeptSwitch>(&path.with_extension("json"));
            if switch.is_ok_and(|switch| !switch.is_some_and(|switch| switch.is_live())) {
                disk::shred(&path)?;
            } else if disk::has_extension(&path, TRIGGER) {
                secret_file::upgrade(&path);
            }
        }
        Ok(())
    }

    /// Adds to a record what is not in it: a mark of firing, and the time that has passed. A copy
    /// may be older than a check-in, so it gets a whole period.
    fn as_of_now(&self, mut switch: KeptSwitch) -> io::Result<KeptSwitch> {
        let (owner, id) = (switch.owner.0, switch.anycast.0);
        if switch.stage == Stage::Armed && disk::exists(&self.file(owner, id, FIRING))? {
            switch.stage = Stage::Firing;
        }
        let (watch, now) = (self.watch(), system::current().uptime());
        if let Some((saved, later)) = watch.countdowns.get(&self.file(owner, id, "json"))
            && *saved == (switch.countdown, switch.is_copy)
        {
            switch.countdown = Some(*later);
        } else if switch.is_copy {
            switch.countdown = Some(Countdown::start(switch.after.max(switch.period()), now));
        }
        // A process that only looks cannot tell an outage. It shows the least time that can be left.
        switch.left = switch
            .countdown_at(now, watch.is_steady(now).unwrap_or(true))
            .left;
        Ok(switch)
    }

    fn write(&self, switch: &KeptSwitch) -> io::Result<()> {
        record::write(&self.file(switch.owner.0, switch.anycast.0, "json"), switch)
    }

    fn watch(&self) -> MutexGuard<'_, Watch> {
        self.watch.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn file(&self, owner: PublicIdentity, id: AnycastId, extension: &str) -> PathBuf {
        self.folder.join(format!("{owner}-{id}.{extension}"))
    }
}

impl Watch {
    /// Whether the ticks have gone on without an outage, if this process ticks at all.
    fn is_steady(&self, now: Uptime) -> Option<bool> {
        Some(
            now.since(self.last_tick?)
                .is_some_and(|gap| gap <= LONGEST_TICK),
        )
    }
}
