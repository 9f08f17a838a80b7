//! Fuzz targets for all that a party reads. They sign and seal their input with the right keys, as
//! a hostile peer that is trusted would.

mod batches;
mod cast;
mod evidence;
mod frames;
mod keys;
mod receiver;
mod sealed;
mod sender;
mod streams;
mod submissions;
mod visits;

panini_fuzz::targets![
    batches,
    evidence,
    frames,
    keys,
    receiver,
    sealed,
    sender,
    streams,
    submissions,
    visits
];
