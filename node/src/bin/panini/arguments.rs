//! The command line.

use panini_cli::values::duration;
use std::{path::PathBuf, time::Duration};

use clap::{Args, Parser, Subcommand, value_parser};
use panini_node::tor::Endpoint;
use panini_protocol::{
    Carrier,
    limits::{LEAST_MIXERS, MAX_KEEPERS, MAX_MIXERS, MAX_SWITCH_DELAY, MAX_TIMEOUT, MAX_WAIT},
};

use crate::mixnet::Network;

/// Sends a message to some of the receivers that you name. Nobody learns which, you included.
#[derive(Parser)]
#[command(
    name = "panini",
    version,
    after_help = "Example: panini send --to friends.cards letter.pdf"
)]
pub struct Arguments {
    /// Where the identity and all state are kept [default: the platform's data folder]
    #[arg(long, global = true, value_name = "DIR", display_order = 100)]
    pub home: Option<PathBuf>,
    /// Print the result as one JSON document
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    /// Read the passphrase from this file: a switch's where keepers ask for one, and otherwise this home's [default: ask, or read standard input]
    #[arg(long, global = true, value_name = "FILE", display_order = 101)]
    pub passphrase_file: Option<PathBuf>,
    /// Where `tor` takes SOCKS connections [default: 127.0.0.1:9050]
    #[arg(long, global = true, value_name = "ADDR", display_order = 102)]
    pub tor_socks: Option<Endpoint>,
    /// `tor`'s control port or socket [default: /run/tor/control, or 127.0.0.1:9051]
    #[arg(long, global = true, value_name = "ADDR", display_order = 103)]
    pub tor_control: Option<Endpoint>,
    /// Dial nothing but through Tor. With `init`, the home stores this for every later command
    #[arg(long, global = true, display_order = 104)]
    pub tor_only: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make an identity, and print its contact card
    #[command(
        after_help = "Example: panini init --name Ada --address ada.example.org:7401 > ada.card"
    )]
    Init {
        /// What others see you as, in any script
        #[arg(long)]
        name: String,
        /// Where senders reach you; needed only to listen
        #[arg(long, value_name = "HOST:PORT")]
        address: Option<String>,
        /// Put an onion address on the card, so that you need no open port
        #[arg(long, conflicts_with = "address")]
        tor: bool,
    },
    /// Print the card again, or make one with a new address
    #[command(after_help = "Example: panini card --address new.example.org:7401 > ada.card")]
    Card {
        /// Add the checksum to a card that was made without one
        #[arg(long)]
        checksum: bool,
        /// Store this as your address. Your keys stay the same, so others can take the new card
        #[arg(long, value_name = "HOST:PORT")]
        address: Option<String>,
        /// Store this home's onion address as your address, and make one if it has none
        #[arg(long, conflicts_with = "address")]
        tor: bool,
        /// Print words to compare by telephone: your own, or those of this card or file of cards
        #[arg(long, value_name = "CARD", num_args = 0..=1, conflicts_with_all = ["address", "tor", "checksum"])]
        fingerprint: Option<Option<PathBuf>>,
    },
    /// Print your identity and your keepers' cards under a passphrase, to be kept on paper
    #[command(after_help = "Example: panini recovery-sheet > sheet.txt")]
    RecoverySheet {
        /// Read this home's passphrase from this file, and give the sheet the one in --passphrase-file [default: the sheet gets this home's]
        #[arg(long, value_name = "FILE")]
        home_passphrase_file: Option<PathBuf>,
    },
    /// Make a home from a recovery sheet, and learn your switches from their keepers
    #[command(
        override_usage = "panini recover [OPTIONS] <SHEET>",
        after_help = "Example: panini recover sheet.txt --keeper keeper.card"
    )]
    Recover {
        /// A file with the sheet's numbered lines; - reads standard input
        #[arg(required_unless_present = "keeper")]
        sheet: Option<PathBuf>,
        /// Keepers that are not on the sheet, or have moved: their cards, or files with their cards
        #[arg(long, value_name = "CARD", num_args = 1..)]
        keeper: Vec<PathBuf>,
    },
    /// Protect this home's secrets against a search
    #[command(subcommand)]
    #[command(after_help = "Example: panini passphrase set")]
    Passphrase(PassphraseCommand),
    /// Take the new cards of people who have moved, in everything that this home stores
    #[command(after_help = "Example: panini update-cards friends.cards")]
    UpdateCards {
        /// The new cards. Only those with known keys are taken
        file: PathBuf,
    },
    /// Be a possible receiver, and a keeper and mixer for your senders
    #[command(after_help = "Example: panini listen --trust senders.cards --inbox received")]
    Listen(Listen),
    /// List what a sealed listener has stored. Nothing in the list shows whether you were picked
    #[command(after_help = "Example: panini inbox --json")]
    Inbox {
        #[command(subcommand)]
        command: Option<InboxCommand>,
    },
    /// Anycast a file, and print the anycast's id
    #[command(
        override_usage = "panini send [OPTIONS] <MESSAGE_FILE>",
        after_help = "Example: panini send --to friends.cards --actual 2 letter.pdf"
    )]
    Send(Send),
    /// Collect keys now, so that later sends to this group only distribute
    #[command(after_help = "Example: panini prepare --to friends.cards --count 5")]
    Prepare {
        /// The cards of the possible receivers
        #[arg(long, value_name = "FILE")]
        to: PathBuf,
        /// How many sends to prepare: up to 256, or 32 with --wait
        #[arg(long, value_name = "K", default_value = "1", value_parser = value_parser!(u16).range(1..=256))]
        count: u16,
        #[command(flatten)]
        collection: Collection,
        #[command(flatten)]
        timeouts: Timeouts,
    },
    /// Go on with sends that broke off after the draw, or while they waited
    #[command(after_help = "Example: panini resume --retry-for 10m")]
    Resume {
        /// [default: all of them]
        id: Option<String>,
        #[command(flatten)]
        timeouts: Timeouts,
    },
    /// Show the anycasts that this home holds keys of
    #[command(after_help = "Example: panini list --json")]
    List,
    /// Erase an anycast's keys for good, or cancel one that waits. A sender has its receivers erase theirs too
    #[command(after_help = "Example: panini erase 5f1c09d2b7a34e6688c0a1d94b72e3f0")]
    Erase {
        #[arg(required = true, value_name = "ID")]
        ids: Vec<String>,
        /// Tell no receiver. This also gives up an armed switch whose keeper does not answer, and destroys a share that you keep
        #[arg(long)]
        local: bool,
    },
    /// Give senders their quota back, once you have moved the inbox's files to another disk
    #[command(after_help = "Example: panini tidy")]
    Tidy,
    /// A dead man's switch: an anycast that is delivered unless you keep checking in
    #[command(subcommand)]
    #[command(after_help = "Example: panini switch arm --to friends.cards --after 7d letter.pdf")]
    Switch(SwitchCommand),
    /// Verify the evidence that a receiver or a mixer cheated. It needs no home
    #[command(after_help = "Example: panini check-evidence --cards friends.cards cheat.evidence")]
    CheckEvidence {
        /// A file that a failed send has named
        file: PathBuf,
        /// Look the culprit's key up in these cards
        #[arg(long, value_name = "FILE")]
        cards: Option<PathBuf>,
    },
    /// Print a completion script for a shell
    #[command(
        after_help = "Example: panini completions bash > ~/.local/share/bash-completion/completions/panini"
    )]
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
pub enum PassphraseCommand {
    /// Put this home's secrets under a passphrase, or change it. A lost one cannot be recovered
    #[command(
        after_help = "Example: panini passphrase set --passphrase-file old.txt --new-passphrase-file new.txt"
    )]
    Set {
        /// Read the new passphrase from this file. For a home's first, --passphrase-file does the same
        #[arg(long, value_name = "FILE")]
        new_passphrase_file: Option<PathBuf>,
    },
}

