//! Runs the fuzz targets. They live in the tests of the crates whose private parsers they reach.
//!
//! `cargo test` gives each target its seeds and a few hundred mutations of them. `.ci/fuzz` builds
//! the same tests with libFuzzer in the place of their harness.

#[cfg(all(feature = "libfuzzer", not(test)))]
pub mod guided;
mod rehearsal;

#[cfg(all(feature = "libfuzzer", not(test)))]
pub use libfuzzer_sys::Corpus;

/// One way in for hostile bytes.
pub struct Target {
    pub name: &'static str,
    /// Inputs that are accepted.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Returns whether the input was accepted, and panics on a fault.
    pub run: fn(&[u8]) -> bool,
    /// The most bytes that one input may make its thread hold.
    pub memory: u64,
}

impl Target {
    pub fn accepts(&self, input: &[u8]) -> bool {
        let mut accepted = false;
        let peak = allocation_counter::measure(|| accepted = (self.run)(input)).bytes_max;
        assert!(
            peak <= self.memory,
            "{} bytes of input took {peak} bytes of memory, and the limit is {}",
            input.len(),
            self.memory
        );
        accepted
    }
}

/// Declares a crate's targets: modules that each have `seeds`, `run` and `MEMORY`.
#[macro_export]
macro_rules! targets {
    ($($name:ident),+ $(,)?) => {
        mod withstands_its_seeds_and_their_mutations {
            $(#[test]
            fn $name() {
                $crate::targets!(@one $name).rehearse();
            })+

            #[cfg(fuzzing)]
            $crate::guide!($($crate::targets!(@one $name)),+);
        }
    };
    (@one $name:ident) => {
        $crate::Target {
            name: stringify!($name),
            seeds: super::$name::seeds,
            run: super::$name::run,
            memory: super::$name::MEMORY,
        }
    };
}

/// Unlike a length prefix, it survives a mutation that inserts or removes bytes.
const SEPARATOR: &[u8] = b"\xf0NEXT\x0f";

/// An input of several steps, each a byte that says what to do and the bytes to do it with.
pub fn script(steps: impl IntoIterator<Item = (u8, impl AsRef<[u8]>)>) -> Vec<u8> {
    let steps = steps
        .into_iter()
        .map(|(kind, bytes)| [&[kind], bytes.as_ref()].concat());
    steps.collect::<Vec<_>>().join(SEPARATOR)
}

/// Reads any input as a [`script`].
pub fn steps(input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = input;
    std::iter::from_fn(move || {
        let (kind, tail) = rest.split_first()?;
        let end = (tail.windows(SEPARATOR.len()))
            .position(|window| window == SEPARATOR)
            .unwrap_or(tail.len());
        rest = tail.get(end + SEPARATOR.len()..).unwrap_or_default();
        Some((*kind, &tail[..end]))
    })
}
