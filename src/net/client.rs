//! HTTP clients with the user's proxies, certificates and timeouts.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::{Client, ClientBuilder, Identity, Proxy};
use url::Url;

use super::roots::{self, MAX_PEM_MB};
use crate::config::{Config, settings};
use crate::{events, secret, text, vars};

/// Which server certificates are accepted.
enum Trust {
    System,
    /// A bundle or a folder of certificates.
    Only(PathBuf),
    Anyone,
}

/// Loading the system's certificates takes longer than a small build, so plain HTTP has a
/// client without any, and each client is made when it is first needed.
pub struct Clients {
    /// By conda's keys: `scheme://host`, `scheme`, `all://host` or `all`. `None` is no proxy.
    proxies: Vec<(String, Option<Url>)>,
    trust: Trust,
    /// The client certificate's files.
    identity: Vec<PathBuf>,
    timeouts: (Duration, Duration),
    plain: OnceLock<Client>,
    secure: Mutex<Option<Client>>,
}

impl Clients {
    pub fn new(config: &Config) -> Result<Self> {
        // Deprecated for lacking post-quantum key exchange. The alternative, aws-lc, probes the
        // processor before `main`, on every hit. Installing fails only if it was done before.
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();

        let parse = |address: &str| {
            if let Some(name) = secret::unset_variable(address) {
                events::warn(format!("the variable {name} is not set, and a proxy's address needs it"));
            }
            let full = if address.contains("://") { address.into() } else { format!("http://{address}") };
            Url::parse(&secret::escape_logins(&full)?)
                .with_context(|| format!("bad proxy address `{}`", secret::redact_value(address)))
        };
        let proxies =
            config.proxies().into_iter().map(|(key, node)| Ok((key, node.text().map(parse).transpose()?)));

        let verify = config.text(&settings::SSL_VERIFY).unwrap_or_default();
        let bundle = vars::REQUESTS_CA_BUNDLE.path().or_else(|| vars::CURL_CA_BUNDLE.path());
        let trust = match settings::boolean(verify) {
            Some(true) => bundle.map_or(Trust::System, Trust::Only),
            Some(false) => Trust::Anyone,
            None if verify == "truststore" => Trust::System,
            None => Trust::Only(vars::expand_tilde(verify)),
        };
        let [certificate, key] = [&settings::CLIENT_SSL_CERT, &settings::CLIENT_SSL_CERT_KEY]
            .map(|key| config.text(key).map(vars::expand_tilde));
        ensure!(certificate.is_some() || key.is_none(), "client_ssl_cert_key is set without client_ssl_cert");
        let seconds = |key| Duration::from_secs_f64(config.number(key));
        Ok(Self {
            proxies: proxies.collect::<Result<_>>()?,
            trust,
            identity: certificate.into_iter().chain(key).collect(),
            timeouts: (seconds(&settings::CONNECT_TIMEOUT), seconds(&settings::READ_TIMEOUT)),
            plain: OnceLock::new(),
            secure: Mutex::default(),
        })
    }

    pub fn trusts_anyone(&self) -> bool {
        matches!(self.trust, Trust::Anyone)
    }

    pub(super) fn proxy(&self, url: &Url) -> Option<Url> {
        proxy_for(&self.proxies, url)
    }

    pub(super) fn get(&self, url: &Url) -> Result<Client> {
        if url.scheme() != "https" && self.proxy(url).is_none_or(|proxy| proxy.scheme() != "https") {
            return self.plain();
        }
        let mut secure = crate::threads::lock_mutex(&self.secure);
        if let Some(client) = &*secure {
            return Ok(client.clone());
        }
        Ok(secure.insert(self.build_secure()?).clone())
    }

    pub(super) fn plain(&self) -> Result<Client> {
        if let Some(client) = self.plain.get() {
            return Ok(client.clone());
        }
        let client = self.builder().tls_certs_only([]).build()?;
        Ok(self.plain.get_or_init(|| client).clone())
    }

