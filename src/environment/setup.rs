//! Setting up an environment's activation, after its build or on the first run that activates it.

use anyhow::Result;

use super::LazyInstallContext;
use crate::cache::{BuildSlot, Environment, flush, lookup};
use crate::request::Request;
use crate::{error, events, install};

/// Returns `None` if the environment was removed meanwhile. A failed setup, as in a read-only home, is not an
/// error: the activation scripts then run each time.
pub fn ensure(
    context: &LazyInstallContext,
    request: &Request,
    environment: Environment,
) -> Result<Option<Environment>> {
    if environment.stamp.setup.is_some() || !environment.is_own() {
        return Ok(Some(environment));
    }
    // Release the environment first: a refresh that holds the build slot would deadlock on it.
    let (key, is_new) = (environment.key.clone(), environment.is_new);
    drop(environment);
    let slot = BuildSlot::take(context.home, &key);
    error::check_interrupt()?;
    let Some(mut environment) = lookup::reopen(context.home, &key) else { return Ok(None) };
    environment.is_new = is_new;
    if environment.stamp.setup.is_none() {
        let set_up = |slot: BuildSlot| {
            // Check that the stamp is writable before running any script.
            slot.update(&environment.stamp)?;
            flush::schedule(context.home);
            let extract = |record: &_| context.open()?.fetcher.pristine(record);
            let stamp = install::setup::run(&environment.stamp, !is_new, request.main_package(), extract)?;
            slot.update(&stamp).map(|()| stamp)
        };
        match slot.and_then(set_up) {
            Ok(stamp) => environment.stamp = stamp,
            Err(error) => events::detail(format_args!("cannot set up {key}: {}", error.root_cause())),
        }
        error::check_interrupt()?;
    }
    Ok(Some(environment))
}
