//! A loopback HTTP server that serves a folder, can misbehave on request, and also acts as a proxy.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::UNIX_EPOCH;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    /// A whole URL in a request to a proxy.
    pub target: String,
    pub headers: HashMap<String, String>,
    pub status: u16,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }
}

pub enum Reply {
    /// The file that was asked for.
    File,
    FileAt(String),
    FileWith(&'static str),
    Status(u16),
    StatusWith(u16, String),
    Redirect(String),
    Content(&'static str),
    /// Half of the file, then the connection closes.
    Cut,
    /// The range that was asked for, but the connection closes after this many bytes.
    CutEvery(u64),
    /// Half of the file, then silence.
    Stall,
    /// The connection closes without an answer.
    HangUp,
}

type Handler = dyn Fn(&Request) -> Reply + Send + Sync;

pub struct Server {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

struct Site {
    root: PathBuf,
    handler: Box<Handler>,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl Server {
    pub fn serve(root: &Path) -> Self {
        Self::with(root, |_| Reply::File)
    }

    pub fn with(root: &Path, handler: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::start(root, Box::new(handler), |socket| socket)
    }

    pub fn with_tls(root: &Path, tls: rustls::ServerConfig) -> Self {
        let tls = Arc::new(tls);
        let secure = move |socket| {
            rustls::StreamOwned::new(rustls::ServerConnection::new(tls.clone()).unwrap(), socket)
        };
        let plain = Self::through(root, secure);
        Self { url: plain.url.replace("http:", "https:"), ..plain }
    }

    /// With something between it and each client.
    pub fn through<C: Read + Write>(
        root: &Path,
        wrap: impl Fn(TcpStream) -> C + Send + Sync + 'static,
    ) -> Self {
        Self::start(root, Box::new(|_| Reply::File), wrap)
    }

    fn start<C: Read + Write>(
        root: &Path,
        handler: Box<Handler>,
        wrap: impl Fn(TcpStream) -> C + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, wrap) = (format!("http://{}", listener.local_addr().unwrap()), Arc::new(wrap));
        let site = Arc::new(Site { root: root.into(), handler, requests: Arc::default() });
        let requests = site.requests.clone();
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (site, wrap) = (site.clone(), wrap.clone());
                thread::spawn(move || {
                    socket.set_nodelay(true)?;
                    let raw = socket.try_clone()?;
                    site.converse(wrap(socket), raw)
                });
            }
        });
        Self { url, requests }
    }

    /// The requests since the last call.
    pub fn take(&self) -> Vec<Request> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }

    /// The file names that were fetched in full since the last call, sorted.
    pub fn take_fetched(&self) -> Vec<String> {
        let fetched =
            self.take().into_iter().filter(|request| request.method == "GET" && request.status == 200);
        let mut names: Vec<_> =
            fetched.map(|request| request.target.rsplit('/').next().unwrap().to_owned()).collect();
        names.sort();
        names
    }
}

/// Answers `reply` for files with that ending.
pub fn only(ending: &'static str, reply: impl Fn() -> Reply) -> impl Fn(&Request) -> Reply {
    move |request| if request.target.ends_with(ending) { reply() } else { Reply::File }
}

/// An address that refuses connections: nothing listens on loopback's port 1.
pub const NOBODY: &str = "http://127.0.0.1:1";

