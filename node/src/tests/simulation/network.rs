//! Links between simulated machines. One may break, or fall silent, at any write.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    pin::Pin,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Waker},
};

use futures::{FutureExt, future::BoxFuture};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    sync::mpsc,
};

use super::world::{World, lock};
use crate::system::{Acceptor, Stream};

/// The address that a lying keeper gives for everyone.
pub const BAIT: &str = "bait:1";

/// A machine's connection to the network.
#[derive(Default)]
pub struct Uplink {
    pub is_down: AtomicBool,
    /// This machine's links break at the write after so many. If the flag is set, nobody is told.
    pub cut: Mutex<Option<(u32, bool)>>,
}

/// One process's ends of its links, which close when it dies.
#[derive(Default)]
pub struct Sockets {
    links: Mutex<Vec<Weak<Mutex<Link>>>>,
    pub is_closed: AtomicBool,
}

impl Sockets {
    pub fn close(&self) {
        self.is_closed.store(true, Relaxed);
        for link in lock(&self.links).iter().filter_map(Weak::upgrade) {
            lock(&link).close();
        }
    }
}

#[derive(Clone)]
pub struct Endpoint {
    pub uplink: Arc<Uplink>,
    pub sockets: Arc<Sockets>,
}

#[derive(Default)]
pub struct Network(Mutex<BTreeMap<String, (Endpoint, mpsc::UnboundedSender<Stream>)>>);

impl Network {
    pub fn listen(&self, address: &str, endpoint: Endpoint) -> Box<dyn Acceptor> {
        let (arriving, queue) = mpsc::unbounded_channel();
        lock(&self.0).insert(address.into(), (endpoint, arriving));
        Box::new(Port(queue.into()))
    }

    pub async fn dial(
        &self,
        world: &Arc<World>,
        from: Endpoint,
        address: &str,
    ) -> io::Result<Stream> {
        world.require(address != BAIT, "an address from a keeper was dialled");
        tokio::time::sleep(world.up_to(1) / 20).await;
        let listener = lock(&self.0).get(address).cloned();
        let is_down = |end: &Endpoint| end.uplink.is_down.load(Relaxed);
        if is_down(&from) || listener.as_ref().is_some_and(|(to, _)| is_down(to)) {
            return Err(io::ErrorKind::NetworkUnreachable.into());
        }
        let listener = listener.filter(|(to, _)| !to.sockets.is_closed.load(Relaxed));
        let (to, port) = listener.ok_or(io::ErrorKind::ConnectionRefused)?;
        let (link, ends) = (Arc::new(Mutex::new(Link::default())), [from, to]);
        ends.iter()
            .for_each(|end| lock(&end.sockets.links).push(Arc::downgrade(&link)));
        let uplinks = ends.map(|end| end.uplink);
        let end = |side: usize| {
            Box::new(End {
                world: world.clone(),
                link: link.clone(),
                side,
                uplinks: uplinks.clone(),
            })
        };
        port.send(end(1))
            .map_err(|_| io::ErrorKind::ConnectionRefused)?;
        Ok(end(0))
    }
}

struct Port(tokio::sync::Mutex<mpsc::UnboundedReceiver<Stream>>);

impl Acceptor for Port {
    fn accept(&self) -> BoxFuture<'_, io::Result<Stream>> {
        async {
            self.0
                .lock()
                .await
                .recv()
                .await
                .ok_or(io::ErrorKind::BrokenPipe.into())
        }
        .boxed()
    }
}

#[derive(Default)]
struct Link {
    /// What each side has yet to read, and its task if that waits.
    inbound: [(VecDeque<u8>, Option<Waker>); 2],
    is_closed: bool,
    is_silent: bool,
}

impl Link {
    fn close(&mut self) {
        self.is_closed |= !self.is_silent;
        self.inbound
            .iter_mut()
            .filter_map(|side| side.1.take())
            .for_each(Waker::wake);
    }
}

struct End {
    world: Arc<World>,
    link: Arc<Mutex<Link>>,
    side: usize,
    uplinks: [Arc<Uplink>; 2],
}

impl Drop for End {
    fn drop(&mut self) {
        lock(&self.link).close();
    }
}

impl AsyncRead for End {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let link = &mut *lock(&self.link);
        let (bytes, waker) = &mut link.inbound[self.side];
        if bytes.is_empty() && !link.is_closed {
            *waker = Some(context.waker().clone());
            return Poll::Pending;
        }
        let length = bytes.len().min(buffer.remaining());
        buffer.put_slice(&bytes.make_contiguous()[..length]);
        bytes.drain(..length);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for End {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let (link, cut) = (
            &mut *lock(&self.link),
            &mut *lock(&self.uplinks[self.side].cut),
        );
        link.is_silent |= self
            .uplinks
            .iter()
            .any(|uplink| uplink.is_down.load(Relaxed));
        if let Some((_, is_silent)) = cut.take_if(|(left, _)| *left == 0) {
            self.world.note("[a write to a link is lost]");
            link.is_silent |= is_silent;
            link.close();
        }
        cut.iter_mut().for_each(|(left, _)| *left -= 1);
        if !link.is_silent && !link.is_closed {
            let (queue, waker) = &mut link.inbound[1 - self.side];
            queue.extend(bytes);
            waker.take().into_iter().for_each(Waker::wake);
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
