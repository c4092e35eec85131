//! The options of queries. A database hands them to its connections, and those to their statements.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use adbc_core::error::{Result, Status};
use adbc_core::options::OptionValue;
use quadrille::{Language, PrepareOptions, Run};

use crate::error::{error, invalid};

#[derive(Clone, Default)]
pub struct QuerySettings {
    /// The text of each option that has been set.
    given: BTreeMap<String, String>,
    pub prepare: PrepareOptions,
    memory: Option<usize>,
    threads: Option<usize>,
    timeout: Option<Duration>,
    temp_dir: Option<String>,
    temp_limit: Option<u64>,
    recursion_limit: Option<u64>,
}

impl QuerySettings {
    pub fn set(&mut self, key: &str, text: String) -> Result<()> {
        let prepare = self.prepare.clone();
        match key.strip_prefix("adbc.quadrille.") {
            Some("memory") => self.memory = Some(parse(key, &text)?),
            Some("threads") => self.threads = Some(parse(key, &text)?),
            Some("timeout") => {
                let timeout = Duration::try_from_secs_f64(parse(key, &text)?)
                    .map_err(|problem| invalid(format_args!("{key}: {problem}")))?;
                self.timeout = Some(timeout).filter(|timeout| !timeout.is_zero());
            }
            Some("temp_dir") => self.temp_dir = Some(text.clone()),
            Some("temp_limit") => self.temp_limit = Some(parse(key, &text)?),
            Some("recursion_limit") => self.recursion_limit = Some(parse(key, &text)?),
            Some("language") => {
                self.prepare = prepare.language(match &*text {
                    "rules" => Language::Rules,
                    "sql" => Language::Sql,
                    "sparql" => Language::Sparql,
                    _ => return Err(invalid(format_args!("{key} must be rules, sql or sparql"))),
                });
            }
            Some("dataset") => self.prepare = prepare.dataset(&text),
            Some("union_graph") => self.prepare = prepare.union_graph(parse(key, &text)?),
            Some("default_graph") => self.prepare = prepare.default_graph(&text),
            _ => {
                let problem = format!("there is no option {key:?}");
                return Err(error(Status::NotImplemented, problem));
            }
        }
        self.given.insert(key.to_owned(), text);
        Ok(())
    }

    pub fn get(&self, key: &str) -> Result<String> {
        let unset = || error(Status::NotFound, format_args!("the option {key:?} is not set"));
        self.given.get(key).cloned().ok_or_else(unset)
    }

    pub fn apply(&self, run: Run) -> Run {
        let run = self.memory.into_iter().fold(run, Run::memory);
        let run = self.threads.into_iter().fold(run, Run::threads);
        let run = self.timeout.into_iter().fold(run, Run::timeout);
        let run = self.temp_dir.iter().fold(run, Run::temp_dir);
        let run = self.temp_limit.into_iter().fold(run, Run::temp_limit);
        self.recursion_limit.into_iter().fold(run, Run::recursion_limit)
    }
}

/// The value of the option `key` that `text` spells.
pub fn parse<T: FromStr<Err: std::fmt::Display>>(key: &str, text: &str) -> Result<T> {
    text.parse().map_err(|problem| invalid(format_args!("{key} cannot be {text:?}: {problem}")))
}

/// Many languages can only set an option as text, so every option is that.
pub fn text_of(value: OptionValue) -> Result<String> {
    match value {
        OptionValue::String(text) => Ok(text),
        OptionValue::Int(number) => Ok(number.to_string()),
        OptionValue::Double(number) => Ok(number.to_string()),
        _ => Err(invalid("an option is text or a number")),
    }
}

/// Implements `Optionable` for a type whose methods `set` and `get` take its options as text.
macro_rules! options_as_text {
    ($type:ty, $key:ty) => {
        impl adbc_core::Optionable for $type {
            type Option = $key;

            fn set_option(&mut self, key: $key, value: OptionValue) -> Result<()> {
                self.set(key, $crate::settings::text_of(value)?)
            }

            fn get_option_string(&self, key: $key) -> Result<String> {
                self.get(&key)
            }

            fn get_option_bytes(&self, key: $key) -> Result<Vec<u8>> {
                self.get(&key).map(String::into_bytes)
            }

            fn get_option_int(&self, key: $key) -> Result<i64> {
                $crate::settings::parse(key.as_ref(), &self.get(&key)?)
            }

            fn get_option_double(&self, key: $key) -> Result<f64> {
                $crate::settings::parse(key.as_ref(), &self.get(&key)?)
            }
        }
    };
}
pub(crate) use options_as_text;
