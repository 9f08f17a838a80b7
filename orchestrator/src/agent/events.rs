//! A role's end of the control link.

use tokio::sync::mpsc;

use crate::control::Event;

/// Where a role puts its events. They are lost only when the link is gone, which ends the role.
#[derive(Clone)]
pub(super) struct Events(pub(super) mpsc::UnboundedSender<Event>);

impl Events {
    pub(super) fn send(&self, event: Event) {
        self.0.send(event).ok();
    }
}
