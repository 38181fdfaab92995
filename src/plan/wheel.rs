//! What a wheel's file name says: `name-version[-build]-python-abi-platforms.whl`.

use std::cmp::Reverse;

use rattler_conda_types::Subdir;

/// Each subdir's name in uv, and the words by which its wheels name their system and processor.
const PLATFORMS: [(&str, &str, &str, &[&str]); 7] = [
    ("linux-64", "x86_64-unknown-linux-gnu", "linux", &["x86_64"]),
    ("linux-aarch64", "aarch64-unknown-linux-gnu", "linux", &["aarch64"]),
    ("osx-64", "x86_64-apple-darwin", "macosx", &["x86_64", "universal2", "universal", "intel", "fat64"]),
    ("osx-arm64", "aarch64-apple-darwin", "macosx", &["arm64", "universal2"]),
    ("win-64", "x86_64-pc-windows-msvc", "win", &["amd64"]),
    ("win-arm64", "aarch64-pc-windows-msvc", "win", &["arm64"]),
    ("win-32", "i686-pc-windows-msvc", "win", &["win32"]),
];

pub fn uv_platform(subdir: Subdir) -> Option<&'static str> {
    PLATFORMS.iter().find(|platform| platform.0 == subdir.as_str()).map(|platform| platform.1)
}

#[derive(Clone, Copy)]
pub struct Wheel<'a> {
    build: &'a str,
    python: &'a str,
    abi: &'a str,
    platforms: &'a str,
}

impl<'a> Wheel<'a> {
    pub fn parse(file_name: &'a str) -> Option<Self> {
        match file_name.strip_suffix(".whl")?.split('-').collect::<Vec<_>>()[..] {
            [_, _, python, abi, platforms] => Some(Self { build: "", python, abi, platforms }),
            [_, _, build, python, abi, platforms] => Some(Self { build, python, abi, platforms }),
            _ => None,
        }
    }

    /// Whether it is for that system and processor, as far as we know their names.
    pub fn is_for(self, subdir: Subdir) -> bool {
        PLATFORMS.iter().filter(|platform| platform.0 == subdir.as_str()).all(|(_, _, system, processors)| {
            let fits = |tag: &str| tag.contains(system) && processors.iter().any(|name| tag.ends_with(name));
            self.platforms == "any" || self.platforms.split('.').any(fits)
        })
    }

    pub fn is_for_one_python(self) -> bool {
        !matches!(self.abi, "none" | "abi3")
    }

    /// Whether it is the same build as `other`, for an older glibc or macOS.
    pub fn is_older_twin_of(self, other: Self) -> bool {
        (self.build, self.python, self.abi) == (other.build, other.python, other.abi)
            && self.oldest_system().is_some_and(|own| Some(own) < other.oldest_system())
    }

    /// A sort key, best first: compiled before pure, then what the most machines can run,
    /// then the latest build.
    pub fn rank(self) -> impl Ord + use<'a> {
        let system = self.oldest_system().unwrap_or((u32::MAX, 0));
        let (digits, rest) =
            self.build.split_at(self.build.find(|c: char| !c.is_ascii_digit()).unwrap_or(self.build.len()));
        let build = Reverse((digits.parse::<u64>().ok(), rest));
        (self.platforms == "any", system, self.abi == "none", self.abi == "abi3", build)
    }

    fn oldest_system(self) -> Option<(u32, u32)> {
        let macos = |tag: &str| {
            let mut numbers = tag.strip_prefix("macosx_")?.split('_').map(str::parse);
            Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
        };
        self.platforms.split('.').filter_map(|tag| macos(tag).or(glibc(tag).map(|minor| (2, minor)))).min()
    }
}

/// The minor version of the oldest glibc that a wheel's name allows, if it names one.
pub fn oldest_glibc(file_name: &str) -> Option<u32> {
    file_name.strip_suffix(".whl")?.rsplit('-').next()?.split('.').filter_map(glibc).min()
}

fn glibc(tag: &str) -> Option<u32> {
    match tag.strip_prefix("manylinux")?.split('_').collect::<Vec<_>>()[..] {
        ["1", ..] => Some(5),
        ["2010", ..] => Some(12),
        ["2014", ..] => Some(17),
        ["", "2", minor, ..] => minor.parse().ok(),
        _ => None,
    }
}
