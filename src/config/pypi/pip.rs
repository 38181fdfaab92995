//! pip's configuration, from where pip would read it.

use std::path::Path;

use anyhow::{Result, anyhow};
use configparser::ini::Ini;

use super::MAX_CONFIG_MB;
use crate::config::saved::{self, Saved};
use crate::{os, text, vars};

/// pip's configuration files, highest priority first.
pub struct Pip<'a>(Vec<Ini>, &'a Saved);

impl<'a> Pip<'a> {
    pub fn load(saved: &'a Saved) -> Result<Self> {
        let named = vars::PIP_CONFIG_FILE.path();
        // This is pip's way of turning every file off.
        if named.as_ref().is_some_and(|path| path == Path::new("/dev/null") || path == Path::new("nul")) {
            return Ok(Self(Vec::new(), saved));
        }
        let (system, mut user) = os::pip_config_files();
        if named.as_ref().is_some_and(|path| path.exists()) {
            user.clear();
        }

        let mut files = Vec::new();
        for path in named.into_iter().chain(user).chain(system) {
            if let Some(content) = text::read_optional(&path, MAX_CONFIG_MB)? {
                let mut file = Ini::new();
                file.set_multiline(true);
                file.set_inline_comment_symbols(Some(&[]));
                file.read(content).map_err(|error| anyhow!("{}: {error}", path.display()))?;
                files.push(file);
            }
        }
        Ok(Self(files, saved))
    }

    pub fn get(&self, option: &str) -> Option<String> {
        let spellings = [option.to_owned(), option.replace('-', "_")];
        let in_section = |section| {
            self.0.iter().find_map(|file| spellings.iter().find_map(|option| file.get(section, option)))
        };
        let variable =
            vars::PIP_OPTIONS.iter().find(|one| one.0["PIP_".len()..].eq_ignore_ascii_case(&spellings[1]));
        variable
            .and_then(|one| saved::text(self.1, *one))
            .or_else(|| in_section("install"))
            .or_else(|| in_section("global"))
    }
}
