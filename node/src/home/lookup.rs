//! From what a person types, a label or the start of an id, to the anycast or switch that is meant.

use panini_protocol::AnycastId;

use super::{
    error::{Error, Result},
    identity::Home,
    sending::SenderStore,
    switch::is_same_label,
};

/// Digits that the start of an id has at least, so that a slip does not hit one.
const SHORTEST_START: usize = 4;

impl Home {
    /// The one id that `text` stands for, or nothing if this home knows none. A whole id stands for
    /// itself. A label means a switch that has not ended, or else the latest that has.
    pub fn look_up(&self, text: &str) -> Result<Option<AnycastId>> {
        if let Ok(id) = text.trim().parse() {
            return Ok(Some(id));
        }
        let mut switches = self.switches().known()?;
        let mut found = self.ids_starting(
            &text.trim().to_ascii_lowercase(),
            switches.iter().map(|switch| switch.id),
        )?;
        switches.retain(|switch| switch.has_label(text));
        switches.sort_by_key(|switch| switch.armed);
        let live = switches.iter().filter(|switch| switch.is_live());
        let mut labelled = Vec::from_iter(live.map(|switch| switch.id));
        let unfinished = SenderStore::of(self).labels_of_armings()?.into_iter();
        labelled.extend(
            unfinished
                .filter(|(_, label)| is_same_label(label, text))
                .map(|(id, _)| id),
        );
        if labelled.is_empty() {
            labelled.extend(switches.last().map(|switch| switch.id));
        }
        found.extend(labelled);
        let mut names = Vec::from_iter(found.iter().map(AnycastId::to_string));
        names.sort();
        names.dedup();
        match names.len() {
            0 | 1 => Ok(found.pop()),
            _ => Err(Error::input(format!(
                "{text:?} could mean {}; give one of these ids",
                names.join(" or ")
            ))),
        }
    }

    fn ids_starting(
        &self,
        start: &str,
        switches: impl Iterator<Item = AnycastId>,
    ) -> Result<Vec<AnycastId>> {
        if start.len() < SHORTEST_START || !start.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Ok(Vec::new());
        }
        let mut ids = Vec::from_iter(switches.chain(self.sent()?.iter().map(|sent| sent.id)));
        ids.extend(self.inbox()?.iter().map(|received| received.id));
        for holding in self.holdings()? {
            ids.extend([holding.keys, holding.deposits].concat());
        }
        let damaged = [self.switches().damaged()?, self.damaged_receipts()?].concat();
        ids.extend(damaged.into_iter().map(|(id, _)| id));
        ids.retain(|id| id.to_string().starts_with(start));
        Ok(ids)
    }
}
