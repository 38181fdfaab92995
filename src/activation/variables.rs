//! A shell's variables: our own environment, with changes on top.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::process::Command;

#[derive(Clone, Default)]
pub struct Variables(BTreeMap<String, Variable>);

#[derive(Clone)]
struct Variable {
    name: String,
    value: Option<OsString>,
    is_exported: bool,
}

fn key(name: &str) -> String {
    if cfg!(windows) { name.to_uppercase() } else { name.to_owned() }
}

impl Variables {
    /// Those that `command` would be started with.
    pub fn of(command: &Command) -> Self {
        let mut variables = Self::default();
        for (name, value) in command.get_envs().filter_map(|(name, value)| Some((name.to_str()?, value))) {
            variables.put(name, value.map(Into::into), value.is_some());
        }
        variables
    }

    pub fn give_to(&self, command: &mut Command) {
        let exported = self.0.values().map(|one| (&one.name, one.value.as_ref().filter(|_| one.is_exported)));
        crate::os::set_variables(command, exported);
    }

    pub fn value(&self, name: &str) -> Option<OsString> {
        self.0.get(&key(name)).map_or_else(|| std::env::var_os(name), |variable| variable.value.clone())
    }

    /// The outer `None` is for a value that is not Unicode.
    pub fn text(&self, name: &str) -> Option<Option<String>> {
        self.value(name).map(OsString::into_string).transpose().ok()
    }

    pub fn is_changed(&self, name: &str) -> bool {
        self.0.contains_key(&key(name))
    }

    /// A variable that is new stays the shell's own until it is exported.
    pub fn assign(&mut self, name: &str, value: String) {
        let is_exported =
            self.0.get(&key(name)).map_or_else(|| std::env::var_os(name).is_some(), |old| old.is_exported);
        self.put(name, Some(value.into()), is_exported);
    }

    pub fn export(&mut self, name: &str) {
        self.put(name, self.value(name), true);
    }

    pub fn unset(&mut self, name: &str) {
        self.put(name, None, false);
    }

    fn put(&mut self, name: &str, value: Option<OsString>, is_exported: bool) {
        self.0.insert(key(name), Variable { name: name.to_owned(), value, is_exported });
    }
}
