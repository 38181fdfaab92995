//! The system that a lock is solved for, in place of the machine that writes it.

use std::collections::BTreeMap;

use anyhow::Result;
use rattler_conda_types::{Subdir, Version};
use rattler_virtual_packages::{Archspec, VirtualPackages};

use super::{DETECTABLE, Host, SOFTWARE};

/// Virtual packages by name without the `__`, each with a version, or for `archspec` a processor's name.
pub type System = BTreeMap<String, String>;

/// `cuda=12 glibc=2.34`, as digests hash it and locks note it.
pub fn canonical(system: &System) -> String {
    Vec::from_iter(system.iter().map(|(name, value)| format!("{name}={value}"))).join(" ")
}

impl Host {
    /// The oldest system of `subdir` that a lock serves: pixi's defaults, under `required`, under this
    /// host's overrides.
    pub fn baseline_for(&self, subdir: Subdir, required: &System) -> Self {
        let defaults = VirtualPackages::baseline_for_platform(subdir).into_generic_virtual_packages();
        let mut baseline: System = defaults
            .map(|package| {
                (package.name.as_normalized().trim_start_matches('_').into(), package.version.to_string())
            })
            .filter(|(name, _): &(String, _)| DETECTABLE[1..SOFTWARE].contains(&name.as_str()))
            .collect();
        let possible = |system: &System| {
            let mut system = system.clone();
            system.retain(|name, value| can_have(subdir, name, value));
            system
        };
        baseline.extend(possible(required));
        let overrides =
            if subdir == self.subdir { self.overrides.clone() } else { possible(&self.overrides) };
        Self { subdir, overrides, baseline: Some(baseline) }
    }

    /// What is taken for a virtual package without looking at this machine.
    pub fn assumed(&self, name: &str) -> Option<&str> {
        self.override_of(name).or_else(|| self.baseline.as_ref()?.get(name).map(String::as_str))
    }

    /// Whether a solve may assume more of a virtual package, if there is no solution otherwise.
    pub fn may_raise(&self, name: &str) -> bool {
        self.baseline.is_some() && self.override_of(name).is_none()
    }

    /// This baseline with a value raised, unless the platform cannot have that.
    pub fn raised(&self, name: &str, value: &str) -> Option<Self> {
        let mut raised = self.clone();
        raised.baseline.as_mut()?.insert(name.into(), value.into());
        (self.may_raise(name) && can_have(self.subdir, name, value)).then_some(raised)
    }

    /// This baseline held down to `machine` where that is older, except in what is `required`. `None` if that
    /// changes nothing.
    pub fn lowered_to(&self, machine: &Self, required: &System) -> Result<Option<Self>> {
        let mut lowered = self.clone();
        for package in machine.virtual_packages(|name| DETECTABLE[..SOFTWARE].contains(&name))? {
            let name = package.name.as_normalized().trim_start_matches('_');
            let assumed = self.assumed(name).and_then(|text| text.parse::<Version>().ok());
            if !required.contains_key(name) && assumed.is_some_and(|assumed| package.version < assumed) {
                lowered.overrides.insert(name.into(), package.version.to_string());
            }
        }
        Ok((lowered.overrides != self.overrides).then_some(lowered))
    }
}

/// Whether a value that was given for all platforms means anything on this one.
fn can_have(subdir: Subdir, name: &str, value: &str) -> bool {
    match name {
        "glibc" | "linux" => subdir.is_linux(),
        "osx" => subdir.is_osx(),
        "win" => subdir.is_windows(),
        "cuda" | "cuda_arch" | "amdgpu" | "amdgpu_arch" => !subdir.is_osx(),
        "archspec" => Archspec::from_known_name(value).zip(Archspec::from_platform(subdir)).is_some_and(
            |(given, generic)| given.is_compatible_with(&generic) || generic.is_compatible_with(&given),
        ),
        _ => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn system(text: &str) -> System {
        let pairs = text.split_whitespace().filter_map(|pair| pair.split_once('='));
        pairs.map(|(name, value)| (name.into(), value.into())).collect()
    }

    fn host(subdir: Subdir, overrides: &str) -> Host {
        Host { subdir, overrides: system(overrides), baseline: None }
    }

    fn offered(host: &Host) -> String {
        let packages = host.virtual_packages(|_| true).unwrap().into_iter().map(|package| {
            let name = package.name.as_normalized().trim_start_matches('_').to_owned();
            let is_named = name == "archspec";
            (name, if is_named { package.build_string.to_string() } else { package.version.to_string() })
        });
        canonical(&packages.filter(|(name, _)| name != "unix").collect())
    }

    #[test]
    fn the_defaults_are_pixis_on_any_machine() {
        for (subdir, expected) in [
            (Subdir::Linux64, "archspec=x86_64 glibc=2.28 linux=4.18"),
            (Subdir::LinuxAarch64, "archspec=aarch64 glibc=2.28 linux=4.18"),
            (Subdir::Osx64, "archspec=x86_64 osx=13.0"),
            (Subdir::OsxArm64, "archspec=m1 osx=13.0"),
            (Subdir::Win64, "archspec=x86_64 win=10.0"),
        ] {
            assert_eq!(offered(&host(Subdir::Linux64, "").baseline_for(subdir, &System::new())), expected);
        }
    }

    #[test]
    fn a_value_reaches_only_the_platforms_that_can_have_it() {
        let (writer, required) =
            (host(Subdir::Linux64, "cuda=12 archspec=zen3"), system("glibc=2.17 osx=11 cuda=11"));
        for (subdir, expected) in [
            (Subdir::Linux64, "archspec=zen3 cuda=12 glibc=2.17 linux=4.18"),
            (Subdir::LinuxAarch64, "archspec=aarch64 cuda=12 glibc=2.17 linux=4.18"),
            (Subdir::OsxArm64, "archspec=m1 osx=11"),
        ] {
            assert_eq!(offered(&writer.baseline_for(subdir, &required)), expected);
        }
    }

    #[test]
    fn an_older_machine_lowers_only_what_is_not_required() {
        let (machine, required) = (host(Subdir::Linux64, "glibc=2.17 linux=3.10"), system("linux=5.10"));
        let baseline = host(Subdir::Linux64, "").baseline_for(Subdir::Linux64, &required);
        let lowered = baseline.lowered_to(&machine, &required).unwrap().unwrap();
        assert_eq!(offered(&lowered), "archspec=x86_64 glibc=2.17 linux=5.10");
        assert!(!lowered.may_raise("glibc"));
        assert!(
            baseline.lowered_to(&host(Subdir::Linux64, "glibc=2.36 linux=6.1"), &required).unwrap().is_none()
        );
    }
}
