//! Reading an open index one package at a time, whatever its form.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use rattler_conda_types::PackageName;

use super::json::JsonIndex;
use super::records::PackageRecords;
use super::shards::ShardedIndex;
use crate::net::index_cache::IndexCache;
use crate::threads::lock_mutex;

pub struct Index {
    content: Content,
    only_tar_bz2: bool,
    read: Mutex<HashMap<PackageName, Arc<PackageRecords>>>,
}

pub(super) enum Content {
    Json(Arc<JsonIndex>),
    Sharded(Arc<ShardedIndex>),
}

impl Index {
    pub(super) fn new(content: Content, only_tar_bz2: bool) -> Self {
        Self { content, only_tar_bz2, read: Mutex::default() }
    }

    pub fn is_sharded(&self) -> bool {
        matches!(self.content, Content::Sharded(_))
    }

    pub async fn package(&self, name: &PackageName, cache: &IndexCache) -> Result<Arc<PackageRecords>> {
        if let Some(package) = lock_mutex(&self.read).get(name) {
            return Ok(package.clone());
        }
        let only_tar_bz2 = self.only_tar_bz2;
        let package = Arc::new(match &self.content {
            Content::Json(index) => {
                let (index, name) = (index.clone(), name.clone());
                tokio::task::spawn_blocking(move || index.package(&name, only_tar_bz2)).await??
            }
            Content::Sharded(index) => index.package(name, only_tar_bz2, cache).await?,
        });
        lock_mutex(&self.read).insert(name.clone(), package.clone());
        Ok(package)
    }

    pub fn names(&self) -> Vec<String> {
        match &self.content {
            Content::Json(index) => index.names(self.only_tar_bz2),
            Content::Sharded(index) => index.names(),
        }
    }
}
