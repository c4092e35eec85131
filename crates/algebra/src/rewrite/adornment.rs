//! The columns of a recursive relation that the atom reading it binds, and their possible values.

use super::clauses::ViewList;
use crate::comparison::Comparison;
use crate::condition::Condition;
use crate::join::{Atom, Join, Source};
use crate::limits::MAX_ATOMS;
use crate::operator::Operator;
use crate::query::LogicalQuery;
use crate::recursion::Keep;
use crate::term::Term;

/// What some columns of a relation can be.
pub struct Adornment {
    /// The columns, which ascend.
    pub columns: Vec<usize>,
    /// A join of at most one atom, whose head has each combination of their values once.
    pub keys: Join,
}

impl Adornment {
    /// What `join` knows of its atom at `position`, whose relation `keeps` so. Its first few `calls`
    /// are recursive, and say nothing. The atoms that are `narrowed` have their copies already.
    pub fn of(
        join: &Join,
        [calls, position]: [usize; 2],
        narrowed: &[usize],
        keeps: Keep,
        views: &mut ViewList<'_>,
    ) -> Option<Self> {
        let atom = Some(&join.atoms[position]).filter(|atom| !atom.is_dependent())?;
        let open = (0..atom.terms.len()).filter(|&column| keeps.best() != Some(column));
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
                let wanted = Vec::from_iter(open.clone().map(|column| atom.terms[column]));
                let atoms = join.atoms.iter().enumerate().skip(calls);
                let usable = atoms.filter(|(place, other)| {
                    other.is_positive()
                        && !other.is_dependent()
                        && (narrowed.contains(place) || is_given(other, views))
                });
                let usable = Vec::from_iter(usable.map(|pair| pair.1));
                // A predicate is a constant that picks many rows, so it is the last resort.
                let mut keys = [false, true]
                    .into_iter()
                    .find_map(|is_assumed| leading_to(&wanted, join, &usable, is_assumed))?;
                let columns =
                    Vec::from_iter(open.filter(|&column| binds(&keys.atoms, atom.terms[column])));
                keys.head = columns.iter().map(|&column| atom.terms[column]).collect();
                keys.tidy();
                (columns, vec![keys])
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

/// The fewest constants of which `term` must be one in `join`, if there are such.
fn choices(join: &Join, term: Term) -> Option<Vec<Term>> {
    let constant = |condition: &Condition| match *condition {
        Condition::Compare(compared, Comparison::Equal, constant @ Term::Constant(_))
            if compared == term =>
        {
            Some(constant)
        }
        _ => None,
    };
    let listed = |condition: &Condition| match condition {
        Condition::Any(parts) if !parts.is_empty() => parts.iter().map(constant).collect(),
        _ => constant(condition).map(|only| vec![only]),
    };
    match term {
        Term::Constant(_) => Some(vec![term]),
        _ => join.conditions.iter().filter_map(listed).min_by_key(Vec::len),
    }
}

fn binds(atoms: &[Atom], term: Term) -> bool {
    term.variable().is_some() && atoms.iter().any(|atom| atom.terms.contains(&term))
}

/// Whether `atom` reads a stored relation, or rows that the query writes.
fn is_given(atom: &Atom, views: &ViewList<'_>) -> bool {
    let is_written = |view: usize| {
        let tree = &views.all[view].tree;
        tree.views().is_empty()
            && tree.leaves().iter().all(|join| join.atoms.is_empty())
            && !matches!(tree, Operator::Round(_))
    };
    matches!(atom.source, Source::Stored(_)) || atom.view().is_some_and(is_written)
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

/// A join of some `atoms` of `join`, with the conditions on those, and no head.
fn with_conditions(join: &Join, atoms: Vec<Atom>) -> Join {
    let is_foreign = |term: Term| term.variable().is_some() && !binds(&atoms, term);
    let conditions = join.conditions.iter().filter(|condition| !condition.has_term(&is_foreign));
    let conditions = conditions.map(Condition::lenient).collect();
    Join { atoms, conditions, variables: join.variables.clone(), ..Join::default() }
}

/// The shortest chain of the `usable` atoms of `join` that leads from one with few rows to a `wanted` term.
/// RDF's predicates and graphs leave few rows only if that `is_assumed`.
fn leading_to(wanted: &[Term], join: &Join, usable: &[&Atom], is_assumed: bool) -> Option<Join> {
    let is_few = |atom: &&Atom| {
        let picks = |(column, &term): (usize, &Term)| {
            (is_assumed || !atom.is_triple() || column % 2 == 0) && choices(join, term).is_some()
        };
        atom.view().is_some() || atom.terms.iter().enumerate().any(picks)
    };
    // An atom of one column may be a list of where to start, but says nothing further on.
    let meets = |atoms: &[Atom], terms: &[Term]| terms.iter().any(|&term| binds(atoms, term));
    let is_start = |atom: &&Atom| {
        is_few(atom) || atom.terms.len() == 1 && meets(std::slice::from_ref(atom), wanted)
    };
    let (starts, mut rest): (Vec<_>, Vec<_>) = usable.iter().copied().partition(is_start);
    let mut chains: std::collections::VecDeque<_> =
        starts.into_iter().map(|atom| vec![atom.clone()]).collect();
    let atoms = loop {
        let chain = chains.pop_front()?;
        if meets(&chain, wanted) {
            break chain;
        }
        let next = rest.extract_if(.., |atom| meets(&chain, &atom.terms));
        chains.extend(next.map(|atom| [&chain[..], std::slice::from_ref(atom)].concat()));
    };
    Some(with_conditions(join, atoms))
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