#[derive(Subcommand)]
pub enum InboxCommand {
    /// Try your key on all that has arrived, and write out what is for you
    #[command(after_help = "Example: panini inbox open --out opened")]
    Open {
        /// The folder to write to. Files get their own names, and none is replaced
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Only these anycasts [default: all of them]
        #[arg(value_name = "ID")]
        ids: Vec<String>,
    },
}

#[derive(Args)]
pub struct Listen {
    /// The cards of the senders to accept. A change to the file needs no restart
    #[arg(long, value_name = "FILE")]
    pub trust: PathBuf,
    /// Each message that reaches you becomes a file here
    #[arg(long, value_name = "DIR", required_unless_present = "sealed")]
    pub inbox: Option<PathBuf>,
    /// Store what arrives and try no key, until `panini inbox open`. It runs without the passphrase
    #[arg(long)]
    pub sealed: bool,
    /// Give files in the inbox the names that their senders gave, instead of their ids
    #[arg(long, conflicts_with = "sealed")]
    pub keep_names: bool,
    /// Be reachable at the card's onion address [default: if `panini` made that address]
    #[arg(long)]
    pub tor: bool,
    /// Run this shell command for each event, with the event as JSON on its standard input
    #[arg(long, value_name = "COMMAND")]
    pub on_event: Option<String>,
    #[command(flatten)]
    pub desktop: Desktop,
    /// Listen here instead of at the card's address, as behind a forwarded port
    #[arg(long, value_name = "HOST:PORT", value_parser = socket)]
    pub bind: Option<String>,
    /// Also join this Nym network: mainnet, sandbox or a directory's URL
    #[arg(long)]
    pub network: Option<Network>,
    #[command(flatten)]
    pub gateways: Gateways,
    /// Take part only in open groups whose members' cards are all in this file. Then not even a
    /// sender who cheats can tell who is picked
    #[arg(long, value_name = "FILE", conflicts_with = "network")]
    pub group: Option<PathBuf>,
    /// With --group: refuse a group with fewer members, you included, from 2 to 256 [default: 2]
    #[arg(long, value_name = "N", requires = "group", value_parser = value_parser!(u16).range(2..=MAX_MIXERS as i64))]
    pub min_group: Option<u16>,
    /// Take part in a round with --mixed-by only if one of these mixes: their cards, or files with
    /// their cards. Any one is enough, so name only those that you would each trust alone. It takes --group too to withstand a sender who cheats. Without it you trust the sender's choice of mixers, and with --group you refuse all such rounds
    #[arg(long, value_name = "CARD", num_args = 1..)]
    pub trust_mixer: Vec<PathBuf>,
    /// The bytes that each sender may leave here until `panini tidy`, picked or not
    #[arg(long, value_name = "BYTES", default_value = "64GiB", value_parser = size)]
    pub quota: u64,
    /// The armed switches that you keep for each sender, up to 64; 0 keeps none
    #[arg(long, value_name = "N", default_value = "8", value_parser = value_parser!(u8).range(..=64))]
    pub max_switches: u8,
}

