//! The columns of a recursive relation that the atom reading it binds, and their possible values.

use super::clauses::{ClauseSet, ViewList};
use super::starts::{RecursionUse, StartChooser, binds, choices, with_conditions};
use crate::join::{Atom, Join, Source};
use crate::limits::MAX_ATOMS;
use crate::operator::Operator;
use crate::query::LogicalQuery;
use crate::term::Term;

/// What some columns of a relation can be.
pub struct Adornment {
    /// The columns, which ascend.
    pub columns: Vec<usize>,
    /// A join of at most one atom, whose head has each combination of their values once.
    pub keys: Join,
}

impl Adornment {
    /// What `join` knows of its atom at `position`, which reads a `member` of a `program`. Its first few
    /// `calls` are recursive, and say nothing. The atoms that are `narrowed` have their copies already.
    pub fn of(
        join: &Join,
        [calls, position]: [usize; 2],
        narrowed: &[usize],
        (program, member): (&ClauseSet, usize),
        chooser: &mut StartChooser<'_>,
        views: &mut ViewList<'_>,
    ) -> Option<Self> {
        let atom = Some(&join.atoms[position]).filter(|atom| !atom.is_dependent())?;
        let best = program.relations[member].keep.best();
        let open = (0..atom.terms.len()).filter(|&column| best != Some(column));
        let choices =
            open.clone().filter_map(|column| Some((column, choices(join, atom.terms[column])?)));
        let (columns, head): (Vec<_>, Vec<_>) = choices
            .clone()
            .filter(|choice| choice.1.len() == 1)
            .map(|choice| (choice.0, choice.1[0]))
            .unzip();
        if !columns.is_empty() {
            return Some(Self { columns, keys: Join { head, ..Join::default() } });
        }
        let (columns, joins) = match choices.min_by_key(|choice| choice.1.len()) {
            Some((column, constants)) => {
                let row = |constant| Join { head: vec![constant], ..Join::default() };
                (vec![column], constants.into_iter().map(row).collect())
            }
            None => {
                let open = &Vec::from_iter(open.clone());
                let reader = &RecursionUse { join, terms: &atom.terms, open, program, member };
                let atoms = join.atoms.iter().enumerate().skip(calls);
                let usable = atoms.filter(|(place, other)| {
                    chooser.is_given(other, views.all)
                        || narrowed.contains(place) && other.is_positive()
                });
                let usable = Vec::from_iter(usable.map(|pair| pair.1));
                match chooser.chain(reader, &usable, views.all) {
                    Some((columns, mut keys)) => {
                        keys.tidy();
                        (columns, vec![keys])
                    }
                    None => open.iter().find_map(|&column| {
                        Some((vec![column], chooser.passing(reader, column, views.all)?))
                    })?,
                }
            }
        };
        let view = &views.all[atom.view()?];
        let types = Vec::from_iter(columns.iter().map(|&column| view.columns[column].clone()));
        let (name, tree) =
            (format!("starts of {}", view.name), Operator::of_joins(joins).distinct());
        let keys = Join::copy_of(Source::View(views.add(name, types.clone(), tree)), &types);
        Some(Self { columns, keys })
    }
}

/// What `join` says of the rows that its `atom` can use: a join of its stored atoms, with a head for the
/// atom's columns.
fn context(join: &Join, atom: &Atom) -> Join {
    let is_stored = |atom: &&Atom| atom.is_positive() && matches!(atom.source, Source::Stored(_));
    let mut context = with_conditions(join, join.atoms.iter().filter(is_stored).cloned().collect());
    let matched = if atom.is_dependent() { &atom.terms[..atom.inputs] } else { &atom.terms };
    let known = |&term: &Term| {
        if term.variable().is_none() || binds(&context.atoms, term) { term } else { Term::Any }
    };
    context.head = matched.iter().map(known).collect();
    context
}

/// `join`, with the atoms of its `context` after its own.
pub fn informed(join: &Join, context: Option<&Join>) -> Join {
    context.map_or_else(|| join.clone(), |context| join.with_inlined(context, &join.head))
}

/// For each view that only joins, and that only one atom reads, what the reader knows of its rows. So a
/// recursion in a subquery or an outer join starts from the constants of the query around it.
pub fn contexts(query: &LogicalQuery) -> Vec<Option<Join>> {
    let (uses, mut contexts) = (query.uses_of_views(), vec![None; query.views.len() + 1]);
    let only_joins = |tree: &Operator| {
        !tree.has(&|operator| {
            !matches!(operator, Operator::Join(_) | Operator::Union(_) | Operator::Distinct(_))
        })
    };
    for index in (0..contexts.len()).rev() {
        for join in query.views.get(index).unwrap_or(&query.answer).tree.leaves() {
            let join = informed(join, contexts[index].as_ref());
            for atom in join.atoms.iter().filter(|_| join.atoms.len() <= MAX_ATOMS) {
                if let Some(view) = atom
                    .view()
                    .filter(|&view| uses[view] == 1 && only_joins(&query.views[view].tree))
                {
                    contexts[view] = Some(context(&join, atom));
                }
            }
        }
    }
    contexts
}
