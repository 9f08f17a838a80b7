//! TLS 1.3 in which both sides present a bare P-256 key (RFC 7250), and accept only pinned ones.

use std::{fmt, io, sync::Arc};

use panini_protocol::{Identity, PublicIdentity};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
    client::{
        AlwaysResolvesClientRawPublicKeys, Resumption,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{CryptoProvider, aws_lc_rs, verify_tls13_signature_with_raw_key},
    pki_types::{
        CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
    },
    server::{
        AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::CertifiedKey,
    version::TLS13,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

/// The application protocol (RFC 7301) of a link that outlasts its anycast. A link is kept only if
/// both sides name it, and earlier releases name none.
pub(crate) const KEPT_LINK: &[u8] = b"panini-kept/1";

/// A node's identity, in the form that rustls signs with.
#[derive(Clone)]
pub(crate) struct Credentials {
    provider: Arc<CryptoProvider>,
    key: Arc<CertifiedKey>,
    /// Whether this side is willing to keep its links.
    pub(crate) keeps_links: bool,
}

impl Credentials {
    pub(crate) fn new(identity: &Identity) -> io::Result<Self> {
        let der = identity.to_pkcs8().map_err(io::Error::other)?;
        let key = aws_lc_rs::sign::any_ecdsa_type(&PrivatePkcs8KeyDer::from(der.as_slice()).into())
            .map_err(io::Error::other)?;
        let public = key
            .public_key()
            .ok_or_else(|| io::Error::other("the key has no public half"))?
            .to_vec();
        let key = Arc::new(CertifiedKey::new(vec![public.into()], key));
        // Both ends prefer this group. With the default list, a client also makes a P-384 key for
        // every handshake, which is never used.
        let provider = Arc::new(CryptoProvider {
            kx_groups: vec![aws_lc_rs::kx_group::X25519MLKEM768],
            ..aws_lc_rs::default_provider()
        });
        // The first use seeds the generator, which is slow. It must not fall into the first anycast.
        provider
            .secure_random
            .fill(&mut [0])
            .map_err(|_| io::Error::other("the system gives no randomness"))?;
        Ok(Self {
            provider,
            key,
            keeps_links: false,
        })
    }

    fn protocols(&self) -> Vec<Vec<u8>> {
        Vec::from_iter(self.keeps_links.then(|| KEPT_LINK.into()))
    }

    // Neither side resumes sessions, so every connection proves its key anew.

    pub(crate) fn connector(&self, receiver: PublicIdentity) -> io::Result<TlsConnector> {
        let mut config = ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(self.pin(move |key| *key == receiver))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(
                self.key.clone(),
            )));
        config.resumption = Resumption::disabled();
        config.alpn_protocols = self.protocols();
        Ok(Arc::new(config).into())
    }

    pub(crate) fn acceptor(
        &self,
        admits: impl Fn(&PublicIdentity) -> bool + Send + Sync + 'static,
    ) -> io::Result<TlsAcceptor> {
        let mut config = ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])
            .map_err(io::Error::other)?
            .with_client_cert_verifier(self.pin(admits))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(
                self.key.clone(),
            )));
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        config.alpn_protocols = self.protocols();
        Ok(Arc::new(config).into())
    }

    fn pin(&self, admits: impl Fn(&PublicIdentity) -> bool + Send + Sync + 'static) -> Arc<Pinned> {
        Arc::new(Pinned {
            admits: Box::new(admits),
            provider: self.provider.clone(),
        })
    }
}

struct Pinned {
    admits: Box<dyn Fn(&PublicIdentity) -> bool + Send + Sync>,
    provider: Arc<CryptoProvider>,
}

impl fmt::Debug for Pinned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pinned")
    }
}

impl Pinned {
    fn check(&self, presented: &CertificateDer<'_>) -> Result<(), Error> {
        match PublicIdentity::from_spki(presented) {
            Ok(key) if (self.admits)(&key) => Ok(()),
            _ => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }
}

/// What rustls's two verifier traits have in common.
macro_rules! handshake_signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            verify_tls13_signature_with_raw_key(
                message,
                &key,
                signature,
                &self.provider.signature_verification_algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ECDSA_NISTP256_SHA256]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(presented)
            .map(|()| ServerCertVerified::assertion())
    }

    handshake_signature_checks!();
}

impl ClientCertVerifier for Pinned {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        presented: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(presented)
            .map(|()| ClientCertVerified::assertion())
    }

    handshake_signature_checks!();
}
