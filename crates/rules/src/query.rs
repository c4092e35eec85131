//! Rules as a query, whose answer is the last head.

use quadrille_algebra::{Checked, LogicalQuery, QueryBinder, QueryError, Source};

use crate::body::DerivedRelations;
use crate::clause::check;
use crate::souffle::SouffleProgram;
use crate::syntax::{Disjunct, Expression, ExpressionForm, RuleClause};
use crate::tokens::{RuleParser, has_declaration};
use crate::views::{columns_of, define_heads, rename};
use crate::{aggregates, capitals, parse, stored};

/// The query that some rules spell.
pub fn translate(text: &str, mut binder: QueryBinder<'_>) -> Checked<LogicalQuery> {
    if has_declaration(text) {
        return SouffleProgram::parse(text)?.answer(binder);
    }
    let (mut clauses, count) = (parse::query(RuleParser::new(text, false))?, &mut 0);
    capitals::check(&clauses)?;
    let Some((_, earlier)) = clauses.split_last_mut() else {
        return Err(QueryError::new("the query is empty"));
    };
    earlier.iter_mut().filter(|clause| clause.head.is_none()).try_for_each(into_fact)?;
    clauses.iter_mut().try_for_each(|clause| aggregates::resolve(clause, count))?;
    // The answer's columns are named by its first written rule, even if it adds to a stored relation.
    let namer =
        clauses.iter().position(|clause| clause.name() == clauses[clauses.len() - 1].name());
    let written = clauses.len();
    stored::include_rows(&mut clauses, binder.schema)?;
    let namer = namer.and_then(|index| clauses[index + clauses.len() - written].head.as_ref());

    let (mut scope, answer) = (DerivedRelations::default(), clauses[clauses.len() - 1].name());
    // Most queries are one rule, which needs no ordering.
    if let [only] = &clauses[..]
        && only.atoms().all(|atom| atom.name.text != answer)
    {
        let view = check(only, &only.branches, None, &scope, &mut binder)?;
        return Ok(binder.finish(view));
    }
    define_heads(&clauses, &mut scope, &mut binder)?;

    // Views after the answer's were checked, and nothing uses them.
    if let Some(Source::View(index)) = scope.heads.get(answer) {
        binder.views.truncate(index + 1);
    }
    let mut view = binder.views.pop().ok_or_else(|| QueryError::new("the query is empty"))?;
    if let Some(head) = namer {
        rename(&mut view.columns, &columns_of(head));
    }
    Ok(binder.finish(view))
}

/// Reads a clause such as `start(1).` as a rule with an empty body.
fn into_fact(clause: &mut RuleClause<'_>) -> Checked<()> {
    let varies = |value: &Expression<'_>| match &value.form {
        ExpressionForm::Variable(name) => !name.eq_ignore_ascii_case("null"),
        form => matches!(form, ExpressionForm::Wildcard),
    };
    match &mut clause.branches[..] {
        [Disjunct { atoms, tests, .. }]
            if let ([atom], []) = (&atoms[..], &tests[..])
                && !atom.negated
                && !atom.arguments.iter().any(|argument| argument.value.has(&varies)) =>
        {
            clause.head = atoms.pop();
            Ok(())
        }
        _ => Err(QueryError::at(
            &clause.place,
            "only the last rule may be a bare body; give this one a head and `:-`",
        )),
    }
}
