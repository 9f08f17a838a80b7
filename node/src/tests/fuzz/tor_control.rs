//! What comes from whoever listens where `tor`'s control port should be.

use std::io::Cursor;

use crate::transport::tor::Control;

pub const MEMORY: u64 = 2 << 20;

pub fn run(input: &[u8]) -> bool {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    let mut control = Control(Box::new(tokio::io::join(
        Cursor::new(input.to_vec()),
        tokio::io::sink(),
    )));
    let outcome = runtime.block_on(async {
        control.authenticate(None).await?;
        control.command("ADD_ONION NEW:ED25519-V3").await
    });
    outcome
        .inspect_err(|error| assert!(!error.to_string().contains(char::is_control)))
        .is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let rest = "250 OK\r\n250 OK\r\n650 HS_DESC UPLOADED\r\n250-ServiceID=a\r\n250 OK\r\n";
    ["NULL", r#"COOKIE,NULL COOKIEFILE="/no\303\251\"file""#]
        .map(|methods| {
            format!("250-PROTOCOLINFO 1\r\n250-AUTH METHODS={methods}\r\n{rest}").into_bytes()
        })
        .into()
}
