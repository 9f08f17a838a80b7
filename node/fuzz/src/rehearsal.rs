//! A short, seeded run of a target without coverage guidance, which keeps it working.

use std::panic;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Target;

const MUTATIONS: usize = 300;

impl Target {
    /// Every seed must be accepted, which shows that the target gets past signatures and seals.
    pub fn rehearse(&self) {
        let seeds = (self.seeds)();
        for (number, seed) in seeds.iter().enumerate() {
            assert!(self.accepts(seed), "seed {number} is refused");
        }
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let inputs = (seeds.iter().cycle().take(MUTATIONS)).map(|seed| mutated(seed, &mut rng));
        let is_refused = |input: &Vec<u8>| match panic::catch_unwind(|| self.accepts(input)) {
            Ok(accepted) => !accepted,
            Err(_) => panic!("the input was b\"{}\"", input.escape_ascii()),
        };
        assert!(inputs.filter(is_refused).count() > 0, "nothing is refused");
    }
}

fn mutated(seed: &[u8], rng: &mut impl Rng) -> Vec<u8> {
    let mut input = seed.to_vec();
    for _ in 0..rng.gen_range(1..=3) {
        // Kinds, counts and lengths lie near the start.
        let reach = if rng.r#gen() { 48 } else { usize::MAX };
        let start = rng.gen_range(0..=input.len().min(reach));
        let end = input.len().min(start + rng.gen_range(1..=4));
        let replacement = match rng.gen_range(0..6) {
            0 => {
                input.truncate(start);
                continue;
            }
            1 => Vec::new(),
            2 => input[start..end].repeat(rng.gen_range(2..20)),
            3 => vec![0xff; end - start],
            4 => vec![rng.gen_range(0..16); end - start],
            _ => (start..end).map(|_| rng.r#gen()).collect(),
        };
        input.splice(start..end, replacement);
    }
    input
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "the input was")]
    fn a_parser_that_trusts_a_length_is_caught() {
        let target = Target {
            name: "credulous",
            seeds: || vec![vec![1, 0]],
            run: |input| {
                let length = input.first().map_or(0, |kib| usize::from(*kib) << 10);
                std::hint::black_box(vec![0u8; length]).len() == 1024
            },
            memory: 100 << 10,
        };
        target.rehearse();
    }
}
