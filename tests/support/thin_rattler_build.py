"""`rattler-build build` on py-rattler-build's engine, with the flags that conda-exec passes."""

import argparse
import os
import sys
import warnings
from datetime import datetime

from rattler_build import RattlerBuildError
from rattler_build.cli_api import build_recipes


def main() -> int:
    parser = argparse.ArgumentParser(prog="rattler-build", allow_abbrev=False)
    parser.add_argument("command", choices=["build"])
    parser.add_argument("--recipe", required=True)
    parser.add_argument("-c", "--channel", action="append")
    parser.add_argument("-m", "--variant-config", action="append")
    parser.add_argument("--allow-insecure-host", action="append")
    parser.add_argument("--exclude-newer", type=datetime.fromisoformat)
    for flag in ["--output-dir", "--test", "--channel-priority", "--target-platform"]:
        parser.add_argument(flag)
    for flag in ["--no-build-id", "--no-include-recipe"]:
        parser.add_argument(flag, action="store_true")
    options = vars(parser.parse_args())
    del options["command"]
    recipe = options.pop("recipe")

    warnings.simplefilter("ignore", DeprecationWarning)
    try:
        build_recipes(
            [recipe], auth_file=os.environ.get("RATTLER_AUTH_FILE"), **options
        )
    except RattlerBuildError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
