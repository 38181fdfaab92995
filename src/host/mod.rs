//! What this machine can run, in terms of conda's virtual packages.

mod baseline;

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use rattler_conda_types::package::BuildString;
use rattler_conda_types::{GenericVirtualPackage, MatchSpec, Matches, PackageName, PackageRecord, Subdir};
use rattler_virtual_packages::{Archspec, Override, VirtualPackageOverrides, VirtualPackages};
use serde::{Deserialize, Serialize};

pub use baseline::{System, canonical};

/// The virtual packages that rattler can detect. The first five cost one call at most.
const DETECTABLE: [&str; 10] =
    ["unix", "linux", "glibc", "osx", "win", "archspec", "cuda", "cuda_arch", "amdgpu", "amdgpu_arch"];
const SOFTWARE: usize = 5;

/// The platform to solve for, with its virtual package overrides.
#[derive(Clone)]
pub struct Host {
    pub subdir: Subdir,
    /// `CONDA_OVERRIDE_*`, by package name without the `__`. An empty value hides a
    /// package that can be absent.
    pub overrides: System,
    /// For a lock, what is assumed instead of asking this machine. The overrides come first.
    pub baseline: Option<System>,
}

/// An environment's requirement on a virtual package, such as `__glibc >=2.17`.
#[derive(Clone, Debug, Deserialize, Eq, Ord, PartialEq, PartialOrd, Serialize)]
pub struct Need {
    pub spec: String,
    /// From `constrains`: it applies only where the virtual package exists.
    pub optional: bool,
}

impl Need {
    pub fn of<'a>(records: impl IntoIterator<Item = &'a PackageRecord>) -> Vec<Self> {
        let mut needs = BTreeSet::new();
        for record in records {
            for (specs, optional) in [(&record.depends, false), (&record.constrains, true)] {
                // The subdir already implies these.
                let demands = specs.iter().filter(|spec| {
                    spec.starts_with("__")
                        && !matches!(spec.as_str(), "__unix" | "__linux" | "__osx" | "__win")
                });
                // A conditional requirement may not apply, and only the solver can tell.
                let certain = demands.filter(|spec| !spec.contains("when="));
                needs.extend(certain.map(|spec| Self { spec: spec.clone(), optional }));
            }
        }
        needs.into_iter().collect()
    }

    pub fn name(&self) -> &str {
        let name = self.spec.trim_start_matches('_');
        name.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').next().unwrap_or(name)
    }

    /// Whether checking it means probing the processor or a graphics driver.
    pub fn is_hardware(&self) -> bool {
        !DETECTABLE[..SOFTWARE].contains(&self.name())
    }
}

/// The machine's platform, which under emulation is not the one that we were built for.
pub fn native_subdir() -> Option<Subdir> {
    #[cfg(target_os = "macos")]
    if crate::os::is_under_rosetta() {
        return Some(Subdir::OsxArm64);
    }
    #[cfg(windows)]
    if crate::os::is_arm64_machine() {
        return Some(Subdir::WinArm64);
    }
    Subdir::current()
}

/// The Intel platform whose programs the machines of an ARM platform can run.
pub fn emulated_by(subdir: Subdir) -> Option<Subdir> {
    match subdir {
        Subdir::OsxArm64 => Some(Subdir::Osx64),
        Subdir::WinArm64 => Some(Subdir::Win64),
        _ => None,
    }
}

impl Host {
    /// The same system, as the Intel programs that it can run see it.
    pub fn emulated(&self) -> Option<Self> {
        let mut host = Self { subdir: emulated_by(self.subdir)?, ..self.clone() };
        host.baseline
            .iter_mut()
            .chain([&mut host.overrides])
            .for_each(|system| _ = system.remove("archspec"));
        Some(host)
    }

