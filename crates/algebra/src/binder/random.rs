//! Random numbers.
//!
//! The engine may find a match twice, and must draw the same number both times. So a random number is a
//! hash of a seed and of all that tells the match from others. Equal matches are told apart by numbering them.

use quadrille_value::{Kind, Type};

use super::state::QueryBinder;
use super::table::OpenQuery;
use crate::constant::Constant;
use crate::error::{Checked, SourceRange};
use crate::expression::Expr;
use crate::join::{Atom, Join, Sign, Source};
use crate::operator::Operator;
use crate::term::Term;
use crate::window::{Frame, Window, WindowFunction, WindowOperation};

/// The atoms of `body` that each match has a row of.
fn row_atoms(body: &Join) -> impl Iterator<Item = &Atom> {
    body.atoms.iter().filter(|atom| matches!(atom.sign, Sign::Positive | Sign::Optional))
}

impl QueryBinder<'_> {
    /// A random number from 0 up to 1, for the match that has this [`identity`](Self::identity).
    pub fn random(&mut self, identity: Vec<Expr>, place: &SourceRange) -> Checked<Expr> {
        let call =
            [self.once(Constant::Seed, Type::Int, place), Expr::value(place.start as i64, place)];
        self.call("#random", call.into_iter().chain(identity).collect(), place)
    }

    /// Some values in which any two matches of `body` differ. If matches may be equal, it gets a variable that numbers
    /// those.
    pub fn identity(&mut self, body: &mut Join, place: &SourceRange) -> Checked<Vec<Expr>> {
        let columns = self.columns_of_atoms(body, place);
        if !row_atoms(body).any(|atom| self.atom_may_repeat(atom)) {
            return Ok(columns);
        }
        let (kind, width) = (Type::Int.into(), columns.len());
        let copy = Expr::term(Term::Variable(self.variable("copy")), kind, place);
        let function = WindowFunction {
            operation: WindowOperation::CopyNumber,
            frame: Frame::default(),
            kind,
            place: place.clone(),
        };
        let table = OpenQuery::of_all("copies", std::mem::take(body), place);
        let number = |tree, inputs| {
            let (partition, functions) = ((0..inputs + width).collect(), vec![function]);
            Operator::Window(
                Box::new(tree),
                Window { partition, order: Vec::new(), functions, top: None },
            )
        };
        *body = self.extend(table, columns, &[copy], place, number)?.body;
        Ok(self.columns_of_atoms(body, place))
    }

    /// The variables of the atoms of `body`, whether or not anything names them.
    fn columns_of_atoms(&self, body: &Join, place: &SourceRange) -> Vec<Expr> {
        let columns = row_atoms(body)
            .flat_map(|atom| atom.terms.iter().zip(self.columns(&atom.source)).skip(atom.inputs));
        let mut variables = Vec::new();
        for (&term, column) in columns.filter(|(term, _)| term.variable().is_some()) {
            let variable = Expr::term(term, Kind::of(column), place);
            if variable.kind != Kind::default() && !variables.contains(&variable) {
                variables.push(variable);
            }
        }
        variables
    }

    fn atom_may_repeat(&self, atom: &Atom) -> bool {
        atom.outputs().contains(&Term::Any)
            || match &atom.source {
                Source::Stored(record) => record.has_repeats(),
                &Source::View(view) => self.repeats[view],
                Source::OuterKeys => false,
            }
    }

    /// The entry of `repeats` for a view with this `tree`.
    pub(super) fn may_repeat(&self, tree: &Operator) -> bool {
        match tree {
            _ if tree.is_set() => false,
            Operator::Join(join) => row_atoms(join).any(|atom| {
                self.atom_may_repeat(atom)
                    || atom
                        .variables()
                        .any(|variable| !join.head.contains(&Term::Variable(variable)))
            }),
            Operator::Window(_, Window { functions, .. })
                if functions.iter().any(|function| {
                    matches!(
                        function.operation,
                        WindowOperation::RowNumber | WindowOperation::CopyNumber
                    )
                }) =>
            {
                false
            }
            Operator::Repeat(input, ..)
            | Operator::Window(input, _)
            | Operator::Sort(input, _)
            | Operator::Limit(input, _) => self.may_repeat(input),
            _ => true,
        }
    }
}
