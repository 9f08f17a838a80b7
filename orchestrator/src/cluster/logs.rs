//! The nodes' logs: each goes to a file of bounded size, and its last lines stay at hand for errors.

use std::{
    collections::HashMap,
    fs::File,
    io::Write,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

use futures::StreamExt;

use crate::runtime::Log;

const MAX_FILE: u64 = 1 << 20;
const TAIL_BYTES: usize = 2000;
const TAIL_LINES: usize = 5;

pub struct Logs {
    folder: Option<PathBuf>,
    tails: HashMap<String, Arc<Mutex<Vec<u8>>>>,
}

impl Logs {
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self {
            folder,
            tails: HashMap::new(),
        }
    }

    /// Returns a future that records the log, and ends with it.
    pub fn record(&mut self, node: &str, mut log: Log) -> impl Future<Output = ()> + use<> {
        let tail = self.tails.entry(node.into()).or_default().clone();
        let path = self
            .folder
            .as_ref()
            .map(|folder| folder.join(format!("{node}.log")));
        async move {
            while let Some(bytes) = log.next().await {
                // A log that cannot be written must not stop an experiment.
                if let Some(mut file) = path
                    .as_ref()
                    .and_then(|path| File::options().create(true).append(true).open(path).ok())
                    && file.metadata().is_ok_and(|file| file.len() < MAX_FILE)
                {
                    file.write_all(&bytes).ok();
                }
                let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
                tail.extend(bytes);
                let excess = tail.len().saturating_sub(TAIL_BYTES);
                tail.drain(..excess);
            }
        }
    }

    /// The node's last lines, ready to follow an error message.
    pub fn quote(&self, node: &str) -> String {
        let tail = self
            .tails
            .get(node)
            .map(|tail| tail.lock().unwrap_or_else(PoisonError::into_inner).clone())
            .unwrap_or_default();
        let text = String::from_utf8_lossy(&tail);
        let lines: Vec<&str> = text.lines().collect();
        match &lines[lines.len().saturating_sub(TAIL_LINES)..] {
            [] => String::new(),
            last => format!("\nThe log of {node} ends:\n    {}", last.join("\n    ")),
        }
    }
}
