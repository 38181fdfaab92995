//! Building conda packages and channels.

use std::fs;
use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use rattler_digest::{Md5, Sha256, compute_bytes_digest};
use serde_json::{Map, Value, json};

pub const TEXT_PLACEHOLDER: &str = "/opt/anaconda1anaconda2anaconda3";
pub const JUNE_2025_MS: u64 = 1_750_000_000_000;

pub fn native_subdir() -> &'static str {
    rattler_conda_types::Subdir::current().unwrap().as_str()
}

/// `/bin/sh`, or its stand-in. Batch files find it in the variable `TEST_SH`.
pub fn shell() -> PathBuf {
    if cfg!(unix) {
        return "/bin/sh".into();
    }
    let shell = Path::new(env!("CARGO_BIN_EXE_conda-exec")).with_file_name("examples").join("sh.exe");
    assert!(shell.exists(), "run `cargo build --example sh` first");
    std::path::absolute(shell).unwrap()
}

/// The text of a `.bat` that runs a shell script.
pub fn batch_file(script: &str) -> String {
    format!("@\"%TEST_SH%\" \"{script}\" %*\r\n@exit /b %ERRORLEVEL%\r\n")
}

/// The last line of a script that wraps `program`.
pub fn hand_over_to(program: &Path) -> String {
    format!("{}'{}' \"$@\"", if cfg!(unix) { "exec " } else { "" }, program.display())
}

pub fn binary_placeholder() -> String {
    format!("/build{}", "_placehold".repeat(25))[..255].to_owned()
}

pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(compute_bytes_digest::<Sha256>(bytes))
}

#[derive(Clone)]
enum Content {
    File { bytes: Vec<u8>, mode: u32 },
    Folder { mode: u32 },
    Symlink(String),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Conda,
    /// A zip whose entries give their sizes only afterwards.
    StreamedConda,
    TarBz2,
    /// A `.tar.bz2` of several streams, as pbzip2 writes.
    ParallelTarBz2,
    /// A `.tar.bz2` from before `paths.json`.
    Ancient,
}

#[derive(Clone)]
pub struct Package {
    pub index: Value,
    files: Vec<(String, Content)>,
    entry_points: Option<Vec<String>>,
    format: Format,
    edit_path_entry: fn(&mut Value),
}

/// A package whose one command, named like it, prints its name, version and arguments.
pub fn tool(name: &str, version: &str) -> Package {
    Package::new(name, version).command(name, &format!("echo {name} {version} \"$@\""))
}

