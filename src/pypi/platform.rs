//! The systems that uv resolves for, where that is not the machine that it runs on.

use std::process::Command;

use anyhow::{Context, Result};

use crate::host::Host;
use crate::plan::wheel;

/// The minor versions of glibc for which uv has a platform's name.
const GLIBC: [u32; 12] = [17, 28, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40];
const MACOS: [u32; 6] = [11, 12, 13, 14, 15, 26];

pub struct Platform {
    name: String,
    macos: Option<String>,
}

impl Platform {
    pub fn apply(&self, uv: &mut Command) {
        uv.arg(format!("--python-platform={}", self.name));
        uv.envs(self.macos.iter().map(|version| ("MACOSX_DEPLOYMENT_TARGET", version)));
    }
}

/// The host's own, and then the newer ones that a baseline falls back on. Empty where uv is to ask Python.
pub fn candidates(host: &Host, is_foreign: bool) -> Result<Vec<Platform>> {
    let (subdir, name) = (host.subdir, wheel::uv_platform(host.subdir));
    if !is_foreign && (host.baseline.is_none() || name.is_none() || subdir.is_windows()) {
        return Ok(Vec::new());
    }
    let name = name.with_context(|| format!("uv cannot resolve for {subdir} from another platform"))?;
    let number = |name, position| host.assumed(name)?.split('.').nth(position)?.parse::<u32>().ok();
    let mut platforms = Vec::new();
    if let Some(minor) = number("glibc", 1) {
        let (processor, first) =
            (name.split('-').next().unwrap_or(name), GLIBC.iter().rposition(|known| *known <= minor));
        let count = if host.may_raise("glibc") { GLIBC.len() } else { 1 };
        let named = |minor| Platform { name: format!("{processor}-manylinux_2_{minor}"), macos: None };
        platforms.extend(GLIBC.iter().skip(first.unwrap_or(0)).take(count).map(named));
    } else {
        platforms.push(Platform { name: name.into(), macos: host.assumed("osx").map(String::from) });
        let is_newer =
            |major: &&u32| host.may_raise("osx") && number("osx", 0).is_some_and(|own| own < **major);
        let named = |major| Platform { name: name.into(), macos: Some(format!("{major}.0")) };
        platforms.extend(MACOS.iter().filter(is_newer).map(named));
    }
    Ok(platforms)
}

/// Whether uv has failed for want of a wheel for the platform, rather than for a conflict or a server.
pub fn lacks_wheel(messages: &str) -> bool {
    let words: Vec<_> =
        messages.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty()).collect();
    words.windows(3).any(|words| words == ["matching", "platform", "tag"])
}
