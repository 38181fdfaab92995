//! Credentials reach their own host, and nothing else.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::channel::{Package, tool};
use crate::server::{NOBODY, Reply, Server};
use crate::world::World;

const SECRET: &str = "hunter2";
/// `me:hunter2`
const BASIC: &str = "Basic bWU6aHVudGVyMg==";

/// A sharded channel at `/channel` that wants the secret in any of its forms.
fn private() -> (World, Server) {
    let mut world = World::new([tool("app", "1").noarch()]);
    world.channel.shard();
    let server = Server::with(&world.root, |request| {
        match (request.target.strip_prefix("/t/hunter2"), request.header("authorization")) {
            (Some(path), _) => Reply::FileAt(path.into()),
            (_, Some(BASIC | "Bearer hunter2")) => Reply::FileWith("Set-Cookie: session=hunter2"),
            _ => Reply::Status(401),
        }
    });
    world.set("CONDA_CHANNELS", format!("{}/channel", server.url));
    (world, server)
}

/// Runs, locks and lists, and looks for the secret in all that is printed or stored.
#[track_caller]
fn assert_works_without_leaking(world: &World, flags: &str) {
    let lines = [
        "-v app",
        "-v --dry-run --json app",
        "-v --lock --lock-file app.lock app",
        "--list --json",
        "--list --packages",
        "--logs",
        "--show-config",
    ];
    for line in lines {
        let outcome = world.run(&format!("{flags} {line}"));
        assert!(!(outcome.success() + &outcome.stderr()).contains(SECRET), "{outcome}");
    }
    for file in [world.files_in("cache"), world.files_in("app.lock")].concat() {
        let stored =
            format!("{file} {}", String::from_utf8_lossy(&std::fs::read(world.path(&file)).unwrap()));
        assert!(!stored.contains(SECRET) && !stored.contains(&BASIC[6..20]), "{file}");
    }
    world.remove("cache");
    assert_eq!(world.ok(&format!("{flags} --locked --lock-file app.lock app")), "app 1");
}

#[test]
fn in_the_url() {
    for form in [
        "http://me:hunter2@HOST/channel",
        "http://me:hunter%32@HOST/channel",
        "http://HOST/t/hunter2/channel",
    ] {
        let (mut world, server) = private();
        world.unset("CONDA_CHANNELS");
        assert_works_without_leaking(
            &world,
            &format!("-c {}", form.replace("HOST", &server.url["http://".len()..])),
        );
    }
}

#[test]
fn in_a_channel_alias_from_a_variable_and_never_in_the_key() {
    let (mut world, server) = private();
    world
        .condarc(&format!("channels: [channel]\nchannel_alias: {}/t/${{TOKEN}}", server.url))
        .set("TOKEN", SECRET);
    assert_works_without_leaking(&world, "");
    world.ok("app");
    assert_eq!(world.set("TOKEN", "rotated").run("app").hit(), "app 1");
}

#[test]
fn in_netrc() {
    let (world, _server) = private();
    world.run("app").fails(1, "401 Unauthorized");
    world.write("home/.netrc", "# mine\r\nmachine other login a password b\r\nmachine 127.0.0.1\r\n  login me\r\n  password hunter2\r\n");
    assert_works_without_leaking(&world, "");
}

#[test]
fn in_an_anaconda_token_file() {
    let (mut world, server) = private();
    world.write(
        &format!("binstar/data/{}.token", server.url.replace(':', "%3A").replace('/', "%2F")),
        "hunter2\n",
    );
    world.set("BINSTAR_CONFIG_DIR", world.path("binstar"));
    assert_works_without_leaking(&world, "");
    world.condarc("add_anaconda_token: false").run("app").fails(1, "401");
}

