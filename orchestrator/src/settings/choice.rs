//! A choice as the user types it.

use clap::ValueEnum;

/// A choice as the user types it.
pub fn name_of(choice: &impl ValueEnum) -> String {
    choice
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
}
