//! Compiling noarch packages' Python files on a spare core, while their tool starts.
//! Waiting for that costs more than it saves: `docs/performance.md` has the figures.

use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::Result;
use rattler_conda_types::{PackageName, PrefixRecord};

use crate::cache::stamp::Stamp;
use crate::request::Request;
use crate::{os, vars};

const COMPILER: &str = include_str!("bytecode.py");

pub fn compile_beside_tool(request: &Request, stamp: &Stamp, records: &[PrefixRecord]) -> Result<()> {
    let is_wanted = vars::PYTHONDONTWRITEBYTECODE.get().or(vars::PYTHONPYCACHEPREFIX.get()).is_none();
    // On Windows, the signal with which the compiler asks after the tool would interrupt it.
    let is_possible = cfg!(unix) && std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
    let sources = if is_wanted && is_possible { sources(request, records) } else { Vec::new() };
    let Some(python) = stamp.commands.get("python").filter(|_| !sources.is_empty()) else { return Ok(()) };

    let names: Vec<_> =
        sources.iter().map(|file| stamp.prefix.join(file).into_os_string().into_encoded_bytes()).collect();
    let mut list = tempfile::tempfile()?;
    list.write_all(&names.join(&0))?;
    list.rewind()?;
    let mut command = Command::new(stamp.prefix.join(python));
    command.args(["-I", "-S", "-B", "-c", COMPILER]).arg(std::process::id().to_string());
    command.stdin(list).stdout(Stdio::null()).stderr(Stdio::null());
    Ok(os::spawn_detached(command)?)
}

/// Those of the packages asked for, then of their dependencies. The pip that Python brings is not among them.
fn sources<'a>(request: &Request, records: &'a [PrefixRecord]) -> Vec<&'a PathBuf> {
    let mut names: Vec<_> = request.specs.iter().map(|spec| spec.name.clone()).collect();
    let (mut sources, mut next) = (Vec::new(), 0);
    while let Some(name) = names.get(next) {
        next += 1;
        let Some(record) = records.iter().find(|record| record.name() == name) else { continue };
        let package = &record.repodata_record.package_record;
        for dependency in package.depends.iter().flat_map(|spec| PackageName::from_matchspec_str(spec)) {
            if !names.contains(&dependency) && dependency.as_normalized() != "pip" {
                names.push(dependency);
            }
        }
        let is_source = |file: &&PathBuf| {
            file.extension().is_some_and(|end| end == "py") && !file.iter().any(|folder| folder == "tests")
        };
        sources.extend(record.files.iter().filter(|_| package.noarch.is_python()).filter(is_source));
    }
    sources
}
