//! A file in any encoding, read as a plan, a profile, sites, their matrix and a table of costs.

use panini_protocol::limits::{MAX_MESSAGE, MAX_MIXED_RECEIVERS, MAX_RECEIVERS};

use crate::settings::{Network, Plan, SettingsError, Sites, costs, values::MAX_ROUNDS};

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
            assert!(cell.receivers <= MAX_MIXED_RECEIVERS && cell.size <= MAX_MESSAGE);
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
    let has_sites = ["input.toml", "input.csv"].map(|name| {
        let path = folder.path().join(name);
        std::fs::write(&path, input).unwrap();
        let name = path.to_str().unwrap();
        let sites = Sites::of(&name.into(), name);
        sites.is_ok_and(|sites| {
            assert!((1..=MAX_RECEIVERS).contains(&sites.receivers.len()));
            true
        })
    });
    let has_costs = costs::read(&mut path.to_str().unwrap().into()).is_ok();
    plan.is_ok() || profile.is_ok() || has_sites.contains(&true) || has_costs
}

pub fn seeds() -> Vec<Vec<u8>> {
    let plan = include_str!("../../tests/fixtures/plan-1.toml");
    let profile = include_str!("../../tests/fixtures/profile-1.toml");
    let wide = plan.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let sites = include_str!("../../tests/fixtures/sites-1.toml");
    let costs = include_str!("../../tests/fixtures/costs-1.toml");
    vec![
        plan.into(),
        profile.into(),
        wide,
        sites.into(),
        costs.into(),
        ",a,b\nb,12.5".into(),
    ]
}
