//! Turning a join that computes, or has subqueries, into operators on top of a plain one.
//!
//! The *core* is the atoms that can be joined at once. Each of the other steps then adds columns,
//! as soon as its inputs are there, and each condition is tested as soon as its variables are. So
//! `t(k, a), a > 0, u(k, b)?, d = a / b, d < 9`, where `u` is optional, becomes
//!
//! ```text
//! Filter(d < 9, Compute(d = a / b, Attach(u, Join[t(k, a), a > 0])))
//! ```

use std::collections::BTreeSet;

use quadrille_format::{Column, Kind, Type};
use quadrille_functions::Risk;

use super::parts::{Part, cut, orders_values};
use super::size::limit_steps;
use crate::condition::Condition;
use crate::error::{Checked, QueryError};
use crate::expression::Expr;
use crate::join::{Atom, Computed, Join, Sign, Source};
use crate::limits::MAX_ATTACHMENTS;
use crate::operator::{Attachment, Measure, Operator};
use crate::query::{Query, View};
use crate::term::{Term, Variable};

/// A view's tree takes the place of the atom that alone reads it, unless it is deeper than this.
/// That bounds the stack.
const MAX_INLINED_DEPTH: usize = 24;

/// Stages every join of `query`.
pub fn stage(query: &mut Query) -> Checked<()> {
    let (mut outcome, mut uses, mut is_private) =
        (Ok(()), query.uses_of_views().into_iter(), Vec::new());
    let risks = &mut Vec::new();
    query.rebuild(|tree, views| {
        if outcome.is_ok() {
            outcome = Stager { views, risks, is_private: &is_private }.tree(tree, false);
        }
        is_private.resize(views.len(), false);
        is_private.push(uses.next() == Some(1));
    });
    outcome
}

struct Stager<'s> {
    views: &'s mut Vec<View>,
    /// For the first of those, the worst way in which each can fail.
    risks: &'s mut Vec<Risk>,
    /// For each of the query's own views, whether only one atom reads it.
    is_private: &'s [bool],
}

/// A join, on its way to being operators.
struct Staged {
    /// What is still to do.
    rest: Join,
    waiting: Vec<Part>,
    /// The conditions that have been tested leniently, and are to be tested again at the end.
    doubtful: Vec<Condition>,
    /// What is done, and the term in each of its columns.
    tree: Operator,
    columns: Vec<Term>,
}

