//! A user with a home, a cache and a channel of their own, who runs the built binary.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fmt;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use regex::Regex;
use serde_json::Value;

use crate::channel::{Channel, Package, batch_file, native_subdir, shell};

/// The one that cargo built, or a released one. Under Wine, cargo's path has no drive.
pub fn binary() -> PathBuf {
    let given = std::env::var_os("CONDA_EXEC_TEST_BINARY");
    std::path::absolute(given.unwrap_or_else(|| env!("CARGO_BIN_EXE_conda-exec").into())).unwrap()
}

/// Where a stand-in for Python 3.12 has its packages.
pub const SITE_PACKAGES: &str =
    if cfg!(windows) { "Lib/site-packages" } else { "lib/python3.12/site-packages" };

const FOLDERS: &[(&str, &str)] = &[
    ("CONDA_EXEC_SYSTEM_CONFIG", "etc"),
    ("HOME", "home"),
    ("TMPDIR", "tmp"),
    #[cfg(windows)]
    ("USERPROFILE", "home"),
    #[cfg(windows)]
    ("APPDATA", "home/AppData/Roaming"),
    #[cfg(windows)]
    ("LOCALAPPDATA", "home/AppData/Local"),
    #[cfg(windows)]
    ("ProgramData", "etc"),
    #[cfg(windows)]
    ("TEMP", "tmp"),
];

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
        for (name, folder) in FOLDERS {
            fs::create_dir_all(world.path(folder)).unwrap();
            world.set(name, world.path(folder));
        }
        world.set("CONDA_EXEC_HOME", world.path("cache"));
        world.set("CONDA_CHANNELS", world.path("channel"));
        world.set("CONDA_REMOTE_BACKOFF_FACTOR", "0").set("UV_NO_CONFIG", "1");
        if cfg!(windows) {
            let windows = std::env::var("SystemRoot").unwrap();
            world.set("PATH", format!(r"{windows}\System32")).set("PATHEXT", ".COM;.EXE;.BAT;.CMD");
            world.set("ComSpec", format!(r"{windows}\System32\cmd.exe")).set("SystemRoot", windows);
            world.set("PIP_CONFIG_FILE", "nul").set("TEST_SH", shell());
        } else {
            world.set("PATH", "/usr/bin:/bin").set("PIP_CONFIG_FILE", "/dev/null");
        }
        world
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.root.join(relative.replace('/', std::path::MAIN_SEPARATOR_STR))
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

    /// Deletes a file or a folder.
    pub fn remove(&self, relative: &str) {
        let path = self.path(relative);
        if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// Copies a file, or the files in a folder.
    pub fn copy(&self, from: &str, to: &str) {
        for file in self.files_in(from) {
            let copy = self.path(&file.replacen(from, to, 1));
            fs::create_dir_all(copy.parent().unwrap()).unwrap();
            fs::copy(self.path(&file), copy).unwrap();
        }
    }

    /// Everything but folders at or below a path: from the root, with forward slashes, sorted.
    pub fn files_in(&self, relative: &str) -> Vec<String> {
        let entries = walkdir::WalkDir::new(self.path(relative)).sort_by_file_name().into_iter();
        let files = entries.map(Result::unwrap).filter(|entry| !entry.file_type().is_dir());
        files.map(|file| slashed(file.path().strip_prefix(&self.root).unwrap())).collect()
    }

    /// The files at or below these paths that contain `text`.
    pub fn files_with(&self, text: &str, places: &[&str]) -> Vec<String> {
        let has_it = |file: &String| {
            fs::read(self.path(file))
                .is_ok_and(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
        };
        places.iter().flat_map(|place| self.files_in(place)).filter(has_it).collect()
    }

    /// Writes a `.tar.gz` that holds `folder` under its name.
    pub fn pack(&self, folder: &str, archive: &str) {
        let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
        tar.append_dir_all(folder, self.path(folder)).unwrap();
        self.write(archive, tar.into_inner().unwrap().finish().unwrap());
    }

    /// Writes a shell script that can be run by its name, as [`Package::command`] does.
    pub fn write_command(&self, relative: &str, script: &str) {
        let _path = self.write(relative, format!("#!/bin/sh\n{script}\n"));
        #[cfg(unix)]
        fs::set_permissions(_path, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
        if cfg!(windows) {
            self.write(&format!("{relative}.bat"), batch_file("%~dpn0"));
        }
    }

    /// Writes `~/.condarc`, in which `@ROOT@` is the root, and leaves the channels to it if it has any.
    pub fn condarc(&mut self, text: &str) -> &mut Self {
        self.write("home/.condarc", text.replace("@ROOT@", &slashed(&self.root)));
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
        let mut command = self.program(binary());
        command.args(line.split_whitespace());
        command
    }

    #[must_use]
    pub fn run(&self, line: &str) -> Outcome {
        self.finish(self.command(line).spawn().unwrap())
    }

    /// With `input` on stdin.
    #[must_use]
    pub fn run_with_input(&self, line: &str, input: &str) -> Outcome {
        let stdin = fs::File::open(self.write("stdin", input)).unwrap();
        self.finish(self.command(line).stdin(stdin).spawn().unwrap())
    }

    /// A line of shell, in which `$CE` is the binary. Windows has only what `tests/support/sh` knows.
    #[must_use]
    pub fn shell(&self, script: &str) -> Outcome {
        self.finish(self.program(shell()).env("CE", binary()).args(["-c", script]).spawn().unwrap())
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

    /// A package's folder in the store.
    pub fn stored(&self, name: &str) -> PathBuf {
        let id = self.entries("pkgs-v1").into_iter().find(|id| id.starts_with(&format!("{name}-")));
        self.path("cache/pkgs-v1").join(id.unwrap())
    }

    /// One field of each item in a JSON array.
    pub fn column(&self, line: &str, field: &str) -> Vec<String> {
        let text = |item: &Value| item[field].as_str().map_or_else(|| item[field].to_string(), str::to_owned);
        self.json(line).as_array().unwrap().iter().map(text).collect()
    }
}

/// A path or text with forward slashes, as conda writes a prefix into files on Windows.
pub fn slashed(text: impl AsRef<OsStr>) -> String {
    text.as_ref().to_str().unwrap().replace(std::path::MAIN_SEPARATOR, "/")
}

pub fn file_url(path: &Path) -> String {
    url::Url::from_file_path(path).unwrap().into()
}

/// A program from the PATH that the tests were started with.
pub fn on_path(name: &str) -> PathBuf {
    let (path, file) = (std::env::var_os("PATH").unwrap(), format!("{name}{}", std::env::consts::EXE_SUFFIX));
    let found = std::env::split_paths(&path).map(|folder| folder.join(&file)).find(|file| file.is_file());
    found.unwrap_or_else(|| panic!("{name} has to be on PATH"))
}

/// Says what this machine cannot test. `eprintln!` would be hidden, since the test passes.
pub fn skip(reason: &str) {
    let line = format!("\nSKIPPED in {}: {reason}\n", std::thread::current().name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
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
        as_text(&self.output.stdout).trim_end().to_owned()
    }

    pub fn stderr(&self) -> String {
        as_text(&self.output.stderr)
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
        assert!(slashed(self.stderr()).contains(&slashed(message)), "expected `{message}` in:\n{self}");
        self
    }
}

fn as_text(stream: &[u8]) -> String {
    let text = String::from_utf8_lossy(stream);
    if cfg!(windows) {
        text.replace("\r\n", "\n").replace("exit code: ", "exit status: ")
    } else {
        text.into()
    }
}

/// What a user sees, less what differs from run to run and between systems.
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
        let text = slashed(text).replace(&slashed(&self.root), "[ROOT]").replace("///[ROOT]", "//[ROOT]");
        let text = text.replace(native_subdir(), "[SUBDIR]");
        f.write_str(
            &VARYING.iter().fold(text, |text, (pattern, replacement)| {
                pattern.replace_all(&text, *replacement).into_owned()
            }),
        )
    }
}
