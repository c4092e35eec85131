//! How a query is to be run.

use std::path::PathBuf;
use std::sync::Arc;

use quadrille_algebra::SortKey;
use quadrille_join::{ScratchSize, StopConditions, Strategy};
use quadrille_kernel::Kernel;
use quadrille_spill::default_memory;

/// The least memory budget: what one thread needs to make progress.
pub const MIN_MEMORY: usize = 2 * ScratchSize::MIN.0;

/// One of several disjoint parts of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Which part, from 0.
    pub index: u32,
    /// How many parts there are.
    pub count: u32,
}

/// How far a recursion has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Round<'a> {
    /// How many recursions of the query have started, with this one.
    pub stratum: usize,
    /// The names of its relations.
    pub relations: Vec<&'a str>,
    /// The rounds that it has finished.
    pub number: usize,
    /// The rows that those have found.
    pub rows: u64,
}

type RoundReport = dyn Fn(&Round<'_>) + Send + Sync;

/// Everything about a run but the query and its parameters.
#[derive(Clone)]
pub struct Options {
    /// The most threads to use, the caller's included.
    pub threads: usize,
    /// The memory budget in bytes.
    pub memory: usize,
    /// Where to spill; `None` is a temporary folder that is not in memory.
    pub temp_dir: Option<PathBuf>,
    /// The most bytes that its temporary files may have at once.
    pub temp_limit: Option<u64>,
    /// The most bytes that a recursion may make, of new values and of copies of rows.
    pub recursion_limit: u64,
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
    /// The [partial](crate::Request::partial) answers of all shards, if the answer is to be made of those.
    pub partials: Option<Arc<[Vec<u8>]>>,
    /// What can end the query early.
    pub watch: StopConditions,
    /// What is told of the rounds of its recursions.
    pub on_round: Option<Arc<RoundReport>>,
}

impl Default for Options {
    fn default() -> Self {
        // Asking the system reads files, which would cost more than a lookup.
        static CORES: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
            std::thread::available_parallelism().map_or(1, usize::from)
        });
        Self {
            threads: *CORES,
            memory: default_memory(256 << 20).max(MIN_MEMORY),
            temp_dir: None,
            temp_limit: None,
            recursion_limit: 1 << 30,
            strategy: Strategy::Auto,
            variable_order: Vec::new(),
            kernel: Kernel::detect(),
            order: None,
            limit: None,
            shard: None,
            partials: None,
            watch: StopConditions::default(),
            on_round: None,
        }
    }
}
