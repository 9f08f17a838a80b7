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
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{LazyConfigAcceptor, TlsConnector, server::TlsStream};

/// The application protocol (RFC 7301) of a link that outlasts its anycast. A link is kept only if
/// both sides name it, and earlier releases name none.
pub(crate) const KEPT_LINK: &[u8] = b"panini-kept/1";

/// The application protocol of a link on which both sides know the second revision of the requests.
/// It is agreed inside the handshake, so nobody in between can make a peer seem older than it is.
pub(crate) const REVISED_REQUESTS: &[u8] = b"panini-requests/2";

/// A node's identity, in the form that rustls signs with.
#[derive(Clone)]
pub(crate) struct Credentials {
    provider: Arc<CryptoProvider>,
    key: Arc<CertifiedKey>,
    /// Whether this side is willing to keep its links.
    pub(crate) keeps_links: bool,
    /// Whether this side makes or answers the revised requests.
    pub(crate) is_revised: bool,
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
            is_revised: false,
        })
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
        // A receiver without a disk knows only the kept link, and refuses an offer that lacks it.
        config.alpn_protocols = match (self.is_revised, self.keeps_links) {
            (true, _) => vec![REVISED_REQUESTS.into(), KEPT_LINK.into()],
            (false, true) => vec![KEPT_LINK.into()],
            (false, false) => Vec::new(),
        };
        Ok(Arc::new(config).into())
    }

    pub(crate) fn acceptor(
        &self,
        admits: impl Fn(&PublicIdentity) -> bool + Send + Sync + 'static,
    ) -> io::Result<TlsServer> {
        let mut config = ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])
            .map_err(io::Error::other)?
            .with_client_cert_verifier(self.pin(admits))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(
                self.key.clone(),
            )));
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        let mut agreeing = config.clone();
        let known = [
            (REVISED_REQUESTS, self.is_revised),
            (KEPT_LINK, self.keeps_links),
        ];
        let known = known.iter().filter(|(_, is_known)| *is_known);
        agreeing.alpn_protocols = known.map(|(name, _)| name.to_vec()).collect();
        Ok(TlsServer {
            agreeing: Arc::new(agreeing),
            plain: Arc::new(config),
        })
    }

    fn pin(&self, admits: impl Fn(&PublicIdentity) -> bool + Send + Sync + 'static) -> Arc<Pinned> {
        Arc::new(Pinned {
            admits: Box::new(admits),
            provider: self.provider.clone(),
        })
    }
}

/// The listening side of a handshake.
#[derive(Clone)]
pub(crate) struct TlsServer {
    agreeing: Arc<ServerConfig>,
    /// For a client with which it has no protocol in common. rustls would refuse that one.
    pub(crate) plain: Arc<ServerConfig>,
}

impl TlsServer {
    pub(crate) async fn accept<S: AsyncRead + AsyncWrite + Unpin>(
        &self,
        stream: S,
    ) -> io::Result<TlsStream<S>> {
        let start = LazyConfigAcceptor::new(Default::default(), stream).await?;
        let is_known = |name: &[u8]| {
            self.agreeing
                .alpn_protocols
                .iter()
                .any(|known| known == name)
        };
        let agrees = start
            .client_hello()
            .alpn()
            .is_some_and(|mut names| names.any(is_known));
        let config = if agrees { &self.agreeing } else { &self.plain };
        start.into_stream(config.clone()).await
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

#[cfg(test)]
mod tests {
    use futures::future::join;
    use rand::rngs::OsRng;
    use rustls::NamedGroup;

    use super::*;

    /// The key exchange that each side reports, or its error.
    async fn handshake(classical: [bool; 2]) -> [Result<NamedGroup, Error>; 2] {
        let identity = Identity::generate(&mut OsRng);
        let [client, server] = classical.map(|is_classical| {
            let mut credentials = Credentials::new(&identity).unwrap();
            if is_classical {
                use aws_lc_rs::kx_group::X25519;
                Arc::make_mut(&mut credentials.provider).kx_groups = vec![X25519];
            }
            credentials
        });
        let (near, far) = tokio::io::duplex(1 << 16);
        let connector = client.connector(identity.public()).unwrap();
        let acceptor = server.acceptor(|_| true).unwrap();
        let name = ServerName::try_from("panini").unwrap();
        let (client, server) = join(connector.connect(name, near), acceptor.accept(far)).await;
        let groups = [
            client.map(|stream| stream.get_ref().1.negotiated_key_exchange_group()),
            server.map(|stream| stream.get_ref().1.negotiated_key_exchange_group()),
        ];
        groups.map(|outcome| match outcome {
            Ok(group) => Ok(group.unwrap().name()),
            Err(error) => Err(error.downcast().unwrap()),
        })
    }

    #[tokio::test]
    async fn a_peer_without_ml_kem_is_refused_as_a_client_and_as_a_server() {
        let [hybrid, classical] = [NamedGroup::X25519MLKEM768, NamedGroup::X25519];
        assert_eq!(handshake([false, false]).await, [Ok(hybrid), Ok(hybrid)]);
        assert_eq!(
            handshake([true, true]).await,
            [Ok(classical), Ok(classical)]
        );
        let refused = [
            Err(Error::AlertReceived(
                rustls::AlertDescription::HandshakeFailure,
            )),
            Err(rustls::PeerIncompatible::NoKxGroupsInCommon.into()),
        ];
        assert_eq!(handshake([true, false]).await, refused);
        assert_eq!(handshake([false, true]).await, refused);
    }
}
