//! From a typed passphrase to the proofs that a switch's keepers ask for.

use panini_protocol::{
    PublicIdentity,
    passphrase::{Guard, Proof, Salt},
};
use zeroize::Zeroizing;

use crate::{
    home::{Result, stretching::stretch},
    system::blocking,
};

/// One proof for each keeper. Several get different ones, so that none can check in at another.
pub(crate) async fn prove(
    passphrase: &str,
    salt: Salt,
    keepers: &[PublicIdentity],
) -> Result<Vec<Proof>> {
    let passphrase = Zeroizing::new(passphrase.to_owned());
    let proof = blocking(move || stretch(&passphrase, &salt, Guard::Switch)).await?;
    Ok(match keepers {
        [_] => vec![proof],
        _ => keepers
            .iter()
            .map(|keeper| proof.for_keeper(keeper))
            .collect(),
    })
}
