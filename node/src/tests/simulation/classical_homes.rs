//! A home of an earlier release, with a crash at one write of its move to a hybrid key.

use std::{fs, path::Path, sync::Arc};

use super::{
    backups::HOME,
    machine::{FIXTURES_PASSPHRASE, Machine, Trap},
    world::{World, lock},
};
use crate::{
    home::{Home, Result},
    system::{self, Access},
};

/// A receiver with a passphrase, which holds keys and two messages that are for it.
const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/state-3/a");

/// Returns whether the move had so many writes.
pub async fn crash_at(world: &Arc<World>, writes: u32, trap: Trap) -> bool {
    let machine = Machine::new("receiver", world, &Arc::default());
    let copy = async { copy_in(FIXTURE.as_ref(), HOME.as_ref()) };
    machine.start().run(copy).await.unwrap();
    machine.set_trap(Some((writes, trap)));
    machine.start().run(async { unlocked() }).await;
    machine.set_trap(None);
    let has_crashed = world.log().iter().any(|line| line.contains("at a write"));

    let has_classical_key = || {
        let disk = lock(&machine.disk);
        let mut keys = disk.under(HOME).filter(|(name, _)| name.ends_with(".key"));
        keys.any(|(_, node)| node.bytes().unwrap()[1] == 0x81)
    };
    let warns = async { Home::open(HOME.as_ref()).unwrap().has_classical_seals() };
    let warns = machine.start().run(warns).await.unwrap();
    world.require(
        warns || !has_classical_key(),
        "a classical key goes unmentioned",
    );

    let opened = machine.start().run(async {
        let home = unlocked().unwrap();
        let inbox = home.inbox().unwrap();
        let open = |one| home.open_received(one, "/home/out".as_ref(), |_| ()).ok()?;
        (
            inbox.iter().filter_map(open).count(),
            home.has_classical_seals(),
        )
    });
    world.require(
        opened.await == Some((2, false)) && !has_classical_key(),
        "a crash has lost a message, or kept the home from its hybrid key",
    );
    has_crashed
}

fn unlocked() -> Result<Home> {
    let mut home = Home::open(HOME.as_ref())?;
    home.unlock(FIXTURES_PASSPHRASE).map(|()| home)
}

/// From the real disk to the simulated one.
fn copy_in(from: &Path, to: &Path) {
    let files = system::current();
    if from.is_file() {
        let file = files.files().open(to, Access::Create).unwrap();
        file.write_at(&fs::read(from).unwrap(), 0).unwrap();
        return file.sync().unwrap();
    }
    files.files().make_folder(to).ok();
    for entry in fs::read_dir(from).unwrap().map(std::result::Result::unwrap) {
        copy_in(&entry.path(), &to.join(entry.file_name()));
    }
    let folder = files.files().open(to, Access::Read);
    folder.unwrap().sync().unwrap();
}
