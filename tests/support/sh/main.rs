//! Stands in for `/bin/sh` on Windows, so that a test's tool is written once.
//!
//! It knows `;`, `&&`, `||`, `while`, quotes, `$1`, `"$@"`, `$*`, `$NAME`, `${NAME-default}`, `$(…)`,
//! `>`, `>>`, `>&2`, `2>/dev/null`, programs on PATH and the commands in `builtins.rs`. A backslash is
//! an ordinary character. Anything else panics.
//!
//! As `sh` it takes `-c SCRIPT` or a file. Under another name, it runs the file beside it that has
//! that name and no extension.

mod builtins;
mod syntax;

use std::fs::{self, File};
use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::{env, mem};

use syntax::{Condition, Part, Statement, Word};

fn main() {
    let mut arguments: Vec<String> = env::args().skip(1).collect();
    let own = std::path::PathBuf::from(env::args_os().next().unwrap()).with_extension("");
    let script = match own.ends_with("sh").then(|| arguments.remove(0)) {
        Some(flag) if flag == "-c" => arguments.remove(0),
        Some(file) => fs::read_to_string(file).unwrap(),
        None => fs::read_to_string(own).unwrap(),
    };
    std::process::exit(Shell { arguments }.run(&syntax::parse(&script), &mut io::stdout()));
}

struct Shell {
    arguments: Vec<String>,
}

impl Shell {
    fn run(&self, list: &[(Condition, Statement)], out: &mut dyn Write) -> i32 {
        list.iter().fold(0, |status, (condition, statement)| match (condition, statement) {
            (Condition::Succeeded, _) if status != 0 => status,
            (Condition::Failed, _) if status == 0 => status,
            (_, Statement::While(test, body)) => {
                while self.run(test, out) == 0 {
                    self.run(body, out);
                }
                0
            }
            (_, Statement::Simple(words)) => self.redirect(words, out),
        })
    }

    fn redirect(&self, words: &[Word], out: &mut dyn Write) -> i32 {
        let mut file: Option<Box<dyn Write>> = None;
        let mut errors: Box<dyn Write> = Box::new(io::stderr());
        let (mut fields, mut words) = (Vec::new(), words.iter());
        while let Some(word) = words.next() {
            match word[..] {
                [Part::Redirect(">&2")] => file = Some(Box::new(io::stderr())),
                [Part::Redirect(">/dev/null")] => file = Some(Box::new(io::sink())),
                [Part::Redirect("2>/dev/null")] => errors = Box::new(io::sink()),
                [Part::Redirect(operator)] => {
                    let path = self.expand(words.next().unwrap()).join(" ");
                    let mut options = File::options();
                    options.create(true).write(true).append(operator == ">>").truncate(operator == ">");
                    file = Some(Box::new(options.open(path).unwrap()));
                }
                _ => fields.extend(self.expand(word)),
            }
        }
        let out: &mut dyn Write = if let Some(file) = &mut file { file } else { out };
        let fields: Vec<_> = fields.iter().map(String::as_str).collect();
        let status = builtins::run(&fields, out).transpose().unwrap_or_else(|| start(&fields, out));
        out.flush().unwrap();
        status.unwrap_or_else(|error| {
            writeln!(errors, "sh: {}: {error}", fields[0]).unwrap();
            1
        })
    }

    fn expand(&self, word: &Word) -> Vec<String> {
        let (mut fields, mut field) = (Vec::new(), None::<String>);
        for part in word {
            let pieces = match part {
                Part::Quoted(inner) => inner.iter().map(|part| self.values(part)).collect(),
                Part::Text(text) => vec![vec![text.clone()]],
                _ => vec![self.values(part).join(" ").split_whitespace().map(str::to_owned).collect()],
            };
            for (index, value) in pieces.iter().flat_map(|values| values.iter().enumerate()) {
                fields.extend(if index > 0 { mem::take(&mut field) } else { None });
                field.get_or_insert_default().push_str(value);
            }
        }
        fields.into_iter().chain(field).collect()
    }

    fn values(&self, part: &Part) -> Vec<String> {
        vec![match part {
            Part::Text(text) => text.clone(),
            Part::Variable { name, .. } if name == "@" => return self.arguments.clone(),
            Part::Variable { name, .. } if name == "*" => self.arguments.join(" "),
            Part::Variable { name, .. } if name == "#" => self.arguments.len().to_string(),
            Part::Variable { name, default } => {
                let value = match name.parse::<usize>() {
                    Ok(position) => self.arguments.get(position - 1).cloned(),
                    Err(_) => env::var(name).ok(),
                };
                value.unwrap_or_else(|| default.clone())
            }
            Part::Output(list) => {
                let mut output = Vec::new();
                self.run(list, &mut output);
                String::from_utf8(output).unwrap().trim_end().to_owned()
            }
            Part::Quoted(_) | Part::Redirect(_) => unreachable!(),
        }]
    }
}

fn start(fields: &[&str], out: &mut dyn Write) -> io::Result<i32> {
    let path = env::var_os("PATH").unwrap_or_default();
    let program = env::split_paths(&path)
        .chain([env::current_dir()?])
        .flat_map(|folder| [".exe", ".bat", ".cmd", ""].map(|end| folder.join(fields[0].to_owned() + end)))
        .find(|file| file.is_file());
    let mut command = Command::new(program.ok_or(io::ErrorKind::NotFound)?);
    let mut child = command.args(&fields[1..]).stdout(Stdio::piped()).spawn()?;
    io::copy(&mut child.stdout.take().unwrap(), out)?;
    Ok(child.wait()?.code().unwrap_or(1))
}
