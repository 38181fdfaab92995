//! The digest of a lock's inputs, compatible with the Python conda-exec ("the original").

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::request::script::ScriptSpec;
use crate::request::{Requirement, ToolSpec};
use crate::secret::UrlKind;

/// Prepares a text for hashing: either strips its URLs' credentials or leaves them.
pub type Clean = fn(&str, UrlKind) -> String;

/// SHA-256 over compact, key-sorted, ASCII-escaped JSON.
///
/// The original locks only scripts, so a package counts as a script whose dependencies are `conda` and
/// `pypi`. The caller has already applied `clean` to both.
pub fn of(tool: &ToolSpec, conda: Vec<String>, pypi: Vec<String>, clean: Clean) -> String {
    let no_script = ScriptSpec::default();
    let script = tool.script().unwrap_or(&no_script);
    let in_order = |lists: &[&[String]]| -> Vec<_> {
        lists.iter().copied().flatten().map(|channel| clean(channel, UrlKind::Channel)).collect()
    };
    let text = |one: &Requirement| clean(&one.written, one.url_kind());
    let sorted = |requirements: Vec<&Requirement>, mut texts: Vec<String>| {
        texts.extend(requirements.into_iter().map(text));
        texts.sort();
        texts
    };
    let own = script.requirements.iter().chain(script.pixi.conda.values());
    let (own_pypi, own_conda) = own.partition(|one| one.as_pypi().is_some());
    let mut inputs = json!({
        "channels": in_order(&[&tool.extra_channels, &tool.options.settings.channels]),
        "metadata": {
            "conda_channels": in_order(&[&tool.channels]),
            "conda_dependencies": sorted(own_conda, conda),
            "pypi_dependencies": sorted(own_pypi, pypi),
            "requires_python": script.requires_python.as_ref().map(|(written, _)| written),
        },
        "with_specs": sorted(tool.with.iter().collect(), Vec::new()),
    });
    let uses_pypi =
        script.pypi_names().next().is_some() || tool.with.iter().any(|one| one.as_pypi().is_some());
    let uv = if uses_pypi { script.uv.canonical() } else { String::new() };
    // The original lacks these fields, so they are added only when set.
    for (name, canonical) in [("tool_pixi", script.canonical_pixi(text)), ("tool_uv", uv)] {
        if !canonical.is_empty() {
            inputs["metadata"][name] = clean(&canonical, UrlKind::Other).into();
        }
    }
    let pip_options = tool.files.pip.canonical();
    if !pip_options.is_empty() {
        inputs["pip_options"] = pip_options.into();
    }
    if !tool.files.projects_require.is_empty() {
        inputs["projects_require"] = json!(tool.files.projects_require);
    }
    if !tool.system.is_empty() {
        inputs["system_requirements"] = crate::host::canonical(&tool.system).into();
    }
    // A PEP 723 block implies Python and a `conda-script` block does not, so their digests must differ.
    if script.has_entrypoint {
        inputs["metadata"]["block"] = "conda-script".into();
    }
    let mut ascii = Vec::new();
    for unit in inputs.to_string().encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..=b'~') => ascii.push(byte),
            _ => ascii.extend(format!("\\u{unit:04x}").bytes()),
        }
    }
    hex::encode(Sha256::digest(ascii))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digests_are_those_of_the_python_conda_exec() {
        let texts = |items: &[&str]| items.iter().map(ToString::to_string).collect::<Vec<_>>();
        let here = "".as_ref();
        let of_block = |script| ToolSpec::new(crate::request::Subject::Script(Box::new(script)), here);
        let script = |channels: &[&str]| {
            let pypi = ["rich", "requests>=2"].map(|text| Requirement::pep508(text, here).unwrap());
            let conda = ["samtools>=1.19", "numpy"].map(|text| Requirement::conda(text, here).unwrap());
            let requires_python = Some((">=3.10,<3.13".into(), Requirement::conda("python", here).unwrap()));
            let script =
                ScriptSpec { requires_python, requirements: [pypi, conda].concat(), ..ScriptSpec::default() };
            ToolSpec { channels: texts(channels), ..of_block(script) }
        };
        let none = || of_block(ScriptSpec::default());
        for (mut tool, with, channels, digest) in [
            (none(), &[][..], &[][..], "1d554e117c2b821e57059cbd0ca294ef2060001d72157f0527b43e3edbe20f82"),
            (
                script(&["conda-forge", "bioconda"]),
                &[],
                &[],
                "1a172e0ccf16b79007bcae1b10713b395fed2638d8a5d9b0b15400d9d0bfdd2c",
            ),
            (
                script(&["bioconda", "conda-forge"]),
                &[],
                &[],
                "71e524a74e494a45343b826a5a351504d0d24bc808d88662b25a08528070d888",
            ),
            (
                none(),
                &["pytest", "black=24"],
                &["z", "a"],
                "33638b2a133f814d49fca2bc6d7379b52160f643688ed8b8e508f5b446cd001d",
            ),
            (
                none(),
                &["numpy"],
                &["file:///srv/kanäl"],
                "a8248a7f15a7aec6c43c455fcbd3900e9f245acf0d5d814738ebcb36000c93ac",
            ),
        ] {
            tool.with = Requirement::parse_all(&texts(with), here).unwrap();
            tool.options.settings.channels = texts(channels);
            assert_eq!(of(&tool, Vec::new(), Vec::new(), |text, _| text.into()), digest);
        }
    }
}
