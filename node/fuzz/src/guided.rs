//! Hands one of a crate's targets to libFuzzer. `.ci/fuzz` names it in the environment.

use std::{env, fs, path::Path, process, sync::OnceLock};

pub use libfuzzer_sys::fuzz_target;

use crate::Target;

static CHOSEN: OnceLock<&Target> = OnceLock::new();

#[macro_export]
macro_rules! guide {
    ($($target:expr),+) => {
        const TARGETS: &[$crate::Target] = &[$($target),+];

        $crate::guided::fuzz_target!(init: $crate::guided::choose(TARGETS), |input: &[u8]| {
            $crate::guided::run(input)
        });
    };
}

/// Writes the named target's seeds into its corpus. If none is named, it lists them and exits.
pub fn choose(targets: &'static [Target]) {
    let name = env::var("PANINI_FUZZ_TARGET").unwrap_or_default();
    let Some(target) = targets.iter().find(|target| target.name == name) else {
        for target in targets {
            println!("{}", target.name);
        }
        process::exit(0);
    };
    let corpus = env::var_os("PANINI_FUZZ_CORPUS").expect(".ci/fuzz names the corpus");
    for (number, seed) in (target.seeds)().iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed)
            .expect("the corpus can be written");
    }
    CHOSEN.get_or_init(|| target);
}

pub fn run(input: &[u8]) {
    CHOSEN.wait().accepts(input);
}
