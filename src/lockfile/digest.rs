//! The digest of a lock's inputs, computed as the original computes it.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::request::words;
use crate::script::Metadata;

/// SHA-256 over compact, key-sorted, ASCII-escaped JSON, with each text passed through `clean`.
pub fn of(metadata: &Metadata, with: &[String], channels: &[String], clean: fn(&str) -> String) -> String {
    let in_order = |items: &[String]| items.iter().map(|item| clean(item)).collect::<Vec<_>>();
    let sorted = |items: &[String]| {
        let mut items = in_order(items);
        items.sort();
        items
    };
    let conda: Vec<_> = metadata.conda.iter().chain(metadata.pixi.common_specs()).cloned().collect();
    let mut inputs = json!({
        "channels": in_order(channels),
        "metadata": {
            "conda_channels": in_order(&metadata.channels),
            "conda_dependencies": sorted(&conda),
            "pypi_dependencies": sorted(&metadata.pypi),
            "requires_python": metadata.requires_python,
        },
        "with_specs": sorted(with),
    });
    let uses_pypi = metadata.uses_pypi() || with.iter().any(|word| words::after_pypi(word).is_some());
    let uv = if uses_pypi { metadata.uv.spelled() } else { String::new() };
    // The original knows nothing of these, so they appear only where they are set.
    for (name, spelled) in [("tool_pixi", metadata.pixi.spelled()), ("tool_uv", uv)] {
        if !spelled.is_empty() {
            inputs["metadata"][name] = clean(&spelled).into();
        }
    }
    if !metadata.pip_options.is_empty() {
        inputs["pip_options"] = metadata.pip_options.clone().into();
    }
    // The same dependencies come with Python in one kind of block, and without in the other.
    if metadata.entrypoints.is_some() {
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
        let script = |channels: &[&str]| Metadata {
            requires_python: Some(">=3.10,<3.13".into()),
            pypi: texts(&["rich", "requests>=2"]),
            conda: texts(&["samtools>=1.19", "numpy"]),
            channels: texts(channels),
            ..Metadata::default()
        };
        let none = Metadata::default;
        for (metadata, with, channels, digest) in [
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
            assert_eq!(of(&metadata, &texts(with), &texts(channels), str::to_owned), digest);
        }
    }
}
