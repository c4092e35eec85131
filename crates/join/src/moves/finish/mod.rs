//! Finish: decode the cell's remaining rows into sorted tables in the thread's fixed scratch, and
//! run Generic Join on them, with one nested loop for each variable. A *label* is the integer that
//! stands for a variable's value in these tables: its position in the variable's domain if the
//! variable is indexed, and otherwise its code.
//!
//! | module | job |
//! | --- | --- |
//! | `load`, `table`, `gathered` | laying out each atom's rows, sorted in the order in which variables are bound |
//! | `loops`, `state` | the plan of one loop for each variable, and what changes as it runs |
//! | `binder` | finding a loop's candidates, and binding one |
//! | `candidates`, `anti_join` | intersecting lists, and taking out the labels of negated atoms |
//! | `list`, `count` | running the loops that the output needs, and the rest |
//! | `memo` | remembering what would otherwise be found again |
//! | `dense_accumulator` | adding up the matches that give one row |
//! | `tail` | listing the last loops a column at a time |
//! | `unequal`, `overlaps` | counting loops that must all differ |

mod anti_join;
mod binder;
mod candidates;
mod count;
mod dense_accumulator;
mod gathered;
mod list;
mod load;
mod loops;
mod memo;
mod overlaps;
mod state;
mod table;
mod tail;
mod unequal;

pub use load::run;
