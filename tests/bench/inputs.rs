//! What the benchmark runs on: channels of real programs, and repodata of any size.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::channel::{self, Channel, Package, native_subdir};
use crate::peers::Peers;

const SECTIONS: [&str; 2] = ["packages", "packages.conda"];

pub fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// `noop`, the host's Python, and a package for each wheel of `tools`. A tool depends on all that came with it.
pub fn make_channel(folder: &Path, peers: &Peers, tools: &[&str]) -> PathBuf {
    let channel = Channel::create(folder);
    channel.add(Package::new("noop", "1").executable("bin/noop", fs::read("/usr/bin/true").unwrap()));
    channel.add(host_python());
    let name = |package: &Package| package.index["name"].as_str().unwrap().to_owned();
    for tool in tools {
        let packages = peers.wheels(tool).into_iter().map(|wheel| from_wheel(&wheel));
        let (mut own, libraries): (Vec<_>, Vec<_>) = packages.partition(|package| name(package) == *tool);
        let python = (!libraries.is_empty()).then(|| "python".to_owned());
        channel.add(own.remove(0).with("depends", Vec::from_iter(libraries.iter().map(name).chain(python))));
        libraries.into_iter().for_each(|library| drop(channel.add(library)));
    }
    channel.0
}

fn host_python() -> Package {
    let ask = "import os, sys; print(os.path.realpath(sys._base_executable), os.path.dirname(os.__file__), '%d.%d' % sys.version_info[:2], sep='\\n')";
    let answer = output(Command::new("python3").args(["-c", ask]));
    let [executable, library, version] = answer.lines().collect::<Vec<_>>()[..] else { panic!("{answer}") };
    let program = format!("python{version}");
    let mut package = Package::new("python", version)
        .executable(&format!("bin/{program}"), fs::read(executable).unwrap())
        .symlink("bin/python", &program);
    let is_needed = |entry: &walkdir::DirEntry| {
        !["site-packages", "test", "__pycache__", "idlelib"].iter().any(|name| entry.file_name() == *name)
            && entry.path().extension().is_none_or(|end| end != "a")
    };
    for file in walkdir::WalkDir::new(library)
        .into_iter()
        .filter_entry(is_needed)
        .flatten()
        .filter(|entry| entry.path().is_file())
    {
        let path = format!("lib/{program}/{}", file.path().strip_prefix(library).unwrap().display());
        package = package.file(&path, fs::read(file.path()).unwrap());
    }
    package
}

fn from_wheel(wheel: &Path) -> Package {
    let parts: Vec<_> = wheel.file_name().unwrap().to_str().unwrap().split('-').collect();
    let mut package = Package::new(&parts[0].to_lowercase(), parts[1]);
    let mut archive = zip::ZipArchive::new(File::open(wheel).unwrap()).unwrap();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).unwrap();
        let (path, mut bytes) = (member.enclosed_name().unwrap().display().to_string(), Vec::new());
        member.read_to_end(&mut bytes).unwrap();
        if path.ends_with("scripts/ruff") {
            return Package::new("ruff", parts[1]).executable("bin/ruff", bytes);
        } else if member.is_file() {
            package = package.file(&format!("site-packages/{path}"), bytes);
        }
    }
    package.noarch_python(match parts[0] {
        "black" => &["black = black:patched_main"],
        "jupyterlab" => &["jupyter-lab = jupyterlab.labapp:main"],
        _ => &[],
    })
}

/// Records by subdir and file name.
pub type Index = BTreeMap<String, Vec<(String, Value)>>;

/// The records of every channel in `folder`, as one channel.
pub fn read_index(folder: &Path) -> Index {
    let mut index = Index::new();
    for subdir in [native_subdir(), "noarch"] {
        let mut records = BTreeMap::new();
        for channel in fs::read_dir(folder).unwrap() {
            let Ok(bytes) = fs::read(channel.unwrap().path().join(subdir).join("repodata.json")) else {
                continue;
            };
            let repodata: Value = serde_json::from_slice(&bytes).unwrap();
            records
                .extend(SECTIONS.iter().flat_map(|section| repodata[section].as_object().cloned()).flatten());
        }
        index.insert(subdir.into(), records.into_iter().collect());
    }
    index
}

/// 15,000 records, in which `jupyterlab` is the root of a tree of 140 packages.
pub fn synthetic_index() -> Index {
    let name = |n: usize| if n == 0 { "jupyterlab".to_owned() } else { format!("lib{n}") };
    let records = (0..1500).flat_map(|n| (1..=10).map(move |version| (n, version))).map(|(n, version)| {
        let depends: Vec<_> = (3 * n + 1..=3 * n + 3)
            .filter(|child| *child < 140)
            .map(|child| format!("{} >={}", name(child), version / 2))
            .collect();
        let package = Package::new(&name(n), &version.to_string()).with("depends", depends);
        (
            package.file_name(),
            package
                .with("sha256", channel::sha256(format!("{n} {version}").as_bytes()))
                .with("size", 1000)
                .index,
        )
    });
    Index::from([(native_subdir().into(), records.collect()), ("noarch".into(), Vec::new())])
}

/// Writes the index, plain and sharded, filled up to `size` records with renamed copies.
pub fn write_index(index: &Index, size: usize, folder: &Path) {
    let total: usize = index.values().map(Vec::len).sum();
    let section_of = |file: &str| SECTIONS[usize::from(file.ends_with(".conda"))];
    for (subdir, records) in index {
        let folder = folder.join(subdir);
        fs::create_dir_all(&folder).unwrap();
        let copy = |n: usize| {
            let (file, mut record) = records[n % records.len()].clone();
            let prefix =
                if n < records.len() { String::new() } else { format!("copy{}-", n / records.len()) };
            record["name"] = format!("{prefix}{}", record["name"].as_str().unwrap()).into();
            (prefix + &file, record)
        };
        let mut plain = BufWriter::new(File::create(folder.join("repodata.json")).unwrap());
        write!(plain, r#"{{"info":{{"subdir":"{subdir}"}}"#).unwrap();
        let count = records.len() * size.max(total) / total;
        for section in SECTIONS {
            write!(plain, r#","{section}":{{"#).unwrap();
            let members =
                (0..count).filter(|n| section_of(&records[n % records.len()].0) == section).map(copy);
            for (position, (file, record)) in members.enumerate() {
                write!(plain, r#"{}"{file}":{record}"#, if position == 0 { "" } else { "," }).unwrap();
            }
            write!(plain, "}}").unwrap();
        }
        write!(plain, "}}").unwrap();

        // One copy at a time, so that the whole grown index is never in memory.
        let shards = (0..count).step_by(records.len().max(1)).flat_map(|start| {
            let mut shards = BTreeMap::new();
            for (file, record) in (start..count.min(start + records.len())).map(copy) {
                let shard = shards
                    .entry(record["name"].as_str().unwrap().to_owned())
                    .or_insert_with(|| json!({"packages": {}, "packages.conda": {}}));
                shard[section_of(&file)][&file] = record;
            }
            shards
        });
        channel::write_shards(&folder, subdir, shards);
    }
}
