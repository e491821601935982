//! Parsing the command line, where the parser's own answer would mislead or tell a secret.

use clap::Parser;
use clap::error::{ContextKind, ContextValue, ErrorKind};

use super::process::Exit;

/// Help, the version and most mistakes end the process here.
pub(super) fn parse<T: Parser>() -> Result<T, Exit> {
    let mut error = match T::try_parse() {
        Ok(arguments) => return Ok(arguments),
        Err(error) => error,
    };
    let words =
        Vec::from_iter(std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()));
    // `-high` would be read as -h, which prints the help and looks like success.
    let is_hyphenated = |word: &String| regex::regex!("^-[^-].").is_match(word);
    if matches!(error.kind(), ErrorKind::DisplayHelp | ErrorKind::UnknownArgument)
        && words.first().is_some_and(|command| command == "write" || command == "call")
        && words
            .iter()
            .take_while(|word| *word != "--")
            .filter(|word| !is_plain_negative(word))
            .any(is_hyphenated)
    {
        return Err(Exit::usage(
            "a value that begins with - looks like a flag; put the flags first, and -- before the values",
        ));
    }
    for kind in [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand]
    {
        if let Some(ContextValue::String(word)) = error.get(kind)
            && let Some((url, _)) = word.split_once(';').filter(|(url, _)| url.contains("://"))
        {
            error.insert(kind, ContextValue::String(format!("{url};…")));
        }
    }
    error.exit()
}

/// What the parser takes as a number by itself.
fn is_plain_negative(word: &str) -> bool {
    regex::regex!(r"^-\d+(\.\d*)?([eE]\d+)?$").is_match(word)
}
