//! How a query is to be run.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use quadrille_kernel::Kernel;
use quadrille_query::SortKey;

/// The least memory budget: what one thread needs to make progress.
pub const MIN_MEMORY: usize = 64 << 10;

/// How often a thread that only waits asks the [`Interrupt`]s.
pub const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Which moves the executor may make.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Split, probe or finish each cell, whichever is cheapest.
    #[default]
    Auto,
    /// Only split, one bit at a time: Radix Triejoin as its paper gives it.
    Lockstep,
}

/// One of several disjoint parts of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Which part, from 0.
    pub index: u32,
    /// How many parts there are.
    pub count: u32,
}

/// Asked now and then, from any of a query's threads, whether to give up.
pub type Interrupt = Arc<dyn Fn() -> bool + Send + Sync>;

/// Everything about a run but the query and its parameters.
#[derive(Clone)]
pub struct Options {
    /// The most threads to use, the caller's included.
    pub threads: usize,
    /// The memory budget in bytes.
    pub memory: usize,
    /// Where to spill; `None` is the system's temporary folder.
    pub temp_dir: Option<PathBuf>,
    /// Which moves to make.
    pub strategy: Strategy,
    /// Variables to bind before the others, in this order, as far as the layouts allow.
    pub variable_order: Vec<String>,
    /// The kernels to use.
    pub kernel: Kernel,
    /// An order to use in place of the query's.
    pub order: Option<Vec<SortKey>>,
    /// A limit on top of the query's.
    pub limit: Option<u64>,
    /// The part of the answer to give.
    pub shard: Option<Shard>,
    /// How long the query may take.
    pub timeout: Option<Duration>,
    /// What else can stop it.
    pub interrupts: Vec<Interrupt>,
    /// Gives up after this much work, so that a caller can try a query before it starts a thread.
    pub trial_work: u64,
}

impl Default for Options {
    fn default() -> Self {
        // Asking the system reads files, which would cost more than a lookup.
        static CORES: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
            std::thread::available_parallelism().map_or(1, usize::from)
        });
        Self {
            threads: *CORES,
            memory: 256 << 20,
            temp_dir: None,
            strategy: Strategy::Auto,
            variable_order: Vec::new(),
            kernel: Kernel::detect(),
            order: None,
            limit: None,
            shard: None,
            timeout: None,
            interrupts: Vec::new(),
            trial_work: u64::MAX,
        }
    }
}
