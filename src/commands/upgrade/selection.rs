//! Which tools of the project, the user's list and the cache a command line means.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};

use crate::cache::lookup;
use crate::commands::installed::Installed;
use crate::config::{Config, FlagSettings};
use crate::environment::{LazyInstallContext, cached};
use crate::error::{self, Hint};
use crate::installed::Record;
use crate::net::Revalidation;
use crate::project::{self, Project, ProjectEntry, ProjectKind};
use crate::request::{Key, Request};
use crate::{events, text};

/// The tools that `--outdated` or `--upgrade` works on.
#[derive(Clone)]
pub struct ToolSelection {
    /// Tools' names, installed commands', or keys. Empty for all.
    pub tools: Vec<String>,
    pub scope: Scope,
    pub settings: FlagSettings,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    ProjectIfAny,
    Cache,
}

/// A project, and the part of a selection that it lists.
type InProject = (Arc<Project>, ToolSelection);

impl ToolSelection {
    pub(super) fn has(&self, is_named: impl Fn(&str) -> bool) -> bool {
        self.tools.is_empty() || self.tools.iter().any(|name| is_named(name))
    }

    /// What concerns the project, and what is left for the installed and cached tools.
    pub(super) fn split(&self) -> Result<(Option<InProject>, Option<Self>)> {
        let project = if self.scope == Scope::Cache { None } else { project::find()? };
        let Some(project) = project.filter(|project| project.kind == ProjectKind::Shared) else {
            return Ok((None, Some(self.clone())));
        };
        let (mut listed, mut others) = (Vec::new(), Vec::new());
        for name in &self.tools {
            match project.provider(name)? {
                Some(entry) => listed.push(entry.name.clone()),
                None => others.push(name.clone()),
            }
        }
        let part = |tools: Vec<String>| Self { tools, ..self.clone() };
        let in_project = (others.is_empty() || !listed.is_empty()).then(|| (Arc::new(project), part(listed)));
        Ok((in_project, (!others.is_empty()).then(|| part(others))))
    }

    /// The selected installed tools. Commands that were picked from one package stay at one version.
    pub(super) fn entries(&self, installed: &Installed) -> Result<Vec<ProjectEntry>> {
        let (all, subdir) = (&installed.list.entries, Config::load(&self.settings)?.host()?.subdir);
        let is_named = |entry: &&ProjectEntry| {
            self.has(|name| {
                installed.is_named(entry, name)
                    || installed.key_of(entry).is_some_and(|key| key.as_str() == name)
            })
        };
        let named: Vec<_> = all.iter().filter(is_named).map(ProjectEntry::as_typed).collect();
        Ok(all
            .iter()
            .filter(|entry| entry.runs_on(subdir) && named.contains(&entry.as_typed()))
            .cloned()
            .collect())
    }

    /// Calls `work` once for each cached environment that is no lock's, with the settings that its request was
    /// made under. Adds an error for each name that selects nothing at all.
    pub(super) fn for_each_cached<T>(
        &self,
        context: &LazyInstallContext,
        installed: &Installed,
        work: impl Fn(&LazyInstallContext, &Request) -> Result<T>,
    ) -> Result<Vec<Result<T>>> {
        let LazyInstallContext { config, home, .. } = context;
        let work = |context: &LazyInstallContext, request: &Request| {
            work(context, request).with_context(|| request.asked().join(" "))
        };
        let is_called = |key: &Key, name: &str| name == key.tool() || name == key.as_str();
        let mut keys: Vec<_> = home
            .keys()
            .filter(|key| self.has(|name| is_called(key, name)) && !cached::is_script(home, key))
            .collect();
        keys.sort();
        let (mut outcomes, mut done) = (Vec::new(), Vec::new());
        for key in &keys {
            if let Some(request) = cached::request(config, home, key) {
                outcomes.push(work(context, &request));
                done.push(key.clone());
            }
            error::check_interrupt()?;
        }
        // Launchers of format 1 that have not joined the list.
        let names: Vec<_> = self.tools.iter().map(|name| Some(name.as_str())).collect();
        for launcher in
            names.iter().chain(names.is_empty().then_some(&None)).flat_map(|name| installed.unlisted(*name))
        {
            let Record::Legacy(call) = &launcher.record else { continue };
            let mut attempt = || {
                let mut tool = call.tool()?;
                tool.options.settings.scalars.extend(self.settings.per_call().scalars);
                let config = Config::load(&tool.options.settings)?;
                let request = Request::new(&tool, &config, &config.host()?)?;
                let key = lookup::find_own(home, &request)?.key().clone();
                let is_due = tool.is_lockable() && !done.contains(&key);
                done.push(key);
                is_due
                    .then(|| work(&LazyInstallContext::new(&config, home, Revalidation::Always), &request))
                    .transpose()
            };
            outcomes.extend(attempt().transpose());
            error::check_interrupt()?;
        }
        for name in &self.tools {
            let is_known = keys.iter().any(|key| is_called(key, name))
                || installed.list.entries.iter().any(|entry| installed.is_named(entry, name))
                || installed.unlisted(Some(name)).next().is_some();
            if !is_known {
                let error = anyhow!("`{name}` is neither cached nor installed");
                outcomes.push(Err(error.hint("`conda-exec --list` shows what is")));
            }
        }
        // An installed tool's earlier versions are among those of its name.
        let installed: Vec<_> =
            installed.list.entries.iter().filter_map(|entry| installed.key_of(entry)).collect();
        let is_left_out =
            |key: &&Key| !done.contains(key) && installed.iter().all(|own| own.tool() != key.tool());
        match keys.iter().filter(is_left_out).count() {
            0 => {}
            others => events::status(format!(
                "leaving out {} from a lock, a recipe, a file or other settings",
                text::count(others, "environment")
            )),
        }
        Ok(outcomes)
    }
}
