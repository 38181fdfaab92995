//! Starting what Windows does not start as it is: batch files, and programs with long paths.
//!
//! cmd.exe reads its command line as code, so a user's words are quoted or refused.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use windows_sys::Win32::Foundation::MAX_PATH;
use windows_sys::Win32::Storage::FileSystem::GetShortPathNameW;

use crate::vars;

const MAX_LINE_LENGTH: usize = 8191;
/// cmd.exe has no escape for `%` on its command line. This puts an empty substring of a variable after the
/// `%`, so that no name can follow it. Rust's standard library does the same.
const PERCENT: &str = "%%cd:~,%";

/// A line for cmd.exe.
#[derive(Default)]
pub struct Line {
    text: String,
}

impl Line {
    /// Adds cmd.exe's own syntax.
    pub fn code(&mut self, code: &str) -> &mut Self {
        self.text += code;
        self
    }

    pub fn program(&mut self, path: &Path) -> io::Result<&mut Self> {
        Ok(self.code(&quoted(&within_reach(path)?.to_string_lossy())))
    }

    fn argument(&mut self, argument: &OsStr) -> io::Result<&mut Self> {
        // Wine's cmd.exe expands a batch file's arguments once more.
        let is_expanded = |text: &str| text.contains('%') && is_wine();
        let text = argument.to_str().filter(|text| !text.contains(['\r', '\n']) && !is_expanded(text));
        let text =
            text.ok_or_else(|| refusal(format!("cmd.exe cannot pass on the argument {argument:?}")))?;
        // Batch files compare `%1` with its quotes, so quote only when needed.
        let is_plain = |c: char| c.is_alphanumeric() || "#$*+-./:?@\\_".contains(c);
        let is_plain = !text.is_empty() && text.chars().all(is_plain);
        Ok(self.code(" ").code(&if is_plain { text.to_owned() } else { quoted(text) }))
    }

    /// cmd.exe, without the user's start-up commands, in the variables and folder of `like`.
    pub fn command(&self, like: &Command) -> io::Result<Command> {
        let mut cmd = in_setting_of(like, &system_program("cmd.exe"));
        let line = format!("/d /e:on /v:off /s /c \"{}\"", self.text);
        if cmd.get_program().len() + "\"\" ".len() + line.encode_utf16().count() > MAX_LINE_LENGTH {
            return Err(refusal(format!(
                "the arguments are longer than the {MAX_LINE_LENGTH} characters that cmd.exe takes"
            )));
        }
        cmd.raw_arg(line);
        Ok(cmd)
    }
}

/// A command for `program` with the variables and folder of `like`.
fn in_setting_of(like: &Command, program: &Path) -> Command {
    let mut command = Command::new(program);
    crate::os::set_variables(&mut command, like.get_envs());
    if let Some(folder) = like.get_current_dir() {
        command.current_dir(folder);
    }
    command
}

fn refusal(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, message)
}

/// One word both for cmd.exe and for a program that the batch file hands it to. A quote is doubled,
/// because after `\"` cmd.exe would take the rest for code.
fn quoted(text: &str) -> String {
    let pieces =
        text.split('"').map(|piece| format!("{piece}{}", &piece[piece.trim_end_matches('\\').len()..]));
    format!("\"{}\"", pieces.collect::<Vec<_>>().join("\"\"").replace('%', PERCENT))
}

fn is_wine() -> bool {
    system_program("wineboot.exe").exists()
}

pub fn system_program(name: &str) -> PathBuf {
    vars::SYSTEM_ROOT.path().unwrap_or_else(|| "C:\\Windows".into()).join("System32").join(name)
}

/// The path, with its folders' 8.3 names if it is too long for a program or a working folder. The file name
/// stays, since launchers find their script by it.
fn within_reach(path: &Path) -> io::Result<PathBuf> {
    let fits = |path: &PathBuf| path.as_os_str().encode_wide().count() + 1 < MAX_PATH as usize;
    let short = || {
        let long = super::files::system_name(path.parent()?)?;
        let mut short = vec![0; long.len() * 2];
        // SAFETY: `long` ends in a zero, and the length is the buffer's.
        let length = unsafe { GetShortPathNameW(long.as_ptr(), short.as_mut_ptr(), short.len() as u32) };
        let short = OsString::from_wide(short.get(..length as usize)?).into_string().ok()?;
        let short = short.strip_prefix(r"\\?\")?;
        let short = short.strip_prefix("UNC").map_or_else(|| short.into(), |share| format!("\\{share}"));
        Some(Path::new(&short).join(path.file_name()?))
    };
    Some(path.to_owned()).filter(fits).or_else(|| short().filter(fits)).ok_or_else(|| {
        io::Error::new(
            io::ErrorKind::InvalidFilename,
            format!("its path has to be shorter than {MAX_PATH} characters"),
        )
    })
}

/// The folder, or the temporary folder if cmd.exe cannot work in it.
pub fn working_folder(folder: &Path) -> PathBuf {
    let is_share = |folder: &PathBuf| folder.as_os_str().as_encoded_bytes().starts_with(br"\\");
    within_reach(folder).ok().filter(|folder| !is_share(folder)).unwrap_or_else(std::env::temp_dir)
}

pub fn startable(command: Command) -> io::Result<Command> {
    let program = Path::new(command.get_program());
    if !program
        .extension()
        .is_some_and(|end| end.eq_ignore_ascii_case("bat") || end.eq_ignore_ascii_case("cmd"))
    {
        let reachable = within_reach(program)?;
        if reachable == program {
            return Ok(command);
        }
        // Wine would make the path long again, unless it is a device path.
        let device = if is_wine() { r"\\.\" } else { "" };
        let mut shortened = in_setting_of(&command, Path::new(&format!("{device}{}", reachable.display())));
        shortened.args(command.get_args());
        return Ok(shortened);
    }
    let mut line = Line::default();
    line.program(program)?;
    command.get_args().try_for_each(|argument| line.argument(argument).map(drop))?;
    line.command(&command)
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_variable_is_left_to_expand_and_no_quote_is_left_open() {
        assert_eq!(super::quoted(r#"%A% \"&\"#), r#""%%cd:~,%A%%cd:~,% \\""&\\""#);
    }
}
