//! Real builds, by the `rattler-build` on PATH, of recipes whose dependencies the test has made.
//! They run only when asked for, as `.ci/real` does: `cargo test --test cli -- --ignored recipes::`

use std::fs;

use base64::Engine;

use crate::channel::{Format, Package, hand_over_to, tool};
use crate::server::{Reply, Server};
use crate::world::{World, names_in, on_path, slashed};

const SINGLE: &str = r#"
context:
  name: Greet
package:
  name: ${{ name | lower }}
  version: "1.0"
source:
  path: ../src
build:
  script: install.sh
requirements:
  build: [compiler]
"#;

const SHARED_STEP: &str = r#"
source:
  path: ../src
  patches: [../patches/loud.patch]
requirements:
  host: [zlib]
build:
  script: |
    echo ${{ flavour }}>> @ROOT@/steps"#;

/// The rest of that script.
const SHARED_SCRIPT: &str = if cfg!(windows) {
    r#"
    mkdir "%PREFIX%\bin" "%PREFIX%\share"
    copy greet.bat "%PREFIX%\bin\greet.bat"
    copy greet.bat "%PREFIX%\bin\wave.bat"
    type words "%RECIPE_DIR%\..\suffix" > "%PREFIX%\share\words"
"#
} else {
    r#"
    mkdir -p $PREFIX/bin $PREFIX/share
    cp greet $PREFIX/bin/greet
    cp greet $PREFIX/bin/wave
    cat words "$RECIPE_DIR/../suffix" > $PREFIX/share/words
"#
};

/// How a command's file ends.
const BAT: &str = if cfg!(windows) { ".bat" } else { "" };
const INSTALL: &str = if cfg!(windows) { "install.bat" } else { "install.sh" };

