//! Results on disk and on the screen.

mod checks;
mod files;
mod folder;
pub mod journal;
mod placement;
pub mod screen;
mod verdicts;

use std::borrow::Cow;

pub use self::{
    checks::CheckFlags,
    files::{REPORT, Stored, load, save_audit, save_run, save_sweep},
    folder::{DEFAULT_PARENT, Folder, write_whole},
    verdicts::verdicts,
};

/// Quotes a user's text, so that a printed command can be pasted into a shell.
pub fn shell_word(text: &str) -> Cow<'_, str> {
    if !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_-./:".contains(c))
    {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''")).into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_shell_reads_a_quoted_word_back_unchanged() {
        for text in [
            "plain.toml",
            "",
            "two words",
            "it's $(echo x) `y` \"z\" ; *",
        ] {
            let script = format!("printf %s {}", super::shell_word(text));
            assert_eq!(
                std::process::Command::new("sh")
                    .args(["-c", &script])
                    .output()
                    .unwrap()
                    .stdout,
                text.as_bytes()
            );
        }
    }
}
