"""The files that repeat a name or a version agree."""

import runpy
import sys

import pytest
from rattler_build import JinjaConfig, PlatformConfig, RenderConfig, Stage0Recipe, VariantConfig
from support import CARGO, PACKAGING

SUBDIRS = list(runpy.run_path(PACKAGING / "build.py")["SUBDIRS"].values())


def test_binstall_asks_for_the_archives_that_are_built():
    overrides = CARGO["metadata"]["binstall"]["overrides"].values()
    names = [override["pkg-url"].rsplit("/", 1)[1] for override in overrides]
    assert names == [f"conda-exec-{subdir}.tar.gz" for subdir in SUBDIRS]


@pytest.mark.parametrize("subdir", SUBDIRS)
def test_the_recipe_renders_to_one_package_of_the_crates_version(subdir):
    platform = PlatformConfig(target_platform=subdir, build_platform=subdir, host_platform=subdir)
    variants = VariantConfig.from_file_with_context(PACKAGING / "recipe/variants.yaml", JinjaConfig(platform))
    recipe = Stage0Recipe.from_file(PACKAGING / "recipe/recipe.yaml")
    (variant,) = recipe.render(variants, RenderConfig(platform))
    assert str(variant.recipe.package.version) == CARGO["version"]


@pytest.mark.parametrize("base", ["https://me:s3cret@mirror.test", "https://mirror.test/'; ls '"])
def test_only_a_plain_address_is_written_into_the_installers(user, base):
    result = user.run(sys.executable, PACKAGING / "build.py", "installers", "--out", ".", "--base", base)
    assert result.returncode == 1 and "plain http(s) address" in result.stderr
    assert list(user.home.iterdir()) == []