#[test]
fn in_rattlers_file() {
    for login in [
        r#"{"BearerToken": "hunter2"}"#,
        r#"{"CondaToken": "hunter2"}"#,
        r#"{"BasicHTTP": {"username": "me", "password": "hunter2"}}"#,
    ] {
        let (mut world, _server) = private();
        let file = world
            .write("auth.json", format!(r#"{{"s3://b": {{"S3Credentials": {{}}}}, "127.0.0.1": {login}}}"#));
        assert_works_without_leaking(world.set("RATTLER_AUTH_FILE", file), "");
    }
    let (world, _server) = private();
    world.write("home/.rattler/credentials.json", r#"{"127.0.0.1": hunter2}"#);
    assert!(!world.run("app").fails(1, "credentials.json, line 1").stderr().contains(SECRET));
}

#[test]
fn a_redirect_keeps_them_on_their_host_and_drops_them_elsewhere() {
    let mut world = World::new([tool("app", "1").noarch()]);
    let storage = Server::serve(&world.root);
    let elsewhere = storage.url.clone();
    let front = Server::with(&world.root, move |request| {
        match (request.header("authorization"), request.target.split_once("/channel")) {
            (Some(BASIC), Some(("/moved", path))) => Reply::Redirect(format!("{elsewhere}/channel{path}")),
            (Some(BASIC), Some((_, path))) => Reply::Redirect(format!("/moved/channel{path}")),
            _ => Reply::Status(401),
        }
    });
    world.set("CONDA_CHANNELS", format!("{}/t/hunter2/channel", front.url.replace("//", "//me:hunter2@")));
    assert_eq!(world.ok("app"), "app 1");
    let received = format!("{:?}", storage.take());
    assert!(
        received.contains("app-1-0.conda")
            && !received.contains("authorization")
            && !received.contains(SECRET),
        "{received}"
    );
}

#[test]
fn a_token_that_is_a_way_to_another_channel_is_refused() {
    let (mut world, server) = private();
    let url = &server.url;
    world.condarc(&format!("allowlist_channels: ['{url}/channel']"));
    for token in ["..%2F..%2Ftheirs", "..%5C..%5Ctheirs", "..%252Ftheirs", "..;"] {
        world.run(&format!("-O -c {url}/channel/t/{token} app")).fails(1, "one plain path segment");
        world
            .run(&format!("{url}/channel/t/{token}/noarch/app-1-0.conda"))
            .fails(1, "one plain path segment");
        world.write("conda-exec.toml", format!("channels = ['{url}/channel/t/{token}']\ntools.app = '*'"));
        world.run("app").fails(1, "one plain path segment");
    }
    assert!(server.take().is_empty());
}

#[test]
fn outside_a_channel_t_is_a_folder_like_any_other() {
    let world = World::new([]);
    let server = Server::serve(&world.root);
    for name in ["one", "two"] {
        let package = Package::new("app", "1").command("app", &format!("echo {name}")).noarch();
        world.write(&format!("t/{name}/app-1-0.conda"), package.archive());
        assert_eq!(world.ok(&format!("{}/t/{name}/app-1-0.conda", server.url)), name);
    }
}

#[test]
fn those_that_only_a_package_url_has_reach_its_download() {
    let (mut world, server) = private();
    // The index is open, and sends us to the private server with a token.
    let base_url = format!("{}/t/{SECRET}/channel/noarch", server.url);
    let open = world.other_channel("open", [tool("app", "1").noarch()]);
    open.edit("noarch", |index| index["info"]["base_url"] = base_url.as_str().into());
    world.set("CONDA_CHANNELS", open.path()).ok("--lock --lock-file app.lock app");
    let lock = world.read("app.lock");
    assert!(!lock.contains(SECRET) && lock.contains(&server.url), "{lock}");

    world.remove("cache");
    world.run("--locked --lock-file app.lock app").fails(1, "401");
    world.write("app.lock", lock.replace(&server.url, &format!("{}/t/{SECRET}", server.url)));
    assert_eq!(world.ok("--locked --lock-file app.lock app"), "app 1");
    world.remove("cache");
    assert_eq!(world.ok(&format!("{base_url}/app-1-0.conda")), "app 1");
    assert!(!world.ok("--list --json --packages").contains(SECRET));
}

#[test]
fn a_scripts_own_channel_lets_its_lock_in() {
    let (mut world, server) = private();
    let block = format!(
        "# channels = ['{}/t/{SECRET}/channel']\n# entrypoint = 'app'\n# dependencies.app = '*'",
        server.url
    );
    world.write("a.sh", format!("# /// conda-script\n{block}\n# /// end-conda-script\n"));
    assert_eq!(world.unset("CONDA_CHANNELS").ok("--lock ./a.sh"), "app 1");
    assert!(!world.read("a.sh.conda-exec.lock").contains(SECRET));
    world.remove("cache");
    assert_eq!(world.ok("--locked ./a.sh"), "app 1");
}

#[test]
fn errors_do_not_show_them() {
    let world = World::new([]);
    let nobody = NOBODY.replace("//", "//me:hunter2@");
    for line in [
        format!("-c {nobody}/t/hunter2/c app"),
        format!("{nobody}/c::app>>1"),
        format!("{nobody}/app-1-0.conda?signature=hunter2"),
        format!("{nobody}/app.py"),
        format!("--list a {nobody}"),
        "-c http://me:hunter2/x@127.0.0.1:1/c app".into(),
        "-c me:hunter2@127.0.0.1/c app".into(),
    ] {
        let outcome = world.run(&line);
        assert!(!outcome.output.status.success() && !outcome.stderr().contains(SECRET), "{outcome}");
    }
}

#[test]
fn any_password_is_in_no_output_and_no_file() {
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(23), 0);
    let special: Vec<_> = " \"`'@:;,[]<>&=*!^|(é/?#".chars().collect();
    for first in special.clone() {
        let password = format!("hunter{first}hunter{}hunter", random.choice(&special).unwrap());
        let world = World::new([tool("app", "1").noarch()]);
        let expected = format!("Basic {}", BASE64_STANDARD.encode(format!("me:{password}")));
        let server = Server::with(&world.root, move |request| {
            if request.header("authorization") == Some(&expected) { Reply::File } else { Reply::Status(401) }
        });
        let channel = format!("{}/channel", server.url.replace("//", &format!("//me:{password}@")));
        let (spec, archive) = (format!("{channel}::app@1"), format!("{channel}/noarch/app-1-0.conda"));
        let run = |words: &[&str]| {
            let outcome = world.finish(world.command("-v").args(words).spawn().unwrap());
            assert!(!(outcome.stdout() + &outcome.stderr()).contains("hunter"), "{password}: {outcome}");
            outcome.output.status.success()
        };
        let works = !password.contains(['/', '?', '#']);
        for words in [
            &["--lock", "--lock-file", "app.lock", "-c", &channel, "app"][..],
            &["--add", "-c", &channel, "app"],
            &["--add", &spec],
            &["--dry-run", "--json", &archive],
        ] {
            assert_eq!(run(words), works, "{words:?}");
        }
        run(&["--install", &archive]);
        run(&["--show-config", "-c", &channel]);
        run(&[&format!("{channel}::app>>1")]);
        run(&["--offline", &format!("pypi:x @ {channel}/x-1.zip")]);
        run(&["--logs", &channel]);
        assert!(run(&["--list"]) && run(&["--list", "--packages", "--json"]));
        for text in ["me:hunter", "hunter%", "hunter@"] {
            assert_eq!(world.files_with(text, &["."]), [""; 0], "{password}");
        }
        accepted += usize::from(works);
    }
    assert!(accepted > 10, "{accepted}");
}
