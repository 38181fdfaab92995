//! One lock for colleagues who reach the same channels at different addresses.

use super::{FILE, LOCK};
use crate::channel::{native_subdir, tool};
use crate::server::{NOBODY, Server};
use crate::world::World;

const REFUSAL: &str = "beyond your channels";
const PUBLIC: &str = "https://conda.anaconda.org/conda-forge";

/// Two servers, each of which has the channel as `conda-forge`, `remote` and `pkgs/main`.
fn world(text: &str) -> (World, Server, Server) {
    let mut world = World::new([]);
    for name in ["conda-forge", "remote", "pkgs/main"] {
        world.other_channel(&format!("site/{name}"), [tool("a", "1")]);
    }
    // Whatever is asked of the internet fails at once.
    world.unset("CONDA_CHANNELS").set("HTTPS_PROXY", NOBODY).write(FILE, text);
    let (one, other) = (Server::serve(&world.path("site")), Server::serve(&world.path("site")));
    (world, one, other)
}

fn ways_to_mirror(url: &str) -> [String; 5] {
    [
        format!("channel_alias: {url}"),
        format!("custom_channels: {{conda-forge: {}}}", url.replace("//", "//me:pw@")),
        format!("mirrored_channels: {{conda-forge: [{url}/remote]}}"),
        format!("custom_multichannels: {{conda-forge: [{url}/remote]}}"),
        format!("channel_alias: {url}\nallowlist_channels: [conda-forge]"),
    ]
}

#[test]
fn everyone_writes_the_same_lock_and_reads_it_from_their_own_server() {
    for project in ["tools.a = '*'", "channels = ['conda-forge']\ntools.a.from = 'conda-forge::a'"] {
        let (mut world, writers, readers) = world(project);
        let mut locks = Vec::new();
        for (writer, reader) in
            ways_to_mirror(&writers.url).iter().zip(ways_to_mirror(&readers.url).iter().rev())
        {
            world.condarc(writer).ok("--lock");
            world.ok("--lock --lock-file a.lock a");
            locks.push([world.read(LOCK), world.read("a.lock")]);
            writers.take();
            for line in ["--locked a", "--locked --lock-file a.lock a"] {
                world.remove("cache");
                assert_eq!(world.condarc(reader).ok(line), "a 1");
                assert_eq!((writers.take().len(), readers.take_fetched()), (0, vec!["a-1-0.conda".into()]));
            }
            world.remove(LOCK);
        }
        locks.dedup();
        assert!(
            locks.len() == 1
                && locks[0].iter().all(|lock| lock.contains(PUBLIC) && !lock.contains("127.0.0.1"))
        );
    }
}

#[test]
fn a_copy_of_defaults_is_written_as_defaults() {
    let (mut world, writers, readers) = world("tools.a = '*'");
    let settings =
        |server: &Server| format!("channels: [defaults]\ndefault_channels: [{}/pkgs/main]", server.url);
    world.condarc(&settings(&writers)).ok("--lock");
    assert!(world.read(LOCK).contains("conda: https://repo.anaconda.com/pkgs/main/"));
    assert_eq!(world.condarc(&settings(&readers)).ok("--locked a"), "a 1");
    assert_eq!(readers.take_fetched(), ["a-1-0.conda"]);
}

#[test]
fn a_channel_that_the_project_gives_as_a_url_stays_that_url() {
    let (mut world, writers, readers) = world("");
    world.write(FILE, format!("channels = ['{}/conda-forge']\ntools.a = '*'", writers.url));
    world.condarc(&format!("channel_alias: {}", writers.url)).ok("--lock");
    world.condarc(&format!("channel_alias: {}", readers.url)).run("a").fails(1, REFUSAL);
    world.ok("--trust");
    assert_eq!((world.ok("--locked a"), readers.take().len()), ("a 1".into(), 0));
}

#[test]
fn an_earlier_lock_stays_as_it_is_and_is_served_by_the_readers_server() {
    for (project, folder) in
        [("tools.a = '*'", "conda-forge"), ("channels = ['conda-forge']\ntools.a = '*'", "remote")]
    {
        let (mut world, writers, readers) = world(project);
        world.condarc(&format!("channel_alias: {}", writers.url)).ok("--lock");
        let earlier = world.read(LOCK).replace(PUBLIC, &format!("{}/{folder}", writers.url));
        world.write(LOCK, &earlier);
        let prefix = world.prepare("--locked a");
        world.remove("cache");
        writers.take();
        assert_eq!(world.condarc(&format!("channel_alias: {}", readers.url)).prepare("--locked a"), prefix);
        world.run("--lock").says("is up to date");
        assert_eq!((world.read(LOCK), writers.take().len()), (earlier, 0));
    }
}

#[test]
fn a_package_without_a_hash_is_not_redirected() {
    let (mut world, server, _) = world("tools.a = '*'");
    world.condarc(&format!("channel_alias: {}", server.url)).ok("--lock");
    let lock = world.read(LOCK);
    let unhashed: Vec<_> =
        lock.lines().filter(|line| !line.starts_with("  sha256") && !line.starts_with("  md5")).collect();
    world.write(LOCK, unhashed.join("\n") + "\n");
    world.run("a").fails(1, REFUSAL).says("the channel conda-forge\n");
    world.ok("--trust");
    server.take();
    world.remove("cache");
    world
        .run("--offline --locked a")
        .fails(1, &format!("{PUBLIC}/{}/a-1-0.conda is not available", native_subdir()));

    world.write(LOCK, unhashed.join("\n") + "\n  sha256: \n");
    world.run("--locked a").fails(1, "not laid out as we write it");
    assert!(server.take().is_empty());
}

#[test]
fn a_stock_miniconda_has_conda_forge_and_whoever_chose_their_channels_is_asked() {
    let (mut world, server, _) = world("channels = ['conda-forge']\ntools.a = '*'");
    world.write("conda/.condarc", "channels:\n  - defaults\n");
    let login = "channel_settings:\n  - channel: https://repo.anaconda.cloud/*\n    auth: anaconda-auth\n";
    world.write("conda/condarc.d/anaconda-auth.yml", login);
    world.set("CONDA_ROOT", world.path("conda")).set("CONDA_CHANNEL_ALIAS", &server.url);
    assert_eq!(world.run("-q --lock a").hit(), "a 1");
    world.write("other/conda-exec.toml", "channels = ['remote']\ntools.a = '*'");
    super::run_in(&world, "other", "a").fails(1, REFUSAL);

    for chosen in ["channels: [remote]", "channels: [defaults] #!final", "default_channels: [remote]"] {
        world.condarc(chosen).run("a").fails(1, REFUSAL);
    }
    world.condarc("").write("etc/.condarc", "channels: [defaults]");
    world.remove("conda/.condarc");
    world.run("a").fails(1, REFUSAL);
    world.condarc("channels: [https://repo.anaconda.cloud/repo/main]");
    world.run("--offline --no-project a").says("channel_settings is unread");
}
