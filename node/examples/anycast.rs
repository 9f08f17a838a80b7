//! One sender and three possible receivers in one process: an anycast, and a follow-up to it.
//!
//! `cargo run --release --example anycast`

use std::{error::Error, fs, time::Duration};

use panini_node::home::{Home, ListenSettings, Message, SendSettings};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let sender = Home::create(&folder.path().join("sender"), "sender", None)?;
    let trusted = [sender.card().clone()];

    let (mut group, mut inboxes, mut listeners) = (Vec::new(), Vec::new(), Vec::new());
    for name in ["friend-1", "friend-2", "friend-3"] {
        let socket = TcpListener::bind("127.0.0.1:0").await?;
        let address = socket.local_addr()?.to_string();
        let home = Home::create(&folder.path().join(name), name, Some(&address))?;
        let inbox = folder.path().join(format!("{name}-inbox"));
        // It listens for as long as this handle lives.
        listeners.push(home.listen(socket, ListenSettings::new(&trusted, &inbox))?);
        group.push(home.card().clone());
        inboxes.push((name, inbox));
    }

    let outbox = sender.outbox(SendSettings::default())?;
    let id = outbox
        .send(&group, 1, Message::from_reader(&b"Meet at noon."[..]))
        .await?;
    outbox
        .follow_up(id, Message::from_reader(&b"Make it one."[..]))
        .await?;
    outbox.erase(id).await?;
    println!("The sender made anycast {id}, and cannot tell who has it.");

    // A receiver acknowledges first, and tries its key afterwards.
    let mut read = 0;
    while read < 2 {
        tokio::time::sleep(Duration::from_millis(50)).await;
        for (name, inbox) in &inboxes {
            for file in fs::read_dir(inbox)? {
                let path = file?.path();
                println!("{name} reads: {}", fs::read_to_string(&path)?);
                fs::remove_file(path)?;
                read += 1;
            }
        }
    }
    Ok(())
}
