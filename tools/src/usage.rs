//! Parsing the arguments, so that no complaint about them shows a secret or steers the terminal.

use std::path::Path;

use clap::error::ErrorKind;
use clap::{ArgMatches, Parser};
use quadrille_value::text::{label_of, url_of};

/// The arguments that may be any URL. Those that are files are named without their secrets.
const TAKE_URLS: [&str; 7] =
    ["path", "inputs", "fact_dir", "output_dir", "output", "parameters", "null"];

/// The arguments of this process. On wrong usage it says why, and exits.
pub fn parse<A: Parser>() -> A {
    let mut command = A::command();
    let matches = command.try_get_matches_from_mut(std::env::args_os());
    let matches = matches.unwrap_or_else(|error| harmless::<A>(&error).exit());
    if let Some(url) = matches.subcommand().and_then(|(_, matches)| misplaced_url(matches)) {
        let problem = format!("{} is a URL, and stands where no database is read", label_of(url));
        command.error(ErrorKind::InvalidValue, problem).exit();
    }
    A::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
}

/// A URL with a password or a query, where it would be quoted in an error or become a folder's name.
fn misplaced_url(matches: &ArgMatches) -> Option<&Path> {
    let others = matches.ids().filter(|id| !TAKE_URLS.contains(&id.as_str()));
    let mut values = others.filter_map(|id| matches.get_raw(id.as_str())).flatten().map(Path::new);
    values.find(|value| url_of(value).is_some_and(|url| url.contains(['@', '?'])))
}

/// The same `error` with harmless arguments. It can quote them in many places, so they are parsed
/// again in that form.
fn harmless<A: Parser>(error: &clap::Error) -> clap::Error {
    let again =
        A::try_parse_from(std::env::args_os().map(|argument| label_of(argument.as_ref()))).err();
    let again = again.filter(|again| again.kind() == error.kind());
    again.unwrap_or_else(|| clap::Error::new(error.kind()).with_cmd(&A::command()))
}
