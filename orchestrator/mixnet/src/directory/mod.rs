//! The directory: which nodes a network has in this epoch, with their addresses and keys.

mod routes;
mod state;

pub use self::state::Directory;
