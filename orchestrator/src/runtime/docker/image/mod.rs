//! The image, made without a registry from the running executable, its libraries and CA roots.
//!
//! The same files always give the same bytes, so two runs that build at once agree on one image.

mod libraries;

use std::{
    collections::BTreeSet,
    fs::File,
    io::{self, Seek, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::{control::digest, runtime::process::own_executable};

pub const REPOSITORY: &str = "panini-testbed";
/// Where an image has the user's `nym-node`, if it has one.
pub(super) const NYM_NODE: &str = "nym-node";
/// The folder with the executable and its libraries.
pub(super) const PROGRAM: &str = "program";
pub(super) const USER: u64 = 65534;

const CA_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

/// It is read from its files whenever it is needed, so that it is never held in memory.
pub struct Image {
    /// Each with its path in the image. They stay open, in case one is replaced meanwhile.
    files: Vec<(PathBuf, File)>,
    layer_size: u64,
    config: String,
}

/// Measures what is written to it.
#[derive(Default)]
struct Measurer(Sha256, u64);

impl Write for Measurer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        self.1 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Image {
    pub fn assemble(nym_node: Option<&Path>) -> anyhow::Result<Self> {
        ensure!(
            cfg!(target_os = "linux"),
            "only a Linux executable can become an image; build one from compose/Dockerfile"
        );
        let executable = own_executable()?;
        let mut files = libraries::of(&executable, PROGRAM)?;
        files.push((Path::new(PROGRAM).join("orchestrator"), executable));
        if let Some(program) = nym_node {
            let mut more = libraries::of(program, PROGRAM)?;
            more.retain(|library| files.iter().all(|known| known.0 != library.0));
            files.extend(more);
            files.push((NYM_NODE.into(), program.into()));
        }
        // The SDK needs roots even for plain HTTP.
        let bundles = std::env::var("SSL_CERT_FILE")
            .into_iter()
            .chain(CA_BUNDLES.map(String::from));
        let roots = bundles.map(PathBuf::from).find(|path| path.is_file());
        files.push((
            "etc/roots.pem".into(),
            roots
                .context("no CA roots were found; install ca-certificates, or set SSL_CERT_FILE")?,
        ));
        let open = |(inside, outside): (PathBuf, PathBuf)| {
            let file = File::open(&outside)
                .with_context(|| format!("cannot read {}", outside.display()))?;
            anyhow::Ok((inside, file))
        };
        let files = files.into_iter().map(open).collect::<Result<Vec<_>, _>>()?;
        let mut layer = Measurer::default();
        write_layer(&files, &mut layer)?;
        let config = json!({
            "architecture": architecture(),
            "os": "linux",
            "config": {
                "Entrypoint": [format!("/{PROGRAM}/orchestrator")],
                "Env": [format!("LD_LIBRARY_PATH=/{PROGRAM}"), "SSL_CERT_FILE=/etc/roots.pem"],
                "User": format!("{USER}:{USER}"),
            },
            "rootfs": {"type": "layers", "diff_ids": [format!("sha256:{}", hex::encode(layer.0.finalize()))]},
        });
        Ok(Self {
            files,
            layer_size: layer.1,
            config: config.to_string(),
        })
    }

    pub fn name(&self) -> String {
        format!("{REPOSITORY}:{}", &digest(&self.config)[..16])
    }

    /// Writes the file that `docker load` reads, giving the image these names.
    pub fn write_archive(&self, names: &[String], sink: impl Write) -> io::Result<()> {
        let manifest =
            json!([{"Config": "config.json", "RepoTags": names, "Layers": ["layer.tar"]}]);
        let mut archive = tar::Builder::new(sink);
        for (name, text) in [
            ("manifest.json", &manifest.to_string()),
            ("config.json", &self.config),
        ] {
            let mut header = header(tar::EntryType::Regular, 0, text.len() as u64);
            archive.append_data(&mut header, name, text.as_bytes())?;
        }
        // A tar file is a whole number of blocks, so as an entry it needs no padding.
        let mut header = header(tar::EntryType::Regular, 0, self.layer_size);
        header.set_path("layer.tar")?;
        header.set_cksum();
        archive.get_mut().write_all(header.as_bytes())?;
        write_layer(&self.files, archive.get_mut())?;
        archive.into_inner()?.flush()
    }
}

fn write_layer(files: &[(PathBuf, File)], sink: impl Write) -> io::Result<()> {
    let mut layer = tar::Builder::new(sink);
    // An engine may make a folder that has no entry with a mode that keeps our user out.
    let folders = files.iter().flat_map(|(path, _)| path.ancestors().skip(1));
    let folders: BTreeSet<&Path> = folders.filter(|folder| *folder != Path::new("")).collect();
    for folder in folders {
        layer.append_data(
            &mut header(tar::EntryType::Directory, 0, 0),
            folder,
            io::empty(),
        )?;
    }
    for (path, file) in files {
        let mut file: &File = file;
        file.rewind()?;
        let mut header = header(tar::EntryType::Regular, 0, file.metadata()?.len());
        layer.append_data(&mut header, path, file)?;
    }
    // Where images of earlier releases have it, for those who name the entry point themselves.
    layer.append_link(
        &mut header(tar::EntryType::Symlink, 0, 0),
        "orchestrator",
        Path::new(PROGRAM).join("orchestrator"),
    )?;
    // A volume mounted here takes on this owner, so an observer can write to it.
    layer.append_data(
        &mut header(tar::EntryType::Directory, USER, 0),
        "data",
        io::empty(),
    )?;
    layer.finish()
}

pub(super) fn architecture() -> &'static str {
    match std::env::consts::ARCH {
        "x86_64" => "amd64",
        "aarch64" => "arm64",
        other => other,
    }
}

fn header(kind: tar::EntryType, owner: u64, size: u64) -> tar::Header {
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(0o755);
    header.set_uid(owner);
    header.set_gid(owner);
    header.set_mtime(0);
    header.set_size(size);
    header
}
