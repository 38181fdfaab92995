//! Spellings and keys that the Python conda-exec 0.4.0 computes, on conda 26.7.

use rattler_conda_types::Matches;

use super::*;

fn request(specs: &[&str], channels: &[&str]) -> Request {
    let (config, here) = (Config::default(), "".as_ref());
    let tool = ToolSpec {
        with: specs[1..].iter().map(|spec| Requirement::parse(spec, here).unwrap()).collect(),
        channels: channels.iter().map(ToString::to_string).collect(),
        ..ToolSpec::of_word(specs[0], None, here).unwrap()
    };
    Request::new(&tool, &config, &config.host().unwrap()).unwrap()
}

fn canonical(spec: &str) -> String {
    request(&[spec], &[]).specs.remove(0).canonical
}

fn key(specs: &[&str], channels: &[&str]) -> String {
    request(specs, channels).key.to_string()
}

#[test]
fn a_marker_that_is_added_gives_what_typing_it_would() {
    use super::pep508::PypiRequirement;
    for (text, typed) in [
        ("A_b >= 1", "pypi:a-b>=1 ; m"),
        ("a[x] ; own", "pypi:a[x] ; ( own) and (m)"),
        ("a @ https://h/a.whl", "pypi:a @ https://h/a.whl ; m"),
        ("a @ https://h/a.whl ; own", "pypi:a @ https://h/a.whl  ; ( own) and (m)"),
    ] {
        let mut added = Requirement::from_pypi(PypiRequirement::parse(text, "".as_ref(), "").unwrap());
        added.add_marker("m");
        let expected = Requirement::parse(typed, "".as_ref()).unwrap();
        assert_eq!(
            (&*added.written, &added.as_pypi().unwrap().text),
            (typed, &expected.as_pypi().unwrap().text)
        );
    }
}

#[test]
fn specs_are_spelled_as_conda_spells_them() {
    for (spellings, expected) in [
        (&["ruff", "RUFF", "ruff *", "ruff=*"][..], "ruff"),
        (&["ruff=0.4", "ruff=0.4.*", "ruff=0.4*", "ruff 0.4.*", "ruff = 0.4", "ruff==0.4.*"], "ruff=0.4"),
        (&["ruff==0.4.1", "ruff 0.4.1", "ruff == 0.4.1", "ruff[version=0.4.1]"], "ruff==0.4.1"),
        (&["ruff>=0.4", "ruff >=0.4", "ruff >= 0.4", "ruff[version='>=0.4']"], "ruff[version='>=0.4']"),
        (&["ruff>0.4"], "ruff[version='>0.4']"),
        (&["ruff<1"], "ruff[version='<1']"),
        (&["ruff<=0.4.1"], "ruff[version='<=0.4.1']"),
        (&["ruff!=0.4.1"], "ruff!=0.4.1"),
        (&["ruff~=0.4.1"], "ruff~=0.4.1"),
        (&["ruff>=0.4,<0.5", "ruff >=0.4, <0.5"], "ruff[version='>=0.4,<0.5']"),
        (&["python >=3.10,<3.13.0a0"], "python[version='>=3.10,<3.13.0a0']"),
        (&["python=3.13.0rc1"], "python=3.13.0rc1"),
        (&["openssl=1.1.1w"], "openssl=1.1.1w"),
        (&["x264=1!164.3095"], "x264=1!164.3095"),
        (&["ruff=0.4.1=py312_0", "ruff 0.4.1 py312_0"], "ruff==0.4.1=py312_0"),
        (&["ruff=0.4.*=py312_0"], "ruff=0.4[build=py312_0]"),
        (&["python 3.13.* *_cp313t"], "python=3.13[build=*_cp313t]"),
        (&["pytorch=*=*cuda*"], "pytorch[build=*cuda*]"),
        (&["ruff >=0.4 py312_0"], "ruff[version='>=0.4',build=py312_0]"),
        (&["conda-forge::ruff"], "conda-forge::ruff"),
        (&["conda-forge::ruff=0.4"], "conda-forge::ruff=0.4"),
        (&["conda-forge::ruff>=0.4"], "conda-forge::ruff[version='>=0.4']"),
        (&["bioconda::samtools 1.20"], "bioconda::samtools==1.20"),
    ] {
        for spelling in spellings {
            assert_eq!(canonical(spelling), expected, "{spelling}");
        }
    }
}