#[derive(Args, Clone, Copy)]
pub struct Desktop {
    /// Raise a desktop notification for each event, through `notify-send`. None depends on the pick
    #[arg(long)]
    pub notify: bool,
    /// Install this command as your systemd service, which starts now and whenever you log in
    #[arg(long)]
    pub install: bool,
}

#[derive(Args)]
pub struct Send {
    /// The cards of the possible receivers. With --follow-up: new cards of those who have moved
    #[arg(long, value_name = "FILE", required_unless_present = "follow_up")]
    pub to: Option<PathBuf>,
    /// How many of them get the message
    #[arg(long, value_name = "N", default_value = "1")]
    pub actual: usize,
    /// Reach the same unknown receivers as this anycast did
    #[arg(long, value_name = "ID", conflicts_with_all = ["actual", "once", "redraw", "mixed_by"])]
    pub follow_up: Option<String>,
    /// Keep no key, so that nobody can follow up, not even with this machine
    #[arg(long)]
    pub once: bool,
    /// Draw again for a message whose earlier draw went out. That may add readers
    #[arg(long)]
    pub redraw: bool,
    #[command(flatten)]
    pub collection: Collection,
    #[command(flatten)]
    pub timeouts: Timeouts,
    /// What the actual receivers are told that the file is called; "" tells them nothing [default: its own name]
    #[arg(long, value_name = "NAME")]
    pub file_name: Option<String>,
    /// A file of up to 64 GiB, or a folder, which is sent as one tar archive; - reads standard input
    // `--mixed-by` takes every value that follows it, and this may be the last of those.
    #[arg(required_unless_present = "mixed_by")]
    pub message_file: Option<PathBuf>,
}

