//! Timing whole processes against each other.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

/// The argument with which the benchmark runs itself to measure one command's memory.
pub const MEMORY_MODE: &str = "--peak-memory-of";

pub struct Contender {
    pub name: String,
    pub command: Command,
    /// Deleted before each run, outside the timing.
    pub reset: Vec<PathBuf>,
    /// Run after that, also outside it.
    pub before: Option<Command>,
    /// It prints its own time, in seconds.
    pub times_itself: bool,
}

impl Contender {
    pub fn new(name: &str, command: Command) -> Self {
        Self { name: name.into(), command, reset: Vec::new(), before: None, times_itself: false }
    }

    pub fn without(mut self, folder: PathBuf) -> Self {
        self.reset.push(folder);
        self
    }

    fn start_afresh(&mut self) {
        self.reset
            .iter()
            .filter(|folder| folder.exists())
            .for_each(|folder| std::fs::remove_dir_all(folder).unwrap());
        self.before.iter_mut().for_each(|command| drop(crate::inputs::output(command)));
    }

    fn milliseconds(&mut self) -> f64 {
        self.start_afresh();
        if self.times_itself {
            return printed_number(&mut self.command) * 1000.0;
        }
        let command = self.command.stdout(Stdio::null());
        let start = Instant::now();
        let status = command.status().unwrap();
        let elapsed = start.elapsed();
        assert!(status.success(), "{command:?}");
        elapsed.as_secs_f64() * 1000.0
    }

    /// A child's peak starts at its parent's size, so a fresh, small process has to be the parent.
    fn peak_megabytes(&mut self) -> f64 {
        self.start_afresh();
        let mut parent = Command::new(std::env::current_exe().unwrap());
        parent.env_clear().envs(self.command.get_envs().filter_map(|(name, value)| Some((name, value?))));
        parent.current_dir(self.command.get_current_dir().unwrap());
        printed_number(parent.arg(MEMORY_MODE).arg(self.command.get_program()).args(self.command.get_args()))
            / 1e6
    }
}

fn printed_number(command: &mut Command) -> f64 {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().parse().unwrap()
}

pub fn print_peak_bytes(words: &[OsString]) {
    let mut command = Command::new(&words[0]);
    // SAFETY: the closure does nothing. Having one makes `Command` fork instead of sharing our memory.
    unsafe { command.pre_exec(|| Ok(())) };
    assert!(command.args(&words[1..]).stdout(Stdio::null()).status().unwrap().success());
    // SAFETY: all zeroes are a valid `rusage`, which the call fills.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &raw mut usage);
        usage
    };
    println!("{}", usage.ru_maxrss * if cfg!(target_os = "macos") { 1 } else { 1024 });
}

/// Runs the contenders in a new order each round, after one round to warm up, and prints
/// their medians against the first one's.
pub fn compare(title: &str, rounds: usize, mut contenders: Vec<Contender>) {
    let mut samples = vec![Vec::new(); contenders.len()];
    let mut order: Vec<_> = (0..contenders.len()).collect();
    let mut random = fastrand::Rng::with_seed(0);
    for round in 0..=rounds {
        for &index in &order {
            let time = contenders[index].milliseconds();
            samples[index].extend((round > 0).then_some(time));
        }
        random.shuffle(&mut order);
    }
    let median = |times: &mut Vec<f64>| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    };
    let medians: Vec<_> = samples.iter_mut().map(median).collect();
    println!(
        "\n{title} ({rounds} rounds)\n{:44}{:>12}{:>8}{:>12}{:>9}",
        "", "median ms", "ratio", "added ms", "peak MB"
    );
    for (contender, median) in contenders.iter_mut().zip(&medians) {
        let (ratio, added, peak) = (median / medians[0], median - medians[0], contender.peak_megabytes());
        println!("  {:42}{median:12.3}{ratio:8.2}{added:12.3}{peak:9.1}", contender.name);
    }
}
