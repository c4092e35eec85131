//! The state of one translation. The other files add its methods, each for one part of the syntax.

use std::cell::Cell;

use quadrille_algebra::{
    Expr, ExprContext, Field, Grouping, Join, QueryBinder, Recursive, Source, SourceRange,
    TableFunctionCall, Variable, Windows,
};
use sqlparser::ast::{Function, Ident, NamedWindowDefinition, Spanned};

use crate::names::NameOrigin;
use crate::parse::SourceMap;

/// A `WITH` table, and the variables of the blocks around it that it uses.
pub struct Named {
    pub name: Ident,
    pub rows: CteDefinition,
    pub inputs: Vec<Variable>,
    pub origins: Vec<NameOrigin>,
}

pub enum CteDefinition {
    Done(Source),
    /// It is being defined by `WITH RECURSIVE`. It can be read once its first part has been.
    Recursive(Recursive),
    /// It belongs to a `WITH RECURSIVE`, whose tables see each other, and has not been lowered yet.
    Pending,
}

/// A table of a `FROM` clause, as names see it.
#[derive(Clone)]
pub struct RangeVariable {
    pub alias: String,
    pub columns: Vec<Visible>,
    /// What is null just where an outer join has no row of it, if the query may ask.
    pub presence: Option<Expr>,
    /// Whether it is a function, whose alias also names its first column.
    pub is_function: bool,
}

#[derive(Clone)]
pub struct Visible {
    pub name: String,
    pub origin: NameOrigin,
    /// What it is with its table's name before it, and what it is alone. Those differ where `USING`
    /// has merged two columns, and the later one is then not seen alone.
    pub qualified: Expr,
    pub alone: Option<Expr>,
}

/// One `SELECT` block on its way to being a table.
pub struct QueryBlock {
    pub ranges: Vec<RangeVariable>,
    /// How many of the first are not part of the join whose `ON` is being lowered.
    pub apart: usize,
    /// The items of its list, where a name that is no column may be one of those.
    pub aliases: Vec<(Field, NameOrigin)>,
    /// How often a name has been found among its columns.
    pub mentions: Cell<usize>,
    /// The variables before this one belong to the blocks around it.
    pub first: Variable,
    /// Where the expression that is being lowered stands.
    pub site: ExprContext,
    /// The aggregates so far, and the body of the rows that they range over. There is none where no
    /// aggregate may stand.
    pub grouping: Grouping,
    pub below: Option<Join>,
    /// What its `WINDOW` clause defines.
    pub named_windows: Vec<NamedWindowDefinition>,
    /// The functions so far that see more than one row. There are none where such may not stand.
    pub late: Option<LateCalls>,
}

/// The calls in a list that are computed after its groups.
#[derive(Default)]
pub struct LateCalls {
    pub windows: Windows,
    /// The one call that makes several rows of each, and how often it is written.
    pub expansion: Option<(Function, TableFunctionCall)>,
    pub expansions: usize,
}

pub struct SqlLowering<'a> {
    pub source: SourceMap,
    pub binder: QueryBinder<'a>,
    /// The `WITH` tables in scope, innermost last.
    pub named: Vec<Named>,
    /// The pending one among them that a query has failed to read.
    pub wanted: Option<usize>,
    /// How often some part of the query has been lowered again.
    pub retries: usize,
    /// The calls of `random()` so far, and in a correlated subquery what tells its outer rows apart.
    pub draws: usize,
    pub outer_row: Option<Expr>,
    /// The block being lowered, after those that it is a subquery of.
    pub frames: Vec<QueryBlock>,
    /// The expressions that are being lowered, inside each other.
    pub depth: usize,
}

impl SqlLowering<'_> {
    pub fn place(&self, node: &impl Spanned) -> SourceRange {
        self.source.place(node.span())
    }

    /// The block being lowered.
    pub fn frame(&mut self) -> &mut QueryBlock {
        self.frames.last_mut().expect("expressions are lowered inside a block")
    }

    /// Lets the binder add a subquery to the site of the expression that is being lowered.
    pub fn at_site<T>(
        &mut self,
        add: impl FnOnce(&mut QueryBinder<'_>, &mut ExprContext) -> T,
    ) -> T {
        let mut site = std::mem::take(&mut self.frame().site);
        let added = add(&mut self.binder, &mut site);
        self.frame().site = site;
        added
    }

    /// Runs `lower` in a new block.
    pub fn in_frame<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let (ranges, aliases, mentions, site, grouping, below) = Default::default();
        self.frames.push(QueryBlock {
            ranges,
            apart: 0,
            aliases,
            mentions,
            first: self.binder.next_variable(),
            site,
            grouping,
            below,
            named_windows: Vec::new(),
            late: None,
        });
        let lowered = lower(self);
        self.frames.pop();
        lowered
    }

    /// Runs `lower` for expressions of the matches of `body`. Their subqueries are added to that.
    pub fn at<T>(&mut self, body: &mut Join, lower: impl FnOnce(&mut Self) -> T) -> T {
        let site = ExprContext { body: std::mem::take(body), guards: Vec::new() };
        let outer = std::mem::replace(&mut self.frame().site, site);
        let lowered = lower(self);
        *body = std::mem::replace(&mut self.frame().site, outer).body;
        lowered
    }
}
