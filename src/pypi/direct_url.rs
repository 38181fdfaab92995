//! A package's `direct_url.json` (PEP 610), in which uv writes down where it came from, query and all.

use anyhow::Result;
use base64::Engine;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::cache::beneath;
use crate::cache::dist_info::DistInfo;
use crate::cache::stamp::Stamp;
use crate::secret::SafeUrl;

const FILE: &str = "direct_url.json";

pub fn remove_credentials(stamp: &Stamp, package: &str) -> Result<()> {
    let found =
        stamp.site_packages.as_ref().and_then(|folder| DistInfo::find(&stamp.prefix, folder, package));
    let Some(DistInfo { folder, .. }) = found else { return Ok(()) };
    let [Some(file), Some(record)] =
        [FILE, "RECORD"].map(|name| beneath::resolve(&stamp.prefix, folder.join(name)))
    else {
        return Ok(());
    };
    let Ok(before) = std::fs::read_to_string(&file) else { return Ok(()) };
    let mut origin: Value = serde_json::from_str(&before)?;
    let url = origin.get("url").and_then(|url| url::Url::parse(url.as_str()?).ok()).map(SafeUrl::from);
    let Some(url) = url.filter(SafeUrl::has_credentials) else { return Ok(()) };
    origin["url"] = url.as_str().into();

    let after = origin.to_string();
    let lines = fs_err::read_to_string(&record)?.replace(&record_fields(&before), &record_fields(&after));
    fs_err::write(record, lines)?;
    Ok(fs_err::write(file, after)?)
}

/// The end of the file's line in `RECORD`.
fn record_fields(content: &str) -> String {
    let hash = base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(content));
    format!("{FILE},sha256={hash},{}", content.len())
}
