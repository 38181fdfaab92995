//! Taking the user's files along when one environment takes over from another.

use std::path::Path;

use anyhow::Result;

use crate::cache::carry::{self, Carried};
use crate::cache::{BuildSlot, Home, successors, user_files};
use crate::events;
use crate::request::Key;

/// Gives the environment `new` the user's files in `old`, where that is sound. If any stay behind, says so, and
/// cleaning by age then spares `old`.
pub fn carry_over(home: &Home, old: &Key, new: &Key) -> Result<()> {
    let old = &successors::current(home, old);
    if old == new || !home.prefix(old).exists() {
        return Ok(());
    }
    let slot = BuildSlot::take(home, old)?;
    // Spare it first, in case we do not get to the end.
    Carried::default().note(&slot.prefix)?;
    let carried = carry::carry(&slot.prefix, &home.prefix(new))?;
    report(&carried, &slot.prefix);
    carried.note(&slot.prefix)
}

/// Keeps an environment that no command uses any more from being cleaned by age, if it holds files of the user's.
pub fn keep(home: &Home, key: &Key) {
    let prefix = home.prefix(key);
    let theirs = user_files::find(&prefix);
    if !theirs.is_empty() && Carried::default().note(&prefix).is_ok() {
        events::warn(format!("{} holds {theirs}, so cleaning by age spares it", prefix.display()));
    }
}

/// Says what was carried over, and what stays at `old`.
pub(super) fn report(Carried { taken, left }: &Carried, old: &Path) {
    if !taken.is_empty() {
        events::status(format!("carried over {taken}"));
    }
    if !left.is_empty() {
        let how = left.environments.first().map(|first| {
            format!("; use it by its path, as in `conda activate {}`", old.join(first).display())
        });
        events::warn(format!(
            "{} is kept, because it holds {left}{}",
            old.display(),
            how.unwrap_or_default()
        ));
    }
}
