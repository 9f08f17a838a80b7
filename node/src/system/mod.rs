//! All that a node takes from the machine it runs on: files, clocks, randomness, tasks and the
//! transport.
//!
//! Everything else in this crate reaches the machine through here. So the simulation in the tests
//! runs the same code as `panini`, on a [`System`] of its own.

mod current;
mod files;
mod interface;
mod operating_system;
mod os_files;
mod stream;

#[cfg(test)]
pub(crate) use self::{
    current::within,
    files::{FileSystem, OpenFile},
    interface::{LocalTask, System},
};
pub(crate) use self::{
    current::{Random, blocking, current, detach, inherit, spawn},
    files::{Access, Birthmark, File, Kind, time_of_birth},
    interface::Uptime,
    stream::{Acceptor, Stream, Transport},
};
