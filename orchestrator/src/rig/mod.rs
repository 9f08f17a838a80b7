//! A rigged node: one that the testbed can make misbehave, and watch from inside and outside.

use serde::{Deserialize, Serialize};

/// How a node is rigged for its whole life.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rigging {}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Order {}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {}
