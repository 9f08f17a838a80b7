//! A person with a machine and a home, who runs commands and may keep a service running.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use panini_protocol::AnycastId;

use super::{
    backups::HOME,
    liar::Liar,
    machine::{Machine, Process},
    network::Network,
    world::{World, lock},
};
use crate::home::{Card, Home, ListenSettings, Outbox, Progress, Result, SendSettings};

#[derive(Clone)]
pub enum Service {
    None,
    /// `panini listen`, for this sender.
    Listen(Card),
    /// `panini switch run --forever`.
    RunSwitches,
    /// A keeper with a modified program.
    Lie(Rc<Liar>),
}

pub struct Party {
    pub machine: Arc<Machine>,
    /// Opened once, since parsing its key for every command would take a fifth of the time.
    pub home: RefCell<Home>,
    /// Its sends wait this long for others.
    pub wait: Cell<Option<Duration>>,
    /// Its sends are mixed by these.
    pub mixed_by: RefCell<Vec<Rc<Party>>>,
    pub inbox: &'static str,
    service: Service,
    running: RefCell<Option<Arc<Process>>>,
    moves: Cell<u16>,
}

struct KillOnDrop(Arc<Process>);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        self.0.kill();
    }
}

impl Party {
    pub async fn new(
        name: &str,
        service: Service,
        world: &Arc<World>,
        network: &Arc<Network>,
    ) -> Rc<Self> {
        let (machine, address) = (Machine::new(name, world, network), format!("{name}:1"));
        let home = machine
            .start()
            .run(async { Home::create(HOME.as_ref(), name, Some(&address)) });
        let party = Rc::new(Self {
            home: home.await.unwrap().unwrap().into(),
            inbox: ["/home/panini/inbox", "/media/inbox", "/media"][world.pick(0..3)],
            machine,
            service,
            running: RefCell::default(),
            moves: Cell::new(1),
            wait: Cell::default(),
            mixed_by: RefCell::default(),
        });
        party.keep_running();
        tokio::task::yield_now().await;
        party
    }

    /// The latest card that this person has handed out.
    pub fn card(&self) -> Card {
        self.home.borrow().card().clone()
    }

    /// Runs a command in a process of its own. A crash is an error too.
    pub async fn command<T>(
        &self,
        name: &str,
        work: impl AsyncFnOnce(Home) -> Result<T>,
    ) -> std::result::Result<T, String> {
        let home = self.home.borrow().clone();
        let process = self.machine.start();
        // A command that is given up on is killed.
        let _guard = KillOnDrop(process.clone());
        let outcome = process.run(async { work(present(home)?).await }).await;
        let outcome = outcome
            .ok_or("it died".to_owned())
            .and_then(|outcome| outcome.map_err(|error| error.to_string()));
        let words = outcome
            .as_ref()
            .map_or_else(|error| error.replace(['[', '\n'], " "), |_| "done".into());
        self.machine
            .world
            .note(format_args!("{}: {name}: {words}", self.machine.name));
        outcome
    }

    /// Runs a send or an arming. As with `panini`, it has succeeded once it has said so.
    pub async fn send<T>(
        &self,
        name: &str,
        work: impl AsyncFnOnce(Outbox) -> Result<T>,
    ) -> std::result::Result<AnycastId, String> {
        let said = Arc::new(std::sync::Mutex::new(None));
        let (saying, process) = (said.clone(), self.machine.clone());
        let settings = SendSettings {
            timeout: Duration::from_secs(3),
            retry_for: self.machine.world.up_to(2),
            wait: self.wait.get(),
            mixed_by: self
                .mixed_by
                .borrow()
                .iter()
                .map(|party| party.card())
                .collect(),
            progress: Arc::new(move |progress| {
                if let Progress::Succeeded { id, .. } = progress {
                    process.world.note("it says that it has succeeded");
                    *lock(&saying) = Some(id);
                }
            }),
            ..SendSettings::default()
        };
        let outcome = self
            .command(name, async |home| work(home.outbox(settings)?).await)
            .await;
        let said = *lock(&said);
        said.ok_or_else(|| outcome.err().unwrap_or("it had no message".into()))
    }

    /// Starts the service unless it runs, as systemd would.
    pub fn keep_running(&self) {
        if self
            .running
            .borrow()
            .as_ref()
            .is_some_and(|process| !process.death.is_cancelled())
        {
            return;
        }
        let (process, service, inbox) = (self.machine.start(), self.service.clone(), self.inbox);
        let (network, endpoint) = (self.machine.network.clone(), process.endpoint());
        let home = self.home.borrow().clone();
        self.running.replace(Some(process.clone()));
        tokio::task::spawn_local(process.run(async move {
            let home = present(home)?;
            match service {
                Service::None => Ok(()),
                Service::RunSwitches => home.switches().run(true).await,
                Service::Lie(liar) => {
                    liar.serve(
                        &home,
                        network.listen(home.card().address().unwrap(), endpoint),
                    )
                    .await
                }
                Service::Listen(sender) => {
                    let port = network.listen(home.card().address().unwrap(), endpoint);
                    let mut settings = ListenSettings::new(&[sender], inbox.as_ref());
                    settings.sealed = home.is_locked();
                    let _tasks = home.listen_on(port, settings)?;
                    std::future::pending().await
                }
            }
        }));
    }

    pub fn stop(&self) {
        self.running
            .take()
            .into_iter()
            .for_each(|process| process.kill());
    }

    /// Moves to a new address, and tries until the new card is printed.
    pub async fn move_house(&self) {
        let address = format!(
            "{}:{}",
            self.machine.name,
            self.moves.replace(self.moves.get() + 1) + 1
        );
        let moving = async |mut home: Home| home.set_address(&address).map(|()| home);
        self.home
            .replace(self.command("[a move]", moving).await.unwrap());
        self.stop();
    }

    /// The files in the inbox, as its drive holds them.
    pub fn inbox(&self) -> Vec<Vec<u8>> {
        let disk = lock(&self.machine.disk);
        let files = disk
            .under(self.inbox)
            .filter(|(name, _)| !name.contains("/.panini"));
        files.filter_map(|(_, node)| node.bytes()).collect()
    }
}

/// Fails as opening the home would, while its drive is away.
fn present(home: Home) -> Result<Home> {
    Ok(home.store_folder("").require_home().map(|()| home)?)
}
