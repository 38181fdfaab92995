//! Running rattler-build, so that it repeats a shared step exactly when that step's inputs have changed.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, anyhow};
use rattler_solve::ChannelPriority;

use super::channels::{Sources, variant_file};
use super::inputs::{Inputs, Role};
use super::{Contents, copy};
use crate::cache::recipe_cache::{BuildDir, ReusableWork};
use crate::cache::{Environment, RecipeCache, TempDir};
use crate::config::channels::{self, Channel};
use crate::error::Hint;
use crate::launch::{self, Activation};
use crate::net::Network;
use crate::request::Rules;
use crate::request::recipe::Recipe;
use crate::resolve::Solver;
use crate::secret::SafeUrl;
use crate::{child, text, vars};

pub const PROGRAM: &str = "rattler-build";
/// The first version in which `staging` is not experimental.
pub const OLDEST: &str = "0.63.0";
const LOG_LINES_SHOWN: usize = 25;

pub struct Builder<'a> {
    pub program: PathBuf,
    /// The environment that provides rattler-build; `None` if it is from PATH.
    pub environment: Option<Environment>,
    pub network: &'a Network,
    pub solver: &'a Solver<'a>,
}

/// What to build, with everything that decides the result.
pub struct BuildRequest<'a> {
    pub recipe: &'a Recipe,
    pub contents: &'a Contents,
    pub sources: Sources,
    pub rules: &'a Rules,
    /// The settings that affect the build, in the form that keys hash.
    pub settings: String,
}

impl BuildRequest<'_> {
    pub fn key(&self) -> String {
        text::short_hash(&format!("{}{}", self.contents.digest, self.settings))
    }

    /// Whether the recipe's files are unchanged since this request was made.
    pub fn is_current(&self, recipe_cache: &RecipeCache) -> bool {
        let recipe = Recipe::read(&self.recipe.path, None, self.recipe.subdir);
        let now = recipe.and_then(|recipe| Contents::read(&recipe, recipe_cache));
        now.is_ok_and(|now| now.digest == self.contents.digest)
    }

    /// Our own digests for cached work. rattler-build's keys leave out files' content, a script's
    /// values and the channels.
    pub fn reusable(&self) -> Result<ReusableWork> {
        let mut steps = BTreeMap::<_, String>::new();
        for (name, inputs) in Inputs::of_shared_steps(self.recipe)? {
            let digest = self.contents.digest_of(&inputs) + &self.settings;
            steps.entry(name).or_default().push_str(&text::short_hash(&digest));
        }
        let fetched = self.contents.places.keys().filter(|input| input.role == Role::Fetched).cloned();
        let downloads = self.contents.digest_of(&Inputs { places: fetched.collect(), ..Inputs::default() });
        Ok(ReusableWork { steps, downloads })
    }
}

impl Builder<'_> {
    /// Builds the recipe, leaving the packages in `build_dir`.
    pub fn build(
        &self,
        build_request: &BuildRequest,
        recipe_cache: &RecipeCache,
        build_dir: &BuildDir,
    ) -> Result<()> {
        let private = TempDir::temporary()?;
        let file = copy::buildable(
            build_request.recipe,
            build_request.contents,
            recipe_cache.home_root(),
            &build_dir.recipe_copy(),
        )?;
        let mut command = Command::new(&self.program);
        command.arg("build").arg("--recipe").arg(file).arg("--output-dir").arg(build_dir.output());
        // With a time in the build folder's name, a shared step would never be found again.
        command.args(["--no-build-id", "--no-include-recipe", "--test", "skip"]);
        let urls = self.add_channels(&mut command, build_request, private.path())?;
        command.args(rule_flags(build_request.rules));
        if self.network.clients.trusts_anyone() {
            let hosts = urls.iter().filter(|url| url.scheme() == "https").filter_map(|url| url.host_str());
            command.args(hosts.flat_map(|host| ["--allow-insecure-host", host]));
        }

        if let Some(environment) = &self.environment {
            command = launch::activate(command, &environment.stamp, Activation::PathOnly)?;
        }
        command.envs(vars::RATTLER_BUILD_PLAIN_LOG.map(|(name, value)| (name.0, value)));
        let overrides = build_request.rules.host.overrides.iter();
        command
            .envs(overrides.map(|(name, value)| (format!("CONDA_OVERRIDE_{}", name.to_uppercase()), value)));
        command.env(vars::RATTLER_CACHE_DIR.0, recipe_cache.dependency_cache());
        command.envs(self.network.clients.variables_for_uv(private.path())?);
        if let Some(logins) = self.network.credentials_file(&urls)? {
            let file = private.path().join("credentials.json");
            fs_err::write(&file, logins)?;
            command.env(vars::RATTLER_AUTH_FILE.0, file);
        }
        command.current_dir(build_dir.output());

        let log = recipe_cache.log();
        let (status, end) = child::relay(command, PROGRAM, &log, LOG_LINES_SHOWN)?;
        if status.success() {
            return Ok(());
        }
        let error =
            anyhow!("cannot build {}: {PROGRAM} failed ({status}){end}", build_request.recipe.path.display());
        Err(error.hint(format!("the whole log is {}", log.display())))
    }

    /// Adds the channels to `command`, and returns their URLs.
    fn add_channels(
        &self,
        command: &mut Command,
        build_request: &BuildRequest,
        private: &Path,
    ) -> Result<Vec<SafeUrl>> {
        let mut named = Vec::new();
        let mut addresses = |list: &[Channel]| -> Result<Vec<String>> {
            let mut urls = self.solver.addresses(list, build_request.rules.host.subdir)?;
            // Without any channel, rattler-build would turn to conda-forge.
            if urls.is_empty() {
                fs_err::create_dir_all(private.join("empty/noarch"))?;
                fs_err::write(private.join("empty/noarch/repodata.json"), "{}")?;
                urls.push(channels::file_url("empty", private)?.into());
            }
            named.extend(urls.clone());
            Ok(urls.iter().map(|url| channels::trimmed(url).to_owned()).collect())
        };
        match &build_request.sources {
            Sources::Given(list) => _ = command.args(addresses(list)?.iter().flat_map(|url| ["-c", url])),
            // rattler-build refuses `-c` beside a variant's channels.
            Sources::ByVariant(lists) => {
                let lists: Vec<_> = lists.iter().map(|list| addresses(list)).collect::<Result<_>>()?;
                fs_err::write(private.join("channels.yaml"), variant_file(&lists))?;
                command.arg("-m").arg(private.join("channels.yaml"));
            }
            Sources::Conditional(list) => _ = addresses(list)?,
        }
        Ok(named)
    }
}

fn rule_flags(rules: &Rules) -> Vec<OsString> {
    let is_unranked = matches!(rules.priority, ChannelPriority::Disabled | ChannelPriority::VersionFirst);
    let flags = [
        ("--channel-priority", is_unranked.then(|| "disabled".to_owned())),
        ("--exclude-newer", rules.cutoff.map(|cutoff| format!("{cutoff:.0}"))),
        ("--target-platform", (!rules.host.is_native()).then(|| rules.host.subdir.to_string())),
    ];
    flags.into_iter().filter_map(|(flag, value)| Some([flag.into(), value?.into()])).flatten().collect()
}
