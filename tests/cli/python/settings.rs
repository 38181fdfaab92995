//! Which of the user's settings reach uv.

use super::*;
use crate::tls;

#[test]
#[ignore = "needs python3 and uv"]
fn of_the_users_uv_settings_only_the_indexes_apply() {
    let (mut world, index) = world();
    add_wheel(&world, "top", "2", PURE, "Requires-Dist: base\n");
    write_script(&world, "dependencies = ['top']");
    world.unset("UV_NO_CONFIG").unset("UV_DEFAULT_INDEX");
    world.set("XDG_CONFIG_DIRS", world.path("etc"));
    world.set("UV_NO_BINARY", "1").set("UV_OVERRIDE", "missing.txt").set("UV_SYSTEM_PYTHON", "1");
    let (url, outside) = (&index.url, world.path("outside"));
    let unwanted = "resolution = 'lowest'\noverride-dependencies = ['base==9']\nexclude-newer = '2001-01-01'";
    let pip = format!("[pip]\ntarget = '{}'\nno-deps = true\nuniversal = true", outside.display());
    let (users, up) = if cfg!(windows) {
        ("home/AppData/Roaming/uv/uv.toml", "../../../..")
    } else {
        ("home/.config/uv/uv.toml", "../../..")
    };
    for (file, content) in [
        ("etc/uv/uv.toml", format!("{unwanted}\n{pip}\nindex-url = '{url}'")),
        (users, format!("\u{FEFF}[[index]]\r\nurl = '{url}'\r\ndefault = true\r\n{pip}")),
        (users, format!("no-index = true\nfind-links = ['{up}/index/top', '{up}/index/base']")),
    ] {
        world.write(file, content);
        assert_eq!(
            world.run("a.py").says("uv.toml: exclude-newer does not apply").success(),
            "base 2; top 2;"
        );
    }
    assert!(!outside.exists());
    world.write("etc/uv/uv.toml", "\nindex-url = = 'https://me:hunter2@h'");
    assert!(!world.run("a.py").fails(1, "uv.toml, line 2: bad TOML").stderr().contains("hunter2"));
}

#[test]
#[ignore = "needs python3 and uv"]
fn pips_files_are_found_and_ranked_as_pip_does() {
    let (mut world, _index) = world();
    write_script(&world, "dependencies = ['plus']");
    let folders = std::env::join_paths(["first", "second"].map(|name| world.path(name))).unwrap();
    world
        .unset("UV_NO_CONFIG")
        .unset("UV_DEFAULT_INDEX")
        .unset("PIP_CONFIG_FILE")
        .set("XDG_CONFIG_DIRS", folders);
    // It names no index, so it must not hide pip's.
    let settings = if cfg!(windows) { "home/AppData/Roaming" } else { "home/.config" };
    world.write(&format!("{settings}/uv/uv.toml"), "index-strategy = 'first-index'");
    // Should a file be missed, or the machine's name another index, that stays out of reach.
    world.set("HTTPS_PROXY", crate::server::NOBODY).set("HTTP_PROXY", crate::server::NOBODY);
    let (file, lowest_first): (_, &[_]) = if cfg!(windows) {
        ("pip.ini", &["etc/pip", "home/pip", "home/AppData/Roaming/pip", "named"])
    } else {
        ("pip.conf", &["first/pip", "second/pip", "home/.pip", "home/.config/pip", "named"])
    };
    world.set("UV_NO_SYSTEM_CONFIG", "1").set("PIP_CONFIG_FILE", format!("named/{file}"));
    for (folder, version) in lowest_first.iter().zip(2..) {
        add_wheel_to(&world, folder, "plus", &version.to_string(), PURE, "");
        // Above the machine's own file, which may set the same under `[global]`.
        let settings = format!("[install]\nindex-url = {}", file_url(&world.path(folder)));
        world.write(&format!("{folder}/{file}"), settings);
        assert_eq!(world.ok("a.py"), format!("plus {version};"));
    }
}

/// A world whose index is behind a private authority, and whose uv notes its variables.
fn secure(wants_client_certificate: bool) -> (World, String) {
    let mut world = tls::secure(wants_client_certificate, rcgen::IsCa::NoCa);
    let index = world.shell("echo $CONDA_CHANNELS/index").success();
    add_wheel_to(&world, "channel/index", "plus", "1", PURE, "");
    world.channel.add(real_python().0);
    world.channel.add(conda_uv("1", r#"env > "$HOME/seen""#));
    world
        .set("CONDA_CHANNELS", world.path("channel"))
        .set("UV_DEFAULT_INDEX", &index)
        .set("UV_HTTP_RETRIES", "0");
    write_script(&world, "dependencies = ['plus']");
    (world, index)
}

#[test]
#[ignore = "needs python3 and uv"]
fn uv_trusts_what_conda_or_pip_is_told_to() {
    let (mut world, index) = secure(false);
    world.condarc("ssl_verify: truststore").run("a.py").fails(1, "certificate");
    let seen = world.read("home/seen");
    assert!(seen.contains("UV_NATIVE_TLS=1") != seen.contains("UV_SYSTEM_CERTS=1"), "{seen}");
    assert!(!world.run("-v a.py").stderr().contains("deprecated"));
    assert_eq!(world.condarc("ssl_verify: false").run("a.py").says("ssl_verify is off").success(), "plus 1;");
    assert_eq!(world.condarc("ssl_verify: @ROOT@/certs").ok("--no-cache a.py"), "plus 1;");
    assert_eq!(world.condarc("").set("SSL_CERT_FILE", "certs/ca.pem").ok("--no-cache a.py"), "plus 1;");

    world.unset("SSL_CERT_FILE").unset("UV_DEFAULT_INDEX").set("PIP_CONFIG_FILE", "pip.conf");
    for setting in ["cert = certs/ca.pem", "trusted-host = 127.0.0.1"] {
        world.write("pip.conf", format!("[install]\nindex-url = {index}\n{setting}"));
        assert_eq!(world.ok("--no-cache a.py"), "plus 1;");
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn uv_presents_the_client_certificate() {
    let (mut world, _) = secure(true);
    let trust = "ssl_verify: @ROOT@/certs/ca.pem";
    world.condarc(trust).run("a.py").fails(1, "cannot resolve");
    world.condarc(&format!("{trust}\nclient_ssl_cert: client.pem\nclient_ssl_cert_key: client.key"));
    assert_eq!(world.ok("a.py"), "plus 1;");
    assert_eq!(world.files_with("PRIVATE KEY", &["tmp", "cache/pypi-v1"]), [""; 0]);
}
