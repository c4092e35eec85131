//! `GROUP BY`, with `ROLLUP`, `CUBE` and `GROUPING SETS`.

use quadrille_algebra::limits::check_limit;
use quadrille_algebra::{Checked, Join, SourceRange};
use sqlparser::ast::{self, FunctionArguments, GroupByExpr};

use crate::function::plain_arguments;
use crate::items::OutputItem;
use crate::lowering::SqlLowering;

/// Each set is a few operators of the plan.
const MAX_SETS: usize = 256;

/// Some grouping sets, whose keys are the places of items.
type Sets = Vec<Vec<usize>>;

fn check_count(sets: usize, place: &SourceRange) -> Checked<()> {
    check_limit(sets, MAX_SETS, "grouping sets", place)
}

/// The keys in parentheses, or else the one key.
fn members(key: &ast::Expr) -> &[ast::Expr] {
    if let ast::Expr::Tuple(members) = key { members } else { std::slice::from_ref(key) }
}

impl SqlLowering<'_> {
    /// If a `clause` has grouping sets, gives a variable of `body` to each column that is a constant, or the
    /// same as an earlier one. A set can then make it null, and nothing else.
    pub fn tell_columns_apart(&mut self, clause: &GroupByExpr, body: &mut Join) {
        let is_several = |part: &ast::Expr| {
            matches!(part, ast::Expr::Rollup(_) | ast::Expr::Cube(_) | ast::Expr::GroupingSets(_))
        };
        if !matches!(clause, GroupByExpr::Expressions(parts, _) if parts.iter().any(is_several)) {
            return;
        }
        let (mut ranges, mut seen) = (std::mem::take(&mut self.frame().ranges), Vec::new());
        for column in ranges.iter_mut().flat_map(|range| &mut range.columns) {
            let old = column.qualified.clone();
            if old.is_constant() || seen.contains(&old) {
                column.qualified = self.binder.copy(body, &old, &column.name);
                if column.alone.as_ref() == Some(&old) {
                    column.alone = Some(column.qualified.clone());
                }
            }
            seen.push(old);
        }
        self.frame().ranges = ranges;
    }

    /// The grouping sets of a `clause`; none if it is empty. Keys that are not among the `visible` items
    /// are added as hidden ones.
    pub fn sets<'s>(
        &mut self,
        clause: &'s GroupByExpr,
        items: &mut Vec<OutputItem<'s>>,
        visible: usize,
        place: &SourceRange,
    ) -> Checked<Sets> {
        let GroupByExpr::Expressions(parts, _) = clause else {
            let is_key = |item: &OutputItem<'_>| {
                !item.has_aggregate && !item.has_window && !item.field.expr.is_constant()
            };
            return Ok(vec![(0..visible).filter(|&item| is_key(&items[item])).collect()]);
        };
        let mut sets = vec![Vec::new(); usize::from(!parts.is_empty())];
        for part in parts {
            let more = self.sets_of(part, items, visible, place)?;
            check_count(sets.len() * more.len(), place)?;
            sets = sets
                .iter()
                .flat_map(|set| more.iter().map(|more| [&set[..], more].concat()))
                .collect();
        }
        Ok(sets)
    }

    fn sets_of<'s>(
        &mut self,
        part: &'s ast::Expr,
        items: &mut Vec<OutputItem<'s>>,
        visible: usize,
        place: &SourceRange,
    ) -> Checked<Sets> {
        let slices = |units: &'s [Vec<ast::Expr>]| units.iter().map(Vec::as_slice).collect();
        let (is_cube, units): (bool, Vec<&[ast::Expr]>) = match part {
            ast::Expr::Rollup(units) => (false, slices(units)),
            ast::Expr::Cube(units) => (true, slices(units)),
            // Inside GROUPING SETS, the parser takes those for calls.
            ast::Expr::Function(ast::Function {
                name,
                args: FunctionArguments::List(list),
                ..
            }) if let name @ ("rollup" | "cube") = &*name.to_string().to_ascii_lowercase()
                && let Some(units) = plain_arguments(&list.args) =>
            {
                (name == "cube", units.into_iter().map(members).collect())
            }
            ast::Expr::GroupingSets(all) => {
                let mut sets = Vec::new();
                for set in all {
                    match &set[..] {
                        [only] => sets.extend(self.sets_of(only, items, visible, place)?),
                        keys => sets.push(self.keys(keys, items, visible)?),
                    }
                    check_count(sets.len(), place)?;
                }
                return Ok(sets);
            }
            key => return Ok(vec![self.keys(members(key), items, visible)?]),
        };
        let mut sets = vec![Vec::new()];
        for unit in units {
            let keys = self.keys(unit, items, visible)?;
            let extended = sets[if is_cube { 0 } else { sets.len() - 1 }..]
                .iter()
                .map(|set| [&set[..], &keys].concat());
            sets.extend(Vec::from_iter(extended));
            check_count(sets.len(), place)?;
        }
        Ok(sets)
    }

    fn keys<'s>(
        &mut self,
        keys: &'s [ast::Expr],
        items: &mut Vec<OutputItem<'s>>,
        visible: usize,
    ) -> Checked<Vec<usize>> {
        keys.iter().map(|key| self.item_for(key, items, visible, true)).collect()
    }
}