const OUTPUTS: &str = r#"
  - package:
      name: libgreet
    @INHERIT@
    build:
      files: [share/*]
  - package:
      name: greet
    @INHERIT@
    build:
      files: [bin/greet*]
    requirements:
      run:
        - ${{ pin_subpackage('libgreet', exact=True) }}
  - package:
      name: extras
    @INHERIT@
    build:
      files: [bin/wave*]
    requirements:
      host: [libgreet]
      run: [libgreet]
    about:
      summary: ${{ motto }}
"#;

/// Prints its version. It needs no variable, since a build is not given ours.
fn compiler(version: &str) -> Package {
    tool("compiler", version).file("bin/compiler.bat", format!("@echo compiler {version}\r\n"))
}

/// With a rattler-build in the channel that notes each start in `starts`.
fn world() -> World {
    let world = World::new([
        compiler("1"),
        tool("libgreet", "9"),
        Package::new("zlib", "1.3")
            .format(Format::TarBz2)
            .file("info/run_exports.json", r#"{"weak": ["libzlib >=1.3"]}"#),
        Package::new("libzlib", "1.3").file("lib/libz", ""),
    ]);
    let script = format!(
        "echo \"$@\" >> {}\n{}",
        slashed(world.path("starts")),
        hand_over_to(&on_path("rattler-build"))
    );
    let noting = Package::new("rattler-build", "0.73.0").with("timestamp", 1);
    world.channel.add(noting.program("bin/rattler-build", &script));
    world.write_command("src/greet", r#"echo $(cat "$(dirname "$0")/../share/words") "$@""#);
    if cfg!(windows) {
        let greet = [r#"@cd /d "%~dp0..\share""#, r#"@"%TEST_SH%" -c "echo $(cat words) $*" %*"#, ""];
        world.write("src/greet.bat", greet.join("\r\n"));
    }
    world.write("src/words", "hello\n");
    world
}

fn single() -> World {
    let world = world();
    world.write("recipe/recipe.yaml", SINGLE.replace("install.sh", INSTALL));
    install_output_of(&world, if cfg!(windows) { "type words" } else { "cat words" });
    world
}

/// Writes the single recipe's script, after which `greet` says what `command` has printed.
fn install_output_of(world: &World, command: &str) {
    let script = if cfg!(windows) {
        let call = if command == "compiler" { "call " } else { "" };
        let start = r#"call compiler || exit /b 1
            mkdir "%PREFIX%\bin" "%PREFIX%\share"
            copy greet.bat "%PREFIX%\bin""#;
        format!("{start}\n{call}{command} > \"%PREFIX%\\share\\words\"\n").replace('\n', "\r\n")
    } else {
        let start = "compiler\nmkdir -p $PREFIX/bin $PREFIX/share\ncp greet $PREFIX/bin";
        format!("{start}\n{command} > $PREFIX/share/words\n")
    };
    world.write(&format!("recipe/{INSTALL}"), script);
}

/// The recipe with `staging`, and with `cache`.
fn shared() -> [World; 2] {
    let indented = |by: &str| format!("{SHARED_STEP}{SHARED_SCRIPT}").replace('\n', &format!("\n{by}"));
    let staging = format!("outputs:\n  - staging:\n      name: all{}", indented("    "));
    let cache = format!("cache:{}\noutputs:", indented("  "));
    [(staging, "inherit: all"), (cache, "")].map(|(step, inherit)| {
        let world = world();
        let recipe = format!("recipe:\n  name: suite\n  version: '2.0'\n{step}{OUTPUTS}");
        let recipe = recipe.replace("@INHERIT@", inherit).replace("@ROOT@", &slashed(&world.root));
        world.write("recipe/recipe.yaml", recipe);
        world.write("recipe/variants.yaml", "flavour: [plain]\nmotto: [one]\n");
        world.write("src/words", "quiet\nhello\n");
        world.write("patches/loud.patch", "--- a/words\n+++ b/words\n@@ -1 +1 @@\n-quiet\n+loud\n");
        world.write("suffix", "!\n");
        world
    })
}

fn lines(world: &World, file: &str) -> usize {
    world.read(file).lines().count()
}

fn edit(world: &World, file: &str, old: &str, new: &str) {
    assert!(world.read(file).contains(old));
    world.write(file, world.read(file).replace(old, new));
}

#[test]
#[ignore = "needs rattler-build"]
fn a_recipe_is_built_once_for_each_state_of_its_files() {
    let world = single();
    assert_eq!(world.ok("./recipe/recipe.yaml you"), "hello you");
    assert_eq!(world.run("./recipe again").hit(), "hello again");
    assert_eq!(world.ok("--from ./recipe greet"), "hello");
    assert_eq!(lines(&world, "starts"), 1);

    world.write("src/words", "howdy\n");
    assert_eq!(world.ok("./recipe"), "howdy");
    install_output_of(&world, "echo hey");
    assert_eq!(world.ok("./recipe"), "hey");
    assert_eq!(names_in(&world.path("recipe")), [INSTALL, "recipe.yaml"]);
    assert_eq!(world.files_in("home"), [""; 0]);
}

#[test]
#[ignore = "needs rattler-build"]
fn a_shared_step_runs_again_only_when_its_own_inputs_change() {
    for world in shared() {
        let recipe = world.read("recipe/recipe.yaml");
        assert_eq!(world.ok("--from ./recipe greet"), "loud hello !");
        let prefix = world.prepare("--from ./recipe wave");
        let installed = names_in(&prefix.join("conda-meta")).join(" ");
        assert!(installed.contains("libzlib-1.3") && installed.contains("libgreet-2.0"), "{installed}");
        assert_eq!(names_in(&prefix.join("bin")), [format!("wave{BAT}")]);
        assert_eq!((lines(&world, "starts"), lines(&world, "steps")), (1, 1));
        assert_eq!(world.read("recipe/recipe.yaml"), recipe);

        edit(&world, "recipe/recipe.yaml", "[bin/wave*]", "[bin/*]");
        assert_eq!(
            names_in(&world.prepare("--from ./recipe wave").join("bin")),
            ["greet", "wave"].map(|name| format!("{name}{BAT}"))
        );
        edit(&world, "recipe/variants.yaml", "one", "two");
        assert_eq!(world.ok("--from ./recipe greet"), "loud hello !");
        assert_eq!((lines(&world, "starts"), lines(&world, "steps")), (3, 1));

        for (file, old, new, words) in [
            ("src/words", "hello", "howdy", "loud howdy !"),
            ("patches/loud.patch", "+loud", "+soft", "soft howdy !"),
            ("suffix", "!", ".", "soft howdy ."),
            ("recipe/variants.yaml", "plain", "spicy", "soft howdy ."),
        ] {
            edit(&world, file, old, new);
            assert_eq!(world.ok("--from ./recipe wave"), words);
        }
        world.ok("--refresh --from ./recipe wave");
        assert_eq!(lines(&world, "steps"), 6);
    }
}

#[test]
#[ignore = "needs rattler-build"]
fn a_shared_step_is_kept_in_a_long_home_and_in_one_with_a_space() {
    // cmd.exe cannot work in a folder whose path has more than 260 characters.
    let long = "long".repeat(if cfg!(windows) { 10 } else { 50 });
    for (mut world, home) in shared().into_iter().zip([long, "my cache".into()]) {
        world.set("CONDA_EXEC_HOME", world.path(&home));
        assert_eq!(world.ok("--from ./recipe greet"), "loud hello !");
        edit(&world, "recipe/variants.yaml", "one", "two");
        assert_eq!(world.ok("--from ./recipe greet"), "loud hello !");
        assert_eq!((lines(&world, "starts"), lines(&world, "steps")), (2, 1));
        assert_eq!(names_in(&world.path("tmp")), [""; 0]);
    }
}

#[test]
#[ignore = "needs rattler-build"]
fn a_shared_step_sees_a_change_in_the_context_that_it_uses() {
    for world in shared() {
        edit(&world, "recipe/recipe.yaml", "recipe:\n", "context:\n  flavour: mild\n  motto: a\nrecipe:\n");
        fs::remove_file(world.path("recipe/variants.yaml")).unwrap();
        for (old, new) in [("motto: a", "motto: b"), ("motto: b", "motto: c"), ("mild", "hot")] {
            edit(&world, "recipe/recipe.yaml", old, new);
            world.ok("--from ./recipe greet");
        }
        assert_eq!(Vec::from_iter(world.read("steps").lines()), ["mild", "hot"]);
    }
}

#[test]
#[ignore = "needs rattler-build"]
fn a_recipe_is_built_however_it_is_saved() {
    let text = SINGLE.replace("install.sh", INSTALL).replace('\n', "\r\n");
    let wide = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [text.clone().into_bytes(), format!("\u{FEFF}{text}").into_bytes(), wide] {
        let world = single();
        world.write("recipe/recipe.yaml", saved);
        assert_eq!(world.ok("./recipe"), "hello");
    }
}

#[test]
#[ignore = "needs rattler-build"]
fn a_changed_local_archive_is_unpacked_again() {
    let world = single();
    edit(&world, "recipe/recipe.yaml", "../src", "../src.tar.gz");
    for words in ["first", "later"] {
        world.write("src/words", words);
        world.pack("src", "src.tar.gz");
        assert_eq!(world.ok("./recipe"), words);
    }
}

#[test]
#[ignore = "needs rattler-build"]
fn a_variants_channels_come_before_the_users() {
    let world = single();
    let team = world.other_channel("team", [compiler("0.5"), tool("runtime", "1")]);
    world.write("recipe/variants.yaml", format!("channel_sources:\n  - {}\n", team.url()));
    edit(&world, "recipe/recipe.yaml", "[compiler]", "[compiler, libzlib]\n  run: [runtime]");
    install_output_of(&world, "compiler");
    assert_eq!(world.ok("./recipe"), "compiler 0.5");
}

#[test]
#[ignore = "needs rattler-build"]
fn settings_reach_the_build() {
    let world = single();
    world.channel.add(compiler("2").with("timestamp", 1_790_000_000_000_u64));
    install_output_of(&world, "compiler");
    assert_eq!(world.ok("--offline ./recipe"), "compiler 2");
    assert_eq!(world.ok("--exclude-newer 2026-01-01 --no-channel-priority ./recipe"), "compiler 1");
}

#[test]
#[ignore = "needs rattler-build"]
fn a_private_channel_is_read_without_its_password_being_kept() {
    let mut world = single();
    let expected = format!("Basic {}", base64::prelude::BASE64_STANDARD.encode("me:hunter2"));
    let server = Server::with(&world.path("channel"), move |request| {
        if request.header("authorization") == Some(&expected) { Reply::File } else { Reply::Status(401) }
    });
    world.set("CONDA_CHANNELS", server.url.replace("://", "://me:hunter2@"));
    let outcome = world.run("./recipe");
    assert_eq!(outcome.success(), "hello");
    assert!(!outcome.stderr().contains("hunter2"));
    assert_eq!(world.files_with("hunter2", &[""]), [""; 0]);
}
