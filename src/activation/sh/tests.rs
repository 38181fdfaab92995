//! The interpreter against the real bash.

use std::collections::BTreeMap;
use std::process::Command;

use super::*;

type Values = BTreeMap<String, String>;
const NAMES: [&str; 3] = ["CE_A", "CE_B", "CE_C"];

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("f"), "CE_C=sourced; return; CE_C=late\n").unwrap();
    folder
}

fn interpreted(script: &str, caller: &Values, folder: &Path) -> Option<(Values, Interpreted)> {
    let mut command = Command::new("t");
    let mut variables = Variables::of(command.envs(caller));
    let outcome = run(script, folder, &mut variables)?;
    variables.give_to(&mut command);
    let ours = command.get_envs().filter(|(name, _)| NAMES.iter().any(|known| known == name));
    let text = |text: &std::ffi::OsStr| text.to_str().unwrap().to_owned();
    Some((ours.filter_map(|(name, value)| Some((text(name), text(value?)))).collect(), outcome))
}

fn in_bash(script: &str, caller: &Values, folder: &Path) -> Values {
    std::fs::write(folder.join("script"), script).unwrap();
    let mut bash = Command::new("bash");
    bash.env_clear().env("PATH", "/usr/bin:/bin").envs(caller).current_dir(folder);
    let output = bash.args(["--norc", "-p", "-c", ". ./script >&2; exec env -0"]).output().unwrap();
    let all = String::from_utf8(output.stdout).unwrap();
    let pairs =
        all.split('\0').filter_map(|pair| pair.split_once('=')).filter(|(name, _)| NAMES.contains(name));
    pairs.map(|(name, value)| (name.into(), value.into())).collect()
}

/// Writes random scripts, in which `@X` stands for any of the rule `X`'s alternatives.
#[cfg(target_os = "linux")]
fn generate(rule: char, depth: usize, random: &mut fastrand::Rng) -> String {
    let choices: &[&str] = match rule {
        'N' => &NAMES,
        'T' => &["a", "b", ":", "/", "*", "a b", "", "1", "=", "!", "-n", "f", "é", "#"],
        'P' => &[
            "$@N",
            "${@N}",
            "a",
            "b:",
            "/",
            "'@T'",
            "\"@T\"",
            "\\ ",
            "1",
            "f",
            "\"$@N\"",
            "\"@Q@Q\"",
            "${@N@O@W}",
            "${@N@O@T}",
            "*",
            "$(basename @W)",
            "$(dirname @W)",
            "\"$(cat f)\"",
        ],
        'Q' => &["$@N", "@T", "\\$", "\\a", "'", "${@N@O@W}", "${@N@O@T}", "${@N@O\"@Q\"}"],
        'O' => &[":-", "-", ":+", "+", ":=", "=", "#", "##", "%", "%%"],
        'W' => &["@P", "@P", "@P@P"],
        'E' => &["-n @W", "-z @W", "@W", "@W = @W", "@W != @W", "! @E", "-f @W", "-d @W", "@W -lt 2"],
        'I' => &[
            "[ @E ]",
            "test @E",
            "[[ @E ]]",
            "[[ @E || @E && @E ]]",
            "! @I",
            "false",
            "@I && @I",
            "@I || @I",
        ],
        _ => &[
            "export @N=@W",
            "@N=@W",
            "@N=@W @N=@W # note",
            "export @N",
            "export \"@N=@Q\" @N=@W",
            "unset @N",
            ": @W",
            "echo @W >/dev/null || true",
            ". ./f",
            "@I && return",
            "@I || @S",
            "@S\n@S",
            "{ @S\n}",
            "if @I; then @S\nfi",
            "if @I\nthen\n@S\nelif @I; then @S\nelse @S\nfi",
            "for @N in @W @W; do export CE_A=\"$CE_A<$CE_B|$CE_C>\"; done",
            "IFS=' '",
            "case @W in @W|@W) @S\n;; (*a*) ;; *) @S\nesac",
            "while [ \"${CE_B#*:}\" != \"$CE_B\" ]; do CE_B=${CE_B#*:}; done",
        ],
    };
    // The first few lead to no deeper nesting.
    let choice = choices[random.usize(..if depth > 5 { 2 } else { choices.len() })];
    let mut pieces = choice.split('@');
    let start = pieces.next().unwrap().to_owned();
    pieces.fold(start, |text, piece| {
        text + &generate(piece.as_bytes()[0].into(), depth + 1, random) + &piece[1..]
    })
}

