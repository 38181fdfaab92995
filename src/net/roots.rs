//! The certificate authorities that servers are checked against.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use reqwest::{Certificate, ClientBuilder};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::{events, text, vars};

pub const MAX_PEM_MB: u64 = 10;

type Roots = Vec<CertificateDer<'static>>;

/// Trusts a PEM bundle, or a folder of them, and nothing else.
pub fn only(builder: ClientBuilder, path: &Path) -> Result<ClientBuilder> {
    Ok(builder.tls_certs_only(usable(read(path)?)))
}

/// Trusts the system's authorities, and those that OpenSSL's variables add.
pub fn system(builder: ClientBuilder) -> ClientBuilder {
    let file = vars::SSL_CERT_FILE.path().map(|file| (vars::SSL_CERT_FILE, file));
    let folders = vars::SSL_CERT_DIR.paths().into_iter().flatten().map(|folder| (vars::SSL_CERT_DIR, folder));
    let mut added = Vec::new();
    for (variable, path) in file.into_iter().chain(folders) {
        match read(&path) {
            Ok(roots) => added.extend(roots),
            // It may be left over from an environment that is gone.
            Err(error) => events::warn(format!("{} is ignored: {error:#}", variable.0)),
        }
    }
    if cfg!(any(windows, target_os = "macos")) {
        return builder.tls_certs_merge(usable(added));
    }
    // Here reqwest would take the variables instead of the system's roots.
    builder.tls_certs_only(usable([on_disk_or_mozillas(), added].concat()))
}

fn on_disk_or_mozillas() -> Roots {
    // Where Debian, Red Hat, SUSE, Alpine and the BSDs keep theirs.
    let places = [
        "/etc/ssl/certs/ca-certificates.crt",
        "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
        "/etc/pki/tls/certs/ca-bundle.crt",
        "/etc/ssl/ca-bundle.pem",
        "/etc/ssl/cert.pem",
        "/usr/local/etc/ssl/cert.pem",
    ];
    let bundle = places.into_iter().find_map(|bundle| read(bundle.as_ref()).ok());
    let single =
        ["/etc/ssl/certs", "/etc/pki/tls/certs"].into_iter().filter_map(|folder| read(folder.as_ref()).ok());
    let found: Roots = bundle.into_iter().chain(single).flatten().collect();
    // A bare container has none.
    if found.is_empty() { webpki_root_certs::TLS_SERVER_ROOT_CERTS.to_vec() } else { found }
}

/// Drops duplicates, and certificates that rustls cannot read, since one of those would fail the whole set.
fn usable(mut roots: Roots) -> Vec<Certificate> {
    roots.sort_by(|a, b| a[..].cmp(b));
    roots.dedup();
    roots.retain(|root| rustls::RootCertStore::empty().add(root.clone()).is_ok());
    roots.iter().flat_map(|root| Certificate::from_der(root)).collect()
}

fn read(path: &Path) -> Result<Roots> {
    let read_file = |file: &Path| -> Result<Roots> {
        let pem = text::decode(&text::read_limited(file, MAX_PEM_MB)?);
        Ok(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten().collect())
    };
    let found: Roots = match path.read_dir() {
        Ok(entries) => entries.flatten().flat_map(|entry| read_file(&entry.path())).flatten().collect(),
        Err(_) => read_file(path).context("cannot load the trusted certificates")?,
    };
    ensure!(!found.is_empty(), "{} has no PEM certificates to trust", path.display());
    Ok(found)
}
