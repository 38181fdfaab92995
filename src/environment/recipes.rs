//! From a request that names recipes to one that names their packages.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::build::Reuse;
use super::context::InstallContext;
use super::helpers::find_builder;
use crate::cache::log::Log;
use crate::cache::recipe_cache::{Output, ReusableWork};
use crate::cache::{Home, RecipeCache};
use crate::config::{Config, channels};
use crate::events;
use crate::recipe::channels::Sources;
use crate::recipe::outputs::{self, Use};
use crate::recipe::{BuildRequest, Contents};
use crate::request::recipe::Recipe;
use crate::request::{Request, Source, Spec};

/// A request whose key includes the current contents of its recipes.
pub struct RecipeRequest {
    pub request: Request,
    /// One for each of the request's recipes.
    contents: Vec<Contents>,
}

impl RecipeRequest {
    /// `None` for a request without recipes to build.
    pub fn new(home: &Home, request: &Request) -> Result<Option<Self>> {
        if request.recipes().next().is_none() || !matches!(request.source, Source::Solve) {
            return Ok(None);
        }
        let read = |recipe: &Recipe| Contents::read(recipe, &RecipeCache::of(home, &recipe.path));
        let contents: Vec<_> = request.recipes().map(read).collect::<Result<_>>()?;
        let digests: Vec<_> = contents.iter().map(|contents| contents.digest.as_str()).collect();
        Ok(Some(Self { request: request.with_recipe_digests(&digests)?, contents }))
    }

    /// Builds the recipes that need it. The caller must hold the store's shared lock until it has used the packages.
    pub fn build(&self, context: &InstallContext, reuse: Reuse) -> Result<Request> {
        let (mut built, mut has_changed) = (Vec::new(), false);
        let mut request = self.with_outputs(context.config, |build_request| {
            let path = &build_request.recipe.path;
            let recipe_cache = RecipeCache::of(context.home, path);
            let _lock = recipe_cache.lock_exclusive(path)?;
            let reuse = if built.contains(path) { Reuse::Always } else { reuse };
            if let Some(outputs) =
                recipe_cache.outputs(&build_request.key()).filter(|_| reuse != Reuse::Never)
            {
                return Ok(Some(outputs));
            }
            built.push(path.clone());
            let outputs = build_one(context, &self.request, build_request, &recipe_cache, reuse);
            if build_request.is_current(&recipe_cache) {
                return recipe_cache.record_build(build_request.key(), outputs?).map(Some);
            }
            recipe_cache.keep_only(&ReusableWork::default())?;
            events::warn(format!(
                "the files of {} changed during its build, which is not kept",
                path.display()
            ));
            has_changed = true;
            outputs.map(Some)
        })?;
        // The build may reflect the old files or the new, so use a key that neither will match.
        if has_changed {
            request.key = request.with_recipe_digests(&[&jiff::Timestamp::now().to_string()])?.key;
        }
        Ok(request)
    }

    /// The request with the packages that have been built already, and without the other recipes.
    pub fn with_cached_outputs(&self, context: &InstallContext) -> Result<Request> {
        self.with_outputs(context.config, |build_request| {
            let path = &build_request.recipe.path;
            let outputs = RecipeCache::of(context.home, path).outputs(&build_request.key());
            if outputs.is_none() {
                events::warn(format!("{} would be built first; what it brings is not shown", path.display()));
            }
            Ok(outputs)
        })
    }

    fn with_outputs(
        &self,
        config: &Config,
        mut outputs_of: impl FnMut(&BuildRequest) -> Result<Option<Vec<Output>>>,
    ) -> Result<Request> {
        let asked = &self.request;
        let mut request = Request { specs: Vec::new(), ..asked.clone() };
        let mut contents = self.contents.iter();
        for (index, spec) in asked.specs.iter().enumerate() {
            let Some((recipe, contents)) =
                spec.recipe.as_ref().and_then(|recipe| Some((recipe, contents.next()?)))
            else {
                request.specs.push(spec.clone());
                continue;
            };
            let sources = Sources::of(recipe, config, &asked.channels)?;
            let settings = asked.build_settings(config, &sources.all());
            let build_request = BuildRequest { recipe, contents, sources, rules: &asked.rules, settings };
            let Some(outputs) = outputs_of(&build_request)? else { continue };

            let purpose = if index == 0 && asked.runs_recipe() {
                Use::Tool(asked.command.as_deref())
            } else {
                Use::Addition
            };
            let chosen = outputs::choose(recipe, &outputs, purpose)?.into_iter();
            request
                .specs
                .extend(chosen.map(|name| Spec { recipe: Some(recipe.clone()), ..Spec::named(name) }));
            channels::extend_unique(&mut request.channels, build_request.sources.all());
            request.add_built(outputs.into_iter().map(|output| output.record).collect())?;
        }
        Ok(request)
    }
}

fn build_one(
    context: &InstallContext,
    request: &Request,
    build_request: &BuildRequest,
    recipe_cache: &RecipeCache,
    reuse: Reuse,
) -> Result<Vec<Output>> {
    let builder = find_builder(context, request)?;
    let (started, recipe) = (Instant::now(), build_request.recipe.path.display());
    events::status(format!("building {recipe}"));
    recipe_cache.drop_damaged(reuse == Reuse::Never)?;
    recipe_cache.keep_only(&build_request.reusable()?)?;
    let build_dir = recipe_cache.build_dir()?;
    builder.build(build_request, recipe_cache, &build_dir)?;
    let archives = recipe_cache.collect(&build_dir, &build_request.key())?;
    ensure!(!archives.is_empty(), "{recipe} builds no package for {}", request.rules.host.subdir);
    Log(context.home).record("packaged", request.key.as_str(), started);
    outputs::describe(&context.fetcher, &archives)
}
