//! Serves the mirror, with its sharded channel some way off.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::thread::{sleep, spawn};
use std::time::Duration;

use rustix::process::{Signal, set_parent_process_death_signal};

use crate::cases::on_path;
use crate::server::{Reply, Server};

const ROUND_TRIP: Duration = Duration::from_millis(50);

/// nginx asks the `delay` server before it answers, so no file's bytes pass through a proxy.
const CONFIG: &str = "
daemon off; master_process off; pid nginx.pid;
events { worker_connections 4096; }
http {
    access_log off; log_not_found off; sendfile on; keepalive_requests 1000000;
    client_body_temp_path nginx; proxy_temp_path nginx;
    fastcgi_temp_path nginx; uwsgi_temp_path nginx; scgi_temp_path nginx;
    upstream delay { server @DELAY@; keepalive 1024; }
    server {
        listen @ADDRESS@;
        root '@MIRROR@';
        location /sharded/ { auth_request /delay; }
        location = /delay {
            proxy_pass http://delay; proxy_http_version 1.1; proxy_pass_request_headers off;
            proxy_set_header Connection ''; proxy_set_header Connection-Age $connection_time;
        }
    }
}";

/// Returns the URL. The server ends with this process.
pub fn serve(mirror: &Path, folder: &Path) -> String {
    let delay = Server::with(folder, |request| {
        // A request takes a round trip, and cannot leave before its connection has had one too.
        let age = Duration::from_secs_f64(request.header("connection-age").unwrap().parse().unwrap());
        sleep(ROUND_TRIP + ROUND_TRIP.saturating_sub(age));
        Reply::Status(200)
    });
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config = CONFIG
        .replace("@DELAY@", delay.url.trim_start_matches("http://"))
        .replace("@ADDRESS@", &address.to_string())
        .replace("@MIRROR@", mirror.to_str().unwrap());
    fs::write(folder.join("nginx.conf"), config).unwrap();

    let mut nginx = Command::new(on_path("nginx").unwrap_or("/usr/sbin/nginx".into()));
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder);
    // SAFETY: `prctl` may be called between `fork` and `exec`.
    unsafe { nginx.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) };
    // As another thread's child, it is not among those that a run's end waits for.
    let running = spawn(move || nginx.status().expect("the benchmark needs nginx"));
    while TcpStream::connect(address).is_err() {
        assert!(!running.is_finished(), "nginx did not start");
        sleep(Duration::from_millis(10));
    }
    format!("http://{address}")
}
