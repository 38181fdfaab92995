//! Timing whole processes against each other.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Seek};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

/// The argument with which the benchmark runs itself to measure one command's memory.
pub const MEMORY_MODE: &str = "--peak-memory-of";
/// A hit that has taken this long in all sits out the remaining rounds, so that the quick ones can have many.
const HIT_BUDGET_MS: f64 = 20_000.0;

pub struct Contender {
    pub name: String,
    pub command: Command,
    /// Every run has to print a line that starts with this.
    pub prints: &'static str,
    /// Others get a column with their ratio to this one.
    pub is_reference: bool,
    /// A folder that each run finds empty.
    pub fresh_home: Option<PathBuf>,
    /// Run in that home first, outside the timing.
    pub before: Option<Command>,
}

impl Contender {
    pub fn new(name: &str, command: Command) -> Self {
        Self { name: name.into(), command, prints: "", is_reference: false, fresh_home: None, before: None }
    }

    /// Runs its command, or `instead`. Returns the milliseconds.
    fn run(&mut self, instead: Option<&mut Command>) -> f64 {
        if let Some(home) = &self.fresh_home {
            fs::create_dir(home).unwrap();
            self.before.iter_mut().for_each(|command| _ = time(command, ""));
            rustix::fs::syncfs(File::open(home).unwrap()).unwrap();
        }
        let milliseconds = time(instead.unwrap_or(&mut self.command), self.prints);
        self.fresh_home.iter().for_each(|home| fs::remove_dir_all(home).unwrap());
        milliseconds
    }

    /// A child's peak starts at its parent's size, so a fresh, small process has to be the parent.
    fn peak_megabytes(&mut self) -> f64 {
        let record = tempfile::NamedTempFile::new().unwrap();
        let mut parent = Command::new(std::env::current_exe().unwrap());
        parent.env_clear().envs(self.command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        parent.current_dir(self.command.get_current_dir().unwrap()).arg(MEMORY_MODE).arg(record.path());
        self.run(Some(parent.arg(self.command.get_program()).args(self.command.get_args())));
        fs::read_to_string(record).unwrap().parse::<f64>().unwrap() * 1024e-6
    }
}

/// The milliseconds until the command ends. Returns only when what it left running has ended too.
fn time(command: &mut Command, prints: &str) -> f64 {
    let mut log = tempfile::tempfile().unwrap();
    command.stdout(log.try_clone().unwrap()).stderr(log.try_clone().unwrap());
    let start = Instant::now();
    let status = command.status().unwrap();
    let elapsed = start.elapsed();
    // SAFETY: the status may be null.
    while unsafe { libc::waitpid(-1, std::ptr::null_mut(), libc::__WNOTHREAD) } > 0 {}
    log.rewind().unwrap();
    let printed = io::read_to_string(log).unwrap();
    let is_expected = prints.is_empty() || printed.lines().any(|line| line.starts_with(prints));
    assert!(status.success() && is_expected, "{command:?}: {status}\n{printed}");
    elapsed.as_secs_f64() * 1000.0
}

/// Takes the file to write, and a command.
pub fn record_peak_kilobytes(words: &[OsString]) {
    let mut command = Command::new(&words[1]);
    // SAFETY: the closure does nothing. Having one makes `Command` fork instead of sharing our memory.
    unsafe { command.pre_exec(|| Ok(())) };
    assert!(command.args(&words[2..]).status().unwrap().success());
    // SAFETY: all zeroes are a valid `rusage`, which the call fills.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &raw mut usage);
        usage
    };
    fs::write(&words[0], usage.ru_maxrss.to_string()).unwrap();
}

/// The median, and half the width of its 95% confidence interval. Of few values, that is half their range.
fn median(mut values: Vec<f64>) -> (f64, f64) {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    let low = (last / 2).saturating_sub(values.len().isqrt());
    (values[last / 2].midpoint(values[last - last / 2]), (values[last - low] - values[low]) / 2.0)
}

/// Runs the contenders in a new order each round, after one round that warms up and measures memory.
pub fn compare(title: &str, rounds: u16, mut contenders: Vec<Contender>) {
    // Detached processes become our children, so that `time` can wait for them.
    rustix::process::set_child_subreaper(Some(rustix::process::getpid())).unwrap();
    for hit in contenders.iter_mut().filter(|contender| contender.fresh_home.is_none()) {
        hit.run(None);
    }
    let peaks: Vec<_> = contenders.iter_mut().map(Contender::peak_megabytes).collect();
    rustix::fs::syncfs(File::open(std::env::temp_dir()).unwrap()).unwrap();

    let mut times = vec![Vec::new(); contenders.len()];
    let mut order: Vec<_> = (0..contenders.len()).collect();
    let mut random = fastrand::Rng::with_seed(0);
    for _ in 0..rounds {
        random.shuffle(&mut order);
        for &index in &order {
            if contenders[index].fresh_home.is_some() || times[index].iter().sum::<f64>() < HIT_BUDGET_MS {
                times[index].push(contenders[index].run(None));
            }
        }
    }

    let medians: Vec<_> = times.iter().map(|times| median(times.clone()).0).collect();
    let references = || (0..contenders.len()).filter(|&index| index == 0 || contenders[index].is_reference);
    println!("\n{title}");
    print!("{:36}{:>7}{:>11}{:>11}{:>9}{:>9}", "", "rounds", "median ms", "added ms", "±", "peak MB");
    references().for_each(|index| print!("{:>14}", format!("/ {:.10}", contenders[index].name)));
    for (index, Contender { name, .. }) in contenders.iter().enumerate() {
        // Differences within a round cancel the machine's drift.
        let (added, margin) = median(times[index].iter().zip(&times[0]).map(|(a, b)| a - b).collect());
        let (count, time, peak) = (times[index].len(), medians[index], peaks[index]);
        print!("\n  {name:34}{count:7}{time:11.3}{added:11.3}{margin:9.3}{peak:9.1}");
        references().for_each(|reference| print!("{:14.2}", time / medians[reference]));
    }
    println!();
}
