//! A forwarded port that can be made to swallow a large transfer, or to slow it down.

use std::{
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use crate::test_homes::TestHomes;

/// More than any step but a body takes.
pub const BEFORE_THE_BODY: usize = 200_000;

#[derive(Default)]
pub struct Relay {
    /// A link is cut once it has carried this many bytes to the listener.
    pub cut_after: AtomicUsize,
    /// Bytes carried to the listener, over all links.
    pub carried: AtomicUsize,
    /// Milliseconds that it waits before each piece of up to 16 KiB.
    pub pause: AtomicU64,
}

impl Relay {
    /// Starts home `name`, the first of the homes, on another port, and forwards its card's port there.
    pub fn before(homes: &mut TestHomes, name: &str, cut_after: usize) -> Arc<Self> {
        let (socket, target) = (
            TcpListener::bind((homes.host, 7001)).unwrap(),
            (homes.host, 8001),
        );
        homes.listen(name, &format!("--bind {}:8001", homes.host));
        let relay = Arc::new(Self {
            cut_after: cut_after.into(),
            ..Self::default()
        });
        let shared = relay.clone();
        thread::spawn(move || {
            for near in socket.incoming().flatten() {
                let relay = shared.clone();
                thread::spawn(move || relay.forward(near, TcpStream::connect(target)?));
            }
        });
        relay
    }

    fn forward(&self, mut near: TcpStream, mut far: TcpStream) -> io::Result<()> {
        let (mut from, mut to) = (far.try_clone()?, near.try_clone()?);
        thread::spawn(move || io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Both)));
        let (mut piece, mut carried) = ([0; 16 << 10], 0);
        while let Ok(length @ 1..) = near.read(&mut piece) {
            thread::sleep(Duration::from_millis(self.pause.load(SeqCst)));
            carried += length;
            if carried > self.cut_after.load(SeqCst) || far.write_all(&piece[..length]).is_err() {
                break;
            }
            self.carried.fetch_add(length, SeqCst);
        }
        far.shutdown(Shutdown::Write)
    }
}
