//! From flags to the mode that they ask for.

use anyhow::Result;

use super::flags::Flags;
use super::values::{activation, add_files, call, calls, is_plain, names, options, selection, settings};
use super::{generate, usage};
use crate::commands::provide::{Options, Purpose};
use crate::commands::target::{Call, script};
use crate::commands::{
    Command, auto_clean, clean, complete, install, list, logs, print, project, run, show_config, upgrade,
    verify,
};
use crate::config::FlagSettings;
use crate::error::{Hint, Kind};
use crate::events::{self, Level};
use crate::request::{Key, key, requirement, words};
use crate::ui::{self, Format};

const DEFAULT_CLEAN_AGE_DAYS: u32 = 30;

pub fn validate(flags: Flags) -> Result<Box<dyn Command>> {
    ui::set_verbosity(match (flags.quiet, flags.verbose) {
        (true, _) => Level::Warning,
        (_, true) => Level::Detail,
        _ => Level::Status,
    });
    for (given, flag, mode_given, mode) in [
        (flags.packages, "--packages", flags.list, "--list"),
        (flags.all, "--all", flags.clean, "--clean"),
        (flags.older_than.is_some(), "--older-than", flags.clean, "--clean"),
        (flags.embed, "--embed", flags.lock, "--lock"),
        (!flags.platform.is_empty(), "--platform", flags.lock, "--lock"),
    ] {
        if given && !mode_given {
            return Err(usage(format!("{flag} needs {mode}")));
        }
    }
    let takes_tool = flags.takes_one_tool();
    let takes_nothing = flags.logs || flags.show_config || flags.trust || flags.generate.is_some();
    if let Some(extra) = flags.words.get(usize::from(takes_tool)).filter(|_| takes_tool || takes_nothing) {
        return Err(usage(format!("unexpected argument `{}`", extra.display())));
    }

    let format = if flags.json { Format::Json } else { Format::Text };
    let tool = flags.words.first().filter(|_| takes_tool).map(|word| word.to_string_lossy().to_lowercase());
    let tool = tool.map(|tool| words::after_pypi(&tool).map(requirement::normalize).unwrap_or(tool));
    if let Some(tool) = tool.as_ref().filter(|tool| !key::is_tool_name(tool) && Key::parse(tool).is_none()) {
        let error = Kind::Usage.error(format!("`{tool}` is not a package's name, `script` or a key"));
        return Err(error.hint("`conda-exec --list NAME` shows the keys of a tool's environments"));
    }
    if flags.json && (flags.clean || flags.upgrade) {
        events::warn(format!(
            "--json has no effect on {}",
            if flags.clean { "--clean" } else { "--upgrade" }
        ));
    }
    Ok(match flags {
        Flags { list: true, packages: true, .. } => Box::new(list::ListPackages { tool, format }),
        Flags { list: true, .. } => Box::new(list::List { tool, format }),
        Flags { verify: true, .. } => Box::new(verify::Verify { tool, format }),
        Flags { clean: true, all, older_than, .. } => Box::new(clean::Clean {
            tool,
            older_than_days: (!all).then(|| older_than.unwrap_or(DEFAULT_CLEAN_AGE_DAYS)),
            settings: settings(&flags),
        }),
        Flags { logs: true, .. } => Box::new(logs::Logs { format }),
        Flags { show_config: true, .. } => {
            Box::new(show_config::ShowConfig { settings: settings(&flags), format })
        }
        Flags { generate: Some(kind), .. } => Box::new(print::Print(generate::render(kind)?)),
        Flags { internal_auto_clean: Some(days), .. } => Box::new(auto_clean::AutoClean { days }),
        Flags { internal_complete_tools: true, .. } => Box::new(complete::CompleteTools),
        Flags { install: true, .. } => Box::new(install::Install {
            calls: calls(&flags, "--install")?,
            settings: settings(&flags),
            activation: activation(&flags),
            options: Options { purpose: Purpose::Prepare, ..options(&flags, format)? },
        }),
        Flags { uninstall: true, .. } => {
            Box::new(install::Uninstall { names: names(&flags, "--uninstall")? })
        }
        Flags { outdated: true, .. } => Box::new(upgrade::Outdated(selection(&flags, tool), format)),
        Flags { upgrade: true, .. } => Box::new(upgrade::Upgrade(selection(&flags, tool))),
        Flags { trust: true, .. } => Box::new(project::trust::Trust { settings: settings(&flags) }),
        Flags { add: true, .. } => Box::new(project::edit::Add {
            calls: calls(&flags, "--add")?,
            settings: FlagSettings { channels: Vec::new(), ..settings(&flags) },
        }),
        Flags { remove: true, .. } => {
            Box::new(project::edit::Remove { names: names(&flags, "--remove")?, settings: settings(&flags) })
        }
        Flags { lock: true, .. } | Flags { prepare: true, .. }
            if flags.words.is_empty() && is_plain(&flags) && !flags.embed =>
        {
            Box::new(project::sync::SyncProject {
                settings: settings(&flags),
                options: options(&flags, format)?,
            })
        }
        _ => Box::new(run(flags, format)?),
    })
}

fn run(mut flags: Flags, format: Format) -> Result<run::Run> {
    let mut words = std::mem::take(&mut flags.words).into_iter().peekable();
    let mut word = words.next().ok_or_else(|| usage("missing TOOL or SCRIPT"))?;

    if !script::is_named_by(&word, flags.from.as_deref()) {
        // The original's manual puts these after the tool.
        if words.peek().is_some_and(|word| word == "--with") {
            while let Some(flag) = words.next_if(|word| word == "--with" || word == "-c") {
                let value = words.next().and_then(|value| value.into_string().ok());
                let value = value.ok_or_else(|| usage(format!("{} needs a value", flag.display())))?;
                if flag == "-c" { &mut flags.channel } else { &mut flags.with }.push(value);
            }
        }
        if flags.embed {
            return Err(usage("--embed needs a script"));
        }
    }
    words.next_if(|word| word == "--");
    if flags.json && !flags.dry_run {
        events::warn("--json has no effect on a run");
    }

    if let Some(extra) = words.peek().filter(|_| flags.prepare) {
        events::warn(format!(
            "--prepare builds one environment and runs nothing, so `{}` is ignored",
            extra.display()
        ));
    }

    let added = add_files(&mut flags, &mut word)?;
    Ok(run::Run {
        arguments: words.collect(),
        variables: added.variables,
        settings: FlagSettings { pip_options: added.pip.clone(), ..settings(&flags) },
        options: options(&flags, format)?,
        activation: activation(&flags),
        installed: None,
        call: Call { pip_options: added.pip.spelled(), ..call(word, &flags) },
    })
}
