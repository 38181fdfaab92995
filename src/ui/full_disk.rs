//! The hint for a full disk, which depends on the disk that it is.

use std::path::{Path, PathBuf};

use crate::cache::Home;

pub fn hint(error: &anyhow::Error) -> String {
    let links: Vec<_> = error.chain().map(ToString::to_string).collect();
    if links.iter().any(|link| link.ends_with("standard output")) {
        return "the disk is full where standard output goes".into();
    }
    let (home, temporary) = (Home::locate().map(|home| home.root().to_owned()).ok(), std::env::temp_dir());
    let named = links.iter().rev().find_map(|link| written_path(link));
    let by_words = || links.iter().any(|link| link.contains("temporary")).then(|| temporary.clone());
    // Nearly all that we write is in the home.
    let path = named.or_else(by_words).or_else(|| home.clone()).unwrap_or_default();
    // Ours are `conda-exec-…`. A project or a home may be in the temporary folder too.
    let is_temporary =
        |rest: &Path| rest.as_os_str().is_empty() || rest.to_string_lossy().starts_with("conda-exec-");
    let (folder, advice) = match &home {
        Some(home) if path.starts_with(home) => (
            &**home,
            "free space with `conda-exec --clean --all`, or set CONDA_EXEC_HOME to another disk".into(),
        ),
        _ if path.strip_prefix(&temporary).is_ok_and(is_temporary) => {
            let variable = if cfg!(windows) { "TEMP" } else { "TMPDIR" };
            (&*temporary, format!("free space there, or set {variable} to another disk"))
        }
        _ => (path.ancestors().find(|path| path.is_dir()).unwrap_or(&path), "free space there".into()),
    };
    format!("the disk is full at {}: {advice}", folder.display())
}

/// The file in one of our messages, or the last one in a message of `fs_err`, which is a copy's destination.
fn written_path(message: &str) -> Option<PathBuf> {
    let ours = ["cannot write to the cache at ", "cannot write to ", "cannot write "]
        .iter()
        .find_map(|start| message.strip_prefix(start)?.split(": ").next())
        .filter(|path| *path != "the cache" && *path != "to the cache");
    let quoted = || message.strip_prefix("failed to ")?.rsplit('`').nth(1);
    std::path::absolute(ours.or_else(quoted)?).ok()
}
