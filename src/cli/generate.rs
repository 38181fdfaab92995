//! Completion scripts and the manual page.

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;

use super::flags::{EXAMPLES, Flags, Generate};

/// Completes TOOL from the cached tools and the project's, and falls back to file names for the arguments after it.
const BASH: &str = r#"
_conda_exec_with_tools() {
    local i current=${COMP_WORDS[COMP_CWORD]}
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
            @VALUE_FLAGS@) ((i++)) ;;
            -* | exec) ;;
            *) return ;;
        esac
    done
    if [[ $current == -* ]] || ((i > COMP_CWORD)); then
        @CLAP_FUNCTION@ "${COMP_WORDS[0]}" "$current" "${COMP_WORDS[COMP_CWORD - 1]}"
    else
        COMPREPLY=($(compgen -W "$(conda-exec --internal-complete-tools)" -- "$current"))
    fi
}
complete -F _conda_exec_with_tools -o bashdefault -o default conda-exec ce
"#;

const ZSH: &str = r#"#compdef conda-exec ce

_conda_exec_tools() {
    [[ $CURRENT == 1 || ($CURRENT == 2 && $words[1] == exec) ]] && compadd -- ${(f)"$(conda-exec --internal-complete-tools)"}
    _files
}
"#;

const FISH: &str = "\
complete -c conda-exec -n 'not __fish_seen_subcommand_from (conda-exec --internal-complete-tools)' \
-a '(conda-exec --internal-complete-tools)' -d 'Tool'
complete -c ce -w conda-exec
";

const MAN_SECTIONS: &str = r".SH EXIT STATUS
The tool's own, if it ran. Otherwise 1 for a failure, 2 for wrong flags, and 126 or 127 if the system cannot start it.
.SH ENVIRONMENT
.TP
CONDA_EXEC_HOME
The cache, instead of ~/.conda/exec.
.TP
CONDA_EXEC_SHARED_HOMES
Other caches to read.
.TP
CONDA_EXEC_BIN_DIR
Where \-\-install puts commands, instead of ~/.local/bin.
.TP
CONDA_EXEC_TRUST
If 1, agrees to any project's sources.
.SH FILES
.TP
conda-exec.toml, conda-exec.lock
A project's tools and their lock, at or above the working folder.
.TP
~/.config/conda-exec/
The same two files for the tools of \-\-install.
.TP
~/.condarc
Read with conda's other configuration files and CONDA_* variables; see \-\-show\-config.
";

pub fn render(kind: Generate) -> Result<String> {
    Ok(match kind {
        Generate::Bash => {
            let script = completion(Shell::Bash)?;
            let function = script.split('(').next().unwrap_or_default();
            let tools = BASH.replace("@CLAP_FUNCTION@", function).replace("@VALUE_FLAGS@", &value_flags());
            script + &tools
        }
        Generate::Zsh => completion(Shell::Zsh)?
            .replacen("#compdef conda-exec\n", ZSH, 1)
            .replace(":_cmdambivalent", ":_conda_exec_tools")
            .replace("compdef _conda-exec conda-exec", "compdef _conda-exec conda-exec ce"),
        Generate::Fish => completion(Shell::Fish)? + FISH,
        Generate::Powershell => completion(Shell::PowerShell)?,
        Generate::Man => {
            let mut page = Vec::new();
            clap_mangen::Man::new(Flags::command()).render(&mut page)?;
            format!(
                "{}.SH EXAMPLES\n.nf\n{}\n.fi\n{MAN_SECTIONS}",
                String::from_utf8(page)?,
                EXAMPLES.replace('-', r"\-")
            )
        }
    })
}

fn completion(shell: Shell) -> Result<String> {
    // clap would offer hidden flags too.
    let all = Flags::command();
    let public = all.get_arguments().filter(|flag| !flag.is_hide_set()).cloned();
    let mut command = clap::Command::new("conda-exec").version(env!("CARGO_PKG_VERSION")).args(public);
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "conda-exec", &mut script);
    Ok(String::from_utf8(script)?)
}

/// The flags that take a value, as a `case` pattern.
fn value_flags() -> String {
    let command = Flags::command();
    let valued = command.get_opts().filter(|flag| flag.get_action().takes_values() && !flag.is_hide_set());
    let spellings = valued.flat_map(|flag| {
        [flag.get_short().map(|short| format!("-{short}")), flag.get_long().map(|long| format!("--{long}"))]
    });
    spellings.flatten().collect::<Vec<_>>().join(" | ")
}
