//! Runs an actor on a thread of its own, so that its cryptography never stalls a socket.

use std::io;

use actix::{Actor, Addr, Context, dev::channel};

use crate::system;

/// Messages that may wait for an actor before their senders must wait too.
const MAILBOX: usize = 16;

/// The thread ends when the actor's last address is dropped and its timers are done.
pub(super) fn spawn<A: Actor<Context = Context<A>> + Send>(
    name: &str,
    actor: A,
) -> io::Result<Addr<A>> {
    let (address, mailbox) = channel::channel(MAILBOX);
    let run = move || Box::pin(Context::with_receiver(mailbox).into_future(actor)) as _;
    system::current().spawn_thread(name, Box::new(run))?;
    Ok(Addr::new(address))
}
