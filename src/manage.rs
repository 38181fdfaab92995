//! The modes that look after the cache and run no program.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::cache::Home;
use crate::cache::clean::Selection;
use crate::cli::{CleanArgs, Query};
use crate::config::{Config, FlagSettings, keys};
use crate::error::Hint;
use crate::ui::{self, report};
use crate::{os, vars};

const AUTO_CLEAN_LIMIT: Duration = Duration::from_secs(60);

pub fn list(query: &Query) -> Result<()> {
    let home = Home::locate()?;
    let mut environments = home.environments();
    let total = home.measure(&mut environments);
    environments.retain(|entry| entry.is_selected_by(query.tool.as_deref()));
    if query.json {
        ui::print_json(&environments)
    } else {
        report::environments(&environments, query.tool.as_deref(), total, home.root())
    }
}

pub fn list_packages(query: &Query) -> Result<()> {
    let home = Home::locate()?;
    let environments = home.environments();
    let mut packages = home.packages(&environments);
    if let Some(tool) = query.tool.as_deref() {
        let selected: BTreeSet<_> = environments
            .iter()
            .filter(|entry| entry.is_selected_by(Some(tool)))
            .map(|entry| &entry.key)
            .collect();
        packages.retain(|package| {
            package.name == tool || package.environments.iter().any(|key| selected.contains(key))
        });
    }
    if query.json { ui::print_json(&packages) } else { report::packages(&packages) }
}

pub fn verify(query: &Query) -> Result<()> {
    let home = Home::locate()?;
    let selected = home
        .keys()
        .filter(|key| query.tool.as_deref().is_none_or(|tool| tool == key.tool() || tool == key.as_str()));
    let findings: Vec<_> = selected.map(|key| (home.verify(&key), key)).collect();
    report::verification(&findings, query.tool.as_deref(), query.json)?;
    if findings.iter().any(|(damage, _)| damage.as_ref().is_some_and(|damage| !damage.is_empty())) {
        return Err(anyhow!("the cache has damaged files").hint(
            "run it with --refresh to repair its environment, or with --refresh --locked if it has a lock",
        ));
    }
    Ok(())
}

pub fn clean(args: &CleanArgs) -> Result<()> {
    let (config, home) = (Config::load(&args.settings)?, Home::locate()?);
    let selection = Selection { tool: args.tool.as_deref(), older_than_days: args.older_than_days };
    let survey = home.survey(selection);
    let dry_run = config.flag(&keys::DRY_RUN);
    let is_silent = ui::is_quiet() && config.flag(&keys::ALWAYS_YES) && !dry_run;
    if !is_silent {
        report::survey(&survey, dry_run)?;
    }
    if survey.is_empty() || dry_run {
        return Ok(());
    }
    if !config.flag(&keys::ALWAYS_YES) {
        match ui::confirm("Remove them?") {
            Some(true) => {}
            Some(false) => return Err(anyhow!("nothing was removed")),
            None => {
                let error = anyhow!("nothing was removed, because there is no terminal to ask on");
                return Err(error.hint("add -y, or set CONDA_ALWAYS_YES=true"));
            }
        }
    }
    let outcome = home.clean(selection, &survey);
    if !is_silent {
        report::cleaned(&outcome)?;
    }
    outcome.failures.into_iter().next().map_or(Ok(()), Err)
}

/// Counts a run that wrote to the cache, and starts a clean-up in the background when one is due.
pub fn count_run(config: &Config, home: &Home) {
    if config.flag(&keys::AUTO_CLEAN)
        && home.count_run(config.number(&keys::CLEAN_INTERVAL) as u64)
        && let Ok(program) = std::env::current_exe()
    {
        let mut command = Command::new(program);
        command.arg("--internal-auto-clean").arg((config.number(&keys::CLEAN_AGE).ceil() as u32).to_string());
        command
            .env(vars::CONDA_EXEC_HOME.0, home.root())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        if let Err(error) = os::spawn_detached(command) {
            ui::detail(format_args!("cannot start the automatic clean-up: {error}"));
        }
    }
}

pub fn auto_clean(days: u32) -> Result<()> {
    os::enter_background(AUTO_CLEAN_LIMIT);
    let home = Home::locate()?;
    let selection = Selection { tool: None, older_than_days: Some(days) };
    home.clean(selection, &home.survey(selection));
    Ok(())
}

pub fn complete_tools() -> Result<()> {
    let tools: BTreeSet<_> = Home::locate()?.keys().map(|key| format!("{}\n", key.tool())).collect();
    ui::print(&tools.into_iter().filter(|tool| tool != "script\n").collect::<String>())
}

pub fn logs(json: bool) -> Result<()> {
    let events = Home::locate()?.events();
    if json { ui::print_json(&events) } else { report::events(&events) }
}

pub fn show_config(settings: &FlagSettings, json: bool) -> Result<()> {
    ui::settings::show(&Config::load(settings)?, json)
}
