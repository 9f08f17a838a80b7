//! The channel that carries submissions from receivers to the sender.

use std::time::Duration;

use futures::future::BoxFuture;

/// One end of an anonymous channel.
///
/// An implementation promises that only the addressee can read a message, and that nobody, the
/// addressee included, can tell who sent it. So it must add nothing that marks the author.
pub trait AnonymousChannel: Send + Sync {
    /// Where others reach this end. It may change between anycasts.
    fn address(&self) -> String;

    /// Hands a message to the channel. It may still be lost, delayed or repeated.
    fn send<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
    ) -> BoxFuture<'a, Result<(), ChannelError>>;

    /// As [`Self::send`], for a message that is of no use after `limit`. A channel that resends must
    /// stop by then: copies that keep coming would mark their author.
    fn send_within<'a>(
        &'a self,
        to: &'a str,
        message: &'a [u8],
        _limit: Duration,
    ) -> BoxFuture<'a, Result<(), ChannelError>> {
        self.send(to, message)
    }

    /// The next message, or nothing once the channel has closed. Safe to cancel.
    fn receive(&self) -> BoxFuture<'_, Option<Vec<u8>>>;

    /// As [`Self::receive`], with whatever the channel says of the author, for an audit to look at.
    #[doc(hidden)]
    fn receive_with_tag(&self) -> BoxFuture<'_, Option<(Vec<u8>, Option<String>)>> {
        Box::pin(async { Some((self.receive().await?, None)) })
    }

    /// Resolves once the channel has failed for good. By default it never does.
    fn closed(&self) -> BoxFuture<'_, ()> {
        Box::pin(std::future::pending())
    }
}

/// The channel could not be joined, or did not take a message.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ChannelError(pub String);