/// A Python that, given an entry point, prints the line that imports its module.
pub fn python_showing_imports() -> Package {
    let path = if cfg!(windows) { "python" } else { "bin/python3.12" };
    Package::new("python", "3.12.1").program(path, r#"grep '^from' "$1""#)
}

impl Package {
    pub fn new(name: &str, version: &str) -> Self {
        let index = json!({
            "name": name, "version": version, "build": "0", "build_number": 0,
            "depends": [], "subdir": native_subdir(), "timestamp": JUNE_2025_MS,
        });
        Self { index, files: Vec::new(), entry_points: None, format: Format::Conda, edit_path_entry: |_| {} }
    }

    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.index[field] = value.into();
        self
    }

    pub fn depends(self, specs: &[&str]) -> Self {
        self.with("depends", specs)
    }

    pub fn noarch(self) -> Self {
        self.with("subdir", "noarch").with("noarch", "generic")
    }

    pub fn noarch_python(mut self, entry_points: &[&str]) -> Self {
        self.entry_points = Some(entry_points.iter().map(ToString::to_string).collect());
        self.noarch().with("noarch", "python").depends(&["python"])
    }

    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    fn add(mut self, path: &str, content: Content) -> Self {
        self.files.retain(|(other, _)| other != path);
        self.files.push((path.into(), content));
        self
    }

    /// Puts `bytes` into the archive before the file of that path, as appending to a tar does.
    pub fn overwritten(mut self, path: &str, bytes: &str) -> Self {
        self.files.insert(0, (path.into(), Content::File { bytes: bytes.into(), mode: 0o644 }));
        self
    }

    pub fn file(self, path: &str, bytes: impl Into<Vec<u8>>) -> Self {
        self.file_with_mode(path, bytes, 0o644)
    }

    pub fn executable(self, path: &str, bytes: impl Into<Vec<u8>>) -> Self {
        self.file_with_mode(path, bytes, 0o755)
    }

    pub fn file_with_mode(self, path: &str, bytes: impl Into<Vec<u8>>, mode: u32) -> Self {
        self.add(path, Content::File { bytes: bytes.into(), mode })
    }

    pub fn folder(self, path: &str, mode: u32) -> Self {
        self.add(path, Content::Folder { mode })
    }

    /// Changes what `paths.json` says of each file.
    pub fn with_path_entries(self, edit_path_entry: fn(&mut Value)) -> Self {
        Self { edit_path_entry, ..self }
    }

    /// A shell script in `bin`, in which `@PREFIX@` is the environment, with forward slashes.
    /// On Windows a `.bat` hands it to `tests/support/sh`, which lists the syntax that works there.
    pub fn command(self, name: &str, script: &str) -> Self {
        let path = format!("bin/{name}");
        self.script(&path, script).with_batch_file(&path, &path)
    }

    /// The same at any path. On Windows it is started by `<path>.exe`, which is slower to install.
    pub fn program(self, path: &str, script: &str) -> Self {
        let package = self.script(path, script);
        if cfg!(windows) { package.file(&format!("{path}.exe"), fs::read(shell()).unwrap()) } else { package }
    }

    fn script(self, path: &str, script: &str) -> Self {
        self.executable(path, format!("#!/bin/sh\n{}\n", script.replace("@PREFIX@", TEXT_PLACEHOLDER)))
    }

    /// On Windows, adds `<stem>.bat`, which runs `script`. Both are one folder deep.
    fn with_batch_file(self, stem: &str, script: &str) -> Self {
        let batch = batch_file(&format!("%~dp0..\\{}", script.replace('/', "\\")));
        if cfg!(windows) { self.file(&format!("{stem}.bat"), batch) } else { self }
    }

    /// A script in `activate.d`, for each kind of shell.
    pub fn hook(self, name: &str, sh: &str, bat: &str) -> Self {
        let path = format!("etc/conda/activate.d/{name}");
        self.file(&format!("{path}.sh"), sh).file(&format!("{path}.bat"), bat.replace('\n', "\r\n") + "\r\n")
    }

    pub fn symlink(self, path: &str, target: &str) -> Self {
        self.add(path, Content::Symlink(target.into()))
    }

    pub fn post_link(self, script: &str) -> Self {
        let name = format!(".{}-post-link", self.text("name"));
        let path = format!("bin/{name}.sh");
        self.file(&path, script).with_batch_file(&format!("Scripts/{name}"), &path)
    }

    fn text(&self, field: &str) -> &str {
        self.index[field].as_str().unwrap()
    }

    fn stem(&self) -> String {
        format!("{}-{}-{}", self.text("name"), self.text("version"), self.text("build"))
    }

    pub fn file_name(&self) -> String {
        self.stem()
            + if matches!(self.format, Format::Conda | Format::StreamedConda) { ".conda" } else { ".tar.bz2" }
    }

    fn info(&self) -> Vec<(String, Content)> {
        let (mut paths, mut names, mut has_prefix) = (Vec::new(), String::new(), String::new());
        for (path, content) in &self.files {
            names += &format!("{path}\n");
            let Content::File { bytes, .. } = content else {
                let kind = if matches!(content, Content::Symlink(_)) { "softlink" } else { "directory" };
                paths.push(json!({"_path": path, "path_type": kind}));
                continue;
            };
            let mut entry = json!({"_path": path, "path_type": "hardlink", "sha256": sha256(bytes), "size_in_bytes": bytes.len()});
            for (placeholder, mode) in [(binary_placeholder(), "binary"), (TEXT_PLACEHOLDER.into(), "text")] {
                if memchr::memmem::find(bytes, placeholder.as_bytes()).is_some() {
                    has_prefix += &format!("{placeholder} {mode} {path}\n");
                    (entry["prefix_placeholder"], entry["file_mode"]) = (placeholder.into(), mode.into());
                }
            }
            (self.edit_path_entry)(&mut entry);
            paths.push(entry);
        }
        let mut info = vec![("index.json", self.index.to_string()), ("files", names)];
        info.push(match self.format {
            Format::Ancient => ("has_prefix", has_prefix),
            _ => ("paths.json", json!({"paths": paths, "paths_version": 1}).to_string()),
        });
        let link = |entry_points| json!({"noarch": {"type": "python", "entry_points": entry_points}, "package_metadata_version": 1});
        info.extend(
            self.entry_points.as_ref().map(|entry_points| ("link.json", link(entry_points).to_string())),
        );
        info.into_iter()
            .map(|(name, text)| (format!("info/{name}"), Content::File { bytes: text.into(), mode: 0o644 }))
            .collect()
    }

    pub fn archive(&self) -> Vec<u8> {
        if matches!(self.format, Format::TarBz2 | Format::Ancient) {
            return bz2(&tar(&[self.info(), self.files.clone()].concat()));
        }
        if self.format == Format::ParallelTarBz2 {
            return tar(&[self.files.clone(), self.info()].concat()).chunks(700).flat_map(bz2).collect();
        }
        let members = [
            ("metadata.json".to_owned(), br#"{"conda_pkg_format_version": 2}"#.to_vec()),
            (format!("pkg-{}.tar.zst", self.stem()), zst(&tar(&self.files))),
            (format!("info-{}.tar.zst", self.stem()), zst(&tar(&self.info()))),
        ];
        if self.format == Format::StreamedConda {
            return fill_zip(zip::ZipWriter::new_stream(Vec::new()), &members).into_inner();
        }
        zip(&members)
    }
}

fn tar(files: &[(String, Content)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (path, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_mtime(JUNE_2025_MS / 1000);
        header.set_mode(match content {
            Content::File { mode, .. } | Content::Folder { mode } => *mode,
            Content::Symlink(_) => 0o755,
        });
        match content {
            Content::File { bytes, .. } => {
                header.set_size(bytes.len() as u64);
                archive.append_data(&mut header, path, &bytes[..]).unwrap();
            }
            Content::Folder { .. } => {
                header.set_size(0);
                header.set_entry_type(tar::EntryType::Directory);
                archive.append_data(&mut header, path, std::io::empty()).unwrap();
            }
            Content::Symlink(target) => {
                header.set_size(0);
                header.set_entry_type(tar::EntryType::Symlink);
                archive.append_link(&mut header, path, target).unwrap();
            }
        }
    }
    archive.into_inner().unwrap()
}

pub fn zip(members: &[(String, Vec<u8>)]) -> Vec<u8> {
    fill_zip(zip::ZipWriter::new(Cursor::new(Vec::new())), members).into_inner()
}

fn fill_zip<W: Write + std::io::Seek>(mut archive: zip::ZipWriter<W>, members: &[(String, Vec<u8>)]) -> W {
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, bytes) in members {
        archive.start_file(name, stored.last_modified_time(zip::DateTime::default())).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap()
}

pub fn zst(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 3).unwrap()
}

pub fn bz2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A channel's folder.
#[derive(Clone)]
pub struct Channel(pub PathBuf);

impl Channel {
    pub fn create(folder: impl Into<PathBuf>) -> Self {
        let channel = Self(folder.into());
        channel.edit("noarch", |_| {});
        channel
    }

    pub fn path(&self) -> &str {
        self.0.to_str().unwrap()
    }

    pub fn url(&self) -> String {
        url::Url::from_file_path(&self.0).unwrap().into()
    }

    /// Returns the archive's path.
    pub fn add(&self, package: Package) -> PathBuf {
        let (archive, name, subdir) = (package.archive(), package.file_name(), package.text("subdir"));
        let hashed = package.clone().with("sha256", sha256(&archive)).with("size", archive.len());
        let record = hashed.with("md5", hex::encode(compute_bytes_digest::<Md5>(&archive))).index;
        let section = if name.ends_with(".conda") { "packages.conda" } else { "packages" };
        self.edit(subdir, |repodata| repodata[section][&name] = record);
        let path = self.0.join(subdir).join(name);
        fs::write(&path, archive).unwrap();
        path
    }

    pub fn edit(&self, subdir: &str, change: impl FnOnce(&mut Value)) {
        let file = self.0.join(subdir).join("repodata.json");
        let empty = json!({"info": {"subdir": subdir}, "packages": {}, "packages.conda": {}});
        let mut repodata = fs::read(&file).map_or(empty, |bytes| serde_json::from_slice(&bytes).unwrap());
        change(&mut repodata);
        fs::create_dir_all(self.0.join(subdir)).unwrap();
        fs::write(file, repodata.to_string()).unwrap();
    }

    /// Adds sharded repodata (CEP 16) for what is in the channel now.
    pub fn shard(&self) {
        for subdir in [native_subdir(), "noarch"] {
            let folder = self.0.join(subdir);
            let Ok(bytes) = fs::read(folder.join("repodata.json")) else { continue };
            let repodata: Value = serde_json::from_slice(&bytes).unwrap();
            let mut shards = Map::new();
            for section in ["packages", "packages.conda"] {
                for (file, record) in repodata[section].as_object().into_iter().flatten() {
                    let shard = shards
                        .entry(record["name"].as_str().unwrap())
                        .or_insert_with(|| json!({"packages": {}, "packages.conda": {}}));
                    shard[section][file] = record.clone();
                }
            }
            write_shards(&folder, subdir, shards.into_iter());
        }
    }
}

pub fn write_shards(folder: &Path, subdir: &str, shards: impl Iterator<Item = (String, Value)>) {
    let packed = |value: &Value| zst(&rmp_serde::to_vec_named(value).unwrap());
    fs::create_dir_all(folder.join("shards")).unwrap();
    let mut hashes = Map::new();
    for (name, shard) in shards {
        let bytes = packed(&shard);
        fs::write(folder.join(format!("shards/{}.msgpack.zst", sha256(&bytes))), &bytes).unwrap();
        hashes.insert(name, sha256(&bytes).into());
    }
    let index =
        json!({"info": {"subdir": subdir, "base_url": "", "shards_base_url": "./shards/"}, "shards": hashes});
    fs::write(folder.join("repodata_shards.msgpack.zst"), packed(&index)).unwrap();
}
