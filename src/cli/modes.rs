//! From flags to the mode that they ask for.

use std::ffi::OsString;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::flags::Flags;
use super::values::{self, allows_project, names, options, selection, settings, tool_options};
use super::{generate, usage};
use crate::commands::installed::uninstall::Uninstall;
use crate::commands::provide::Options;
use crate::commands::tool::Tool;
use crate::commands::{
    Command, auto_clean, clean, complete, list, logs, print, project, run, show_config, upgrade, verify,
};
use crate::config::FlagSettings;
use crate::error::{Hint, Kind};
use crate::events::{self, Level};
use crate::lockfile::LockLocation;
use crate::request::{key, requirement};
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
        (flags.suffix.is_some(), "--suffix", flags.install, "--install"),
        (flags.embed, "--embed", flags.lock, "--lock"),
        (!flags.platform.is_empty(), "--platform", flags.lock, "--lock"),
    ] {
        if given && !mode_given {
            return Err(usage(format!("{flag} needs {mode}")));
        }
    }
    if flags.lock && flags.locked && (flags.prepare || flags.refresh) {
        return Err(usage(
            "--lock --locked only checks the lock, so it cannot go with --prepare or --refresh",
        ));
    }
    let takes_tool = flags.takes_one_tool() || flags.which;
    let takes_nothing = flags.logs || flags.show_config || flags.trust || flags.generate.is_some();
    if let Some(extra) = flags.words.get(usize::from(takes_tool)).filter(|_| takes_tool || takes_nothing) {
        return Err(usage(format!("unexpected argument `{}`", extra.display())));
    }

    let format = if flags.json { Format::Json } else { Format::Text };
    let tool = flags
        .words
        .first()
        .filter(|_| flags.takes_one_tool())
        .map(|word| values::selector(word))
        .transpose()?;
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
        Flags { install: true, .. } => Box::new(values::install(&flags)?),
        Flags { uninstall: true, .. } => {
            Box::new(Uninstall { names: names(&flags, "--uninstall")?, settings: settings(&flags) })
        }
        Flags { outdated: true, .. } => {
            Box::new(upgrade::Outdated(selection(&flags, Vec::from_iter(tool)), format))
        }
        Flags { upgrade: true, .. } => Box::new(values::upgrades(&flags)?),
        Flags { which: true, .. } => Box::new(project::shell::Which {
            tool: flags.words.first().map(|word| word.to_string_lossy().into_owned()),
            uses_project: !flags.no_project,
            settings: settings(&flags),
        }),
        Flags { shell: true, .. } => {
            let options = options(&flags, format)?;
            let run = |tool| run::Run::new(Tool::unlocked(tool), None, Vec::new(), options);
            Box::new(project::shell::Shell {
                packages: values::shell_packages(&flags)?.map(run),
                uses_project: !flags.no_project,
                settings: settings(&flags),
                words: flags.words,
            })
        }
        Flags { trust: true, .. } => Box::new(project::trust::Trust { settings: settings(&flags) }),
        Flags { add: true, .. } => {
            let mut tools = values::tools_to_add(&flags)?;
            for tool in &mut tools {
                tool.extra_channels = std::mem::take(&mut tool.options.settings.channels);
            }
            let settings = FlagSettings { channels: Vec::new(), ..settings(&flags) };
            Box::new(project::edit::Add { tools, settings })
        }
        Flags { remove: true, .. } => {
            Box::new(project::edit::Remove { names: names(&flags, "--remove")?, settings: settings(&flags) })
        }
        Flags { lock: true, .. } | Flags { prepare: true, .. }
            if flags.words.is_empty() && allows_project(&flags) && !flags.embed =>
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
    let word = words.next().ok_or_else(|| usage("missing TOOL or SCRIPT"))?;

    let is_script = values::is_script(&word, &flags);
    if !is_script {
        // The Python conda-exec documents `--with` and `-c` after the tool's name.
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

    let (arguments, options): (Vec<OsString>, _) = (words.collect(), options(&flags, format)?);
    let lock_file = flags.lock_file.clone().map(LockLocation::File);
    if is_script {
        let (script, spec) = values::script(&word, &flags)?;
        let script = Arc::new(script);
        let lock = lock_file.unwrap_or_else(|| LockLocation::Script(script.clone()));
        return Ok(run::Run::new(Tool::new(spec, lock), Some(script), arguments, options));
    }
    let word = word.to_str().with_context(|| format!("`{}` is not valid UTF-8", word.display()))?;
    let bare = (flags.from.is_none() && !requirement::is_archive(word)).then_some(word);
    let tool = tool_to_run(word, &flags, lock_file, &options)
        .map_err(|failure| run::hint_at_script(bare, failure))?;
    let passes_over_project = !flags.no_project && !may_be_listed(word, &flags);
    let word = bare.map(str::to_owned);
    Ok(run::Run { word, passes_over_project, ..run::Run::new(tool, None, arguments, options) })
}

fn may_be_listed(word: &str, flags: &Flags) -> bool {
    key::is_tool_name(word) && allows_project(flags)
}

/// The project's tool called `word`, or else the tool that `word` and the flags describe.
fn tool_to_run(
    word: &str,
    flags: &Flags,
    lock_file: Option<LockLocation>,
    options: &Options,
) -> Result<Tool> {
    if let Some(project) =
        may_be_listed(word, flags).then(crate::project::find).transpose()?.flatten().map(Arc::new)
    {
        if let Some(listed) = Tool::provided(&project, word, &tool_options(flags))? {
            return Ok(listed);
        }
        if options.involves_lock() {
            let error = Kind::Usage.error(format!("{word} is not listed in {}", project.file.display()));
            return Err(error.hint(format!("`conda-exec --add {word}` adds it")));
        }
    }
    if options.involves_lock() && lock_file.is_none() {
        let error = Kind::Usage.error("a tool's lock needs a name: add --lock-file FILE");
        return Err(error.hint("or lock it for a whole project, with `conda-exec --add TOOL`"));
    }
    Ok(Tool::new(values::tool(word, flags)?, lock_file.unwrap_or(LockLocation::Nowhere)))
}
