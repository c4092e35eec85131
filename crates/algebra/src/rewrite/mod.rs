//! Changes to a query that keep its answer, and make it ready to run.
//!
//! [`optimise`] is for every query, and [`for_counting`] for one whose rows are only counted.

mod attached;
mod carry;
mod counting;
mod distinct;
mod either;
mod guard;
mod known;
mod linear;
mod loosen;
mod magic;
mod near;
mod negation;
mod parts;
mod program;
mod prune;
mod ride;
mod sift;
mod size;
mod stage;
mod substitute;
mod totals;
mod unfold;

pub use carry::carry;
pub use counting::for_counting;

use crate::error::Checked;
use crate::query::Query;

/// Applies the rewrites that every query gets.
pub fn optimise(mut query: Query) -> Checked<Query> {
    // A view that is part of its user's join needs no trie of its own. On the way, a subquery or an
    // outer join whose rows are required becomes a join.
    unfold::unfold_views(&mut query)?;
    // A recursion finds only the rows that the constants of its reader lead to. On the way, a closure
    // is made linear, and becomes a walk if it can.
    magic::push_constants(&mut query);
    // What nothing reads is not run.
    prune::drop_unused_views(&mut query);
    // An aggregate without groups is found first, and is then a constant.
    totals::make_constants(&mut query);
    // A view gives no more rows than an atom that they must match has.
    guard::guard_views(&mut query);
    // Tables that only an `OR` ties together are joined once for each of its alternatives.
    either::split_alternatives(&mut query);
    // What a Radix Triejoin cannot do is done by operators on top of one.
    stage::stage(&mut query)?;
    prune::drop_unused_views(&mut query);
    // A subquery or an outer join is not given values that it only compares with a few rows.
    loosen::loosen(&mut query);
    // Rows that cannot repeat need not be remembered, and can be counted by multiplying.
    distinct::drop_needless_distinct(&mut query);
    // An aggregate of one side of a join is found once for each code that leads to that side.
    ride::ride(&mut query);
    // An expression on the keys of one atom narrows the join, and does not wait for its matches.
    sift::sift(&mut query);
    // Only keys are joined in the tries. The other columns are fetched by row number.
    carry(&mut query);
    prune::drop_unused_views(&mut query);
    size::check_steps(&query)?;
    size::check_widths(&query)?;
    Ok(query)
}
