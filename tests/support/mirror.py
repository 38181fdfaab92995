#!/usr/bin/env python3
"""Makes local channels of real conda-forge packages, which micromamba downloads.

DIR/small/conda-forge lists the downloaded packages alone, so whatever solves there installs.
A run adds to what DIR has, and downloads only what is new. The packages suit this machine.
"""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

CHANNEL = "conda-forge"
SECTIONS = ("packages", "packages.conda")
Json = dict[str, Any]


def micromamba(root: Path, packages: Path, arguments: list[str]) -> str:
    """Runs `micromamba create`, with `packages` as its cache."""
    # An override would pick packages for another machine than the one that installs them.
    variables = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("CONDA_OVERRIDE_")
    }
    variables |= {
        "MAMBA_ROOT_PREFIX": str(root / "micromamba"),
        "CONDA_PKGS_DIRS": str(packages),
        # We read the whole index from its cache.
        "MAMBA_USE_SHARDED_REPODATA": "false",
        # As conda and conda-exec do.
        "MAMBA_ADD_PIP_AS_PYTHON_DEPENDENCY": "true",
    }
    command = ["micromamba", "create", "--yes", "--no-rc", "--name", "mirror"]
    done = subprocess.run(
        command + arguments, env=variables, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        sys.exit(f"micromamba {' '.join(arguments)}:\n{done.stdout}{done.stderr}")
    return done.stdout


def solve(root: Path, specs: str) -> list[Json]:
    arguments = ["--dry-run", "--json", "--override-channels", "--channel", CHANNEL]
    # One run's solves should all see the same index.
    arguments += ["--repodata-ttl", "3600", *specs.split()]
    plan = json.loads(micromamba(root, root / "micromamba/index", arguments))
    return list(plan["actions"]["LINK"])


def download(root: Path, records: list[Json]) -> None:
    """Adds the archives that the small channel lacks."""
    small = root / "small" / CHANNEL
    places = {small / record["subdir"] / record["fn"]: record for record in records}
    missing = {place: record for place, record in places.items() if not place.exists()}
    if not missing:
        return
    print(f"Downloading {len(missing)} packages", file=sys.stderr)
    # micromamba also unpacks them, which takes several times the room.
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        urls = [f"{record['url']}#{record['md5']}" for record in missing.values()]
        listing = Path(scratch, "explicit.txt")
        listing.write_text("\n".join(["@EXPLICIT", *urls, ""]))
        arguments = ["--download-only", "--quiet", "--file", str(listing)]
        micromamba(root, Path(scratch), arguments)
        names = {place.name: place for place in missing}
        for folder, subfolders, files in os.walk(scratch):
            if "info" in subfolders:
                subfolders.clear()
            for name in names.keys() & files:
                names[name].parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).rename(names[name])
    if lost := [place.name for place in missing if not place.exists()]:
        sys.exit(f"micromamba left no archive for {', '.join(lost)}")


def cached_indexes(root: Path) -> dict[str, Json]:
    """Each subdir's repodata.json, as the channel served it to micromamba."""
    indexes = {}
    for state in (root / "micromamba/index/cache").glob("*.state.json"):
        subdir = json.loads(state.read_bytes())["url"].split("/")[-2]
        index = state.with_name(state.name.removesuffix(".state.json") + ".json")
        indexes[subdir] = json.loads(index.read_bytes())
    if "noarch" not in indexes:
        sys.exit("micromamba has cached no repodata.json")
    return indexes


def write_index(folder: Path, index: Json) -> bytes:
    folder.mkdir(parents=True, exist_ok=True)
    content = json.dumps(index, separators=(",", ":")).encode()
    # A test may be reading the old one.
    (folder / "repodata.new").write_bytes(content)
    (folder / "repodata.new").replace(folder / "repodata.json")
    return content


def write_small(folder: Path, index: Json) -> None:
    present = {path.name for path in folder.glob("*")}
    small = {"info": {"subdir": folder.name}, "repodata_version": 1}
    for section in SECTIONS:
        records = index.get(section, {})
        small[section] = {
            name: records[name] for name in sorted(present & set(records))
        }
    write_index(folder, small)


def write_whole(folder: Path, index: Json, small: Path) -> None:
    import zstandard

    content = write_index(folder, index)
    (folder / "repodata.json.zst").write_bytes(zstandard.compress(content))
    for archive in [*small.glob("*.conda"), *small.glob("*.tar.bz2")]:
        if not (folder / archive.name).exists():
            os.link(archive, folder / archive.name)


def write_shards(folder: Path, index: Json) -> None:
    """The index as CEP 16 has it: a file for each name, and a list of their hashes."""
    import msgpack
    import zstandard

    shards: dict[str, Json] = defaultdict(lambda: {key: {} for key in SECTIONS})
    for section in SECTIONS:
        for file_name, record in index.get(section, {}).items():
            shards[record["name"]][section][file_name] = {
                key: bytes.fromhex(value)
                if value and key in ("md5", "sha256")
                else value
                for key, value in record.items()
            }

    compressor = zstandard.ZstdCompressor()
    shutil.rmtree(folder / "shards", ignore_errors=True)
    (folder / "shards").mkdir()
    hashes = {}
    for name, shard in shards.items():
        content = compressor.compress(msgpack.packb(shard))
        digest = hashlib.sha256(content)
        (folder / "shards" / f"{digest.hexdigest()}.msgpack.zst").write_bytes(content)
        hashes[name] = digest.digest()
    info = {"subdir": folder.name, "base_url": "", "shards_base_url": "./shards/"}
    content = msgpack.packb({"version": 1, "info": info, "shards": hashes})
    (folder / "repodata_shards.msgpack.zst").write_bytes(compressor.compress(content))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", metavar="DIR", type=Path)
    parser.add_argument(
        "environments",
        metavar="SPECS",
        nargs="+",
        help="one environment's specs, with spaces between them",
    )
    parser.add_argument(
        "--whole-index",
        action="store_true",
        help="also put the archives under conda-forge's whole index: in DIR/full as"
        " JSON and zstd, and in DIR/sharded with shards as well. A solve there may pick"
        " an archive that is absent. Needs msgpack and zstandard from PyPI",
    )
    options = parser.parse_intermixed_args()
    if shutil.which("micromamba") is None:
        sys.exit("micromamba has to be on PATH")
    root = options.root.resolve()
    root.mkdir(parents=True, exist_ok=True)

    plans = [solve(root, specs) for specs in options.environments]
    download(root, [record for plan in plans for record in plan])
    for subdir, index in cached_indexes(root).items():
        small, full, sharded = (
            root / kind / CHANNEL / subdir for kind in ("small", "full", "sharded")
        )
        write_small(small, index)
        if options.whole_index:
            write_whole(full, index, small)
            write_whole(sharded, index, small)
            write_shards(sharded, index)


if __name__ == "__main__":
    main()
