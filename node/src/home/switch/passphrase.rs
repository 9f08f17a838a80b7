//! From a typed passphrase to the proofs that a switch's keepers ask for, and to its token.

use panini_protocol::{
    PublicIdentity,
    passphrase::{Guard, Proof, Salt},
    request::Token,
};
use zeroize::Zeroizing;

use crate::{
    home::{Result, stretching::stretch},
    system::blocking,
};

pub(crate) struct Proofs {
    /// One for each keeper.
    pub(crate) keepers: Vec<Proof>,
    /// Absent for a switch that an earlier release armed.
    pub(crate) token: Option<Token>,
    /// The peers that have refused this passphrase. Asking them again would count as more guesses.
    pub(crate) refused_by: Vec<PublicIdentity>,
}

/// Each keeper gets another proof, so that none can check in at another, or make the token. An earlier
/// release gave an only keeper the stretched passphrase itself.
pub(crate) async fn prove(
    passphrase: &str,
    salt: Salt,
    keepers: &[PublicIdentity],
    has_token: bool,
) -> Result<Proofs> {
    let passphrase = Zeroizing::new(passphrase.to_owned());
    let proof = blocking(move || stretch(&passphrase, &salt, Guard::Switch)).await?;
    Ok(Proofs {
        refused_by: Vec::new(),
        token: has_token.then(|| Token::from_passphrase(&proof)),
        keepers: match keepers {
            [_] if !has_token => vec![proof],
            _ => keepers
                .iter()
                .map(|keeper| proof.for_keeper(keeper))
                .collect(),
        },
    })
}
