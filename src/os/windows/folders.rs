//! Where conda, pip and uv keep their files.

use std::env::home_dir;
use std::path::PathBuf;

use crate::vars;

pub const SYSTEM_CONFIG_FOLDERS: &[&str] = &["C:\\ProgramData\\conda"];

fn roaming_data() -> Option<PathBuf> {
    vars::APPDATA.path().or_else(dirs::config_dir)
}

fn local_data() -> Option<PathBuf> {
    vars::LOCALAPPDATA.path().or_else(dirs::data_local_dir)
}

pub fn python_config_folders() -> (Vec<PathBuf>, Option<PathBuf>) {
    (vec![vars::PROGRAMDATA.path().unwrap_or_else(|| "C:\\ProgramData".into())], roaming_data())
}

pub fn pip_config_files() -> (Vec<PathBuf>, Vec<PathBuf>) {
    let (system, user) = python_config_folders();
    let file = |folder: PathBuf| folder.join("pip").join("pip.ini");
    (system.into_iter().map(file).collect(), user.into_iter().chain(home_dir()).map(file).collect())
}

pub fn default_home() -> Option<PathBuf> {
    let usual = home_dir()?.join(".conda").join("exec");
    if usual.exists() { Some(usual) } else { Some(local_data()?.join("conda\\conda\\exec")) }
}

pub fn data_folder() -> Option<PathBuf> {
    Some(local_data()?.join("conda-exec"))
}

pub fn config_folder() -> Option<PathBuf> {
    Some(roaming_data()?.join("conda-exec"))
}

pub fn anaconda_token_folder() -> Option<PathBuf> {
    Some(local_data()?.join("ContinuumIO\\binstar"))
}

pub fn has_user_site(_site_packages: &str) -> bool {
    let base = vars::PYTHONUSERBASE.path().or_else(|| Some(roaming_data()?.join("Python")));
    base.is_some_and(|base| base.exists())
}
