//! Finding the packages of a lock whose files are no longer there.
//!
//! The files are asked for, and not the index: one that a channel has only unlisted still installs.

use std::collections::HashSet;
use std::sync::Mutex;

use anyhow::Result;
use rattler_conda_types::RepoDataRecord;
use url::Url;

use super::context::InstallContext;
use crate::config::channels;
use crate::error::Kind;
use crate::plan::index_file::IndexFile;
use crate::plan::{Plan, record};
use crate::request::{Request, Route};
use crate::secret::SafeUrl;
use crate::threads::{lock_mutex, parallel_map};
use crate::{error, events};

const PYPI: &str = "https://pypi.org/simple";
const REQUESTS_AT_ONCE: usize = 16;

/// Remembers its answers, since tools share packages and servers.
#[derive(Default)]
pub struct Probe {
    present: Mutex<HashSet<Url>>,
    /// The servers that could not be asked.
    silent: Mutex<HashSet<String>>,
}

pub struct Gone {
    pub conda: Vec<RepoDataRecord>,
    pypi: Vec<Url>,
}

impl Gone {
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.conda.iter().map(|record| &record.url).chain(&self.pypi).map(record::file_name)
    }
}

impl Probe {
    /// A file whose server cannot be asked counts as there, with a warning.
    pub fn gone(&self, context: &InstallContext, request: &Request, plan: &Plan) -> Result<Gone> {
        let fetcher = context.fetcher.authorized(request, &plan.urls);
        let conda: Vec<_> = plan.conda.iter().chain(&plan.installer).collect();
        let is_gone = |record: &&RepoDataRecord| {
            let warn = |error: anyhow::Error| {
                events::warn(format!(
                    "cannot check that the locked packages are still there: {}",
                    error.root_cause()
                ))
            };
            self.is_gone(&record.url, || fetcher.is_offered(record), warn)
        };
        let answers = parallel_map(&conda, REQUESTS_AT_ONCE, is_gone);
        let conda =
            conda.into_iter().zip(answers).filter(|(_, is_gone)| *is_gone).map(|(record, _)| record.clone());

        // Only uv has an index's credentials and settings, so a failure to ask one is no news.
        let pypi: Vec<_> =
            plan.pypi.iter().filter(|package| package.sha256.is_some()).map(|one| &one.url).collect();
        let is_there = |url: &SafeUrl| match (request.pypi.route(url, true), IndexFile::at(url)) {
            (Route::Index, Some(file)) => {
                is_in_index(context, request, &file.project, &record::file_name(url))
            }
            _ => context.network.has(url),
        };
        let answers =
            parallel_map(&pypi, REQUESTS_AT_ONCE, |url| self.is_gone(url, || is_there(url), events::detail));
        let pypi =
            pypi.into_iter().zip(answers).filter(|(_, is_gone)| *is_gone).map(|(url, _)| Url::clone(url));
        error::check_interrupt()?;
        Ok(Gone { conda: conda.collect(), pypi: pypi.collect() })
    }

    fn is_gone(
        &self,
        url: &Url,
        is_there: impl Fn() -> Result<bool>,
        report: impl Fn(anyhow::Error),
    ) -> bool {
        let server = format!("{}://{}", url.scheme(), url.authority());
        if lock_mutex(&self.present).contains(url) || lock_mutex(&self.silent).contains(&server) {
            return false;
        }
        match is_there() {
            Ok(false) => return true,
            Ok(true) => _ = lock_mutex(&self.present).insert(url.clone()),
            Err(error) if lock_mutex(&self.silent).insert(server) => report(error),
            Err(_) => {}
        }
        false
    }
}

/// Whether the user's default index lists a file, which is all that says where a mirror keeps it.
fn is_in_index(context: &InstallContext, request: &Request, project: &str, file_name: &str) -> Result<bool> {
    let index =
        request.pypi.indexes.mirror.clone().map_or_else(|| Url::parse(PYPI).map(SafeUrl::from), Ok)?;
    let page = index.at(Url::parse(&format!("{}/{project}/", channels::trimmed(&index)))?);
    context.network.runtime.wait(async {
        let (mut body, mut text) = match context.network.download(&page).await {
            Err(error) if Kind::MissingArchive.caused(&error) => return Ok(false),
            outcome => (outcome?, Vec::new()),
        };
        loop {
            let chunk = body.next_chunk().await?;
            text.extend_from_slice(&chunk);
            let is_listed = memchr::memmem::find(&text, file_name.as_bytes()).is_some();
            if is_listed || chunk.is_empty() {
                return Ok(is_listed);
            }
            text.drain(..text.len().saturating_sub(file_name.len()));
        }
    })
}
