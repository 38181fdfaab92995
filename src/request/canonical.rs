//! conda's canonical form of a spec.
//!
//! Keys are hashes of this text, so it must never change. That is why rattler's `Display`
//! is not used.

use rattler_conda_types::{
    EqualityOperator, LogicalOperator, MatchSpec, RangeOperator, StrictRangeOperator, StringMatcher,
    VersionSpec,
};

/// The canonical text of a spec, without its channel.
pub fn of(name: &str, spec: &MatchSpec) -> String {
    let mut text = name.to_owned();
    let mut fields = Vec::new();
    let mut field = |name: &str, value: String| {
        let quote =
            if name == "version" || value.contains([',', '=', ' ', ']', '<', '>', '|']) { "'" } else { "" };
        fields.push(format!("{name}={quote}{value}{quote}"));
    };

    match &spec.version {
        None | Some(VersionSpec::Any) => {}
        Some(VersionSpec::StrictRange(StrictRangeOperator::StartsWith, start)) => {
            text += &format!("={start}")
        }
        Some(version @ (VersionSpec::Exact(..) | VersionSpec::StrictRange(..))) => {
            text += &of_version(version)
        }
        Some(version) => field("version", of_version(version)),
    }
    let is_exact = matches!(spec.version, Some(VersionSpec::Exact(EqualityOperator::Equals, _)));
    match &spec.build {
        Some(StringMatcher::Exact(build)) if is_exact => text += &format!("={build}"),
        Some(build) if build.to_string() != "*" => field("build", build.to_string()),
        _ => {}
    }

    let sorted = |mut items: Vec<String>| {
        items.sort();
        items.join(",")
    };
    let rare = [
        ("build_number", spec.build_number.as_ref().map(ToString::to_string)),
        ("track_features", spec.track_features.clone().map(sorted)),
        ("extras", spec.extras.clone().map(sorted)),
        ("flags", spec.flags.as_ref().map(|flags| sorted(flags.iter().map(ToString::to_string).collect()))),
        ("subdir", spec.subdir.clone()),
        ("fn", spec.file_name.clone()),
        ("md5", spec.md5.map(hex::encode)),
        ("sha256", spec.sha256.map(hex::encode)),
        ("license", spec.license.clone()),
        ("license_family", spec.license_family.clone()),
        ("namespace", spec.namespace.clone()),
        ("when", spec.condition.as_ref().map(ToString::to_string)),
    ];
    for (name, value) in rare {
        value.into_iter().for_each(|value| field(name, value));
    }
    if fields.is_empty() { text } else { format!("{text}[{}]", fields.join(",")) }
}

fn of_version(spec: &VersionSpec) -> String {
    match spec {
        VersionSpec::None => "!".into(),
        VersionSpec::Any => "*".into(),
        VersionSpec::Exact(EqualityOperator::Equals, version) => format!("=={version}"),
        VersionSpec::Exact(EqualityOperator::NotEquals, version) => format!("!={version}"),
        VersionSpec::Range(RangeOperator::Greater, version) => format!(">{version}"),
        VersionSpec::Range(RangeOperator::GreaterEquals, version) => format!(">={version}"),
        VersionSpec::Range(RangeOperator::Less, version) => format!("<{version}"),
        VersionSpec::Range(RangeOperator::LessEquals, version) => format!("<={version}"),
        VersionSpec::StrictRange(StrictRangeOperator::StartsWith, start) => format!("{start}.*"),
        VersionSpec::StrictRange(StrictRangeOperator::NotStartsWith, start) => format!("!={start}.*"),
        VersionSpec::StrictRange(StrictRangeOperator::Compatible, version) => format!("~={version}"),
        VersionSpec::StrictRange(StrictRangeOperator::NotCompatible, version) => format!("!~={version}"),
        VersionSpec::Group(operator, members) => {
            let member = |member: &VersionSpec| match (operator, member) {
                (LogicalOperator::And, VersionSpec::Group(LogicalOperator::Or, _)) => {
                    format!("({})", of_version(member))
                }
                _ => of_version(member),
            };
            let separator = if *operator == LogicalOperator::And { "," } else { "|" };
            members.iter().map(member).collect::<Vec<_>>().join(separator)
        }
    }
}
