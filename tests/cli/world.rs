//! A user with a home, a cache and a channel of their own, who runs the built binary.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use regex::Regex;
use serde_json::Value;

use crate::channel::{Channel, Package, native_subdir};

pub const BINARY: &str = env!("CARGO_BIN_EXE_conda-exec");

pub struct World {
    _folder: tempfile::TempDir,
    /// The working folder, which holds `home`, `cache`, `channel` and `tmp`.
    pub root: PathBuf,
    pub channel: Channel,
    variables: BTreeMap<String, OsString>,
}

impl World {
    /// With `packages` in the one channel, which `CONDA_CHANNELS` names.
    pub fn new(packages: impl IntoIterator<Item = Package>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = if cfg!(unix) { folder.path().canonicalize().unwrap() } else { folder.path().to_owned() };
        let channel = Channel::create(root.join("channel"));
        packages.into_iter().for_each(|package| drop(channel.add(package)));
        let mut world = Self { _folder: folder, root, channel, variables: BTreeMap::new() };
        for (name, folder) in
            [("HOME", "home"), ("TMPDIR", "tmp"), ("TEMP", "tmp"), ("CONDA_EXEC_SYSTEM_CONFIG", "etc")]
        {
            fs::create_dir_all(world.path(folder)).unwrap();
            world.set(name, world.path(folder));
        }
        world.set("CONDA_EXEC_HOME", world.path("cache"));
        world.set("CONDA_CHANNELS", world.path("channel"));
        world.set("PATH", "/usr/bin:/bin").set("CONDA_REMOTE_BACKOFF_FACTOR", "0");
        world.set("PIP_CONFIG_FILE", "/dev/null").set("UV_NO_CONFIG", "1");
        world.variables.extend(
            ["SystemRoot", "ComSpec"]
                .into_iter()
                .filter_map(|name| Some((name.into(), std::env::var_os(name)?))),
        );
        world
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.root.join(relative)
    }

    pub fn set(&mut self, name: &str, value: impl AsRef<OsStr>) -> &mut Self {
        self.variables.insert(name.into(), value.as_ref().into());
        self
    }

    pub fn unset(&mut self, name: &str) -> &mut Self {
        self.variables.remove(name);
        self
    }

    pub fn write(&self, relative: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    pub fn read(&self, relative: &str) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// Writes `~/.condarc`, in which `@ROOT@` is the root, and leaves the channels to it if it has any.
    pub fn condarc(&mut self, text: &str) -> &mut Self {
        self.write("home/.condarc", text.replace("@ROOT@", self.root.to_str().unwrap()));
        if text.lines().any(|line| line.starts_with("channels:")) {
            self.unset("CONDA_CHANNELS")
        } else {
            self
        }
    }

    pub fn other_channel(&self, name: &str, packages: impl IntoIterator<Item = Package>) -> Channel {
        let channel = Channel::create(self.path(name));
        packages.into_iter().for_each(|package| drop(channel.add(package)));
        channel
    }

    pub fn program(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(&self.variables).current_dir(&self.root);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// conda-exec with the words of `line`, which has no quoting.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(line.split_whitespace());
        command
    }

    #[must_use]
    pub fn run(&self, line: &str) -> Outcome {
        self.finish(self.command(line).spawn().unwrap())
    }

    /// A line of shell, in which `$CE` is the binary.
    #[must_use]
    pub fn shell(&self, script: &str) -> Outcome {
        self.finish(self.program("/bin/sh").env("CE", BINARY).args(["-c", script]).spawn().unwrap())
    }

    #[must_use]
    pub fn finish(&self, child: Child) -> Outcome {
        Outcome { output: child.wait_with_output().unwrap(), root: self.root.to_str().unwrap().to_owned() }
    }

    /// The stdout of a run that has to succeed.
    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        self.run(line).success()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(line)).unwrap()
    }

    #[track_caller]
    pub fn prepare(&self, line: &str) -> PathBuf {
        self.ok(&format!("--prepare {line}")).into()
    }

    /// The names in a folder of the cache.
    pub fn entries(&self, folder: &str) -> Vec<String> {
        names_in(&self.path("cache").join(folder))
    }

    /// One field of each item in a JSON array.
    pub fn column(&self, line: &str, field: &str) -> Vec<String> {
        let text = |item: &Value| item[field].as_str().map_or_else(|| item[field].to_string(), str::to_owned);
        self.json(line).as_array().unwrap().iter().map(text).collect()
    }
}

pub fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// Makes an environment look unused for that long.
pub fn age(prefix: &Path, hours: u64) {
    let history = fs::File::options().write(true).open(prefix.join("conda-meta/history")).unwrap();
    history.set_modified(SystemTime::now() - Duration::from_secs(hours * 3600)).unwrap();
}

#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "the condition never came true");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Outcome {
    pub output: Output,
    root: String,
}

impl Outcome {
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&self.output.stdout).trim_end().to_owned()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.output.stderr).into_owned()
    }

    #[track_caller]
    pub fn success(&self) -> String {
        assert!(self.output.status.success(), "{self}");
        self.stdout()
    }

    /// Succeeded without a word from us, as a hit does.
    #[track_caller]
    pub fn hit(&self) -> String {
        assert_eq!(self.stderr(), "");
        self.success()
    }

    #[track_caller]
    pub fn fails(&self, code: i32, message: &str) -> &Self {
        assert_eq!((self.output.status.code(), self.stdout().as_str()), (Some(code), ""), "{self}");
        self.says(message)
    }

    #[track_caller]
    pub fn says(&self, message: &str) -> &Self {
        assert!(self.stderr().contains(message), "expected `{message}` in:\n{self}");
        self
    }
}

/// What a user sees, less what differs from run to run.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        static VARYING: LazyLock<Vec<(Regex, &str)>> = LazyLock::new(|| {
            let patterns = [
                (r"[0-9a-f]{16,}", "[HASH]"),
                (r"\d+\.\d+ s\b", "[TIME]"),
                (r"127\.0\.0\.1:\d+", "[SERVER]"),
                (r"[\d.]+ [kM]?B\b", "[SIZE]"),
                (r"(\S) {2,}", "$1  "),
            ];
            patterns.map(|(pattern, replacement)| (Regex::new(pattern).unwrap(), replacement)).into()
        });
        let mut text =
            format!("exit: {}\n", self.output.status.code().map_or("signal".into(), |code| code.to_string()));
        for (name, stream) in [("stdout", self.stdout()), ("stderr", self.stderr())] {
            text += &if stream.is_empty() {
                String::new()
            } else {
                format!("--- {name}\n{}\n", stream.trim_end())
            };
        }
        let text = text.replace(&self.root, "[ROOT]").replace(native_subdir(), "[SUBDIR]");
        f.write_str(
            &VARYING.iter().fold(text, |text, (pattern, replacement)| {
                pattern.replace_all(&text, *replacement).into_owned()
            }),
        )
    }
}
