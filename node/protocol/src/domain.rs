//! The protocol's version, and the separators that keep each use of a key apart from the others.

pub(crate) const VERSION: u8 = 1;

pub(crate) const FRAME_SIGNATURE: &[u8] = b"panini/1/frame";
pub(crate) const RING_SIGNATURE: &[u8] = b"panini/1/submission";
pub(crate) const KEY_FINGERPRINT: &str = "panini/1/key-fingerprint";
pub(crate) const KEY_WRAP: &[u8] = b"panini/1/key-wrap";
pub(crate) const SHUFFLE_LAYER: &[u8] = b"panini/1/shuffle-layer";
pub(crate) const TRIGGER_COMMITMENT: &str = "panini/1/trigger-commitment";
pub(crate) const SWITCH_LOCK: &str = "panini/1/switch-lock";
pub(crate) const ACCOUNTABLE_ID: &str = "panini/1/accountable-id";
pub(crate) const ACCOUNTABLE_LAYER: &[u8] = b"panini/1/accountable-layer";
pub(crate) const VIEW: &str = "panini/1/view";
pub(crate) const HYBRID_VIEW: &str = "panini/1/hybrid-view";
pub(crate) const HYBRID_SIGNAL: &str = "panini/1/hybrid-signal";
pub(crate) const ONION_DIGEST: &str = "panini/1/onion-digest";
pub(crate) const LIST_DIGEST: &str = "panini/1/list-digest";
pub(crate) const FROM_SEED: &str = "panini/1/from-seed";

pub(crate) const SEALED_FILE: &[u8] = b"panini/1/sealed-file";
pub(crate) const HOME_LOCK: &str = "panini/1/home-lock";
pub(crate) const HYBRID_HOME: &str = "panini/1/hybrid-home";
pub(crate) const KEEPER_PROOF: &str = "panini/1/keeper-proof";
pub(crate) const FILE_NAME: &[u8] = b"panini/1/file-name";
pub(crate) const VISIT_KEY: &str = "panini/1/visit-key";
pub(crate) const WAITING_LAYER: &str = "panini/1/waiting-layer";
pub(crate) const WAITING_HYBRID_LAYER: &str = "panini/1/waiting-hybrid-layer";
pub(crate) const STEP_DIGEST: &str = "panini/1/step-digest";

pub(crate) const DISARMING_TOKEN: &str = "panini/1/disarming-token";
pub(crate) const TOKEN_LOCK: &str = "panini/1/token-lock";
pub(crate) const OWNER_KEY: &str = "panini/1/owner-key";
pub(crate) const OWNER_NOTE: &str = "panini/1/owner-note";
pub(crate) const VOUCHER: &str = "panini/1/voucher";
pub(crate) const DRAW: &str = "panini/1/draw";
pub(crate) const VISIT_RANDOMNESS: &str = "panini/1/visit-randomness";
pub(crate) const RECOVERY_SHEET: &str = "panini/1/recovery-sheet";
pub(crate) const RATCHET: &str = "panini/1/ratchet";