    fn builder(&self) -> ClientBuilder {
        let mut builder = Client::builder()
            .user_agent(concat!("conda-exec/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(self.timeouts.0)
            .read_timeout(self.timeouts.1);
        // If no proxy is configured, reqwest uses the system's settings.
        if !self.proxies.is_empty() {
            let proxies = self.proxies.clone();
            builder = builder.proxy(Proxy::custom(move |url| proxy_for(&proxies, url)));
        }
        builder
    }

    fn build_secure(&self) -> Result<Client> {
        let builder = || -> Result<ClientBuilder> {
            let Some(first) = self.identity.first() else { return Ok(self.builder()) };
            let identity = Identity::from_pem(&self.identity_pem()?);
            let context =
                || format!("{} does not give a PEM certificate and an unencrypted key", first.display());
            Ok(self.builder().identity(identity.with_context(context)?))
        };
        let client = match &self.trust {
            Trust::Only(path) => roots::only(builder()?, path)?.build(),
            Trust::Anyone => {
                warn_of_unchecked_certificates();
                builder()?.tls_danger_accept_invalid_certs(true).build()
            }
            Trust::System => roots::system(builder()?).build(),
        };
        client.context("cannot set up TLS")
    }

    fn identity_pem(&self) -> Result<Vec<u8>> {
        let files = self.identity.iter().map(|file| Ok(text::decode(&text::read_limited(file, MAX_PEM_MB)?)));
        Ok(files.collect::<Result<Vec<_>>>()?.join("\n").into_bytes())
    }

    /// The variables that send uv through the same proxies, trusting the same authorities and showing
    /// the same certificate. They may name a file in `private_folder`.
    pub fn variables_for_uv(&self, private_folder: &Path) -> Result<Vec<(&'static str, std::ffi::OsString)>> {
        let mut variables = Vec::new();
        for (key, names) in vars::PROXIES {
            if let Some((_, Some(proxy))) = self.proxies.iter().find(|(other, _)| other == key) {
                variables.extend(names.map(|name| (name.0, proxy.as_str().into())));
            }
        }
        // Made absolute below, since uv runs in another folder. For a repeated name, the later value wins.
        let inherited = [vars::SSL_CERT_FILE, vars::SSL_CLIENT_CERT].into_iter();
        let mut files: Vec<_> = inherited.filter_map(|name| Some((name, name.path()?))).collect();
        match &self.trust {
            // Older versions of uv cannot read a folder of certificates.
            Trust::Only(folder) if folder.is_dir() => {
                let read = |entry: std::fs::DirEntry| text::read_limited(&entry.path(), MAX_PEM_MB).ok();
                let texts = folder.read_dir()?.flatten().filter_map(read).map(|bytes| text::decode(&bytes));
                let bundle = private_folder.join("trusted.pem");
                let pems: Vec<_> = texts.filter(|text| text.contains("BEGIN CERTIFICATE")).collect();
                fs_err::write(&bundle, pems.join("\n"))?;
                files.push((vars::SSL_CERT_FILE, bundle));
            }
            Trust::Only(bundle) => files.push((vars::SSL_CERT_FILE, bundle.clone())),
            Trust::Anyone => {
                warn_of_unchecked_certificates();
                variables.push(("UV_INSECURE_HOST", "*".into()));
            }
            // A bare container has no certificates, so there uv keeps its built-in ones.
            Trust::System
                if vars::first_of(vars::UV_SYSTEM_CERTS).is_none() && self.builder().build().is_ok() =>
            {
                variables.extend(vars::UV_SYSTEM_CERTS.map(|name| (name.0, "1".into())));
            }
            Trust::System => {}
        }
        if !self.identity.is_empty() {
            // uv takes the certificate and its key from one file.
            let both = private_folder.join("client.pem");
            fs_err::write(&both, self.identity_pem()?)?;
            files.push((vars::SSL_CLIENT_CERT, both));
        }
        for (name, path) in files {
            variables.push((name.0, std::path::absolute(path)?.into()));
        }
        Ok(variables)
    }
}

fn warn_of_unchecked_certificates() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| events::warn("ssl_verify is off: servers' certificates are not checked"));
}

fn proxy_for(proxies: &[(String, Option<Url>)], url: &Url) -> Option<Url> {
    let (scheme, host) = (url.scheme(), url.host_str()?);
    let keys = [format!("{scheme}://{host}"), scheme.to_owned(), format!("all://{host}"), "all".to_owned()];
    let proxy = keys.iter().find_map(|key| proxies.iter().find(|(other, _)| other == key))?.1.clone();
    proxy.filter(|_| !vars::first_of(vars::NO_PROXY).is_some_and(|exceptions| is_excepted(url, &exceptions)))
}

/// Whether `NO_PROXY` covers the URL. reqwest does not apply it to a custom proxy.
fn is_excepted(url: &Url, exceptions: &str) -> bool {
    let matcher =
        hyper_util::client::proxy::matcher::Matcher::builder().all("http://proxy").no(exceptions).build();
    exceptions.split(',').map(str::trim).any(|entry| entry == "*" || entry == url.authority())
        || url.as_str().parse().is_ok_and(|uri| matcher.intercept(&uri).is_none())
}
