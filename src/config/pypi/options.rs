//! The pip options in a requirements file.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::secret::{self, UrlKind};
use crate::text;

/// Names are normalized.
#[derive(Clone, Default, PartialEq, Serialize)]
pub struct PipOptions {
    pub index_url: Option<String>,
    pub extra_index_urls: Vec<String>,
    pub find_links: Vec<String>,
    pub no_index: bool,
    pub pre: bool,
    /// Names, `:all:` and `:none:`, in order.
    pub only_binary: Vec<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub prefer_binary: bool,
    pub constraints: BTreeSet<String>,
    pub editable: BTreeSet<String>,
    /// The SHA-256 hashes that a package's file may have.
    pub hashes: BTreeMap<String, BTreeSet<String>>,
    pub require_hashes: bool,
    /// Not in the key, since it cannot change what is installed.
    #[serde(skip)]
    pub trusted_hosts: Vec<String>,
}

impl PipOptions {
    /// The form that keys and digests hash, without credentials. Empty where nothing is set.
    pub fn canonical(&self) -> String {
        let unset = Self { trusted_hosts: self.trusted_hosts.clone(), ..Self::default() };
        if *self == unset { String::new() } else { secret::strip(&text::sorted_json(self), UrlKind::Other) }
    }
}
