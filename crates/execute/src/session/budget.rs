//! Dividing the memory budget before a query starts.

use quadrille_join::ScratchSize;

use super::schedule::Schedule;

/// Key sets get at least this share of what is divided, however many stages there are.
const MAX_SHARES_FOR_KEYS: usize = 4;

/// The bytes for each use.
pub struct Budget {
    /// The threads that there is scratch for.
    pub threads: usize,
    pub scratch: ScratchSize,
    /// For the blocks that one thread's readers of carried columns keep open.
    pub readers: usize,
    /// For remembering which values some codes have.
    pub decoded: usize,
    /// For all key sets together.
    pub keys: usize,
    /// For each stage that holds rows.
    pub stage: usize,
    /// For the tables of all hash joins, the rows of views that are kept, and groups that outgrow their stage.
    pub tables: usize,
    /// For each trie that is made of a view.
    pub trie: usize,
    /// For all the values that the query makes.
    pub values: usize,
}

impl Budget {
    pub fn new(bytes: usize, threads: usize, schedule: &Schedule) -> Self {
        let threads = threads.clamp(1, bytes / 2 / ScratchSize::MIN.0);
        let joins = (threads + schedule.nested_joins).min(bytes / 2 / ScratchSize::MIN.0);
        let scratch = ScratchSize((bytes / 2 / joins).min(ScratchSize::MAX.0));
        // An eighth is left for the plan, the cells that wait, open blocks, and rows on their way out.
        let rest = bytes - joins * scratch.0 - bytes / 8;
        let tables = if schedule.has_tables { rest / 3 * 2 } else { 0 };
        let rest = rest - tables;
        // The tries and values of views together count as one more stage.
        let stages = schedule.stages + usize::from(schedule.tries > 0);
        let keys = rest / (stages + 1).min(MAX_SHARES_FOR_KEYS);
        // Without a stage there may still be one group, which lives on the eighth.
        let stage = (rest - keys).checked_div(stages).unwrap_or(bytes / 16);
        let (trie, values) = match schedule.tries {
            0 => (0, bytes / 16),
            tries => (stage / 2 / tries, stage / 2),
        };
        let (readers, decoded) = (bytes / 16 / joins, bytes / 24);
        Self { threads, scratch, readers, decoded, keys, stage, tables, trie, values }
    }
}
