//! What a pattern is translated to.

use quadrille_algebra::{Expr, Field, Join, OpenQuery};

/// What can be bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BindingName<'q> {
    Variable(&'q str),
    /// A blank node of a pattern, which is a variable that no query can show.
    Blank(&'q str),
}

impl<'q> BindingName<'q> {
    /// What answers and plans call it.
    pub fn shown(self) -> &'q str {
        if let Self::Variable(name) = self { name } else { "_" }
    }
}

/// What is known of the terms of a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TermKinds<'q> {
    /// They are IRIs and blank nodes.
    Resources,
    /// They are objects of the predicate with this IRI.
    ObjectsOf(&'q str),
    /// Nothing is known of them.
    Any,
    /// Nor of these, which are computed from the other variables.
    Made,
}

#[derive(Clone, Debug)]
pub struct Binding<'q> {
    pub name: BindingName<'q>,
    /// A variable of the join, or a constant.
    pub value: Expr,
    /// Whether every solution binds it.
    pub is_certain: bool,
    pub terms: TermKinds<'q>,
}

/// The variables that some solutions may bind.
#[derive(Clone, Debug, Default)]
pub struct VariableScope<'q>(pub Vec<Binding<'q>>);

impl<'q> VariableScope<'q> {
    pub fn get(&self, name: BindingName<'_>) -> Option<&Binding<'q>> {
        self.0.iter().find(|binding| binding.name == name)
    }

    /// Adds `binding`, in place of any of its name.
    pub fn set(&mut self, binding: Binding<'q>) {
        match self.0.iter_mut().find(|known| known.name == binding.name) {
            Some(known) => *known = binding,
            None => self.0.push(binding),
        }
    }

    /// A column for each variable.
    pub fn fields(&self) -> Vec<Field> {
        self.0
            .iter()
            .map(|binding| Field {
                name: binding.name.shown().to_owned(),
                expr: binding.value.clone(),
            })
            .collect()
    }

    /// The same variables, as the first columns of `table`.
    pub fn in_table(mut self, table: OpenQuery) -> Solutions<'q> {
        self.0.iter_mut().zip(table.fields).for_each(|(binding, field)| binding.value = field.expr);
        Solutions { body: table.body, scope: self.detached() }
    }

    /// The same variables, apart from those that some of them were computed from.
    pub fn detached(mut self) -> Self {
        self.0
            .iter_mut()
            .filter(|binding| binding.terms == TermKinds::Made)
            .for_each(|binding| binding.terms = TermKinds::Any);
        self
    }
}

/// One solution for each match of a body.
#[derive(Debug, Default)]
pub struct Solutions<'q> {
    pub body: Join,
    pub scope: VariableScope<'q>,
}

impl<'q> Solutions<'q> {
    /// Their table, and the scope of its columns.
    pub fn into_table(self, name: &str) -> (OpenQuery, VariableScope<'q>) {
        (
            OpenQuery { name: name.to_owned(), body: self.body, fields: self.scope.fields() },
            self.scope,
        )
    }
}
