//! The commands that Windows lacks, in the forms that tests use.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::time::Duration;

/// The exit status, or `None` for a command that is not one of these.
pub fn run(fields: &[&str], out: &mut dyn Write) -> io::Result<Option<i32>> {
    match *fields {
        [] | ["true" | ":"] => {}
        ["false"] => return Ok(Some(1)),
        ["exit" | "return", status] => std::process::exit(status.parse().unwrap()),
        ["[", ref test @ .., "]"] | ["test", ref test @ ..] => return Ok(Some(i32::from(!holds(test)))),
        ["echo", ref words @ ..] => writeln!(out, "{}", words.join(" "))?,
        ["printf", format] => write!(out, "{}", format.replace("\\n", "\n").replace("%s", ""))?,
        ["printf", format, ref words @ ..] => {
            words
                .iter()
                .try_for_each(|word| write!(out, "{}", format.replace("\\n", "\n").replace("%s", word)))?;
        }
        ["cat"] | ["cat", "-"] => drop(io::copy(&mut io::stdin(), out)?),
        ["cat", file] => out.write_all(&fs::read(file)?)?,
        ["cat", ref files @ ..] => files.iter().try_for_each(|file| run(&["cat", file], out).map(drop))?,
        ["grep", pattern, file] if pattern.starts_with('^') => {
            let text = fs::read_to_string(file)?;
            text.lines()
                .filter(|line| line.starts_with(&pattern[1..]))
                .try_for_each(|line| writeln!(out, "{line}"))?;
        }
        ["env"] => std::env::vars().try_for_each(|(name, value)| writeln!(out, "{name}={value}"))?,
        ["pwd"] => writeln!(out, "{}", std::env::current_dir()?.display())?,
        ["cd", folder] => std::env::set_current_dir(folder)?,
        ["touch", file] => drop(File::options().create(true).append(true).open(file)?),
        ["mkdir", "-p", folder] | ["mkdir", folder] => fs::create_dir_all(folder)?,
        ["cp", from, to] => drop(fs::copy(from, to)?),
        ["mv", from, to] => fs::rename(from, to)?,
        ["rm", "-r", folder] => fs::remove_dir_all(folder)?,
        ["rm", file] => fs::remove_file(file)?,
        ["sleep", seconds] => std::thread::sleep(Duration::from_secs_f64(seconds.parse().unwrap())),
        ["answer-as-compiler"] => answer_as_compiler(out)?,
        #[cfg(windows)]
        ["press-ctrl-c"] => console::press_ctrl_c(),
        #[cfg(windows)]
        ["code-page"] => writeln!(out, "{}", console::code_page())?,
        _ => return Ok(None),
    }
    Ok(Some(0))
}

/// What `src/install/bytecode/compiler.py` does, with the source for its code.
fn answer_as_compiler(out: &mut dyn Write) -> io::Result<()> {
    let mut length = [0; 4];
    while io::stdin().read_exact(&mut length).is_ok() {
        let length = u32::from_le_bytes(length);
        out.write_all(&[(length + 4).to_le_bytes(), *b"ab\r\n"].concat())?;
        io::copy(&mut io::stdin().take(length.into()), out)?;
        out.flush()?;
    }
    Ok(())
}

fn holds(test: &[&str]) -> bool {
    match *test {
        ["!", ref rest @ ..] => !holds(rest),
        ["-e" | "-f" | "-d", path] => Path::new(path).exists(),
        ["-n", text] => !text.is_empty(),
        [one, "=", other] => one == other,
        _ => panic!("unknown test {test:?}"),
    }
}

#[cfg(windows)]
mod console {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    use windows_sys::Win32::System::Console::{
        CTRL_C_EVENT, GenerateConsoleCtrlEvent, GetConsoleOutputCP, SetConsoleCtrlHandler,
    };

    /// Interrupts every process on this console, and returns once this one has been told.
    pub fn press_ctrl_c() {
        static ARRIVED: AtomicBool = AtomicBool::new(false);
        extern "system" fn note(_event: u32) -> i32 {
            ARRIVED.store(true, SeqCst);
            1
        }
        // SAFETY: the handler lives as long as the process.
        unsafe {
            assert_ne!(SetConsoleCtrlHandler(Some(note), 1), 0);
            assert_ne!(GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0), 0);
        }
        let arrives = (0..3000).any(|_| {
            std::thread::sleep(std::time::Duration::from_millis(10));
            ARRIVED.load(SeqCst)
        });
        assert!(arrives, "Ctrl-C never arrived");
    }

    pub fn code_page() -> u32 {
        // SAFETY: it takes no arguments.
        unsafe { GetConsoleOutputCP() }
    }
}
