//! TLS to an engine, from the files that the `docker` command uses.

use std::{io, path::Path, sync::Arc};

use anyhow::{Context, ensure};
use rustls::{
    ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::runtime::docker::endpoint::{TlsFiles, Trust};

pub struct Tls {
    connector: TlsConnector,
    name: ServerName<'static>,
}

impl Tls {
    pub fn new(host: &str, files: &TlsFiles) -> anyhow::Result<Self> {
        let provider = crypto::aws_lc_rs::default_provider();
        let algorithms = provider.signature_verification_algorithms;
        let config = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?;
        let trusted = match files.trust {
            Trust::Anyone => None,
            Trust::System => Some(rustls_native_certs::load_native_certs().certs),
            Trust::Authority => Some(certificates(&files.folder.join("ca.pem"))?),
        };
        let config = match trusted {
            Some(trusted) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(trusted);
                config.with_root_certificates(roots)
            }
            None => config
                .dangerous()
                .with_custom_certificate_verifier(Arc::new(AnyCertificate(algorithms))),
        };
        let [certificate, key] = ["cert.pem", "key.pem"].map(|name| files.folder.join(name));
        let config = if certificate.exists() || key.exists() {
            let secret = PrivateKeyDer::from_pem_file(&key).with_context(|| {
                format!(
                    "{} must hold a private key without a password",
                    key.display()
                )
            })?;
            config
                .with_client_auth_cert(certificates(&certificate)?, secret)
                .with_context(|| format!("{} is not the key of cert.pem", key.display()))?
        } else {
            config.with_no_client_auth()
        };
        Ok(Self {
            connector: Arc::new(config).into(),
            name: host.trim_matches(['[', ']']).to_owned().try_into()?,
        })
    }

    pub async fn secure(&self, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        self.connector.connect(self.name.clone(), stream).await
    }
}

fn certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let hint = || {
        format!(
            "{} must hold a certificate; DOCKER_CERT_PATH names its folder",
            path.display()
        )
    };
    let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let certificates: Vec<_> = read.with_context(hint)?;
    ensure!(!certificates.is_empty(), hint());
    Ok(certificates)
}

/// Takes any certificate, as `DOCKER_TLS` and a context's `SkipTLSVerify` ask. The engine must
/// still hold that certificate's key.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
