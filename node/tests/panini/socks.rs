//! A stand-in for `tor`'s SOCKS port (RFC 1928 and 1929), which leads every name to one host.

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

#[derive(Clone)]
pub struct Dial {
    /// The credentials, by which `tor` chooses the circuit.
    pub circuit: Vec<u8>,
    /// Absent if it was given an IP address.
    pub name: Option<String>,
    pub port: u16,
}

pub struct Socks {
    pub address: SocketAddr,
    pub dials: Mutex<Vec<Dial>>,
    /// The first so many circuits in `dials` are dead.
    pub dead_circuits: Mutex<usize>,
    /// The first so many dials never get an answer.
    pub hanging_dials: Mutex<usize>,
    host: Ipv4Addr,
}

fn take(stream: &mut TcpStream, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    stream.read_exact(&mut bytes).map(|()| bytes)
}

fn take_counted(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let length = take(stream, 1)?[0];
    take(stream, length.into())
}

impl Socks {
    /// A dial to any port comes out 1,000 ports higher on `host`, so a direct one finds nobody.
    pub fn start(host: Ipv4Addr) -> Arc<Self> {
        let socket = TcpListener::bind((host, 0)).unwrap();
        let socks = Arc::new(Self {
            address: socket.local_addr().unwrap(),
            dials: Mutex::default(),
            dead_circuits: 0.into(),
            hanging_dials: 0.into(),
            host,
        });
        let shared = socks.clone();
        thread::spawn(move || {
            for near in socket.incoming().flatten() {
                let socks = shared.clone();
                thread::spawn(move || socks.serve(near));
            }
        });
        socks
    }

    /// The circuits since this was last asked, in the order of their first use.
    pub fn take_circuits(&self) -> Vec<Vec<u8>> {
        circuits(&std::mem::take(&mut *self.dials.lock().unwrap()))
    }

    fn serve(&self, mut near: TcpStream) -> io::Result<()> {
        take(&mut near, 1).and_then(|_| take_counted(&mut near))?;
        near.write_all(&[5, 2])?;
        take(&mut near, 1)?;
        let circuit = [take_counted(&mut near)?, take_counted(&mut near)?].concat();
        near.write_all(&[1, 0])?;
        let name = match take(&mut near, 4)?[3] {
            3 => String::from_utf8(take_counted(&mut near)?).ok(),
            _ => take(&mut near, 4).map(|_| None)?,
        };
        let port = u16::from_be_bytes(take(&mut near, 2)?.try_into().unwrap());
        let is_dead = {
            let mut dials = self.dials.lock().unwrap();
            dials.push(Dial {
                circuit: circuit.clone(),
                name,
                port,
            });
            circuits(&dials)
                .iter()
                .take(*self.dead_circuits.lock().unwrap())
                .any(|dead| *dead == circuit)
        };
        if self.dials.lock().unwrap().len() <= *self.hanging_dials.lock().unwrap() {
            return take(&mut near, 1).map(drop);
        }
        let far = TcpStream::connect((self.host, port + 1000))
            .ok()
            .filter(|_| !is_dead);
        near.write_all(&[5, if far.is_some() { 0 } else { 4 }, 0, 1, 0, 0, 0, 0, 0, 0])?;
        let mut far = far.ok_or(io::ErrorKind::HostUnreachable)?;
        let (mut from, mut to) = (far.try_clone()?, near.try_clone()?);
        thread::spawn(move || io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Both)));
        io::copy(&mut near, &mut far).and(far.shutdown(Shutdown::Write))
    }
}

fn circuits(dials: &[Dial]) -> Vec<Vec<u8>> {
    let mut circuits = Vec::new();
    for dial in dials {
        if !circuits.contains(&dial.circuit) {
            circuits.push(dial.circuit.clone());
        }
    }
    circuits
}
