//! Every environment variable that we read, apart from the `CONDA_<SETTING>` ones in
//! `config::settings`. `docs/configuration.md` describes them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// An environment variable's name.
#[derive(Clone, Copy)]
pub struct Var(pub &'static str);

pub const CONDA_EXEC_BIN_DIR: Var = Var("CONDA_EXEC_BIN_DIR");
pub const CONDA_EXEC_HOME: Var = Var("CONDA_EXEC_HOME");
pub const CONDA_EXEC_LIVE_ACTIVATION: Var = Var("CONDA_EXEC_LIVE_ACTIVATION");
pub const CONDA_EXEC_SHARED_HOMES: Var = Var("CONDA_EXEC_SHARED_HOMES");
pub const CONDA_EXEC_SYSTEM_CONFIG: Var = Var("CONDA_EXEC_SYSTEM_CONFIG");
pub const CONDA_EXEC_TRUST: Var = Var("CONDA_EXEC_TRUST");

pub const CONDARC: Var = Var("CONDARC");
pub const CONDA_EXE: Var = Var("CONDA_EXE");
pub const CONDA_PREFIX: Var = Var("CONDA_PREFIX");
pub const CONDA_ROOT: Var = Var("CONDA_ROOT");
pub const CONDA_SHLVL: Var = Var("CONDA_SHLVL");
#[cfg(all(target_os = "linux", target_env = "gnu", target_feature = "crt-static"))]
pub const HOME: Var = Var("HOME");
pub const XDG_CONFIG_HOME: Var = Var("XDG_CONFIG_HOME");
pub const BASH_COMPLETION_USER_DIR: Var = Var("BASH_COMPLETION_USER_DIR");
pub const XDG_DATA_HOME: Var = Var("XDG_DATA_HOME");
#[cfg(unix)]
pub const XDG_CONFIG_DIRS: Var = Var("XDG_CONFIG_DIRS");
#[cfg(windows)]
pub const PROGRAMDATA: Var = Var("ProgramData");
#[cfg(windows)]
pub const APPDATA: Var = Var("APPDATA");
#[cfg(windows)]
pub const LOCALAPPDATA: Var = Var("LOCALAPPDATA");
#[cfg(windows)]
pub const PATHEXT: Var = Var("PATHEXT");
#[cfg(windows)]
pub const SYSTEM_ROOT: Var = Var("SystemRoot");
#[cfg(windows)]
pub const COMSPEC: Var = Var("ComSpec");
pub const PATH: Var = Var("PATH");
pub const SHELL: Var = Var("SHELL");

pub const BINSTAR_CONFIG_DIR: Var = Var("BINSTAR_CONFIG_DIR");
pub const NETRC: Var = Var("NETRC");
pub const RATTLER_AUTH_FILE: Var = Var("RATTLER_AUTH_FILE");
pub const RATTLER_CACHE_DIR: Var = Var("RATTLER_CACHE_DIR");
pub const RATTLER_BUILD_PLAIN_LOG: [(Var, &str); 3] = [
    (Var("RATTLER_BUILD_LOG_STYLE"), "simple"),
    (Var("RATTLER_BUILD_COLOR"), "never"),
    (Var("RATTLER_BUILD_WRAP_LOG_LINES"), "false"),
];
pub const CURL_CA_BUNDLE: Var = Var("CURL_CA_BUNDLE");
pub const REQUESTS_CA_BUNDLE: Var = Var("REQUESTS_CA_BUNDLE");
pub const SSL_CERT_DIR: Var = Var("SSL_CERT_DIR");
pub const SSL_CERT_FILE: Var = Var("SSL_CERT_FILE");
pub const SSL_CLIENT_CERT: Var = Var("SSL_CLIENT_CERT");
/// Proxy variables, by their key in `proxy_servers`. The lower-case name wins, as in conda.
pub const PROXIES: [(&str, [Var; 2]); 3] = [
    ("http", [Var("http_proxy"), Var("HTTP_PROXY")]),
    ("https", [Var("https_proxy"), Var("HTTPS_PROXY")]),
    ("all", [Var("all_proxy"), Var("ALL_PROXY")]),
];
pub const NO_PROXY: [Var; 2] = [Var("no_proxy"), Var("NO_PROXY")];

pub const PYTHONNOUSERSITE: Var = Var("PYTHONNOUSERSITE");
pub const PYTHONDONTWRITEBYTECODE: Var = Var("PYTHONDONTWRITEBYTECODE");
pub const PYTHONPYCACHEPREFIX: Var = Var("PYTHONPYCACHEPREFIX");
pub const PYTHONUSERBASE: Var = Var("PYTHONUSERBASE");
/// These say where one particular Python is installed, and break any other.
pub const PYTHON_LOCATION: [Var; 3] = [Var("PYTHONHOME"), Var("PYTHONPLATLIBDIR"), Var("PYTHONEXECUTABLE")];

pub const PIP_CONFIG_FILE: Var = Var("PIP_CONFIG_FILE");
pub const PIP_OPTIONS: [Var; 8] = [
    Var("PIP_CERT"),
    Var("PIP_CLIENT_CERT"),
    Var("PIP_EXTRA_INDEX_URL"),
    Var("PIP_FIND_LINKS"),
    Var("PIP_INDEX_URL"),
    Var("PIP_NO_INDEX"),
    Var("PIP_PROXY"),
    Var("PIP_TRUSTED_HOST"),
];
pub const PROJECT_ROOT: Var = Var("PROJECT_ROOT");
pub const UV_CONFIG_FILE: Var = Var("UV_CONFIG_FILE");
pub const UV_DEFAULT_INDEX: Var = Var("UV_DEFAULT_INDEX");
pub const UV_EXTRA_INDEX_URL: Var = Var("UV_EXTRA_INDEX_URL");
pub const UV_FIND_LINKS: Var = Var("UV_FIND_LINKS");
pub const UV_INDEX: Var = Var("UV_INDEX");
pub const UV_INDEX_URL: Var = Var("UV_INDEX_URL");
pub const UV_NO_CONFIG: Var = Var("UV_NO_CONFIG");
pub const UV_NO_SYSTEM_CONFIG: Var = Var("UV_NO_SYSTEM_CONFIG");
/// An older and a newer name for one switch.
pub const UV_SYSTEM_CERTS: [Var; 2] = [Var("UV_NATIVE_TLS"), Var("UV_SYSTEM_CERTS")];
/// uv reads these itself. They change what it picks, so they enter a script's key.
pub const UV_RESOLVER_SETTINGS: [Var; 4] =
    [Var("UV_EXCLUDE_NEWER"), Var("UV_INDEX_STRATEGY"), Var("UV_PRERELEASE"), Var("UV_RESOLUTION")];

impl Var {
    /// An empty variable counts as unset.
    pub fn get(self) -> Option<OsString> {
        std::env::var_os(self.0).filter(|value| !value.is_empty())
    }

    pub fn text(self) -> Option<String> {
        self.get().map(|value| value.to_string_lossy().into_owned())
    }

    pub fn path(self) -> Option<PathBuf> {
        self.get().map(expand_tilde)
    }

    pub fn paths(self) -> Option<Vec<PathBuf>> {
        let list = self.get()?;
        let named = std::env::split_paths(&list).filter(|path| !path.as_os_str().is_empty());
        Some(named.map(expand_tilde).collect())
    }
}

/// `$XDG_DATA_HOME` or its default, which the shells use on Windows too.
pub fn user_data_folder() -> Option<PathBuf> {
    let set = XDG_DATA_HOME.path().filter(|folder| folder.is_absolute());
    set.or_else(|| Some(std::env::home_dir()?.join(".local").join("share")))
}

pub fn first_of(spellings: [Var; 2]) -> Option<String> {
    spellings.into_iter().find_map(Var::text)
}

pub fn expand_tilde(path: impl AsRef<Path>) -> PathBuf {
    let path = path.as_ref();
    let expanded = path.strip_prefix("~").ok().and_then(|rest| Some(std::env::home_dir()?.join(rest)));
    expanded.unwrap_or_else(|| path.to_owned())
}

/// Expands a condarc's value. On Windows conda also replaces `%NAME%`, and reads `%%` as `%`.
pub fn expand_setting(text: &str) -> String {
    let (mut expanded, mut rest) = (String::new(), text);
    while cfg!(windows)
        && let Some((before, after)) = rest.split_once('%')
        && let Some((name, tail)) = after.split_once('%')
    {
        let value = if name.is_empty() { Ok("%".into()) } else { std::env::var(name) };
        expanded += &(expand(before) + &value.unwrap_or_else(|_| format!("%{name}%")));
        rest = tail;
    }
    expanded + &expand(rest)
}

/// Replaces `${NAME}` and `$NAME`. Like conda, leaves an unset one as it stands.
pub fn expand(text: &str) -> String {
    let mut expanded = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('$') {
        expanded.push_str(before);
        let (name, tail) =
            after.strip_prefix('{').and_then(|inner| inner.split_once('}')).unwrap_or_else(|| {
                let end = after.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
                after.split_at(end.unwrap_or(after.len()))
            });
        match std::env::var(name) {
            Ok(value) => {
                expanded.push_str(&value);
                rest = tail;
            }
            Err(_) => {
                expanded.push('$');
                rest = after;
            }
        }
    }
    expanded + rest
}
