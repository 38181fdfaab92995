//! The network, the solver and the fetcher, which a miss needs and a hit never sets up.

use std::cell::OnceCell;
use std::sync::Arc;

use anyhow::Result;

use super::python;
use crate::cache::{Home, Store, store};
use crate::config::{Config, Resolver, settings};
use crate::fetch::Fetcher;
use crate::host::Host;
use crate::net::{Network, Revalidation};
use crate::plan::Plan;
use crate::request::{Request, Source};
use crate::resolve::{Kept, Solver};
use crate::{events, lockfile, os};

pub struct InstallContext<'a> {
    pub config: &'a Config,
    pub home: &'a Home,
    pub revalidation: Revalidation,
    pub solver: Solver<'a>,
    pub fetcher: Fetcher<'a>,
    pub network: Arc<Network>,
    /// Dropped last, so that a signal cannot interrupt the other fields' clean-up.
    _signals: os::Signals,
}

impl<'a> InstallContext<'a> {
    fn new(config: &'a Config, home: &'a Home, revalidation: Revalidation) -> Result<Self> {
        os::reserve_standard_streams();
        let _signals = os::Signals::catch();
        if let Some(channels) = config.node(&settings::CHANNELS).filter(|_| config.ignores_flag_channels()) {
            events::warn(format!("-c is ignored, because the channels are final in {}", channels.origin));
        }
        for (name, origin) in config.unread() {
            events::warn(format!("{origin}: {name} is unread, so conda may install something else"));
        }
        let network = Arc::new(Network::new(config)?);
        let fetcher = Fetcher::new(Store(home), network.clone(), Resolver::new(config).mirrored()?);
        let solver = Solver::new(config, home, network.clone(), fetcher.clone(), revalidation)?;
        Ok(Self { config, home, revalidation, solver, fetcher, network, _signals })
    }

    /// The conda packages for a request, and the PyPI ones where a lock has them.
    pub fn plan(&self, request: &Request) -> Result<Plan> {
        let host = &request.rules.host;
        let plan = match &request.source {
            Source::Solve if host.is_native() => python::solve(self, request, &Kept::default(), None)?,
            Source::Solve => self.solver.solve(request)?,
            Source::Exact(records) => Plan { conda: records.clone(), ..Plan::default() },
            Source::Lock(lock) => {
                let plan = lockfile::plan(lock, request)?;
                if let Some(record) = plan.conda.iter().find(|record| store::id(record).is_none()) {
                    events::warn(format!("{} has no hash to check {} against", lock.name, record.identifier));
                }
                if let Some(misfit) = plan.misfit(host)? {
                    return Err(lock.unusable(format!("it {misfit}")));
                }
                plan
            }
        };
        note_emulation(request.key.tool(), &plan, host);
        Ok(plan)
    }
}

/// Says so if a plan is of the Intel platform that the host emulates.
pub(super) fn note_emulation(name: &str, plan: &Plan, host: &Host) {
    if let Some(intel) = plan.emulated(host) {
        let (own, intel) = (host.subdir, intel.subdir);
        events::status(format!(
            "{name} is not available for {own}, so it runs from {intel}, under emulation"
        ));
    }
}

/// A context that is set up when it is first needed.
pub struct LazyInstallContext<'a> {
    pub config: &'a Config,
    pub home: &'a Home,
    revalidation: Revalidation,
    opened: OnceCell<InstallContext<'a>>,
}

impl<'a> LazyInstallContext<'a> {
    pub fn new(config: &'a Config, home: &'a Home, revalidation: Revalidation) -> Self {
        Self { config, home, revalidation, opened: OnceCell::new() }
    }

    pub fn open(&self) -> Result<&InstallContext<'a>> {
        if let Some(context) = self.opened.get() {
            return Ok(context);
        }
        let context = InstallContext::new(self.config, self.home, self.revalidation)?;
        Ok(self.opened.get_or_init(|| context))
    }
}
