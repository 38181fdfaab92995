//! Writing down what a linked environment holds: its stamp, manifest, history and records.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rattler_conda_types::PrefixRecord;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_digest::{Sha256, compute_file_digest};

use super::link;
use crate::cache::dist_info::DistInfo;
use crate::cache::stamp::{FORMAT, HISTORY, Manifest, Stamp, is_command_in};
use crate::cache::{Files, beneath, executables, store};
use crate::config::channels;
use crate::host::Need;
use crate::os;
use crate::plan::{PypiPackage, wheel_needs};
use crate::request::Request;

const HOOKS: &str = "etc/conda/activate.d";
const VARIABLES: &str = "etc/conda/env_vars.d";

/// The stamp and manifest for the environment in `folder`, which will be at `prefix`.
pub fn describe(
    request: &Request,
    folder: &Path,
    prefix: &Path,
    records: &[PrefixRecord],
    pypi: Vec<PypiPackage>,
) -> Result<(Stamp, Manifest)> {
    let mut stamp = stamp(request, folder, prefix, records)?;
    stamp.needs.extend(wheel_needs(&pypi));
    let mut version = version(request, records);
    if let (Some(name), Some(site_packages)) = (&request.pypi.tool, &stamp.site_packages)
        && let Some(installed) = DistInfo::find(folder, site_packages, name)
    {
        // Entry points and plain scripts alike.
        let files: HashSet<_> = installed.files().map(|file| file.path).collect();
        let own = stamp.commands.iter().filter(|(_, path)| files.contains(Path::new(path)));
        stamp.own_commands = own.map(|(name, _)| name.clone()).collect();
        version = installed.version;
    }
    let size =
        executables::record(folder, &folder.join(executables::IN_ENVIRONMENT), Files::in_folder(folder))?;
    let manifest = Manifest {
        version,
        asked: request.asked(),
        channels: request.channel_labels.clone(),
        created: jiff::Timestamp::now(),
        files: size.files,
        size_bytes: size.total,
        exclusive_bytes: size.exclusive,
        stored: records.iter().filter_map(store::id_of_linked).collect(),
        pypi,
    };
    Ok((stamp, manifest))
}

pub fn stamp(request: &Request, folder: &Path, prefix: &Path, records: &[PrefixRecord]) -> Result<Stamp> {
    let subdir = request.rules.host.subdir;
    let commands = commands_in(folder, os::command_folders(folder).into_iter().map(Path::new));
    let with_extension = |inner, extension: &'static str| {
        files_in(folder, Path::new(inner))
            .into_iter()
            .filter(move |file| file.extension().is_some_and(|end| end == extension))
            .filter(|file| beneath::resolve(folder, file).is_some())
    };
    let mut variables = BTreeMap::new();
    for file in with_extension(VARIABLES, "json") {
        let content = crate::text::decode(&fs_err::read(folder.join(&file))?);
        let values: BTreeMap<String, serde_json::Value> = serde_json::from_str(&content)
            .with_context(|| format!("a package's {} is broken", file.display()))?;
        variables.extend(
            values
                .into_iter()
                .map(|(name, value)| (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))),
        );
    }
    let python = link::python_info(records.iter().map(|record| &record.repodata_record), subdir)?;
    if let Some(site_packages) = python.as_ref().map(|python| &python.site_packages_path) {
        let is_inside = beneath::resolve(folder, site_packages).is_some();
        ensure!(is_inside, "{} leads out of the environment", site_packages.display());
    }
    let mut stamp = Stamp {
        format: FORMAT,
        prefix: prefix.to_owned(),
        subdir: subdir.to_string(),
        needs: Need::of(records.iter().map(|record| &record.repodata_record.package_record)),
        own_commands: commands_of(request.main_package(), records, &commands),
        commands,
        hooks: with_extension(HOOKS, os::HOOK_EXTENSION)
            .map(|file| file.to_string_lossy().into_owned())
            .collect(),
        variables,
        site_packages: python.map(|python| python.site_packages_path.to_string_lossy().into_owned()),
        ..Stamp::default()
    };
    stamp.record_sizes(folder, |_| None);
    Ok(stamp)
}

