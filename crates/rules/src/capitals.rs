//! Refusing a constant that is written as in Prolog.
//!
//! There `ada` in `parent(ada, X)` is a constant. Here it would be a variable, and match anything.

use std::collections::BTreeMap;

use quadrille_algebra::{Checked, QueryError, SourceRange};
use quadrille_value::text::excerpt;

use crate::syntax::RuleClause;

/// The variables of one branch and its head, each with its place if it stands only once.
type Uses<'a> = BTreeMap<&'a str, Option<&'a SourceRange>>;

/// Fails at a small word that stands once among capitalised variables. A rule with nothing but such
/// words, as `parent(ada, bo)`, is among the variables of the other rules.
pub fn check(clauses: &[RuleClause<'_>]) -> Checked<()> {
    let has_capitals =
        |uses: &Uses<'_>| uses.keys().any(|name| name.starts_with(char::is_uppercase));
    let branches = Vec::from_iter(clauses.iter().flat_map(uses_of_branches));
    if !branches.iter().any(has_capitals) {
        return Ok(());
    }
    let suspects =
        branches.iter().filter(|uses| has_capitals(uses) || uses.values().all(Option::is_some));
    let words = suspects.flatten().filter(|(name, _)| name.starts_with(char::is_lowercase));
    let lone = words.filter_map(|(name, place)| Some((excerpt(name), (*place)?)));
    lone.min_by_key(|(_, place)| place.start).map_or(Ok(()), |(name, place)| {
        let message = format!(
            "`{name}` stands once among capitalised variables; write \"{name}\" for the text, \
             or `_` or a capital for a variable"
        );
        Err(QueryError::at(place, message))
    })
}

fn uses_of_branches<'a>(clause: &'a RuleClause<'_>) -> impl Iterator<Item = Uses<'a>> {
    clause.branches.iter().map(|branch| {
        let mut uses = Uses::new();
        for whole in clause.results().chain(branch.expressions()) {
            whole.visit(&mut |part| {
                if let Some(name) = part.name().filter(|name| !name.eq_ignore_ascii_case("null")) {
                    uses.entry(name).and_modify(|place| *place = None).or_insert(Some(&part.place));
                }
            });
        }
        uses
    })
}
