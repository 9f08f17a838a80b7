//! Runs an actor on a thread of its own, so that its cryptography never stalls a socket.

use std::{io, sync::mpsc, thread};

use actix::{Actor, Addr, Context, System};

/// The thread ends when the actor's last address is dropped and its timers are done.
pub(crate) fn spawn<A: Actor<Context = Context<A>> + Send>(
    name: &str,
    actor: A,
) -> io::Result<Addr<A>> {
    let (started, address) = mpsc::channel();
    thread::Builder::new().name(name.into()).spawn(move || {
        System::new().block_on(async move {
            let mut running = Context::new().into_future(actor);
            if started.send(running.address()).is_ok() {
                (&mut running).await;
            }
        });
    })?;
    address.recv().map_err(io::Error::other)
}
