//! Tries a round again until it is delivered, and makes one round of all its tries.

use crate::{
    backend::{self, Backend, Played},
    settings::RunSettings,
};

/// Plays the round `number`, whose message follows from `seed`. The first try has been prepared.
pub(super) async fn play(
    backend: &mut dyn Backend,
    settings: &RunSettings,
    number: Option<usize>,
    seed: u64,
) -> anyhow::Result<Played> {
    let mut played = with_straggler(
        backend
            .play(backend::workload(settings, seed), None)
            .await?,
    );
    for retry in 1..=settings.retries as u64 {
        // A later try must not hide that the message went astray.
        if matches!(played.round.cause.as_deref(), None | Some("wrong-delivery"))
            || backend.broken().is_some()
        {
            break;
        }
        backend.prepare(settings, number).await?;
        // Who is online follows from the seed too, and is drawn anew.
        let next = backend
            .play(backend::workload(settings, seed ^ retry << 48), None)
            .await?;
        played = after(played, next);
    }
    Ok(played)
}

pub(super) fn with_straggler(mut played: Played) -> Played {
    played.round.straggler = played
        .timeline
        .as_ref()
        // Whoever stopped such a round may have had good cause.
        .filter(|_| played.round.culprits.is_empty())
        .and_then(|timeline| timeline.waterfall().straggler());
    played
}

/// The time of the earlier tries counts as the first phase's.
fn after(earlier: Played, mut next: Played) -> Played {
    let (lost_ms, round) = (
        earlier.round.elapsed_ms.unwrap_or_default(),
        &mut next.round,
    );
    let times = [
        round.latency_ms.as_mut(),
        round.elapsed_ms.as_mut(),
        round.phases_ms.as_mut().map(|phases| &mut phases.init),
    ];
    times
        .into_iter()
        .flatten()
        .for_each(|ms| *ms = ((*ms + lost_ms) * 1e3).round() / 1e3);
    (round.started_at, round.retries, round.straggler) = (
        earlier.round.started_at,
        earlier.round.retries + 1,
        earlier.round.straggler,
    );
    // A try that failed after the draw has had its readers too.
    for (own, earlier) in [
        (&mut round.actual, earlier.round.actual),
        (&mut round.culprits, earlier.round.culprits),
    ] {
        own.extend(earlier);
        own.sort_unstable();
        own.dedup();
    }
    next.timeline = next
        .timeline
        .zip(earlier.timeline)
        .map(|(mut own, earlier)| {
            own.follow(&earlier, lost_ms);
            own
        });
    next.spans.splice(..0, earlier.spans);
    next.host_cpu = next.host_cpu.plus(earlier.host_cpu);
    next
}
