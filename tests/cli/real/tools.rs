//! Real tools at work. These also run against the public channel, on every system.

use super::world;

#[test]
#[ignore = "needs conda-forge"]
fn ruff_finds_an_unused_import_and_is_then_cached() {
    let world = world();
    world.write("a.py", "import os\n");
    let found = world.run("ruff check a.py");
    assert!(found.output.status.code() == Some(1) && found.stdout().contains("F401"), "{found}");
    world.run("--offline ruff check --quiet --fix a.py").hit();
    assert_eq!(world.read("a.py"), "");
}

#[test]
#[ignore = "needs conda-forge"]
fn black_formats_a_file_and_leaves_its_environment_whole() {
    let world = world();
    world.write("a.py", "x=( 1 )\n");
    world.ok("black a.py");
    assert_eq!(world.read("a.py").trim_end(), "x = 1");
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
}

#[test]
#[ignore = "needs conda-forge"]
fn r_fits_a_line_and_loads_a_compiled_package() {
    let world = world();
    let fit = "coef(lm(y ~ x, data.frame(x = 1:4, y = c(5, 7, 9, 11))))";
    world.write("a.R", format!("cat(jsonlite::toJSON(round(unname({fit}))))\n"));
    let line = "--with r-jsonlite --from r-base Rscript a.R";
    assert_eq!([world.ok(line), world.run(line).hit()], ["[3,2]"; 2]);
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
}

#[test]
#[ignore = "needs conda-forge"]
fn java_compiles_a_class_and_runs_it_with_its_own_java_home() {
    let world = world();
    let body = r#"System.out.println(6 * 7); System.out.println(System.getenv("JAVA_HOME"));"#;
    world.write("A.java", format!("class A {{ public static void main(String[] words) {{ {body} }} }}"));
    world.ok("--from openjdk javac A.java");
    let printed = world.run("--from openjdk java -cp . A").hit();
    let (answer, home) = printed.split_once('\n').unwrap();
    assert_eq!(answer, "42");
    assert!(std::path::Path::new(home).starts_with(world.prepare("--from openjdk java")), "{home}");
}

/// A PNG takes a plugin, which dot knows only if the post-link script has listed it.
#[test]
#[ignore = "needs conda-forge"]
fn graphviz_draws_a_graph() {
    let world = world();
    world.write("a.dot", "digraph { here -> there }");
    assert!(world.ok("--from graphviz dot -Tsvg a.dot").contains(">there</text>"));
    world.ok("--from graphviz dot -Tpng -o a.png a.dot");
    assert!(std::fs::read(world.path("a.png")).unwrap().starts_with(b"\x89PNG"));
}
