//! The `panini` command, as its users run it.
#![allow(clippy::unwrap_used)]

use std::{
    fs,
    io::{BufRead, BufReader},
    net::TcpListener,
    os::unix::fs::PermissionsExt,
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

fn panini(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_panini"));
    command.current_dir(folder).args(line.split(' '));
    command
}

/// The exit status, and all that was printed.
fn run(folder: &Path, line: &str) -> (i32, String) {
    let output = panini(folder, line).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

struct Listener(Child);

impl Drop for Listener {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn two_of_three_listeners_get_the_file_by_the_shuffle_and_over_nym() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mixnet = runtime
        .block_on(panini_mixnet::Mixnet::start(
            &Default::default(),
            ([127, 0, 0, 1], 0).into(),
            1,
        ))
        .unwrap();
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(
        folder.join("senders"),
        run(folder, "init --home s --name sender").1,
    )
    .unwrap();
    let (mut cards, mut listeners) = ("\u{feff}# receivers\r\n\r\n".to_owned(), vec![]);
    for name in ["a", "b", "c"] {
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        cards += &run(
            folder,
            &format!("init --home {name} --name {name} --address {address}"),
        )
        .1;
        let line = format!(
            "listen --home {name} --trust senders --inbox {name}/inbox --network {}",
            mixnet.url()
        );
        let mut listener = Listener(
            panini(folder, &line)
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        );
        assert!(
            BufReader::new(listener.0.stderr.as_mut().unwrap())
                .lines()
                .any(|line| line.unwrap().contains("listening at"))
        );
        listeners.push(listener);
    }
    fs::write(
        folder.join("receivers"),
        cards
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    )
    .unwrap();
    fs::write(folder.join("message"), b"\0exactly these bytes\r\n").unwrap();
    for channel in [String::new(), format!(" --network {}", mixnet.url())] {
        let (status, printed) = run(
            folder,
            &format!("send --home s --to receivers --actual 2 message{channel}"),
        );
        assert_eq!(status, 0, "{printed}");
        let received = || -> Vec<Vec<u8>> {
            let files = ["a", "b", "c"].into_iter().flat_map(|name| {
                fs::read_dir(folder.join(name).join("inbox"))
                    .unwrap()
                    .flatten()
            });
            files
                .filter(|file| {
                    file.file_name()
                        .to_string_lossy()
                        .starts_with(&printed[..32])
                })
                .map(|file| fs::read(file.path()).unwrap())
                .collect()
        };
        let start = Instant::now();
        while received().len() < 2 && start.elapsed() < Duration::from_secs(30) {
            std::thread::sleep(Duration::from_millis(50));
        }
        assert_eq!(received(), [b"\0exactly these bytes\r\n"; 2]);
    }
    listeners.pop();
    let (status, printed) = run(folder, "send --home s --to receivers message");
    assert!(
        status == 1 && printed.contains("at 127.0.0.1:"),
        "{printed}"
    );
    assert_eq!(
        run(folder, "send --home s --to receivers --actual 4 message").0,
        2
    );
}

#[test]
fn an_identity_is_private_and_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let (_, card) = run(folder.path(), "init --home h --name first");
    assert_eq!(run(folder.path(), "init --home h --name second").0, 2);
    assert_eq!(run(folder.path(), "card --home h"), (0, card));
    assert_eq!(
        folder
            .path()
            .join("h/identity.json")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    fs::write(folder.path().join("cards"), "\nnot a card").unwrap();
    assert!(
        run(folder.path(), "send --home h --to cards -")
            .1
            .contains("cards:2: this is not a card")
    );
}

#[test]
fn an_identity_and_a_card_of_format_1_open() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    assert_eq!(
        run(&fixtures, "card --home home-1"),
        (0, fs::read_to_string(fixtures.join("card-1.txt")).unwrap())
    );
    assert!(
        run(
            &fixtures,
            "send --home home-1 --to card-1.txt --actual 2 card-1.txt"
        )
        .1
        .contains("ask for 1 to 1")
    );
}
