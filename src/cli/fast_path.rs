//! A parser for the flags that hooks and shebang lines pass. It avoids clap, whose setup is a fifth of a hit.

use std::ffi::OsString;

use super::flags::Flags;

/// Returns `None` for a command line with any other flag, or one that clap would reject.
pub fn read(words: &[OsString]) -> Option<Flags> {
    let is_flag = |word: &&OsString| word.as_encoded_bytes().starts_with(b"-");
    let (mut flags, mut words) = (Flags::default(), words.iter().peekable());
    while let Some(word) = words.next_if(is_flag) {
        let word = word.to_str()?;
        let attached = word.split_once('=').filter(|_| word.starts_with("--"));
        let mut value = || match attached {
            Some((_, value)) => Some(value.to_owned()).filter(|value| !value.is_empty()),
            None => Some(words.next_if(|next| !is_flag(next) && !next.is_empty())?.to_str()?.to_owned()),
        };
        match (attached.map_or(word, |(name, _)| name), attached) {
            ("-c" | "--channel", _) => flags.channel.push(value()?),
            ("-w" | "--with", _) => flags.with.push(value()?),
            ("--with-file", _) => flags.with_file.push(value()?.into()),
            ("--from", _) => flags.from = Some(value()?),
            ("--lock-file", _) => flags.lock_file = Some(value()?.into()),
            ("--exclude-newer", _) => flags.exclude_newer = Some(value()?),
            ("-q" | "--quiet", None) => flags.quiet = true,
            ("-O" | "--override-channels", None) => flags.override_channels = true,
            ("--activate", None) => flags.activate = true,
            ("--no-activate", None) => flags.no_activate = true,
            ("--path-last", None) => flags.path_last = true,
            ("--locked", None) => flags.locked = true,
            ("--offline", None) => flags.offline = true,
            ("--no-project", None) => flags.no_project = true,
            _ => return None,
        }
    }
    flags.words = words.cloned().collect();
    let is_refused =
        (flags.override_channels && flags.channel.is_empty()) || (flags.activate && flags.no_activate);
    (!is_refused && !flags.words.is_empty()).then_some(flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_read_is_what_clap_reads() {
        let all = "-c --channel -w --with --with-file --from --lock-file --exclude-newer -q --quiet -O \
            --override-channels --activate --no-activate --path-last --locked --offline --no-project --from=a=b --with= \
            --channel=-x --locked=1 -c=a -qO -v --list --lock -- - a a a a a a b=c é  ";
        let (choices, mut random): (Vec<_>, _) = (all.split(' ').collect(), fastrand::Rng::with_seed(18));
        let mut with_flags = 0;
        for _ in 0..3000 {
            let length = random.usize(..7);
            let words = Vec::from_iter((0..length).map(|_| choices[random.usize(..choices.len())].into()));
            if let Some(flags) = read(&words) {
                with_flags += usize::from(flags.words.len() < length);
                assert_eq!(Some(flags), crate::cli::read_flags(&words).ok(), "{words:?}");
            }
        }
        assert!(with_flags > 100, "{with_flags}");
    }
}
