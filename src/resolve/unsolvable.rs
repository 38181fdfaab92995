//! Saying why a request has no solution, and what would give it one.

use std::collections::BTreeSet;

use anyhow::Result;
use rattler_solve::SolveError;

use super::misnamed;
use super::repodata::Records;
use crate::cache::{Home, inventory};
use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, settings};
use crate::error::{Hint, Kind};
use crate::request::{Request, Spec};

const MAX_SUGGESTIONS: usize = 3;
const MAX_VERSIONS_SHOWN: usize = 8;
const NO_CANDIDATES: &str = "no candidates were found";
/// How a branch of the solver's explanation starts when it is about a virtual package.
const VIRTUAL_PACKAGE: &str = "─ __";

/// Phrases in the solver's explanation, and the hint for each.
const HINTS: [(&str, &str); 4] = [
    (
        VIRTUAL_PACKAGE,
        "packages named __… stand for this machine; a variable such as CONDA_OVERRIDE_CUDA=12 overrides one",
    ),
    ("cutoff date", "a later --exclude-newer, or exclude_newer setting, lets newer releases in"),
    ("disallowed_packages", "--show-config shows where disallowed_packages is set"),
    ("strict channel priority", "--channel-priority lets a package come from a later channel"),
];

/// Whether the channels were read, and have nothing that fits. Any other failure says nothing about them.
pub fn has_no_solution(error: &anyhow::Error) -> bool {
    Kind::Unsolvable.caused(error) || Kind::UnknownPackage.caused(error)
}

/// `None` where there is no solution.
pub fn if_solvable<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if has_no_solution(&error) => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub fn unknown_package(
    config: &Config,
    home: &Home,
    request: &Request,
    spec: &Spec,
    channels: &[Channel],
    names: &BTreeSet<String>,
) -> anyhow::Error {
    let name = spec.name.as_normalized();
    let labels = Resolver::new(config).labels(channels).unwrap_or_default();
    let searched = format!("{} for {}", labels.join(", "), request.rules.host.subdir);
    let offline = config.flag(&settings::OFFLINE);
    let is_typed_word = request.command.is_none() && name == request.main_package();
    let cached = if is_typed_word { inventory::providers_of(home, name) } else { Vec::new() };
    let provider =
        misnamed::provider(name, names, &cached).filter(|package| is_typed_word && *package != name);
    let mode = misnamed::mode(name).filter(|_| is_typed_word);

    let mut hints = Vec::new();
    let near = near_names(name, names);
    let is_explained = mode.is_some() || provider.is_some_and(|package| names.contains(package));
    if offline {
        hints.push("run it once without --offline or the offline setting".into());
    } else if !is_explained {
        hints.extend((!near.is_empty()).then(|| format!("did you mean {}?", near.join(" or "))));
        hints.extend(
            lacks_conda_forge(channels).then(|| "many tools are on conda-forge: add -c conda-forge".into()),
        );
    }
    match (mode, provider) {
        (Some(advice), _) => hints.push(advice.into()),
        (_, Some(package)) => {
            let (word, from) = (spec.name.as_source(), spec.for_package(package));
            let has_flags = request.specs.len() > 1 || !config.flag_channels.is_empty();
            let flags = if has_flags { ", with your other flags" } else { "" };
            hints.push(format!(
                "{word} is a command of the package {package}{flags}: conda-exec --from {from} {word}"
            ));
        }
        _ if is_typed_word && near.is_empty() && !offline => {
            hints.push(format!("if {name} is a command of another package, use --from PACKAGE {name}"))
        }
        _ => {}
    }
    let message = if offline {
        format!("package {name} from {searched} is not available offline")
    } else {
        format!("package {name} was not found in {searched}")
    };
    hints.into_iter().fold(Kind::UnknownPackage.error(message), Hint::hint)
}

fn lacks_conda_forge(channels: &[Channel]) -> bool {
    !channels.iter().any(|channel| channel.url.path().ends_with(channels::FALLBACK))
}

pub fn conflict(request: &Request, records: &Records, error: SolveError) -> anyhow::Error {
    let SolveError::Unsolvable(reasons) = error else { return error.into() };
    let explanation = reasons.join("\n").replace("because due to", "due to");
    let listed =
        |specs: &[Spec]| specs.iter().map(|spec| spec.canonical.as_str()).collect::<Vec<_>>().join(", ");

    let mut hints: Vec<_> = request.specs.iter().filter_map(|spec| other_versions(spec, records)).collect();
    let lacks_dependency = hints.is_empty()
        && explanation.lines().any(|line| line.contains(NO_CANDIDATES) && !line.contains(VIRTUAL_PACKAGE));
    if lacks_dependency && lacks_conda_forge(&request.channels) {
        hints.push("many dependencies are on conda-forge: add -c conda-forge".into());
    }
    hints.extend(
        HINTS.iter().filter(|(sign, _)| explanation.contains(sign)).map(|(_, hint)| hint.to_string()),
    );
    if !request.rules.pins.is_empty() {
        hints.push(format!(
            "pinned_packages also asks for {}; --no-pin ignores it",
            listed(&request.rules.pins)
        ));
    }
    if hints.is_empty() {
        hints.push("loosen a version, or add a channel with -c".into());
    }
    let error = Kind::Unsolvable.error(format!(
        "cannot install {}:\n{}",
        listed(&request.specs),
        explanation.trim_end()
    ));
    hints.into_iter().fold(error, Hint::hint)
}

/// A hint that lists a package's versions, if none matches the spec.
fn other_versions(spec: &Spec, records: &Records) -> Option<String> {
    let candidates = || records.iter().flatten().filter(|record| record.package_record.name == spec.name);
    if spec.matcher.is_virtual() || candidates().any(|record| spec.matches(record)) {
        return None;
    }
    let versions: BTreeSet<_> = candidates().map(|record| &record.package_record.version).collect();
    let newest: Vec<_> = versions.iter().rev().take(MAX_VERSIONS_SHOWN).map(ToString::to_string).collect();
    let name = spec.name.as_normalized();
    Some(match &newest[..] {
        [] => format!("{name} is not in the channel or subdir that it was asked for from"),
        [only] => format!("the only version of {name} is {only}"),
        _ => format!("the newest versions of {name} are {}", newest.join(", ")),
    })
}

fn near_names<'a>(name: &str, names: &'a BTreeSet<String>) -> Vec<&'a str> {
    let limit = 1 + name.len() / 6;
    let distances = names
        .iter()
        .filter(|other| other.len().abs_diff(name.len()) <= limit)
        .map(|other| (strsim::damerau_levenshtein(name, other), other));
    let mut near: Vec<_> = distances.filter(|(distance, _)| *distance <= limit).collect();
    near.sort();
    near.into_iter().take(MAX_SUGGESTIONS).map(|(_, other)| other.as_str()).collect()
}