/// The commands in some of a prefix's folders, by name. For a repeated name, the earlier folder wins.
pub fn commands_in<'a>(prefix: &Path, folders: impl Iterator<Item = &'a Path>) -> BTreeMap<String, String> {
    let mut commands = BTreeMap::new();
    for file in folders.flat_map(|inner| files_in(prefix, inner)) {
        let path = prefix.join(&file);
        let name =
            os::command_name(&path).filter(|name| !name.starts_with('.') && is_command_in(prefix, &file));
        // To Windows, `T` in an earlier folder hides `t`.
        let is_hidden = |name: &str| {
            cfg!(windows) && commands.keys().any(|known: &String| known.eq_ignore_ascii_case(name))
        };
        if let (Some(name), Some(relative)) = (name.filter(|name| !is_hidden(name)), file.to_str()) {
            commands.entry(name.to_owned()).or_insert_with(|| relative.to_owned());
        }
    }
    commands
}

/// The names of those `commands` that are files of `package`.
pub fn commands_of(
    package: &str,
    records: &[PrefixRecord],
    commands: &BTreeMap<String, String>,
) -> Vec<String> {
    let files: HashSet<_> =
        record_of(package, records).iter().flat_map(|record| &record.files).map(PathBuf::as_path).collect();
    commands
        .iter()
        .filter(|(_, path)| files.contains(Path::new(path)))
        .map(|(name, _)| name.clone())
        .collect()
}

/// The entries of `folder/inner`, relative to `folder`, sorted.
fn files_in(folder: &Path, inner: &Path) -> Vec<PathBuf> {
    let entries =
        beneath::resolve(folder, inner).and_then(|real| real.read_dir().ok()).into_iter().flatten().flatten();
    let mut files: Vec<_> = entries.map(|entry| inner.join(entry.file_name())).collect();
    files.sort();
    files
}

fn record_of<'a>(package: &str, records: &'a [PrefixRecord]) -> Option<&'a PrefixRecord> {
    records.iter().find(|record| record.name().as_normalized() == package)
}

fn version(request: &Request, records: &[PrefixRecord]) -> String {
    record_of(request.main_package(), records)
        .map(|record| record.repodata_record.package_record.version.to_string())
        .unwrap_or_default()
}

/// One revision in conda's format. The command line is rebuilt from the request, because
/// the real one may hold credentials and has the tool's arguments.
pub fn write_history(folder: &Path, request: &Request, records: &[PrefixRecord]) -> Result<()> {
    let specs: Vec<_> = request.specs.iter().map(|spec| spec.canonical.as_str()).collect();
    let mut added: Vec<_> = records
        .iter()
        .map(|record| {
            let record = &record.repodata_record;
            let channel = channels::label(record.channel.as_deref().unwrap_or_default());
            format!("+{channel}/{}::{}\n", record.package_record.subdir, record.identifier.identifier)
        })
        .collect();
    added.sort();
    // A Python list: JSON's quoting serves where conda's single quotes would not.
    let quoted = |spec: &&str| {
        if spec.contains(['\'', '\\']) { serde_json::json!(spec).to_string() } else { format!("'{spec}'") }
    };
    let history = format!(
        "==> {} <==\n# cmd: conda-exec {}\n{}# update specs: [{}]\n",
        jiff::Zoned::now().strftime("%Y-%m-%d %H:%M:%S"),
        specs.join(" --with "),
        added.concat(),
        specs.iter().map(quoted).collect::<Vec<_>>().join(", "),
    );
    Ok(fs_err::write(folder.join(HISTORY), history)?)
}

/// Brings the records up to date with what packages' scripts did, so that it is not taken for damage.
pub fn accept_changes(prefix: &Path, records: &mut [PrefixRecord], changed: &[PathBuf]) -> Result<()> {
    let changed: HashSet<_> = changed.iter().collect();
    let is_changed = |entry: &PathsEntry| changed.contains(&entry.relative_path);
    for record in records.iter_mut().filter(|record| record.paths_data.paths.iter().any(is_changed)) {
        record.paths_data.paths.retain_mut(|entry| {
            if !is_changed(entry) {
                return true;
            }
            let path = prefix.join(&entry.relative_path);
            let Ok(file) = path.symlink_metadata() else { return false };
            match entry.path_type {
                PathType::Directory => true,
                PathType::SoftLink => false,
                _ => {
                    entry.sha256_in_prefix = compute_file_digest::<Sha256>(&path).ok();
                    entry.size_in_bytes = Some(file.len());
                    file.is_file()
                }
            }
        });
        link::write_record(prefix, record)?;
    }
    Ok(())
}
