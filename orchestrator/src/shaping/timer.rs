//! Sleeping to within some 100 µs. tokio's timers end up to 2 ms late, which would add to every
//! delay that is measured.

use std::{
    collections::BTreeMap,
    sync::{LazyLock, mpsc},
    thread,
    time::Instant,
};

use tokio::sync::oneshot;

type Alarm = (Instant, oneshot::Sender<()>);

static ALARMS: LazyLock<mpsc::Sender<Alarm>> = LazyLock::new(|| {
    let (alarms, new) = mpsc::channel();
    thread::Builder::new()
        .name("timer".into())
        .spawn(move || ring(&new))
        .ok();
    alarms
});

pub async fn sleep_until(due: Instant) {
    if due <= Instant::now() {
        return;
    }
    let (alarm, rung) = oneshot::channel();
    ALARMS.send((due, alarm)).ok();
    if rung.await.is_err() {
        // The thread could not be started.
        tokio::time::sleep_until(due.into()).await;
    }
}

fn ring(new: &mpsc::Receiver<Alarm>) {
    let mut waiting: BTreeMap<Instant, Vec<oneshot::Sender<()>>> = BTreeMap::new();
    loop {
        let next = match waiting.first_key_value() {
            Some((due, _)) => new
                .recv_timeout(due.saturating_duration_since(Instant::now()))
                .ok(),
            None => new.recv().ok(),
        };
        if let Some((due, alarm)) = next {
            waiting.entry(due).or_default().push(alarm);
        }
        while let Some(alarms) = waiting
            .first_entry()
            .filter(|first| *first.key() <= Instant::now())
        {
            alarms
                .remove()
                .into_iter()
                .for_each(|alarm| _ = alarm.send(()));
        }
    }
}
