//! A recipe of real packages, built by the channel's rattler-build. `recipes/engine.rs` has the details.

use super::{installed, world};

const RECIPE: &str = r#"
package:
  name: total
  version: "1.0"
source:
  path: ../src
build:
  script: |
    mkdir -p $PREFIX/bin $PREFIX/share
    jq 'map(. * 2)' numbers.json > $PREFIX/share/doubled.json
    printf '#!/bin/sh\njq add %s/share/doubled.json\n' $PREFIX > $PREFIX/bin/total
    chmod +x $PREFIX/bin/total
requirements:
  build: [jq]
  run: [jq]
"#;

#[test]
#[ignore = "needs conda-forge"]
fn a_recipe_is_built_run_and_built_again_after_an_edit() {
    let world = world();
    world.write("recipe/recipe.yaml", RECIPE);
    world.write("src/numbers.json", "[1, 2, 3]");
    assert_eq!(world.run("./recipe").says("installed rattler-build").success(), "12");
    assert_eq!(world.run("./recipe").hit(), "12");
    assert!(installed(&world.prepare("./recipe")).iter().any(|package| package.starts_with("total-1.0-")));
    world.write("src/numbers.json", "[10, 11]");
    assert_eq!(world.ok("./recipe"), "42");
}
