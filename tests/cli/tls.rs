//! A channel behind a private certificate authority.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;

use crate::channel::tool;
use crate::server::Server;
use crate::world::World;

/// Leaves `certs/ca.pem`, `client.pem` and `client.key` in the world.
pub fn secure(wants_client_certificate: bool, server_is_ca: IsCa) -> World {
    // The provider that the binary uses; see its reason there.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, "test authority");
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let mut certificate = CertificateParams::new(["127.0.0.1".into()]).unwrap();
    certificate.is_ca = server_is_ca;
    let certificate = certificate.signed_by(&key, &authority).unwrap();

    let mut roots = rustls::RootCertStore::empty();
    roots.add(authority.der().clone()).unwrap();
    let clients = if wants_client_certificate {
        WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider.clone()).build().unwrap()
    } else {
        WebPkiClientVerifier::no_client_auth()
    };
    let config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(clients);
    let config = config.with_single_cert(
        vec![certificate.der().clone()],
        PrivateKeyDer::try_from(key.serialize_der()).unwrap(),
    );

    let mut world = World::new([tool("app", "1")]);
    world.write("certs/ca.pem", authority.pem());
    world.write("client.pem", certificate.pem());
    world.write("client.key", key.serialize_pem());
    let server = Server::with_tls(&world.channel.0, config.unwrap());
    world.set("CONDA_CHANNELS", server.url);
    world
}

#[test]
fn an_unknown_authority_is_refused_with_the_cure() {
    let mut world = secure(false, IsCa::NoCa);
    world.run("app").fails(1, "cannot trust").says("hint: point ssl_verify");
    world.condarc("ssl_verify: @ROOT@/client.key").run("app").fails(1, "has no PEM certificates");
    world.condarc("ssl_verify: @ROOT@/missing.pem").run("app").fails(1, "missing.pem");
    world
        .condarc("ssl_verify: truststore")
        .set("REQUESTS_CA_BUNDLE", "certs/ca.pem")
        .run("app")
        .fails(1, "cannot trust");
}

#[test]
fn every_way_of_trusting_it_works() {
    let mut world = secure(false, IsCa::NoCa);
    for setting in ["@ROOT@/certs/ca.pem", "@ROOT@/certs"] {
        assert_eq!(world.condarc(&format!("ssl_verify: {setting}")).ok("--refresh app"), "app 1");
    }
    world.condarc("ssl_verify: false").run("--refresh app").says("warning: ssl_verify is off").success();
    for variable in ["REQUESTS_CA_BUNDLE"].into_iter().chain(cfg!(unix).then_some("SSL_CERT_FILE")) {
        assert_eq!(world.condarc("").set(variable, "certs/ca.pem").ok("--refresh app"), "app 1");
        world.unset(variable);
    }
}

/// Wine cannot add to the system's authorities.
#[cfg(unix)]
#[test]
fn openssls_variables_add_to_each_other_and_a_missing_file_is_passed_over() {
    let mut world = secure(false, IsCa::NoCa);
    world
        .set("SSL_CERT_FILE", "gone.pem")
        .run("app")
        .fails(1, "cannot trust")
        .says("SSL_CERT_FILE is ignored");
    assert_eq!(world.set("SSL_CERT_DIR", "certs").run("app").says("gone.pem").success(), "app 1");
    assert_eq!(world.set("SSL_CERT_FILE", "client.pem").ok("--refresh app"), "app 1");
}

/// Stands in for the system's roots by mounting over them, where this user may.
#[cfg(target_os = "linux")]
#[test]
fn ssl_cert_file_adds_to_the_systems_roots() {
    let mut world = secure(false, IsCa::NoCa);
    let with_roots = |line: &str| format!("unshare -rm sh -c 'mount --bind certs /etc/ssl/certs && {line}'");
    if !world.shell(&with_roots("true")).output.status.success() {
        return crate::world::skip("it needs a mount namespace");
    }
    for file in ["client.pem", "gone.pem"] {
        assert_eq!(
            world.set("SSL_CERT_FILE", file).shell(&with_roots("$CE --refresh app")).success(),
            "app 1"
        );
    }
}

#[test]
fn a_client_certificate_is_presented() {
    let mut world = secure(true, IsCa::NoCa);
    world.set("REQUESTS_CA_BUNDLE", "certs/ca.pem").run("app").fails(1, "cannot");
    assert_eq!(
        world.condarc("client_ssl_cert: @ROOT@/client.pem\nclient_ssl_cert_key: @ROOT@/client.key").ok("app"),
        "app 1"
    );
    world.write("both.pem", world.read("client.key") + &world.read("client.pem"));
    assert_eq!(world.condarc("client_cert: @ROOT@/both.pem").ok("--refresh app"), "app 1");
}

#[test]
fn https_goes_through_a_proxys_tunnel() {
    let mut world = secure(false, IsCa::NoCa);
    let proxy = Server::serve(&world.root);
    assert_eq!(
        world.set("REQUESTS_CA_BUNDLE", "certs/ca.pem").set("HTTPS_PROXY", &proxy.url).ok("app"),
        "app 1"
    );
    assert_eq!(proxy.take()[0].method, "CONNECT");
}

#[test]
fn a_server_whose_own_certificate_is_an_authority_is_refused_in_plain_words() {
    secure(false, IsCa::Ca(BasicConstraints::Unconstrained))
        .set("REQUESTS_CA_BUNDLE", "certs/ca.pem")
        .run("app")
        .fails(1, "CA:FALSE");
}
