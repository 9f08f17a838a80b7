//! A file in any encoding, read as a plan and as a profile.

use panini_protocol::limits::{MAX_MESSAGE, MAX_RECEIVERS};

use crate::settings::{Network, Plan, SettingsError, values::MAX_ROUNDS};

/// Room for a plan of the most cells.
pub const MEMORY: u64 = 32 << 20;

pub fn run(input: &[u8]) -> bool {
    // A plan may name a profile's file, which must not lie outside the empty folder.
    if input.iter().any(|byte| b"/\\".contains(byte)) {
        return false;
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("input.toml");
    std::fs::write(&path, input).unwrap();
    let plan = Plan::load(&path, &[]).map(|plan| {
        let rounds: usize = plan.cells.iter().map(|cell| cell.rounds).sum();
        assert!((1..=MAX_ROUNDS).contains(&rounds));
        for cell in &plan.cells {
            assert_eq!(cell.check(), Ok(()));
            assert!(cell.receivers <= MAX_RECEIVERS && cell.size <= MAX_MESSAGE);
        }
    });
    let profile = Network::parse(path.to_str().unwrap()).map(|network| {
        let mixnet = &network.profile().unwrap().mixnet;
        assert!(
            mixnet.mixes.iter().all(|count| (1..=64).contains(count))
                && (1..=256).contains(&mixnet.gateways)
        );
        assert!((0.0..=1.0).contains(&mixnet.link.loss));
    });
    for error in [&plan, &profile]
        .into_iter()
        .flat_map(|read| read.as_ref().err())
    {
        assert!(
            error.to_string().contains("input.toml")
                || matches!(error, SettingsError::NoEffect(..)),
            "{error}"
        );
    }
    plan.is_ok() || profile.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let plan = include_str!("../../tests/fixtures/plan-1.toml");
    let profile = include_str!("../../tests/fixtures/profile-1.toml");
    let wide = plan.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![plan.into(), profile.into(), wide]
}
