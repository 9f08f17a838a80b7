//! The name that a sender gives its file.

use std::path::{Component, Path};

use crate::home::safe_name;

pub const MEMORY: u64 = 1 << 20;

pub fn run(input: &[u8]) -> bool {
    let Some(name) = safe_name(&input[..input.len().min(255)]) else {
        return false;
    };
    let parts: Vec<Component<'_>> = Path::new(&*name).components().collect();
    assert!(
        matches!(parts[..], [Component::Normal(only)] if only == name.as_str()),
        "{name:?}"
    );
    assert!(
        name.len() <= 240 && !name.starts_with(['.', '-']),
        "{name:?}"
    );
    assert!(
        !name.contains(|c: char| c.is_control() || "\\\u{202e}\u{2066}".contains(c)),
        "{name:?}"
    );
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let names = [
        "letter.pdf",
        "../../.ssh/authorized_keys",
        "-rf",
        "\u{1b}[2Jx",
        "gpj.\u{202e}exe",
        "нет названия.tar.gz",
    ];
    names
        .map(String::from)
        .into_iter()
        .chain(["é".repeat(127)])
        .map(String::into_bytes)
        .collect()
}
