//! A member between two visits of a waiting round.

use super::{Member, Round, Stage};
use crate::{
    Rejection, SecretBytes,
    codec::{Reader, put_count},
    crypto::{onion::LayerSecret, submission::Key},
};

impl Member {
    /// Its stored form does not say so itself.
    pub(crate) fn is_hybrid(&self) -> bool {
        self.round.is_hybrid()
    }

    pub(crate) fn to_bytes(&self) -> SecretBytes {
        let mut public = Vec::new();
        self.round.write(&mut public);
        put_count(&mut public, self.place);
        public.extend(self.is_hybrid().then_some(u8::from(self.knows_a_mixer)));
        let none = SecretBytes::default;
        let (code, key, digest, layer): (u8, _, &[u8], _) = match &self.stage {
            Stage::AwaitingTurn {
                seed,
                innermost,
                layer,
            } => (1, seed, innermost, layer.expose()),
            Stage::AwaitingList { seed, innermost } => (2, seed, innermost, none()),
            Stage::Complained { seed } => (3, seed, &[], none()),
            Stage::AwaitingCertificate { key, list } => (4, key, list, none()),
        };
        [&public[..], &[code], key.expose(), digest, &layer]
            .concat()
            .into()
    }

    pub(crate) fn from_bytes(bytes: &[u8], is_hybrid: bool) -> Result<Box<Self>, Rejection> {
        let mut reader = Reader::new(bytes);
        let round = Round::read(&mut reader, is_hybrid)?;
        let place = reader.count(round.receivers() - 1)?;
        let knows_a_mixer = !is_hybrid || reader.byte()? == 1;
        let code = reader.byte()?;
        let key = Key::copy_of(
            reader
                .take(32)?
                .try_into()
                .map_err(|_| Rejection::Malformed)?,
        );
        let stage = match code {
            1 => Stage::AwaitingTurn {
                seed: key,
                innermost: reader.array()?,
                layer: LayerSecret::from_exposed(reader.take(32)?).ok_or(Rejection::Malformed)?,
            },
            2 => Stage::AwaitingList {
                seed: key,
                innermost: reader.array()?,
            },
            3 => Stage::Complained { seed: key },
            4 => Stage::AwaitingCertificate {
                key,
                list: reader.array()?,
            },
            _ => return Err(Rejection::Malformed),
        };
        reader.finish()?;
        Ok(Box::new(Self {
            round,
            place,
            knows_a_mixer,
            stage,
        }))
    }
}
