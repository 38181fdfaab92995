//! Recipes, with a stand-in for rattler-build that hands over packages which the test has made.

mod engine;

use std::fs;
use std::time::{Duration, SystemTime};

use crate::channel::{Package, tool};
use crate::world::{World, age, names_in, slashed};

const RECIPE: &str = "package:\n  name: suite\n  version: 1\nsource:\n  path: ../src\n";

/// The stand-in notes its arguments in `builds`, and ends by handing them to the script `during`.
fn builder(world: &World, outputs: Vec<Package>) -> String {
    let root = slashed(&world.root);
    let mut script = format!("echo \"$@\" >> {root}/builds\necho compiling\nmkdir -p \"$5/noarch\"\n");
    for package in outputs.into_iter().map(Package::noarch) {
        let name = package.file_name();
        world.write(&format!("made/{name}"), package.archive());
        script += &format!("cp {root}/made/{name} \"$5/noarch/{name}\"\n");
    }
    world.write_command("during", "");
    script + &format!("\"{}\" {root}/during \"$@\"", slashed(crate::channel::shell()))
}

fn world(outputs: Vec<Package>) -> World {
    let world = World::new([]);
    let builder = Package::new("rattler-build", "0.73.0").command("rattler-build", &builder(&world, outputs));
    world.channel.add(builder);
    world.write("recipe/recipe.yaml", RECIPE);
    world.write("src/main.c", "one");
    world.write("builds", "");
    world
}

fn suite() -> World {
    let world = world(vec![
        Package::new("lib", "1").file("share/lib", "built").depends(&["zlib"]),
        tool("first", "1").depends(&["lib"]),
        Package::new("lib-tools", "1").command("lib", "echo lib").command("twice", "").depends(&["lib"]),
        Package::new("other", "1").command("twice", "echo other"),
    ]);
    for package in
        [tool("zlib", "1"), tool("host", "1"), Package::new("lib", "9").file("share/lib", "released")]
    {
        world.channel.add(package);
    }
    world
}

fn builds(world: &World) -> usize {
    world.read("builds").lines().count()
}

/// Whether the next run builds, after `change`.
#[track_caller]
fn is_rebuilt_after(world: &World, change: impl FnOnce()) -> bool {
    world.ok("./recipe");
    let before = builds(world);
    change();
    world.ok("./recipe");
    builds(world) > before
}

#[test]
fn a_recipe_called_script_is_a_tool_like_any_other() {
    let world = world(vec![tool("one", "1"), tool("two", "1")]);
    world.write("recipe/recipe.yaml", RECIPE.replace("suite", "script"));
    assert_eq!([world.ok("--from ./recipe two"), world.ok("--from ./recipe one")], ["two 1", "one 1"]);
    assert_eq!(world.column("--list --json", "tool"), ["one", "rattler-build", "two"]);
}