/// Apple's bash is of 2007, and differs in corners that these scripts reach and packages' do not.
#[cfg(target_os = "linux")]
#[test]
fn a_script_that_is_interpreted_gives_what_bash_gives() {
    let rounds = std::env::var("CONDA_EXEC_TEST_ROUNDS").map_or(1000, |rounds| rounds.parse().unwrap());
    let (folder, mut random, mut compared) = (folder(), fastrand::Rng::with_seed(21), 0);
    for _ in 0..rounds {
        let mut script = Vec::from_iter((0..3).map(|_| generate('S', 0, &mut random))).join("\n");
        if random.usize(..5) == 0 {
            script.remove(script.floor_char_boundary(random.usize(..script.len())));
        }
        let values = ["", "a", " a  b ", "/a/b:/b", "*", "1", "a\nb", "'$x\"", "!", "="];
        let mut value = |name: &str| Some((name.into(), values.get(random.usize(..14))?.to_string()));
        let caller: Values = NAMES.into_iter().filter_map(&mut value).collect();
        // A damaged script may name any program, or write any file.
        let is_harmless = |words: &Vec<String>| words[0] == "echo" && words.last().unwrap() == "/dev/null";
        let outcome = interpreted(&script, &caller, folder.path());
        if let Some((ours, _)) = outcome.filter(|(_, script)| script.programs.iter().all(is_harmless)) {
            assert_eq!(ours, in_bash(&script, &caller, folder.path()), "with {caller:?}:\n{script}");
            compared += 1;
        }
    }
    assert!(compared > rounds / 3, "{compared}");
}

#[test]
fn what_depends_on_more_than_variables_and_files_is_left_to_bash() {
    let folder = folder();
    for script in [
        "CE_A=$(date)",
        "CE_A=`date`",
        "CE_A=$RANDOM$$",
        "CE_A=$PWD",
        "CE_A=$BASH_VERSION",
        "CE_A=~/a",
        "CE_A+=a",
        "CE_A=${!CE_B}",
        "CE_A=$((1+1))",
        "for CE_A in *; do :; done",
        "if grep -q a f; then CE_A=1; fi",
        "grep -q a f && CE_A=1",
        "grep -q a f || return",
        "date >f; . ./f",
        "date >f; CE_A=$(cat f)",
        "mkdir -p /outside",
        "CE_B=$CE_A/x; mkdir -p \"$CE_B\"",
        "echo \"$CE_A\" >f",
        "echo a >/outside",
        "setup --cache=/outside",
        "read CE_A <f",
        "printf -v CE_A a",
        "true | export CE_A=1",
        "eval CE_A=1",
        "ulimit -s 1000",
        "umask 077",
        "sleep 1 &",
        "f() { :; }",
        "exit",
        "while true; do :; done",
        &"{ ".repeat(10_000),
        &"\"${a:-".repeat(10_000),
    ] {
        assert!(interpreted(script, &Values::new(), folder.path()).is_none(), "{script}");
    }
}

#[test]
fn a_programs_words_may_come_from_the_scripts_own_constants() {
    let script =
        "set +u; CE_A=a; export CE_A CE_B=$CE_A/b; hash -r; \"$CE_B\" \"$CE_A\" >f; echo \"$CE_C\" >>/log";
    let (_, outcome) = interpreted(script, &Values::new(), folder().path()).unwrap();
    assert_eq!(outcome.programs, [["a/b", "a", ">", "f"], ["echo", "", ">>", "/log"]]);
}

#[test]
fn the_remainder_lacks_the_programs_that_are_the_same_for_every_caller() {
    let script =
        "slow \"$CONDA_PREFIX\" >/dev/null 2>&1 || true # why\necho \"$CE_A\"; slow | tee a\nexport CE_B=1";
    let (folder, caller) = (folder(), Values::new());
    let (values, outcome) = interpreted(script, &caller, folder.path()).unwrap();
    let remainder = outcome.remainder.unwrap();
    assert_eq!((remainder.as_str(), outcome.programs.len()), (":\necho \"$CE_A\"; :\nexport CE_B=1", 4));
    assert_eq!(values, in_bash(&remainder, &caller, folder.path()));
}
