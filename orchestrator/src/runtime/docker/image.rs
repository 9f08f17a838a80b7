//! The image, made without a registry from the running executable, its libraries and CA roots.
//!
//! The same files always give the same bytes, so two runs that build at once agree on one image.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, ensure};
use bollard::{
    errors::Error,
    query_parameters::{ImportImageOptions, TagImageOptions},
};
use futures::TryStreamExt;
use serde_json::json;

use super::Engine;
use crate::{control::digest, runtime::process::own_executable, terminal};

pub const REPOSITORY: &str = "panini-testbed";
pub const USER: u64 = 65534;

const CA_BUNDLES: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

/// glibc before 2.34 loads these to look up a name, and the loader does not list them.
const NAME_SERVICE_LIBRARIES: [&str; 3] =
    ["libnss_dns.so.2", "libnss_files.so.2", "libresolv.so.2"];

pub struct Image {
    layer: Vec<u8>,
    config: String,
}

impl Image {
    pub fn assemble() -> anyhow::Result<Self> {
        ensure!(
            cfg!(target_os = "linux"),
            "only a Linux executable can become an image; build one from compose/Dockerfile"
        );
        let executable = own_executable()?;
        let mut files = libraries(&executable)?;
        files.push(("orchestrator".into(), executable));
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
        let mut layer = tar::Builder::new(Vec::new());
        for (inside, outside) in files {
            append(
                &mut layer,
                &inside,
                &fs::read(&outside)
                    .with_context(|| format!("cannot read {}", outside.display()))?,
            )?;
        }
        // A volume mounted here takes on this owner, so an observer can write to it.
        layer.append_data(
            &mut header(tar::EntryType::Directory, USER, 0),
            "data",
            &[][..],
        )?;
        let layer = layer.into_inner()?;
        let config = json!({
            "architecture": architecture(),
            "os": "linux",
            "config": {
                "Entrypoint": ["/orchestrator"],
                "Env": ["LD_LIBRARY_PATH=/libraries", "SSL_CERT_FILE=/etc/roots.pem"],
                "User": format!("{USER}:{USER}"),
            },
            "rootfs": {"type": "layers", "diff_ids": [format!("sha256:{}", digest(&layer))]},
        });
        Ok(Self {
            layer,
            config: config.to_string(),
        })
    }

    pub fn name(&self) -> String {
        format!("{REPOSITORY}:{}", &digest(&self.config)[..16])
    }

    /// The file that `docker load` reads, giving the image these names.
    pub fn archive(&self, names: &[String]) -> anyhow::Result<Vec<u8>> {
        let manifest =
            json!([{"Config": "config.json", "RepoTags": names, "Layers": ["layer.tar"]}]);
        let mut archive = tar::Builder::new(Vec::new());
        append(
            &mut archive,
            Path::new("manifest.json"),
            manifest.to_string().as_bytes(),
        )?;
        append(
            &mut archive,
            Path::new("config.json"),
            self.config.as_bytes(),
        )?;
        append(&mut archive, Path::new("layer.tar"), &self.layer)?;
        Ok(archive.into_inner()?)
    }
}

pub(super) fn architecture() -> &'static str {
    match std::env::consts::ARCH {
        "x86_64" => "amd64",
        "aarch64" => "arm64",
        other => other,
    }
}

/// Asks the dynamic loader what the executable needs. Each pair is a path in the image, and one here.
fn libraries(executable: &Path) -> anyhow::Result<Vec<(PathBuf, PathBuf)>> {
    let listing = Command::new(executable)
        .arg("--version")
        .env("LD_TRACE_LOADED_OBJECTS", "1")
        .output()
        .context("cannot list this executable's libraries")?;
    let mut files = Vec::new();
    for line in String::from_utf8_lossy(&listing.stdout).lines() {
        let line = line
            .trim()
            .rsplit_once(" (")
            .map_or(line, |(entry, _address)| entry);
        let (name, path) = line.split_once(" => ").unwrap_or((line, line));
        let path = Path::new(path);
        if let Some(loader) = name.strip_prefix('/') {
            files.push((loader.into(), path.into()));
        } else if path.is_absolute() {
            let extras = if name.starts_with("libc.so") {
                &NAME_SERVICE_LIBRARIES[..]
            } else {
                &[]
            };
            let beside = extras
                .iter()
                .map(|extra| (*extra, path.with_file_name(extra)))
                .filter(|extra| extra.1.exists());
            files.extend(
                beside
                    .chain([(name, path.into())])
                    .map(|(name, path)| (Path::new("libraries").join(name), path)),
            );
        }
    }
    Ok(files)
}

fn header(kind: tar::EntryType, owner: u64, size: usize) -> tar::Header {
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(0o755);
    header.set_uid(owner);
    header.set_gid(owner);
    header.set_mtime(0);
    header.set_size(size as u64);
    header
}

fn append(archive: &mut tar::Builder<Vec<u8>>, path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    archive.append_data(
        &mut header(tar::EntryType::Regular, 0, bytes.len()),
        path,
        bytes,
    )
}

impl Engine {
    /// The name of an image that the engine has: the user's, or ours, built now if need be.
    pub async fn provide_image(&self, users: Option<&str>) -> anyhow::Result<String> {
        if let Some(name) = users {
            ensure!(
                self.has_image(name).await?,
                "the engine has no image {name:?}; build or load it first, or leave --image out"
            );
            return Ok(name.into());
        }
        let image = Image::assemble()?;
        let name = image.name();
        if !self.has_image(&name).await? {
            terminal::note(format!("Building the image {name}."));
            let archive = bollard::body_full(image.archive(std::slice::from_ref(&name))?.into());
            let progress = self
                .docker
                .import_image(ImportImageOptions::default(), archive, None);
            progress
                .try_collect::<Vec<_>>()
                .await
                .context("the engine did not take the image")?;
        }
        Ok(name)
    }

    /// Gives an image the name that the Compose files use.
    pub async fn tag_latest(&self, name: &str) -> anyhow::Result<()> {
        let options = TagImageOptions {
            repo: Some(REPOSITORY.into()),
            tag: Some("latest".into()),
        };
        Ok(self.docker.tag_image(name, Some(options)).await?)
    }

    async fn has_image(&self, name: &str) -> anyhow::Result<bool> {
        // The name becomes part of a request's path.
        let is_name = !name.contains("..")
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._-/:@".contains(&byte));
        ensure!(
            is_name,
            "{name:?} is not an image's name; give one as in {REPOSITORY}:latest"
        );
        match self.docker.inspect_image(name).await {
            Ok(_) => Ok(true),
            Err(Error::DockerResponseServerError {
                status_code: 404, ..
            }) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}
