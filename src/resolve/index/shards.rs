//! An index with a file for each package (CEP 16).

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use rattler_conda_types::package::{CondaArchiveType, DistArchiveIdentifier};
use rattler_conda_types::{PackageName, Shard, ShardedRepodata};
use rattler_digest::{Sha256, Sha256Hash, parse_digest_from_hex};
use serde_json::{Value, json};
use url::Url;

use super::lenient::Listing;
use super::location::IndexLocation;
use super::records::PackageRecords;
use crate::net::index_cache::{Damaged, IndexCache};
use crate::plan::repair;
use crate::secret::{SafeUrl, UrlKind};

pub struct ShardedIndex {
    location: IndexLocation,
    index: ShardedRepodata,
    shard_folder: Url,
    package_folder: Url,
}

impl ShardedIndex {
    pub fn parse(location: IndexLocation, bytes: &[u8]) -> Result<Self> {
        let index = rmp_serde::from_slice(bytes).or_else(|_| parse_leniently(bytes, &location))?;
        Ok(Self {
            shard_folder: location.folder(&index.info.shards_base_url).context("bad shards_base_url")?,
            package_folder: location.folder(&index.info.base_url).context("bad base_url")?,
            location,
            index,
        })
    }

    pub async fn package(
        self: &Arc<Self>,
        name: &PackageName,
        only_tar_bz2: bool,
        cache: &IndexCache,
    ) -> Result<PackageRecords> {
        let Some(hash) = self.index.shards.get(name.as_normalized()) else {
            return Ok(PackageRecords::default());
        };
        if *hash == Sha256Hash::default() {
            bail!("{} lists no valid shard for {}", self.location.url(), name.as_normalized());
        }
        let (index, wanted, shard) = (self.clone(), name.clone(), cache.cached_shard(hash));
        let cached = move || index.read(&shard()?, &wanted, only_tar_bz2).ok();
        if let Some(package) = tokio::task::spawn_blocking(cached).await? {
            return Ok(package);
        }
        let url = self.shard_folder.join(&format!("{}.msgpack.zst", hex::encode(hash)))?;
        let authorized = SafeUrl::new(url, UrlKind::Channel).completed_by([&self.location.base]);
        let (index, wanted, bytes) = (self.clone(), name.clone(), cache.shard(&authorized, hash).await?);
        tokio::task::spawn_blocking(move || index.read(&bytes, &wanted, only_tar_bz2))
            .await?
            .context(Damaged(authorized.into()))
    }

    pub fn names(&self) -> Vec<String> {
        self.index.shards.keys().cloned().collect()
    }

    fn read(&self, bytes: &[u8], name: &PackageName, only_tar_bz2: bool) -> Result<PackageRecords> {
        let Ok(Shard { packages, conda_packages, v3, removed }) = rmp_serde::from_slice(bytes) else {
            let listing = Listing::parse(&unpacked(bytes)?.to_string())?;
            return Ok(listing.package(name, &self.location, &self.package_folder, only_tar_bz2));
        };
        let v3 = [(v3.tar_bz2, CondaArchiveType::TarBz2), (v3.conda, CondaArchiveType::Conda)];
        let v3 = v3.into_iter().flat_map(|(section, format)| {
            section
                .into_iter()
                .map(move |(build, package)| (DistArchiveIdentifier::new(build, format), package))
        });
        let mut records = Vec::new();
        for (file, package) in packages.into_iter().chain(conda_packages).chain(v3) {
            if package.name == *name && !removed.contains(&file) {
                let url = Url::parse(&format!("{}{file}", self.package_folder))?;
                records.push(self.location.record(url, file, package));
            }
        }
        Ok(PackageRecords::new(records, only_tar_bz2))
    }
}

/// Parses only the fields that we use. A bad hash becomes zeros, so that only requests for that package fail.
fn parse_leniently(bytes: &[u8], location: &IndexLocation) -> Result<ShardedRepodata> {
    let index = unpacked(bytes)?;
    let folder = |field: &str| index["info"][field].as_str().unwrap_or_default();
    let info = json!({
        "subdir": location.subdir, "base_url": folder("base_url"), "shards_base_url": folder("shards_base_url"),
    });
    let hash = |hash: &Value| parse_digest_from_hex::<Sha256>(&repair::hex_digits(hash)?);
    let shards = index["shards"].as_object().context("it has no list of shards")?;
    Ok(ShardedRepodata {
        info: serde_json::from_value(info)?,
        shards: shards.iter().map(|(name, value)| (name.clone(), hash(value).unwrap_or_default())).collect(),
    })
}

fn unpacked(mut bytes: &[u8]) -> Result<Value> {
    Ok(as_json(rmpv::decode::read_value(&mut bytes)?))
}

/// Hashes, the only binary values, come out in hex.
fn as_json(value: rmpv::Value) -> Value {
    use rmpv::Value::{Array, Binary, Boolean, Ext, F32, F64, Integer, Map, Nil, String as Text};
    match value {
        Nil | Ext(..) => Value::Null,
        Boolean(flag) => flag.into(),
        Integer(number) => number.as_i64().map_or_else(|| number.as_u64().into(), Value::from),
        F32(number) => number.into(),
        F64(number) => number.into(),
        Text(text) => String::from_utf8_lossy(text.as_bytes()).into(),
        Binary(bytes) => hex::encode(bytes).into(),
        Array(items) => items.into_iter().map(as_json).collect(),
        Map(entries) => entries
            .into_iter()
            .filter_map(|(key, value)| Some((key.as_str()?.to_owned(), as_json(value))))
            .collect(),
    }
}
