//! The SDK picks one gateway at random, never tries another, and waits minutes for a silent one.

use std::time::Duration;

use futures::{StreamExt, stream::FuturesUnordered};

const ATTEMPTS: usize = 3;

/// A slow attempt goes on beside the next, since slow name lookups delay them all alike.
pub(super) async fn first_success<T, E, F: Future<Output = Result<T, E>>>(
    mut attempt: impl FnMut() -> F,
    stagger: Duration,
) -> Result<T, E> {
    let mut running = FuturesUnordered::new();
    let mut left = ATTEMPTS;
    loop {
        if left > 0 {
            running.push(attempt());
            left -= 1;
        }
        match tokio::time::timeout(stagger, running.next()).await {
            Ok(Some(Ok(success))) => return Ok(success),
            Ok(Some(Err(error))) if left == 0 && running.is_empty() => return Err(error),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::future::{Either, pending, ready};

    use super::*;

    /// An attempt without an outcome stays silent.
    async fn join(outcomes: &[Option<Result<u8, u8>>]) -> Result<u8, u8> {
        let mut outcomes = outcomes.iter();
        let attempt = || match outcomes.next().unwrap() {
            Some(outcome) => Either::Left(ready(*outcome)),
            None => Either::Right(pending()),
        };
        first_success(attempt, Duration::from_millis(1)).await
    }

    #[tokio::test]
    async fn a_silent_or_refusing_gateway_is_passed_over_and_the_third_refusal_ends_it() {
        assert_eq!(join(&[None, Some(Err(1)), Some(Ok(2))]).await, Ok(2));
        assert_eq!(join(&[Some(Ok(0))]).await, Ok(0));
        assert_eq!(
            join(&[Some(Err(0)), Some(Err(1)), Some(Err(2))]).await,
            Err(2)
        );
    }
}