impl Site {
    fn converse(&self, stream: impl Read + Write, raw: TcpStream) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        while let Some(mut request) = read_request(&mut stream) {
            if request.method == "CONNECT" {
                self.requests.lock().unwrap().push(request.clone());
                return tunnel(raw, &request.target);
            }
            let reply = (self.handler)(&request);
            let (status, headers, mut file, length) = self.respond(&request, &reply);
            request.status = status;
            self.requests.lock().unwrap().push(request.clone());
            if matches!(reply, Reply::HangUp) {
                return Ok(());
            }

            let out = stream.get_mut();
            out.write_all(
                format!("HTTP/1.1 {status} X\r\nContent-Length: {length}\r\n{headers}\r\n").as_bytes(),
            )?;
            let sent = match reply {
                Reply::Cut | Reply::Stall if status == 200 => length / 2,
                Reply::CutEvery(bytes) => length.min(bytes),
                _ => length,
            };
            let breaks = sent < length && request.method == "GET";
            if request.method == "GET" {
                io::copy(&mut BufReader::with_capacity(1 << 18, file.by_ref().take(sent)), out)?;
            }
            out.flush()?;
            if breaks {
                return if matches!(reply, Reply::Stall) {
                    io::copy(&mut stream, &mut io::sink()).map(drop)
                } else {
                    Ok(())
                };
            }
        }
        Ok(())
    }

    fn respond(&self, request: &Request, reply: &Reply) -> (u16, String, Box<dyn Read>, u64) {
        let bare = |status, headers: String| (status, headers, Box::new(io::empty()) as Box<dyn Read>, 0);
        let (target, extra) = match reply {
            Reply::Status(status) => return bare(*status, String::new()),
            Reply::StatusWith(status, header) => return bare(*status, format!("{header}\r\n")),
            Reply::HangUp => return bare(0, String::new()),
            Reply::Redirect(location) => return bare(302, format!("Location: {location}\r\n")),
            Reply::Content(text) => {
                return (
                    200,
                    "Content-Type: text/html\r\n".into(),
                    Box::new(text.as_bytes()),
                    text.len() as u64,
                );
            }
            Reply::FileAt(path) => (path, String::new()),
            Reply::FileWith(header) => (&request.target, format!("{header}\r\n")),
            _ => (&request.target, String::new()),
        };
        let url = url::Url::parse(NOBODY).unwrap().join(target).unwrap();
        let mut path =
            self.root.join(&*percent_encoding::percent_decode_str(&url.path()[1..]).decode_utf8_lossy());
        let kind = if path.is_dir() { "text/html" } else { "application/octet-stream" };
        if path.is_dir() {
            path.push("index.html");
        }
        let Ok(mut file) = std::fs::File::open(path) else { return bare(404, String::new()) };
        let metadata = file.metadata().unwrap();
        let etag = format!(
            "\"{}-{}\"",
            metadata.len(),
            metadata.modified().unwrap().duration_since(UNIX_EPOCH).unwrap().as_nanos()
        );
        let headers = format!("ETag: {etag}\r\nContent-Type: {kind}\r\n{extra}");
        if request.header("if-none-match") == Some(&etag) {
            bare(304, headers)
        } else if let (Reply::CutEvery(_), Some(range)) = (reply, request.header("range"))
            && request.header("if-range") == Some(&etag)
        {
            let start: u64 = range.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap();
            let total = metadata.len();
            file.seek(io::SeekFrom::Start(start)).unwrap();
            let headers = format!("{headers}Content-Range: bytes {start}-{}/{total}\r\n", total - 1);
            (206, headers, Box::new(file), total - start)
        } else {
            (200, headers, Box::new(file), metadata.len())
        }
    }
}

fn read_request(stream: &mut impl BufRead) -> Option<Request> {
    let mut lines = stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let first = lines.next()?;
    let mut words = first.split(' ').map(str::to_owned);
    let headers = lines.filter_map(|line| {
        line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
    });
    Some(Request { method: words.next()?, target: words.next()?, headers: headers.collect(), status: 200 })
}

fn tunnel(mut client: TcpStream, address: &str) -> io::Result<()> {
    assert!(address.starts_with("127.0.0.1:"), "the proxy serves loopback only, not {address}");
    let mut server = TcpStream::connect(address)?;
    client.write_all(b"HTTP/1.1 200 X\r\n\r\n")?;
    let (mut from_server, mut to_client) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || io::copy(&mut from_server, &mut to_client));
    io::copy(&mut client, &mut server).map(drop)
}
