//! Runs that start from an empty cache.

use std::fs;
use std::path::Path;

use crate::cases::Bench;
use crate::inputs::{self, output};
use crate::link::Link;
use crate::measure::{Contender, compare};
use crate::server::{Reply, Server};

const LAB: &str = "--from jupyterlab jupyter-lab --version";
/// Installs the same, and starts next to nothing.
const INSTALL: &str = "--from jupyterlab python --version";

pub fn small(bench: &Bench) {
    let (url, index) = (Server::serve(&bench.channel).url, Server::serve(&bench.peers.index()).url);
    compare(
        "First run of ruff",
        31,
        vec![
            bench.py_rattler(&url, "ruff ruff"),
            bench.cold(&url, "ruff --version"),
            bench.cold_uvx(&index, "ruff --version"),
        ],
    );
    compare(
        "First run of black",
        15,
        vec![bench.py_rattler(&url, "black black"), bench.cold(&url, "black --version")],
    );
}

pub fn large(bench: &Bench, channel: &Path) {
    let far = Link { round_trip_ms: 50, megabits: None };
    for (link, place, line, rounds) in [
        (Link::default(), "on loopback", INSTALL, 11),
        (far, "50 ms away", INSTALL, 11),
        (Link::default(), "on loopback", LAB, 9),
    ] {
        let (url, index) = (link.serve(channel), link.serve(&bench.peers.index()));
        let words: Vec<_> = line.split(' ').collect();
        compare(
            &format!("{line}, {place}"),
            rounds,
            vec![
                bench.py_rattler(&url, &words[1..3].join(" ")),
                bench.cold(&url, line),
                bench.cold_uvx(&index, line),
            ],
        );
    }

    let near = Server::serve(channel).url;
    let ours = |home: &str, line: &str| bench.on_channel(home, &near, line);
    let warm = || Contender::new("a warm start", ours("large", LAB));
    output(&mut ours("large", "--prepare jupyterlab"));

    let slow = Link { round_trip_ms: 0, megabits: Some(100.0) };
    let (url, index) = (slow.serve(channel), slow.serve(&bench.peers.index()));
    let mut download =
        Contender { name: "installing alone, without bytecode".into(), ..bench.cold(&url, INSTALL) };
    download.command.env("PYTHONDONTWRITEBYTECODE", "1");
    compare(
        &format!("{LAB}, over 100 Mbit/s"),
        3,
        vec![
            bench.py_rattler(&url, "jupyterlab jupyter-lab"),
            bench.cold(&url, LAB),
            bench.cold_uvx(&index, LAB),
            download,
            warm(),
        ],
    );

    let after_first_run = |name: &str, line: &str| Contender {
        before: Some(ours("cold", LAB)),
        ..Contender::new(name, ours("cold", line)).without(bench.root.join("cold"))
    };
    compare(
        "jupyterlab with six, after one run without",
        7,
        vec![
            warm(),
            after_first_run("linking and the first start", &format!("--with six {LAB}")),
            after_first_run("linking alone", &format!("--with six {INSTALL}")),
        ],
    );
    compare(
        "--prepare jupyterlab",
        3,
        vec![
            Contender::new("from an empty cache", ours("cold", "--prepare jupyterlab"))
                .without(bench.root.join("cold")),
            Contender::new("with its packages stored", ours("large", "--prepare jupyterlab"))
                .without(bench.root.join("large/envs")),
        ],
    );
}

pub fn solves(bench: &Bench, index: &inputs::Index) {
    let folder = bench.root.join("index");
    let sharded = Server::serve(&folder);
    let plain = Server::with(&folder, |request| {
        if request.target.contains("shards") { Reply::Status(404) } else { Reply::File }
    });
    let given = index.values().map(Vec::len).sum();
    for (size, rounds) in [(given, 31), (150_000, 31), (1_500_000, 7)] {
        inputs::write_index(index, size, &folder);
        for (kind, server) in [("plain", &plain), ("sharded", &sharded)] {
            compare(
                &format!("--dry-run jupyterlab, {size} records, {kind}"),
                rounds,
                vec![
                    bench.py_rattler(&server.url, "jupyterlab"),
                    bench.cold(&server.url, "--dry-run jupyterlab"),
                ],
            );
        }
        fs::remove_dir_all(&folder).unwrap();
    }
}