#[derive(Args, Default)]
pub struct Collection {
    /// The anonymous channel for the receivers' keys [default: shuffle, or nym with --network]
    #[arg(long, ignore_case = true)]
    pub channel: Option<Carrier>,
    /// The Nym network: mainnet, sandbox or a directory's URL
    #[arg(long)]
    pub network: Option<Network>,
    #[command(flatten)]
    pub gateways: Gateways,
    /// Show the receivers who is in the group, so that they can check you; up to 256
    #[arg(long, conflicts_with = "network")]
    pub open_group: bool,
    /// How many receivers of a large closed group take a turn in the shuffle, from 64 to 256 [default: 64]
    #[arg(long, value_name = "N", conflicts_with = "network", value_parser = value_parser!(u16).range(LEAST_MIXERS as i64..=MAX_MIXERS as i64))]
    pub mixers: Option<u16>,
    /// Have these listeners mix in place of the receivers, which takes fewer visits: up to 16 cards,
    /// or files with their cards. The pick then stays secret only if one of THESE is honest [default: the receivers mix]
    #[arg(long, value_name = "CARD", num_args = 1.., conflicts_with_all = ["network", "mixers"])]
    pub mixed_by: Vec<PathBuf>,
    /// Over Nym, have each receiver hold its key for a random time of up to this, at most half of T
    #[arg(long, value_name = "D", requires = "network", value_parser = |text: &str| duration(text, Duration::ZERO..=MAX_TIMEOUT))]
    pub hold: Option<Duration>,
    /// Over Nym, have near receivers wait for the far ones, so that all keys leave together
    #[arg(long, requires = "network")]
    pub align: bool,
}

#[derive(Args, Default)]
pub struct Gateways {
    /// Join Nym through the gateway with this identity key [default: any that works]
    #[arg(long, value_name = "ID", requires = "network", value_parser = crate::mixnet::gateway)]
    pub gateway: Option<String>,
    /// Use only Nym gateways that take clients over TLS, those on port 443 first
    #[arg(long, requires = "network")]
    pub tls_only: bool,
}

#[derive(Args)]
pub struct Timeouts {
    /// The protocol's timeout T [default: 10s, or 2m with an onion card]
    #[arg(long, value_name = "T", value_parser = |text: &str| duration(text, Duration::from_millis(1)..=MAX_TIMEOUT))]
    pub timeout: Option<Duration>,
    /// After the draw, how long to keep trying a receiver that gets no further
    #[arg(long, value_name = "D", default_value = "1m", value_parser = |text: &str| duration(text, Duration::ZERO..=MAX_SWITCH_DELAY))]
    pub retry_for: Duration,
    /// Keep at it for this long, up to 60d, as receivers come and go. No two need be online together
    #[arg(long, value_name = "D", value_parser = |text: &str| duration(text, Duration::from_secs(1)..=MAX_WAIT))]
    pub wait: Option<Duration>,
}

#[derive(Subcommand)]
pub enum SwitchCommand {
    /// Hand everyone the encrypted file now, and its key when the deadline passes
    #[command(
        override_usage = "panini switch arm [OPTIONS] --to <FILE> --after <D> <MESSAGE_FILE>",
        after_help = "Example: panini switch arm --to friends.cards --after 7d --keeper keeper.card letter.pdf"
    )]
    Arm(Box<Arm>),
    /// Move the deadline to a whole period from now
    #[command(after_help = "Example: panini switch check-in")]
    CheckIn {
        #[command(flatten)]
        tend: Tend,
        /// New cards of receivers who have moved
        #[arg(long, value_name = "FILE")]
        to: Option<PathBuf>,
        /// One period of this length, as for a trip. The next check-in goes back to the usual one
        #[arg(long = "for", value_name = "D", value_parser = |text: &str| duration(text, Duration::from_secs(1)..=MAX_SWITCH_DELAY))]
        period: Option<Duration>,
        /// Keep at it for this long, up to 60d, until every keeper has been reached
        #[arg(long, value_name = "D", value_parser = |text: &str| duration(text, Duration::from_secs(1)..=MAX_WAIT))]
        wait: Option<Duration>,
    },
    /// Change a switch's passphrase. All its keepers must be online
    #[command(
        after_help = "Example: panini switch passphrase letters --passphrase-file old.txt --new-passphrase-file new.txt"
    )]
    Passphrase {
        #[command(flatten)]
        tend: Tend,
        /// Read the new passphrase from this file [default: ask, or read standard input]
        #[arg(long, value_name = "FILE")]
        new_passphrase_file: Option<PathBuf>,
        /// Wait for this long, up to 60d, until the keepers have told every receiver
        #[arg(long, value_name = "D", default_value = "10s", value_parser = |text: &str| duration(text, Duration::ZERO..=MAX_WAIT))]
        wait: Duration,
    },
    /// Show every switch, its deadline, and which receivers still hold its body
    #[command(after_help = "Example: panini switch status --json")]
    Status,
    /// Cancel a switch
    #[command(after_help = "Example: panini switch disarm 5f1c09d2b7a34e6688c0a1d94b72e3f0")]
    Disarm {
        #[command(flatten)]
        tend: Tend,
        /// Keep at it for this long, up to 60d, until every keeper and receiver has heard
        #[arg(long, value_name = "D", value_parser = |text: &str| duration(text, Duration::from_secs(1)..=MAX_WAIT))]
        wait: Option<Duration>,
    },
    /// Fire this machine's switches when they are due, and end when none is left
    #[command(after_help = "Example: panini switch run --forever")]
    Run {
        /// Also wait for switches that are armed later, as a service should
        #[arg(long)]
        forever: bool,
        /// Run this shell command for each reminder and firing, with the event as JSON on its standard input
        #[arg(long, value_name = "COMMAND")]
        on_event: Option<String>,
        #[command(flatten)]
        desktop: Desktop,
    },
}