#[test]
fn keys_are_the_originals() {
    for (specs, channels, expected) in [
        (&["ruff"][..], &["conda-forge"][..], "ruff--78db255ff01eb584"),
        (&["ruff", "black"], &["conda-forge"], "ruff--fd3519ca3c6c2de0"),
        (&["ruff>=0.4"], &["conda-forge"], "ruff--abc1d69cff125737"),
        (&["ruff>=0.5"], &["conda-forge"], "ruff--c9cdefde9826786c"),
        (&["ruff=0.4"], &["conda-forge"], "ruff--e947bf8ba5cfee04"),
        (&["ruff"], &["defaults"], "ruff--458430e5fbe20406"),
        (&["conda-forge::ruff"], &["defaults"], "ruff--e195643235d5bc52"),
        (&["samtools"], &["bioconda", "conda-forge"], "samtools--533e04fb2d873b7e"),
        (&["jupyter", "python=3.12"], &["conda-forge"], "jupyter--aec2be1bd9aaf56d"),
        (&["noop"], &["file:///srv/channel"], "noop--5e8acca56b6609ce"),
    ] {
        assert_eq!(key(specs, channels), expected);
    }
}

#[test]
fn other_spellings_of_one_request_share_its_key() {
    let plain = key(&["ruff=0.4"], &["conda-forge"]);
    assert_eq!(key(&["ruff@0.4"], &["https://me:pw@conda.anaconda.org/t/tk/conda-forge/"]), plain);
    assert_eq!(key(&["ruff=0.4", "ruff 0.4.*"], &["conda-forge/linux-64", "conda-forge"]), plain);
    assert_eq!(key(&["ruff@latest"], &["conda-forge"]), key(&["ruff"], &["conda-forge"]));
    assert_eq!(canonical("ruff[channel=conda-forge]"), "conda-forge::ruff");
}

#[test]
fn the_platform_and_virtual_packages_are_in_the_key() {
    let (config, tool) = (Config::default(), ToolSpec::of_word("a", None, "".as_ref()).unwrap());
    let own = config.host().unwrap();
    let foreign = Host { subdir: rattler_conda_types::Subdir::LinuxS390X, ..own.clone() };
    let with_gpu = Host { overrides: [("cuda".into(), "12".into())].into(), ..own.clone() };
    let keys = [own, foreign, with_gpu].map(|host| Request::new(&tool, &config, &host).unwrap().key);
    assert_eq!(std::collections::BTreeSet::from(keys).len(), 3);
}

#[test]
fn channel_order_changes_the_key() {
    assert_ne!(key(&["a"], &["x", "y"]), key(&["a"], &["y", "x"]));
}

#[test]
fn a_spelling_is_stable_and_means_what_was_written() {
    let versions = ["0.9", "1", "1.0.1", "1.2", "1.2.3", "1.10", "2.0a1", "2"];
    let record = |version: &str, build: &str| {
        crate::plan::record::from_url(format!("https://h/noarch/a-{version}-{build}.conda").parse().unwrap())
            .unwrap()
    };
    let records: Vec<_> =
        versions.iter().flat_map(|version| [record(version, "py_0"), record(version, "h1")]).collect();
    let mut random = fastrand::Rng::with_seed(6);
    for _ in 0..1000 {
        let mut text = "a ".to_owned();
        for index in 0..random.usize(1..4) {
            let (operator, suffix) = random
                .choice([(">=", ""), ("<", ""), ("==", ""), ("!=", ""), ("", ".*"), ("!=", ".*"), (">", "")])
                .unwrap();
            let joint = if index == 0 { "" } else { random.choice([",", "|"]).unwrap() };
            text += &format!("{joint}{operator}{}{suffix}", random.choice(versions).unwrap());
        }
        text += random.choice(["", " py_0", " py*"]).unwrap();
        let canonical_text = canonical(&text);
        assert_eq!(canonical(&canonical_text), canonical_text, "{text}");
        let [written, reparsed] =
            [&text, &canonical_text].map(|spec| requirement::parse_matcher(spec).unwrap().1);
        for record in &records {
            assert_eq!(written.matches(record), reparsed.matches(record), "{text} as {canonical_text}");
        }
    }
}
