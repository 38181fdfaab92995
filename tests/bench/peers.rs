//! The programs that we are compared with, and the wheels that they and the channels are made from.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::channel::sha256;
use crate::inputs::output;

const MISE: &str = "@jdxcode/mise-linux-x64";

/// Downloaded once, and kept in cargo's target folder.
pub struct Peers(PathBuf);

impl Peers {
    pub fn fetch() -> Self {
        let peers = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join("peers"));
        let done = peers.0.join("fetched");
        if done.exists() {
            return peers;
        }
        output(Command::new("python3").args(["-m", "venv", "--clear"]).arg(&peers.0));
        let pip = |line: &str| {
            output(
                Command::new(peers.program("pip")).current_dir(&peers.0).arg("--quiet").args(line.split(' ')),
            )
        };
        pip("install py-rattler uv dotslash");
        pip("download --only-binary=:all: --dest=wheels/ruff ruff");
        pip("download --only-binary=:all: --dest=wheels/black --platform=any black");
        pip("download --only-binary=:all: --dest=wheels/jupyterlab jupyterlab");
        ["ruff", "jupyterlab"]
            .iter()
            .flat_map(|tool| peers.wheels(tool))
            .for_each(|wheel| peers.publish(&wheel));
        if cfg!(all(target_os = "linux", target_arch = "x86_64"))
            && let Ok(packed) =
                Command::new("npm").args(["pack", "--silent", MISE]).current_dir(&peers.0).output()
        {
            let archive = String::from_utf8(packed.stdout).unwrap();
            output(
                Command::new("tar")
                    .args(["-xf", archive.trim(), "--strip-components=1"])
                    .current_dir(&peers.0),
            );
        }
        fs::write(done, "").unwrap();
        peers
    }

    pub fn program(&self, name: &str) -> PathBuf {
        self.0.join("bin").join(name)
    }

    /// Those of a tool and of its dependencies.
    pub fn wheels(&self, tool: &str) -> Vec<PathBuf> {
        fs::read_dir(self.0.join("wheels").join(tool)).unwrap().map(|wheel| wheel.unwrap().path()).collect()
    }

    /// The folder to serve as a PyPI index.
    pub fn index(&self) -> PathBuf {
        self.0.join("index")
    }

    /// With its metadata beside it (PEP 658), as on PyPI, so that resolving downloads no wheel.
    fn publish(&self, wheel: &Path) {
        let file = wheel.file_name().unwrap().to_str().unwrap();
        let folder =
            self.index().join(file.split('-').next().unwrap().to_lowercase().replace(['_', '.'], "-"));
        let mut archive = zip::ZipArchive::new(File::open(wheel).unwrap()).unwrap();
        let mut metadata = Vec::new();
        for index in 0..archive.len() {
            let mut member = archive.by_index(index).unwrap();
            let path = member.enclosed_name().unwrap();
            if path.iter().count() == 2 && path.to_str().unwrap().ends_with(".dist-info/METADATA") {
                member.read_to_end(&mut metadata).unwrap();
            }
        }
        fs::create_dir_all(&folder).unwrap();
        fs::hard_link(wheel, folder.join(file)).unwrap();
        let page =
            format!("<a href=\"{file}\" data-core-metadata=\"sha256={}\">{file}</a>", sha256(&metadata));
        fs::write(folder.join("index.html"), page).unwrap();
        fs::write(folder.join(format!("{file}.metadata")), metadata).unwrap();
    }
}