#[derive(Args)]
pub struct Arm {
    /// The cards of the possible receivers
    #[arg(long, value_name = "FILE", required_unless_present = "replace")]
    pub to: Option<PathBuf>,
    /// How long it waits for each check-in, from 1s to 10 years, such as 7d. A rehearsal waits a minute without it
    #[arg(long, value_name = "D", required_unless_present_any = ["replace", "rehearsal"], value_parser = |text: &str| duration(text, Duration::from_secs(1)..=MAX_SWITCH_DELAY))]
    pub after: Option<Duration>,
    /// How many of them get the message [default: 1]
    #[arg(long, value_name = "N")]
    pub actual: Option<usize>,
    /// A name for the switch, which stays on this machine. It will do wherever an id is asked for
    #[arg(long, value_name = "TEXT")]
    pub label: Option<String>,
    /// Disarm this switch once the new one stands. What you leave out, except the file and --mixed-by, is taken from it
    #[arg(long, value_name = "ID")]
    pub replace: Option<String>,
    /// With --replace: read the new switch's passphrase from this file, where --passphrase-file has the old one's [default: ask, or keep the old one]
    #[arg(long, value_name = "FILE", requires = "replace")]
    pub new_passphrase_file: Option<PathBuf>,
    /// Go through every step with a harmless message and a draw of its own. Everyone is told that it is a rehearsal
    #[arg(long, conflicts_with_all = ["replace", "message_file", "file_name"])]
    pub rehearsal: bool,
    /// The machines that hold the trigger, up to 16: their cards, or files with their cards
    #[arg(long, value_name = "CARD", num_args = 1..)]
    pub keeper: Vec<PathBuf>,
    /// With several keepers: how many it takes to fire the switch
    #[arg(long, value_name = "K", value_parser = value_parser!(u8).range(1..=MAX_KEEPERS as i64))]
    pub threshold: Option<u8>,
    /// Have the keepers and `panini switch run` raise an event this long before each deadline
    #[arg(long, value_name = "D", value_parser = |text: &str| duration(text, Duration::from_secs(1)..=MAX_SWITCH_DELAY))]
    pub remind: Option<Duration>,
    /// Read this home's passphrase from this file, where --passphrase-file has the switch's
    #[arg(long, value_name = "FILE")]
    pub home_passphrase_file: Option<PathBuf>,
    /// What the actual receivers are told that the file is called; "" tells them nothing [default: its own name]
    #[arg(long, value_name = "NAME")]
    pub file_name: Option<String>,
    #[command(flatten)]
    pub collection: Collection,
    #[command(flatten)]
    pub timeouts: Timeouts,
    /// A file of up to 64 GiB, or a folder, which is sent as one tar archive; - reads standard input
    // `--keeper` and `--mixed-by` take every value that follows them, and this may be the last of those.
    #[arg(required_unless_present_any = ["keeper", "mixed_by", "rehearsal"])]
    pub message_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct Tend {
    /// The switch's label, its id or the start of that. Without it, check-in takes all, and the others the only one
    pub id: Option<String>,
    /// The card of a keeper that has moved, or that this home does not know, or a file with such cards
    #[arg(long, value_name = "CARD")]
    pub keeper: Vec<PathBuf>,
    /// Read this home's passphrase from this file, where --passphrase-file has the switch's
    #[arg(long, value_name = "FILE")]
    pub home_passphrase_file: Option<PathBuf>,
}

fn socket(text: &str) -> Result<String, &'static str> {
    match text.trim().rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => {
            Ok(text.trim().into())
        }
        _ => Err("it must be a host and a port, such as 0.0.0.0:7001 or [::]:7001"),
    }
}

fn size(text: &str) -> Result<u64, &'static str> {
    let size = panini_cli::values::size(text).filter(|size| *size <= 1 << 50);
    size.ok_or("it must be a size of up to 1 PiB, such as 2048, 2k, 500MB or 64GiB")
}
