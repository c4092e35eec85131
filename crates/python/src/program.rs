//! Running a Datalog program.

use std::path::PathBuf;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use quadrille::{BuildOptions, Cancel, Program, Progress, Run};

use crate::error::exception;
use crate::options::unknown_option;
use crate::signals;

/// A load cannot do with as little as a query can.
const MIN_BUILD_MEMORY: usize = 1 << 20;

type Setting = Box<dyn Fn(Run) -> Run + Send + Sync>;
type Sizes = Vec<(String, u64)>;

/// Runs a program. Returns the size of each relation that it shows, and what it prints.
#[pyfunction]
pub fn run_program(
    py: Python<'_>,
    text: String,
    facts: PathBuf,
    output: PathBuf,
    given: &Bound<'_, PyDict>,
) -> PyResult<(Sizes, String)> {
    let (progress, cancel) = (Progress::new(), Cancel::new());
    let (mut building, watched) = (BuildOptions::new().progress(&progress), cancel.clone());
    let mut settings: Vec<Setting> = vec![Box::new(move |run| run.cancel_with(&watched))];
    for (name, value) in given.iter().filter(|(_, value)| !value.is_none()) {
        let setting;
        (building, setting) = with_option(building, &name.extract::<String>()?, &value)?;
        settings.push(setting);
    }
    let program = Program::new(text).facts(facts).output(output).building(building);
    let program = program.running(move |run| settings.iter().fold(run, |run, set| set(run)));

    // The work goes to another thread, so that this one can look for signals.
    py.detach(|| {
        let (working, ended) = channel::<()>();
        std::thread::scope(|scope| {
            let worker = scope.spawn(move || {
                let (_working, mut printed) = (working, Vec::new());
                program
                    .run(&mut printed)
                    .map(|sizes| (sizes, String::from_utf8_lossy(&printed).into_owned()))
            });
            while ended.recv_timeout(signals::INTERVAL) == Err(RecvTimeoutError::Timeout) {
                Python::attach(|py| py.check_signals()).inspect_err(|_| {
                    progress.cancel();
                    cancel.cancel();
                })?;
            }
            worker
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                .map_err(exception)
        })
    })
}

/// The options for `building` with one more, and what gives that to the evaluation.
fn with_option(
    building: BuildOptions,
    name: &str,
    value: &Bound<'_, PyAny>,
) -> PyResult<(BuildOptions, Setting)> {
    fn setting<T: Clone + Send + Sync + 'static>(value: T, set: fn(Run, T) -> Run) -> Setting {
        Box::new(move |run| set(run, value.clone()))
    }
    Ok(match name {
        "threads" => (building.threads(value.extract()?), setting(value.extract()?, Run::threads)),
        "memory" => {
            let bytes: usize = value.extract()?;
            (building.memory(bytes.max(MIN_BUILD_MEMORY)), setting(bytes, Run::memory))
        }
        "temp_dir" => {
            let folder: PathBuf = value.extract()?;
            (building.temp_dir(&folder), setting(folder, Run::temp_dir))
        }
        "temp_limit" => {
            (building.temp_limit(value.extract()?), setting(value.extract()?, Run::temp_limit))
        }
        "force" => (building.replace(value.extract()?), Box::new(|run| run)),
        "recursion_limit" => (building, setting(value.extract()?, Run::recursion_limit)),
        "timeout" => {
            let timeout = Duration::try_from_secs_f64(value.extract()?);
            (
                building,
                setting(
                    timeout.map_err(|error| PyValueError::new_err(error.to_string()))?,
                    Run::timeout,
                ),
            )
        }
        _ => return Err(unknown_option(name)),
    })
}
