//! Compiling the packages that have arrived, while a build waits for the others.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use rattler_conda_types::PackageName;
use rattler_conda_types::prefix_record::PathsEntry;

use super::compiler::{Compilers, Priority};
use super::library::Library;
use super::module::Module;
use crate::os;
use crate::threads::guarded;

const SAMPLE: Duration = Duration::from_millis(60);

pub struct Arrivals<'a> {
    library: &'a Library<'a>,
    state: Mutex<State<'a>>,
    changed: Condvar,
}

struct State<'a> {
    /// The rest of what Python needs to start.
    runtime: HashSet<PackageName>,
    downloads: HashSet<PackageName>,
    /// By their package's rank.
    modules: BTreeMap<usize, Vec<Module<'a>>>,
}

/// Sends the compilers home, however linking has ended.
struct Ending<'a, 'b>(&'a Arrivals<'b>, &'a Compilers);

impl Drop for Ending<'_, '_> {
    fn drop(&mut self) {
        guarded(&self.0.state).downloads.clear();
        self.0.changed.notify_all();
        self.1.stop();
    }
}

impl<'a> Arrivals<'a> {
    /// Runs `link`, which reports each package once it is linked, and compiles until the last of `downloads` is.
    pub fn during<T>(
        library: &Library,
        downloads: HashSet<PackageName>,
        link: impl FnOnce(&Arrivals) -> T,
    ) -> T {
        let runtime = library.runtime.iter().cloned().collect();
        let state = Mutex::new(State { runtime, downloads, modules: BTreeMap::new() });
        let arrivals = Arrivals { library, state, changed: Condvar::new() };
        let compilers = library.compilers(Priority::Low);
        let compile = || {
            let Some(first) = arrivals.next().filter(|_| arrivals.wait_for_idle_processor()) else {
                return Ok(());
            };
            let mut compiler = compilers.start_one()?;
            let mut modules = [first].into_iter().chain(std::iter::from_fn(|| arrivals.next()));
            modules.try_for_each(|module| module.keep(&mut compiler))
        };
        std::thread::scope(|scope| {
            for _ in 0..super::workers(0) {
                // What fails here is tried again later.
                let _ = std::thread::Builder::new().spawn_scoped(scope, compile);
            }
            let _ending = Ending(&arrivals, &compilers);
            link(&arrivals)
        })
    }

    pub fn add<'e>(
        &self,
        package: &PackageName,
        stored: &Path,
        files: impl Iterator<Item = &'e PathsEntry> + Clone,
    ) {
        let rank = self.library.rank(package).filter(|_| !guarded(&self.state).downloads.is_empty());
        let modules = rank.map(|rank| (rank, self.library.modules(stored, files)));
        let mut state = guarded(&self.state);
        state.runtime.remove(package);
        state.downloads.remove(package);
        state.modules.extend(modules.filter(|(_, modules)| !modules.is_empty()));
        self.changed.notify_all();
    }

    /// False if the downloads end first. On a fast link the processor is what a build waits for.
    fn wait_for_idle_processor(&self) -> bool {
        loop {
            let before = os::processor_time();
            let is_downloading = |state: &mut State| !state.downloads.is_empty();
            let waited = self.changed.wait_timeout_while(guarded(&self.state), SAMPLE, is_downloading);
            if !waited.is_ok_and(|(_, waited)| waited.timed_out()) {
                return false;
            }
            if os::processor_time().saturating_sub(before) < SAMPLE * 3 / 4 {
                return true;
            }
        }
    }

    fn next(&self) -> Option<Module<'a>> {
        let has_to_wait = |state: &mut State| {
            !state.downloads.is_empty() && (!state.runtime.is_empty() || state.modules.is_empty())
        };
        let waited = self.changed.wait_while(guarded(&self.state), has_to_wait);
        let state = &mut *waited.unwrap_or_else(PoisonError::into_inner);
        let mut package = state.modules.first_entry().filter(|_| !state.downloads.is_empty())?;
        if package.get().len() > 1 { package.get_mut().pop() } else { package.remove().pop() }
    }
}
