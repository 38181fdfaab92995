//! The place that is checked is the place that a server is asked for.

use percent_encoding::percent_decode_str;

use crate::channel::tool;
use crate::server::{Reply, Server};
use crate::world::World;

const PIECES: [&str; 16] = [
    "",
    "",
    "/",
    "/.",
    "/../theirs",
    "/../mine",
    "/..%2Ftheirs",
    "/%2e%2e%5Ctheirs",
    "/..%252Ftheirs",
    "/..;/theirs",
    "/t/..%2F..%2Ftheirs",
    "/t/token",
    "/../%74heirs",
    "/../THEIRS;a",
    "?to=theirs",
    "#x",
];

/// The folders of a path for a server that decodes all that it can, and knows tokens.
fn folders(target: &str) -> Vec<String> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let path = decode(&decode(target.split('?').next().unwrap())).replace("/t/token", "");
    let mut folders = Vec::new();
    for segment in path.split(['/', '\\']).map(|segment| segment.split(';').next().unwrap()) {
        match segment {
            "" | "." => {}
            ".." => _ = folders.pop(),
            _ => folders.push(segment.to_lowercase()),
        }
    }
    folders
}

/// Names `mine` with random pieces after it in every way, and calls `check` for each request that results.
fn for_any_url(condarc: &str, is_waived: bool, check: impl Fn(&str) -> bool) {
    let mut world = World::new([]);
    for name in ["mine", "theirs"] {
        world.other_channel(name, [tool("a", "1").noarch()]);
    }
    let server = Server::with(&world.root, |request| {
        Reply::FileAt(format!("/{}", folders(&request.target).join("/")))
    });
    let (url, mine) = (&server.url, format!("{}/mine", server.url));
    world.condarc(&format!("channels: [{mine}]\nchannel_alias: {url}\n{condarc}"));
    world.write("conda-exec.toml", "tools.a = '*'");
    world.ok("--lock");
    let lock = world.set("CONDA_EXEC_TRUST", is_waived.to_string()).read("conda-exec.lock");

    let (mut random, mut asked) = (fastrand::Rng::with_seed(23), 0);
    for round in 0..120 {
        let tail: String = (0..random.usize(1..3)).map(|_| random.choice(PIECES).unwrap()).collect();
        let channel = format!("{mine}{tail}");
        let entry = match round % 6 {
            0 => format!("channels = ['{channel}']"),
            1 => format!("channels = ['mine{tail}']"),
            2 => format!("from = '{channel}::a'"),
            3 => format!("from = \"a[channel='{channel}']\""),
            4 => format!("from = '{mine}/noarch/..%2F..{tail}%2Fnoarch%2Fa-1-0.conda'"),
            _ => String::new(),
        };
        world.write("conda-exec.toml", format!("[tools.a]\n{entry}\n"));
        world.write("conda-exec.lock", lock.replace(&mine, &channel));
        server.take();
        let outcome = world.run("--no-cache a");
        for request in server.take() {
            asked += 1;
            assert!(check(&request.target), "{entry} with {channel} asked for {}: {outcome}", request.target);
        }
    }
    assert!(asked > 20, "{asked}");
}

#[test]
fn without_consent_only_the_users_channel_is_asked_and_as_the_user_would() {
    for_any_url("", false, |target| {
        folders(target)[0] == "mine" && !target.contains('?') && !target.contains("/t/")
    });
}

#[test]
fn only_an_allowed_channel_is_asked() {
    for_any_url("allowlist_channels: [mine]", true, |target| folders(target)[0] == "mine");
}

#[test]
fn a_denied_channel_is_never_asked() {
    for_any_url("denylist_channels: [theirs]", true, |target| folders(target)[..2] != ["theirs", "noarch"]);
}

#[test]
fn a_token_in_a_channels_name_is_a_credential() {
    let mut world = World::new([]);
    world.other_channel("t/hunter2/private", [tool("a", "1")]);
    let server = Server::serve(&world.root);
    world.set("CONDA_CHANNEL_ALIAS", &server.url).ok("--add -c t/hunter2/private a");
    assert_eq!(world.ok("-c t/hunter2/private a"), "a 1");
    assert_eq!(
        world.files_with("hunter2", &["cache", "home", "conda-exec.toml", "conda-exec.lock"]),
        [""; 0]
    );
}