impl Stager<'_> {
    /// Stages the joins of a tree. `is_rerun` says that several runs of it must agree.
    fn tree(&mut self, tree: &mut Operator, is_rerun: bool) -> Checked<()> {
        let is_distinct = |own: &Measure| own.summary().is_some_and(|own| own.is_distinct);
        let is_rerun =
            is_rerun || matches!(tree, Operator::Group(_, all) if all.iter().any(is_distinct));
        if let Operator::Join(join) = tree {
            let lone = self.lone_view(&join.atoms, is_rerun);
            if lone.is_some()
                || !join.is_plain()
                || join.atoms.len() > 1
                    && join
                        .conditions
                        .iter()
                        .any(|own| own.computes() || orders_values(own, join, self.views))
            {
                *tree = self.join(std::mem::take(join), is_rerun)?;
            }
            return Ok(());
        }
        tree.inputs_mut().iter_mut().try_for_each(|input| self.tree(input, is_rerun))
    }

    /// The tree of the view that `atoms` only read, if it can take their place.
    fn lone_view(&self, atoms: &[Atom], is_rerun: bool) -> Option<&Operator> {
        let [atom @ Atom { sign: Sign::Positive, .. }] = atoms else { return None };
        let tree =
            &self.views[atom.view().filter(|&view| self.is_private.get(view) == Some(&true))?].tree;
        // A join passes what it knows of a variable on to all the columns that this stands in.
        let has_repeats = BTreeSet::from_iter(atom.variables()).len() < atom.variables().count();
        (!has_repeats && tree.depth() <= MAX_INLINED_DEPTH && !(is_rerun && tree.has_limit()))
            .then_some(tree)
    }

    fn join(&mut self, mut join: Join, is_rerun: bool) -> Checked<Operator> {
        let (core, waiting) = cut(&mut join, self.views);
        if waiting.len() + join.atoms.iter().filter(|atom| atom.is_attached()).count()
            > MAX_ATTACHMENTS
        {
            let message = format!(
                "more subqueries and outer joins in one query than the limit of {MAX_ATTACHMENTS}"
            );
            return Err(QueryError::new(message));
        }
        if join.is_plain() && waiting.is_empty() && self.lone_view(&core.atoms, is_rerun).is_none()
        {
            join.atoms.splice(0..0, core.atoms);
            return Ok(Operator::Join(join));
        }
        let shown = take_shown(&mut join, &core, &waiting);
        let mut staged = Staged {
            rest: join,
            waiting,
            doubtful: Vec::new(),
            tree: Operator::Union(Vec::new()),
            columns: Vec::new(),
        };
        self.start(&mut staged, core, &shown, is_rerun);
        loop {
            staged.filter();
            limit_steps(staged.tree.depth())?;
            if !self.step(&mut staged, &shown)? {
                return Ok(staged.finish(shown));
            }
        }
    }

    /// Makes the operator of the `core`.
    fn start(&mut self, staged: &mut Staged, mut core: Part, shown: &[Computed], is_rerun: bool) {
        // A view that is run for this batch of keys and nothing else needs no batch of its own.
        if let [Atom { source: Source::Keys, terms, .. }] = &core.atoms[..]
            && let Some(place) =
                staged.rest.atoms.iter().position(|atom| atom.terms[..atom.inputs] == **terms)
            && self.lone_view(&staged.rest.atoms[place..=place], is_rerun).is_some()
        {
            core.atoms = vec![staged.rest.atoms.remove(place)];
        }
        if let Some(tree) = self.lone_view(&core.atoms, is_rerun) {
            staged.tree = tree.clone();
            return staged.add_columns(&core.atoms[0].terms);
        }
        let mut own = staged.take_within(core);
        own.head = staged.needed(&own, shown);
        staged.columns.clone_from(&own.head);
        own.tidy();
        staged.tree = Operator::Join(own);
    }

    /// Takes the next step. Those that may exclude rows come before those that may fail on them.
    /// False if none is left.
    fn step(&mut self, staged: &mut Staged, shown: &[Computed]) -> Checked<bool> {
        let Staged { rest, waiting, .. } = &*staged;
        let is_ready = |own: &Computed| own.expr.variables().into_iter().all(|own| staged.has(own));
        let computed = |most: Risk| {
            rest.computed.iter().position(|own| is_ready(own) && own.expr.risk() <= most)
        };
        let has_inputs = |atom: &Atom| {
            let inputs = &atom.terms[..atom.terms.len() - atom.outputs().len()];
            inputs
                .iter()
                .chain(&atom.guard)
                .all(|term| term.variable().is_none_or(|own| staged.has(own)))
        };
        let is_keyed = |part: &Part| {
            part.variables.iter().any(|&own| staged.has(own))
                || rest.computed.iter().any(|own| staged.is_key_of(part, own))
        };
        while let Some(view) = self.views.get(self.risks.len()) {
            self.risks.push(view.tree.risk(self.risks));
        }
        let is_unsafe =
            |atom: &Atom| atom.view().is_some_and(|own| self.risks[own] == Risk::Invalid);
        let ready_atoms = rest.atoms.iter().enumerate().filter(|(_, atom)| has_inputs(atom));
        if let Some(place) = computed(Risk::Overflow) {
            staged.compute(place);
        } else if let Some(place) = waiting.iter().position(is_keyed) {
            self.attach_part(staged, place, shown)?;
        } else if let Some((place, _)) = ready_atoms.min_by_key(|(_, atom)| is_unsafe(atom)) {
            let atom = staged.rest.atoms.remove(place);
            self.attach_atom(staged, atom)?;
        } else if let Some(place) = computed(Risk::Invalid) {
            staged.compute(place);
        } else if !waiting.is_empty() {
            self.attach_part(staged, 0, shown)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// Attaches a part that has waited. It is looked up by its variables that are bound by now, and
    /// matched on those that it computes.
    fn attach_part(
        &mut self,
        staged: &mut Staged,
        place: usize,
        shown: &[Computed],
    ) -> Checked<()> {
        let part = staged.waiting.remove(place);
        let (computed, others) = std::mem::take(&mut staged.rest.computed)
            .into_iter()
            .partition(|own| staged.is_key_of(&part, own));
        staged.rest.computed = others;
        let mut keys: Vec<Term> = part
            .variables
            .iter()
            .filter(|&&own| staged.has(own))
            .copied()
            .map(Term::Variable)
            .collect();
        let mut own = staged.take_within(part);
        let mut outputs = staged.needed(&own, shown);
        outputs.retain(|term| !keys.contains(term));
        let inputs = keys.len();
        own.head.clone_from(&keys);
        for Computed { term, expr } in computed {
            let matched = Term::Variable(own.add_variable("key"));
            keys.push(term);
            own.head.push(matched);
            own.computed.push(Computed { term: matched, expr });
        }
        own.head.extend(&outputs);
        let view = self.define(own, inputs, "rows to join")?;
        staged.attach(view, &keys, None, Sign::Positive, &outputs);
        Ok(())
    }

    fn attach_atom(&mut self, staged: &mut Staged, mut atom: Atom) -> Checked<()> {
        if atom.is_negative() {
            let mark = Term::Variable(staged.rest.add_variable("found"));
            let nulls_differ = atom.variables().filter(|_| atom.sign == Sign::Negated);
            let conditions =
                nulls_differ.map(|own| Condition::not_null(Term::Variable(own))).collect();
            atom = Atom {
                sign: Sign::Marked,
                inputs: atom.terms.len(),
                terms: [&atom.terms[..], &[mark]].concat(),
                ..atom
            };
            staged.rest.conditions.push(Condition::IsNull(mark));
            return self.attach_by_lookup(staged, atom, conditions);
        }
        // A view that holds no rows costs no more to run again for each batch than its rows cost to pair.
        let holds_rows = |own: &Operator| {
            !matches!(
                own,
                Operator::Join(_)
                    | Operator::Union(_)
                    | Operator::Compute(..)
                    | Operator::Filter(..)
                    | Operator::Attach(..)
            )
        };
        let is_direct = |&view: &usize| {
            let View { inputs, tree, .. } = &self.views[view];
            *inputs > 0
                || tree.is_only_joins()
                || atom.inputs == 0
                    && self.is_private.get(view) == Some(&true)
                    && !tree.has(&holds_rows)
        };
        let Some(view) = atom.view().filter(is_direct) else {
            return self.attach_by_lookup(staged, atom, Vec::new());
        };
        staged.attach(view, &atom.terms[..atom.inputs], atom.guard, atom.sign, atom.outputs());
        Ok(())
    }

    /// Attaches an atom whose relation takes no inputs, through a view that joins it with them.
    /// Where that is run for many batches, the relation is still made only once.
    fn attach_by_lookup(
        &mut self,
        staged: &mut Staged,
        atom: Atom,
        conditions: Vec<Condition>,
    ) -> Checked<()> {
        let inputs = BTreeSet::from_iter(
            atom.terms[..atom.inputs].iter().filter_map(|term| term.variable()),
        );
        let keys: Vec<Term> = inputs.into_iter().map(Term::Variable).collect();
        let mut own = Join {
            head: keys.clone(),
            conditions,
            variables: staged.rest.variables.clone(),
            ..Join::default()
        };
        let (mut terms, mut outputs) = (atom.terms[..atom.inputs].to_vec(), Vec::new());
        for &term in atom.outputs() {
            let inner =
                if term == Term::Any { term } else { Term::Variable(own.add_variable("value")) };
            outputs.extend((term != Term::Any).then_some(term));
            terms.extend((atom.sign != Sign::Marked).then_some(inner));
        }
        own.head.extend(terms[atom.inputs..].iter().filter(|&&term| term != Term::Any));
        own.atoms.push(Atom::positive(atom.source, terms));
        let view = self.define(own, keys.len(), "lookup")?;
        staged.attach(view, &keys, atom.guard, atom.sign, &outputs);
        Ok(())
    }

    /// Adds the view of a join whose head starts with this many `inputs`.
    fn define(&mut self, mut join: Join, inputs: usize, name: &str) -> Checked<usize> {
        join.atoms.splice(0..0, Atom::keys(&join.head[..inputs]));
        let names =
            join.head.iter().filter_map(|term| term.variable()).map(|own| &*join.variables[own.0]);
        let columns = names.map(|name| Column::new(name, Type::Null)).collect();
        join.tidy();
        // It is run many times, so the views that it reads must stay views, which can be kept.
        let mut stager = Stager { views: self.views, risks: self.risks, is_private: &[] };
        let tree = if join.is_plain() { Operator::Join(join) } else { stager.join(join, true)? };
        self.views.push(View {
            name: format!("{name} {}", self.views.len() + 1),
            columns,
            inputs,
            tree,
        });
        Ok(self.views.len() - 1)
    }
}

/// Takes out the expressions that only the head uses. They are computed last.
fn take_shown(join: &mut Join, core: &Part, waiting: &[Part]) -> Vec<Computed> {
    let head = std::mem::take(&mut join.head);
    let uses = join.uses();
    join.head = head;
    let is_joined =
        |own: &Variable| waiting.iter().chain([core]).any(|part| part.variables.contains(own));
    let is_only_shown = |own: &mut Computed| {
        own.term.variable().is_some_and(|own| uses[own.0] == 1 && !is_joined(&own))
    };
    join.computed.extract_if(.., is_only_shown).collect()
}

impl Staged {
    fn has(&self, variable: Variable) -> bool {
        self.columns.contains(&Term::Variable(variable))
    }

    /// The column of a variable that is bound.
    fn column(&self, term: Term) -> usize {
        self.columns.iter().position(|&own| own == term).expect("a step waits for its inputs")
    }

    fn rename(&self, term: &mut Term) {
        if term.variable().is_some() {
            *term = Term::Variable(Variable(self.column(*term)));
        }
    }

    /// Whether `part` alone can compute a term that is bound already.
    fn is_key_of(&self, part: &Part, Computed { term, expr }: &Computed) -> bool {
        let is_own = |own: Variable| part.variables.contains(&own);
        term.variable().is_some_and(|own| self.has(own)) && expr.variables().into_iter().all(is_own)
    }

    fn wrap(&mut self, operator: impl FnOnce(Box<Operator>) -> Operator) {
        self.tree =
            operator(Box::new(std::mem::replace(&mut self.tree, Operator::Union(Vec::new()))));
    }

    /// Notes the `terms` in new columns. One that is bound already, or constant, must be the same.
    fn add_columns(&mut self, terms: &[Term]) {
        for &term in terms {
            let is_new = term == Term::Any || term.variable().is_some_and(|own| !self.has(own));
            let own = if is_new { term } else { Term::Variable(self.rest.add_variable("other")) };
            self.rest.conditions.extend((!is_new).then(|| Condition::same(own, term)));
            self.columns.push(own);
        }
    }

    /// Takes the conditions that have only variables which are `known`. One that can fail is made
    /// lenient if anything is left that may exclude its row.
    fn take_conditions(&mut self, known: impl Fn(&Self, Variable) -> bool) -> Vec<Condition> {
        let all = std::mem::take(&mut self.rest.conditions).into_iter();
        let (mut taken, left): (Vec<_>, _) =
            all.partition(|own| !own.has_variable(|own| !known(self, own)));
        self.rest.conditions = left;
        let Join { atoms, conditions, computed, .. } = &self.rest;
        if !(atoms.is_empty()
            && conditions.is_empty()
            && computed.is_empty()
            && self.waiting.is_empty())
        {
            for own in taken.iter_mut().filter(|own| own.risk() > Risk::None) {
                self.doubtful.push(std::mem::replace(own, own.lenient()));
            }
        }
        taken
    }

    /// The join of a `part`, with the negated atoms and the conditions that have only its variables.
    fn take_within(&mut self, Part { mut atoms, variables }: Part) -> Join {
        let is_within = |atom: &mut Atom| {
            atom.is_negative() && atom.variables().all(|own| variables.contains(&own))
        };
        atoms.extend(self.rest.atoms.extract_if(.., is_within));
        let conditions = self.take_conditions(|_, own| variables.contains(&own));
        Join { atoms, conditions, variables: self.rest.variables.clone(), ..Join::default() }
    }

    /// The variables of `join` that anything else uses.
    fn needed(&mut self, join: &Join, shown: &[Computed]) -> Vec<Term> {
        let mut uses = self.rest.uses();
        let others = self
            .doubtful
            .iter()
            .flat_map(Condition::variables)
            .chain(shown.iter().flat_map(|own| own.expr.variables()));
        others
            .chain(self.waiting.iter().flat_map(|part| part.variables.iter().copied()))
            .for_each(|own| uses[own.0] += 1);
        let own = BTreeSet::from_iter(join.atoms.iter().flat_map(Atom::variables));
        own.into_iter().filter(|own| uses[own.0] > 0).map(Term::Variable).collect()
    }

    /// Tests the conditions whose variables are all bound.
    fn filter(&mut self) {
        let conditions = self.take_conditions(Self::has);
        self.filter_by(conditions);
    }

    fn filter_by(&mut self, mut conditions: Vec<Condition>) {
        conditions.iter_mut().for_each(|own| own.visit_terms(&mut |term| self.rename(term)));
        // An attachment without keys finds its pairs by the order of their values.
        if let Operator::Attach(_, own @ Attachment { sign: Sign::Positive, guard: None, .. }) =
            &mut self.tree
            && own.keys.is_empty()
        {
            own.tests.extend(conditions.extract_if(.., |own| own.ordered().is_some()));
        }
        match &mut self.tree {
            _ if conditions.is_empty() => {}
            Operator::Filter(_, earlier) => earlier.extend(conditions),
            _ => self.wrap(|input| Operator::Filter(input, conditions)),
        }
    }

    /// Adds a column for an expression, and returns its place.
    fn append(&mut self, mut expr: Expr) -> usize {
        expr.visit_terms(&mut |term| self.rename(term));
        let width = self.columns.len();
        // An expression of columns that the last operator only copies can be one more of its own.
        match &mut self.tree {
            Operator::Compute(_, all)
                if expr.variables().iter().all(|own| all[own.0].variable() == Some(*own)) =>
            {
                all.push(expr)
            }
            _ => self.wrap(|input| {
                Operator::Compute(input, (0..width).map(Expr::column).chain([expr]).collect())
            }),
        }
        width
    }

    fn compute(&mut self, place: usize) {
        let Computed { term, expr } = self.rest.computed.remove(place);
        self.append(expr);
        self.add_columns(&[term]);
    }

    fn attach(
        &mut self,
        view: usize,
        keys: &[Term],
        guard: Option<Term>,
        sign: Sign,
        outputs: &[Term],
    ) {
        let mut column = |term: Term| match term {
            Term::Variable(_) => self.column(term),
            _ => {
                let place = self.append(Expr::term(term, Kind::default(), &(0..0)));
                self.columns.push(Term::Any);
                place
            }
        };
        let (keys, guard) =
            (keys.iter().copied().map(&mut column).collect(), guard.map(&mut column));
        let widths = [self.columns.len(), self.columns.len() + outputs.len()];
        let attachment = Attachment { view, keys, tests: Vec::new(), guard, sign, widths };
        self.wrap(|input| Operator::Attach(input, attachment));
        self.add_columns(outputs);
    }

    /// The tree that gives the head, of which some terms are computed as `shown` says.
    fn finish(mut self, shown: Vec<Computed>) -> Operator {
        let doubtful = std::mem::take(&mut self.doubtful);
        self.filter_by(doubtful);
        let expression = |&term: &Term| {
            let computed = shown.iter().find(|own| own.term == term).map(|own| own.expr.clone());
            let mut expr = computed.unwrap_or_else(|| Expr::term(term, Kind::default(), &(0..0)));
            expr.visit_terms(&mut |term| self.rename(term));
            expr
        };
        let head: Vec<Expr> = self.rest.head.iter().map(expression).collect();
        let is_copy = head
            .iter()
            .map(Expr::variable)
            .eq((0..self.columns.len()).map(|own| Some(Variable(own))));
        if is_copy { self.tree } else { Operator::Compute(Box::new(self.tree), head) }
    }
}
