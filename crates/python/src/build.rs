//! Building a database.

use std::collections::BTreeMap;
use std::path::PathBuf;

use arrow_array::{RecordBatchIterator, RecordBatchReader};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use quadrille::{
    BitOrder, BuildOptions, Builder, DateOrder, Escape, Format, Input, Phase, Progress, Report,
};

use crate::error::exception;
use crate::options::{choice, unknown_option};
use crate::{arrow, signals};

/// Builds a database from paths and Arrow streams, each perhaps with a name. Returns the warnings.
/// Meanwhile `watcher` is often told the phase, the work done in it, and its total.
#[pyfunction]
pub fn build(
    py: Python<'_>,
    path: PathBuf,
    sources: Vec<(Option<String>, Bound<'_, PyAny>)>,
    given: &Bound<'_, PyDict>,
    watcher: Py<PyAny>,
) -> PyResult<Vec<String>> {
    let progress = Progress::new();
    let mut options = BuildOptions::new().progress(&progress);
    for (name, value) in given.iter().filter(|(_, value)| !value.is_none()) {
        options = set_option(options, &name.extract::<String>()?, &value)?;
    }
    let input = |(name, source): (Option<String>, Bound<'_, PyAny>)| match (
        name,
        source.extract::<PathBuf>(),
    ) {
        (None, path) => Ok(Input::path(path?)),
        (Some(name), Ok(path)) => Ok(Input::path(path).named(name)),
        (Some(name), Err(_)) => {
            let (mut stream, progress) = (arrow::import(&source)?, progress.clone());
            let schema = stream.schema();
            let batches =
                std::iter::from_fn(move || signals::for_build(&progress, || stream.next()));
            Ok(Input::arrow(name, RecordBatchIterator::new(batches, schema)))
        }
    };
    let inputs = sources.into_iter().map(input).collect::<PyResult<Vec<_>>>()?;

    // The work goes to another thread, so that this one can look for signals.
    py.detach(|| {
        let (working, ended) = std::sync::mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let worker = scope.spawn(move || {
                let _working = working;
                Builder::create(path, options)?.load_and_finish(inputs)
            });
            while ended.recv_timeout(signals::INTERVAL)
                == Err(std::sync::mpsc::RecvTimeoutError::Timeout)
            {
                let (phase, done, total) = progress.now();
                let look = |py: Python<'_>| {
                    py.check_signals()?;
                    watcher.call1(py, (name_of(phase), done, total)).map(drop)
                };
                Python::attach(look).inspect_err(|_| progress.cancel())?;
            }
            let report = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            report.map(warnings).map_err(exception)
        })
    })
}

fn name_of(phase: Phase) -> &'static str {
    match phase {
        Phase::Reading => "reading",
        Phase::Dictionary => "dictionary",
        _ => "tries",
    }
}

/// What was assumed or left out, and which keys were chosen.
fn warnings(Report { relations, mut warnings, .. }: Report) -> Vec<String> {
    warnings
        .extend(relations.iter().filter(|relation| relation.has_inferred_keys).map(|relation| {
        format!(
            "chose the keys {} for `{}`, which lookups and joins are fast on; the other columns \
             are carried. To choose otherwise, give `layouts`",
            relation.layout.escape_debug(),
            relation.name.escape_debug()
        )
    }));
    warnings
}

/// The types of a relation's columns.
#[derive(FromPyObject)]
enum Types {
    ByName(BTreeMap<String, String>),
    ByPlace(Vec<String>),
}

impl Types {
    fn names(self) -> Vec<String> {
        match self {
            Self::ByName(types) => {
                types.iter().map(|(column, name)| format!("`{column}`:{name}")).collect()
            }
            Self::ByPlace(names) => names,
        }
    }
}

fn set_option(
    options: BuildOptions,
    name: &str,
    value: &Bound<'_, PyAny>,
) -> PyResult<BuildOptions> {
    Ok(match name {
        "force" => options.replace(value.extract()?),
        "keep_duplicates" => options.keep_duplicates(value.extract()?),
        "memory" => options.memory(value.extract()?),
        "threads" => options.threads(value.extract()?),
        "temp_dir" => options.temp_dir(value.extract::<PathBuf>()?),
        "temp_limit" => options.temp_limit(value.extract()?),
        "bit_order" => options.bit_order(choice(
            name,
            value,
            &[("msb", BitOrder::Msb), ("lsb", BitOrder::Lsb)],
        )?),
        "layouts" => value
            .extract::<BTreeMap<String, String>>()?
            .into_iter()
            .fold(options, |options, (relation, layout)| options.layout(relation, layout)),
        "columns" => value
            .extract::<BTreeMap<String, Vec<String>>>()?
            .into_iter()
            .fold(options, |options, (relation, names)| options.columns(relation, names)),
        "indexes" => value
            .extract::<BTreeMap<String, Vec<String>>>()?
            .into_iter()
            .fold(options, |options, (relation, names)| options.index(relation, names)),
        "types" => value
            .extract::<BTreeMap<String, Types>>()?
            .into_iter()
            .try_fold(options, |options, (relation, types)| {
                options.type_names(relation, types.names())
            })
            .map_err(|error| PyValueError::new_err(error.to_string()))?,
        "header" => options.header(value.extract()?),
        "skip_lines" => options.skip_lines(value.extract()?),
        "delimiter" => {
            options.delimiter(value.extract::<String>()?.parse().map_err(PyValueError::new_err)?)
        }
        "escape" => options.escape(choice(name, value, Escape::NAMES)?),
        "input_format" => options.format(choice(name, value, Format::NAMES)?),
        "keep_empty_rows" => options.keep_empty_rows(value.extract()?),
        "keep_total" => options.keep_total(value.extract()?),
        "keep_spaces" => options.keep_spaces(value.extract()?),
        "partitions" => options.partitions(value.extract()?),
        "encoding" => options.encoding(value.extract::<String>()?),
        "date_order" => options.date_order(choice(name, value, DateOrder::NAMES)?),
        "first_year" => options.first_year(value.extract()?),
        "decimal" => {
            options.decimal_comma(choice(name, value, &[("point", false), ("comma", true)])?)
        }
        "nulls" => value.extract::<Vec<String>>()?.into_iter().fold(options, BuildOptions::null),
        "pad_short_rows" => options.pad_short_rows(value.extract()?),
        "skip_bad_rows" => options.skip_bad_rows(value.extract()?),
        _ => return Err(unknown_option(name)),
    })
}