    /// [`Self::emulated`], if those are the programs that `records` hold.
    pub fn emulated_for<'a>(&self, records: impl IntoIterator<Item = &'a PackageRecord>) -> Option<Self> {
        let intel = self.emulated()?;
        let subdirs: BTreeSet<_> = records.into_iter().map(|record| record.subdir.as_str()).collect();
        (subdirs.contains(intel.subdir.as_str()) && !subdirs.contains(self.subdir.as_str())).then_some(intel)
    }

    pub fn is_native(&self) -> bool {
        native_subdir() == Some(self.subdir)
    }

    pub fn is_overridden(&self, need: &Need) -> bool {
        self.override_of(need.name()).is_some()
    }

    /// The override of a virtual package, unless CEP 30 has it ignored.
    fn override_of(&self, name: &str) -> Option<&str> {
        let value = self.overrides.get(name)?.as_str();
        let applies = match name {
            "glibc" => self.subdir.is_linux(),
            "linux" => {
                // A distribution's suffix is no part of the kernel's version.
                let version =
                    value.split(|c: char| !c.is_ascii_digit() && c != '.').next()?.trim_end_matches('.');
                return (self.subdir.is_linux() && version.contains('.')).then_some(version);
            }
            "osx" => self.subdir.is_osx() && !value.is_empty(),
            "win" => self.subdir.is_windows() && !value.is_empty(),
            "archspec" => !value.is_empty(),
            _ => true,
        };
        applies.then_some(value)
    }

    /// The overrides in the form that keys hash.
    pub fn canonical_overrides(&self) -> Vec<String> {
        // Keys of format version 1 include every override when the platform is not native.
        let counts = |name: &str| !self.is_native() || self.override_of(name).is_some();
        self.overrides
            .iter()
            .filter(|(name, _)| counts(name))
            .map(|(name, value)| format!("{name}={value}"))
            .collect()
    }

    /// Detects only the `wanted` virtual packages, skipping the other probes.
    pub fn virtual_packages(&self, wanted: impl Fn(&str) -> bool) -> Result<Vec<GenericVirtualPackage>> {
        let setting = |name: &str| match self.assumed(name) {
            Some(value) => Some(Override::String(value.into())),
            None if self.baseline.is_none() && (wanted(name) || wanted(&format!("{name}_arch"))) => None,
            None => Some(Override::String(String::new())),
        };
        let mut overrides = VirtualPackageOverrides::default();
        overrides.linux = setting("linux");
        overrides.libc = setting("glibc");
        #[cfg(all(target_os = "linux", target_env = "gnu", target_feature = "crt-static"))]
        if overrides.libc.is_none() {
            overrides.libc = crate::os::static_glibc::glibc_version().map(Override::String);
        }
        overrides.osx = setting("osx");
        overrides.win = setting("win");
        overrides.archspec = setting("archspec");
        overrides.cuda = setting("cuda");
        overrides.cuda_arch = setting("cuda_arch");
        overrides.amdgpu = setting("amdgpu");
        overrides.amdgpu_arch = setting("amdgpu_arch");
        let mut detected = VirtualPackages::detect_for_platform(self.subdir, &overrides, None)
            .context("cannot tell what this machine offers; check the CONDA_OVERRIDE_* variables")?;
        if self.baseline.is_some() {
            detected.archspec = detected.archspec.or_else(|| Archspec::from_platform(self.subdir));
        }
        let mut packages: Vec<_> = detected.into_generic_virtual_packages().collect();
        for (name, value) in &self.overrides {
            if !value.is_empty() && !DETECTABLE.contains(&name.as_str()) && wanted(name) {
                packages.push(GenericVirtualPackage {
                    name: PackageName::new_unchecked(format!("__{name}")),
                    version: value.parse().with_context(|| format!("bad override `{value}` for __{name}"))?,
                    build_string: BuildString::new_unchecked("0"),
                });
            }
        }
        Ok(packages)
    }

    /// The first of `needs` that this machine fails, and what it has instead.
    pub fn first_unmet<'a>(&self, needs: &[&'a Need]) -> Result<Option<(&'a Need, String)>> {
        if needs.is_empty() {
            return Ok(None);
        }
        let packages = self.virtual_packages(|name| needs.iter().any(|need| need.name() == name))?;
        for need in needs {
            let Ok(spec) = need.spec.parse::<MatchSpec>() else { continue };
            match packages.iter().find(|package| spec.name.matches(&package.name)) {
                Some(package) if !spec.matches(package) && !self.runs_code_for(&spec, package) => {
                    let (version, build) = (&package.version, &package.build_string);
                    return Ok(Some((need, format!("__{}={version}={build}", need.name()))));
                }
                None if !need.optional => return Ok(Some((need, format!("no __{}", need.name())))),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Whether `spec` names a processor whose code `own` runs too, such as the generic one of a baseline.
    fn runs_code_for(&self, spec: &MatchSpec, own: &GenericVirtualPackage) -> bool {
        if own.name.as_normalized() != "__archspec" {
            return false;
        }
        let mut others: Vec<_> =
            emulated_by(self.subdir).and_then(Archspec::from_platform).into_iter().collect();
        if let Archspec::Microarchitecture(own) = Archspec::from_name(own.build_string.as_ref()) {
            others.extend(own.ancestors().iter().cloned().map(Archspec::from));
        }
        others.into_iter().any(|other| spec.matches(&GenericVirtualPackage::from(other)))
    }
}