#[test]
fn a_recipe_with_one_command_runs_it_and_is_then_a_hit() {
    let world = world(vec![tool("only", "1"), Package::new("docs", "1")]);
    insta::assert_snapshot!(world.run("./recipe/recipe.yaml -x"), @r"
    exit: 0
    --- stdout
    only 1 -x
    --- stderr
    conda-exec: installed rattler-build 0.73.0 (1 package, [TIME])
    conda-exec: building [ROOT]/recipe/recipe.yaml
    compiling
    conda-exec: installed only 1 (1 package, [TIME])
    ");
    assert_eq!(world.run("recipe/ -y").hit(), "only 1 -y");
    let inside = world.command("recipe.yaml").current_dir(world.path("recipe")).spawn().unwrap();
    assert_eq!(world.finish(inside).hit(), "only 1");
    assert_eq!(world.run("-q --refresh ./recipe").hit(), "only 1");
    assert_eq!((builds(&world), names_in(&world.path("recipe"))), (2, vec!["recipe.yaml".into()]));
}

#[test]
fn a_command_picks_its_output_and_siblings_come_before_the_channels() {
    let world = suite();
    assert_eq!(world.ok("--from ./recipe first"), "first 1");
    assert_eq!(world.ok("--from ./recipe lib"), "lib");
    assert_eq!(world.ok("./recipe::other"), "other");
    assert_eq!(world.ok("--from ./recipe::first zlib"), "zlib 1");
    let prefix = world.prepare("--from ./recipe first");
    assert_eq!(fs::read_to_string(prefix.join("share/lib")).unwrap(), "built");
    assert!(!prefix.join("bin/twice").exists());
    assert_eq!(builds(&world), 1);
}

#[test]
fn with_adds_every_output_or_the_one_named() {
    let world = suite();
    assert!(world.prepare("--with ./recipe host").join("bin/first").exists());
    let prefix = world.prepare("--with ./recipe/recipe.yaml::lib host");
    assert!(prefix.join("share/lib").exists() && !prefix.join("bin/first").exists());

    world.channel.add(Package::new("python", "3.12").command("python", "cat @PREFIX@/share/lib"));
    world.write("a.py", "");
    world.write("bin/b.py", "# /// script\n# [tool.conda]\n# dependencies = ['../recipe::lib']\n# ///\n");
    assert_eq!(world.ok("--with ./recipe a.py"), "built");
    assert_eq!(world.ok("bin/b.py"), "built");
    assert_eq!(builds(&world), 1);
}

#[test]
fn an_unclear_choice_lists_the_outputs() {
    let world = suite();
    insta::assert_snapshot!(world.run("-q ./recipe"), @r"
    exit: 1
    --- stderr
    conda-exec: [ROOT]/recipe/recipe.yaml has several commands; its outputs are:
      first (first)
      lib (no commands)
      lib-tools (lib, twice)
      other (twice)
      hint: pick one with `conda-exec --from [ROOT]/recipe/recipe.yaml COMMAND`
    ");
    world.run("--from ./recipe twice").fails(1, "several outputs with the command `twice`").says("::OUTPUT");
    world.run("--from ./recipe none").fails(1, "no output with the command `none`").says("lib-tools");
    world.run("--from ./recipe::other none").fails(1, "recipe.yaml::other twice`");
    world.run("./recipe::none").fails(1, "has no output none").says("lib-tools");
    assert_eq!(builds(&world), 1);
}

#[test]
fn the_key_follows_what_the_build_reads() {
    let world = world(vec![tool("suite", "1")]);
    let more = "  filter:\n    exclude: [docs]\n  patches: [fix.patch]\n";
    world.write("recipe/recipe.yaml", format!("{RECIPE}{more}"));
    world.write("recipe/build.sh", "sh $RECIPE_DIR/../tools/helper.sh");
    world.write("tools/helper.sh", "cp \"${RECIPE_DIR}\"/data/* .");
    world.write("src/.git/HEAD", "");
    world.write("src/.gitignore", "*.o\n");
    for (file, counts) in [
        ("src/main.c", true),
        ("src/deep/.new", true),
        ("recipe/fix.patch", true),
        ("recipe/data/icon", true),
        ("recipe/build.bat", true),
        ("recipe/variants.yaml", true),
        ("tools/helper.sh", true),
        ("src/main.o", false),
        ("src/docs/page", false),
        ("src/.git/index", false),
        ("recipe/notes.txt", false),
    ] {
        assert_eq!(is_rebuilt_after(&world, || drop(world.write(file, "a: b"))), counts, "{file}");
    }
    assert!(is_rebuilt_after(&world, || world.rename("src/main.c", "src/renamed.c")));
    assert!(is_rebuilt_after(&world, || fs::create_dir(world.path("src/empty")).unwrap()));
    let touch = || {
        filetime::set_file_mtime(world.path("src/renamed.c"), filetime::FileTime::from_unix_time(1, 0))
            .unwrap()
    };
    assert!(!is_rebuilt_after(&world, touch));

    let before = builds(&world);
    world.ok(&format!("-c {} ./recipe", world.other_channel("more", []).url()));
    assert_eq!(builds(&world), before + 1);
}

#[cfg(unix)]
#[test]
fn an_edit_that_keeps_size_and_time_is_seen_and_so_is_a_mode() {
    let world = world(vec![tool("suite", "1")]);
    world.ok("./recipe");
    crate::world::wait_until(|| {
        world.ok("./recipe");
        world.files_in("cache/recipes-v1").iter().any(|file| file.ends_with("/files"))
    });
    for change in ["cp -p src/main.c old; printf two > src/main.c; touch -r old src/main.c", "chmod +x src/*"]
    {
        assert!(is_rebuilt_after(&world, || drop(world.shell(change).success())), "{change}");
    }
}

#[test]
fn a_sources_path_may_be_a_template() {
    let mut world = world(vec![tool("suite", "1")]);
    world.write("recipe/variants.yaml", "part: [a, b]");
    let with_path = |path: &str| {
        let context = "context:\n  up: ${{ env.get('UP', default='..') if unix or win else '' }}\n";
        context.to_owned() + &RECIPE.replace("../src", path)
    };
    world.write("recipe/recipe.yaml", with_path("${{ up }}/src/${{ part | upper }}"));
    for (file, counts) in [("src/A/x", true), ("src/B/x", true), ("src/C/x", false)] {
        assert_eq!(is_rebuilt_after(&world, || drop(world.write(file, ""))), counts, "{file}");
    }
    let before = builds(&world);
    world.set("UP", "../.").ok("./recipe");
    assert_eq!(builds(&world), before + 1);
    world.write("recipe/recipe.yaml", with_path("${{ unknown() }}"));
    world.run("./recipe").fails(1, "cannot tell which folder `${{ unknown() }}` is");
}

#[test]
fn a_top_level_cache_reaches_the_builder_as_a_staging_output() {
    let world = world(vec![tool("suite", "1")]);
    let cache = "cache:\n  source: {path: ../src}\n  build: {script: make.sh, files: [a]}\n";
    let outputs =
        "outputs:\n- package: {name: suite, version: '1.10'}\n- {package: {name: b}, inherit: null}\n";
    world.write("recipe/recipe.yaml", cache.to_owned() + outputs);
    world.write("recipe/make.sh", "");
    world.write("during", "cat \"$3\"\n[ -f \"$5/../recipe/make.sh\" ]");
    insta::assert_snapshot!(world.run("./recipe"), @r"
    exit: 0
    --- stdout
    suite 1
    --- stderr
    conda-exec: installed rattler-build 0.73.0 (1 package, [TIME])
    conda-exec: building [ROOT]/recipe/recipe.yaml
    conda-exec: warning: [ROOT]/recipe/recipe.yaml, line 3: rattler-build has no use for cache.build.files
    compiling
    outputs:
    - staging:
        name: 'conda-exec-cache'
      source:
        path: '[ROOT]/recipe/../src'
      build:
        script: make.sh
    - package:
        name: suite
        version: '1.10'
      inherit: 'conda-exec-cache'
    - package:
        name: b
      inherit: null
    conda-exec: installed suite 1 (1 package, [TIME])
    ");
}

#[test]
fn a_failed_build_shows_its_log_and_leaves_the_previous_environment() {
    let world = world(vec![tool("suite", "1")]);
    world.ok("./recipe");
    let noise: String = (0..40).map(|line| format!("echo line {line}.\n")).collect();
    world.write("during", noise + "exit 3");
    let refreshed = world.run("-q --refresh ./recipe");
    refreshed.fails(1, "rattler-build failed (exit status: 3)").says("  line 39.\n");
    assert!(!refreshed.stderr().contains("line 0."));
    let log = refreshed.stderr().rsplit_once("the whole log is ").unwrap().1.trim().to_owned();
    assert!(fs::read_to_string(log).unwrap().contains("line 0."));
    assert_eq!(world.run("./recipe").hit(), "suite 1");

    world.write("src/main.c", "broken");
    world.run("./recipe").fails(1, "line 39.");
    world.write("src/main.c", "one");
    assert_eq!(world.run("./recipe").hit(), "suite 1");
}

#[test]
fn a_build_whose_sources_change_under_it_is_not_kept() {
    let world = world(vec![tool("suite", "1")]);
    world.write("during", format!("echo edited > {}", slashed(world.path("src/main.c"))));
    assert_eq!(world.run("./recipe").says("changed during its build").success(), "suite 1");
    world.write("during", "");
    world.write("src/main.c", "one");
    world.ok("./recipe");
    assert_eq!(builds(&world), 2);
}

#[test]
fn first_runs_side_by_side_build_once() {
    let world = suite();
    world.write("during", "sleep 0.5");
    let lines = ["--from ./recipe first", "--from ./recipe first", "--from ./recipe lib"];
    let runs = lines.map(|line| world.command(line).spawn().unwrap());
    assert_eq!(runs.map(|run| world.finish(run).success()), ["first 1", "first 1", "lib"]);
    assert_eq!(builds(&world), 1);
}

#[test]
fn built_packages_are_listed_and_go_with_their_last_environment() {
    let world = suite();
    let prefixes = ["first", "lib"].map(|command| world.prepare(&format!("--from ./recipe {command}")));
    assert!(world.column("--list first --json", "specs")[0].contains("recipe.yaml"));
    assert!(world.column("--list --packages --json", "name").contains(&"other".into()));
    world.ok("--clean -y --all first");
    assert_eq!(world.entries("recipes-v1").len(), 1);
    age(&prefixes[1], 24 * 31);
    world.ok("--clean -y");
    assert_eq!(world.entries("recipes-v1").len(), 0);

    world.write("during", "exit 1");
    world.run("./recipe").fails(1, "failed");
    world.ok("--clean -y");
    let workbench = format!("recipes-v1/{}", world.entries("recipes-v1")[0]);
    world.write(&format!("cache/{workbench}/large"), vec![0; 7_100_000]);
    assert!(world.ok("--list").contains("Total: 7.1"));
    let long_ago = SystemTime::now() - Duration::from_secs(31 * 24 * 3600);
    filetime::set_file_mtime(world.path(&format!("cache/{workbench}")), long_ago.into()).unwrap();
    world.ok("--clean -y");
    assert_eq!(world.entries("recipes-v1").len(), 0);
}

#[test]
fn a_hit_needs_nothing_but_its_environment() {
    let mut world = world(vec![tool("suite", "1")]);
    world.ok("./recipe");
    world.remove("cache/recipes-v1");
    world.write("cache/recipes-v1", "no folder can be made here");
    assert_eq!(world.run("./recipe").hit(), "suite 1");
    let [own, shared] = ["own", "cache"].map(|name| world.path(name));
    world.set("CONDA_EXEC_HOME", own).set("CONDA_EXEC_SHARED_HOMES", shared);
    assert_eq!(world.run("./recipe").hit(), "suite 1");
    assert_eq!(world.ok("--no-cache ./recipe"), "suite 1");
    assert_eq!((builds(&world), names_in(&world.path("tmp")).len()), (2, 0));
}

#[test]
fn a_dry_run_builds_nothing_and_a_lock_is_refused() {
    let world = suite();
    world.run("--dry-run --from ./recipe first").says("would be built first").success();
    world.run("--lock --lock-file a.lock --with ./recipe host").fails(1, "recipe.yaml cannot be locked");
    assert_eq!(builds(&world), 0);
    let prefix = world.prepare("--from ./recipe first");
    let preview = world.json("--dry-run --json --from ./recipe first");
    assert_eq!(preview["prefix"].as_str(), prefix.to_str());
    assert_eq!(preview["packages"].as_array().unwrap().len(), 3);
}

#[test]
fn without_one_in_the_channels_the_builder_on_path_serves() {
    let mut world = World::new([]);
    world.write("recipe.yaml", RECIPE);
    world.run("recipe.yaml").fails(1, "a recipe needs rattler-build, which is not on PATH");
    world.write_command("bin/rattler-build", &builder(&world, vec![tool("suite", "1")]));
    let path = std::env::join_paths([world.path("bin"), "/usr/bin".into(), "/bin".into()]).unwrap();
    assert_eq!(world.set("PATH", path).ok("recipe.yaml"), "suite 1");
}

#[test]
fn what_is_no_recipe_is_refused_before_any_build() {
    let world = world(Vec::new());
    world.run("./none.yaml").fails(1, "recipe ./none.yaml does not exist");
    for (file, text, message) in [
        ("meta.yaml", "{% set a = 1 %}", "is a recipe for conda-build"),
        ("a.yml", "name: env\ndependencies: []", "is not a recipe"),
        ("a.yml", "package:\n  name: [", "a.yml, line "),
        ("a.yml", &"#".repeat(2_000_000), "larger than the limit of 1 MB"),
        ("a.yml", "package: {}\ncache: {}", "`cache` needs a list of `outputs`"),
    ] {
        world.write(file, text);
        world.run(&format!("./{file}")).fails(1, message);
    }
    assert_eq!(builds(&world), 0);
    world.run("./recipe").fails(1, "builds no package for");
}

#[test]
fn a_project_needs_consent_to_a_recipe_and_locks_its_other_tools() {
    let world = suite();
    world.write("conda-exec.toml", "[tools]\nfirst = { from = './recipe' }\nhost = '1'\n");
    world.run("first").fails(1, "the recipe ").says("--trust");
    assert_eq!(builds(&world), 0);
    world.ok("--trust");
    world.run("--lock").says("first needs a recipe, and is left out of the lock").success();
    assert!(world.read("conda-exec.lock").contains("host-1"));
    world.run("--locked --prepare").says("first needs a recipe, and runs without the lock").success();
    let below = world.command("first").current_dir(world.path("src")).spawn().unwrap();
    assert_eq!(world.finish(below).hit(), "first 1");
}

#[test]
fn damaged_packages_of_a_recipe_or_of_its_build_are_not_believed() {
    let world = world(vec![tool("only", "1")]);
    world.ok("./recipe");
    let archive = world.files_in("cache/recipes-v1").into_iter().find(|file| file.ends_with(".conda"));
    world.write(&archive.unwrap(), "");
    let list = r#"{"paths_version":1,"paths":[{"_path":"a","path_type":"hardlink","size_in_bytes":1}]}"#;
    for (name, content) in [("cut", ""), ("whole", "x")] {
        world.write(&format!("cache/recipes-v1/dependencies/pkgs/{name}/info/paths.json"), list);
        world.write(&format!("cache/recipes-v1/dependencies/pkgs/{name}/a"), content);
    }
    world.remove("cache/envs");
    assert_eq!((world.ok("./recipe"), builds(&world)), ("only 1".into(), 2));
    assert_eq!(world.entries("recipes-v1/dependencies/pkgs"), ["whole"]);
}
