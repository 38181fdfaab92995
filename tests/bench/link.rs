//! A server that is some way off, behind a link that all its connections share.
//!
//! A connection and each request take a round trip. There is no slow start and no loss.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::server::Server;

/// How much one connection sends before the next has its turn.
const SLICE_BYTES: usize = 32 * 1024;
/// Makes up for sleeping too long.
const SLACK: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, Default)]
pub struct Link {
    pub round_trip_ms: u64,
    pub megabits: Option<f64>,
}

struct Connection {
    socket: TcpStream,
    link: Link,
    free_at: Arc<Mutex<Instant>>,
    trips_due: u64,
}

impl Link {
    pub fn serve(self, root: &Path) -> String {
        let free_at = Arc::new(Mutex::new(Instant::now()));
        let wrap = move |socket| Connection { socket, link: self, free_at: free_at.clone(), trips_due: 1 };
        Server::through(root, wrap).url
    }
}

impl Read for Connection {
    /// A request is small enough to arrive in one piece.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        sleep(Duration::from_millis(std::mem::take(&mut self.trips_due) * self.link.round_trip_ms));
        let length = self.socket.read(buffer)?;
        sleep(Duration::from_millis(self.link.round_trip_ms));
        Ok(length)
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(megabits) = self.link.megabits else { return self.socket.write(bytes) };
        let slice = &bytes[..bytes.len().min(SLICE_BYTES)];
        let mut free_at = self.free_at.lock().unwrap();
        *free_at = (*free_at).max(Instant::now() - SLACK)
            + Duration::from_secs_f64(slice.len() as f64 * 8e-6 / megabits);
        let sent_at = *free_at;
        drop(free_at);
        sleep(sent_at.saturating_duration_since(Instant::now()));
        self.socket.write_all(slice).map(|()| slice.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.socket.flush()
    }
}
