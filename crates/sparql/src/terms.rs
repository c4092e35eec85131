//! What the data says of the terms that a variable can have.

use quadrille_algebra::Comparison;
use quadrille_value::{Value, ValueSet};

use crate::solutions::{Binding, TermKinds};
use crate::translator::{Translator, iri};

/// Some terms, as the spellings that the dictionary has them between. Literals with values lie after all these.
pub type Spellings = [&'static str; 2];

pub const IRIS: Spellings = ["<", "="];
pub const RESOURCES: Spellings = ["<", "`"];
pub const BLANK_NODES: Spellings = ["_", "`"];
/// Among these are the dates that the dictionary has no value for, such as those of geology.
pub const NUMERALS: Spellings = ["\"-", "\":"];

impl<'q> Translator<'_, 'q> {
    /// Whether a binding may have one of some `terms`.
    fn may_have(
        &self,
        binding: &Binding<'q>,
        terms: impl FnOnce([Value<'_>; 2]) -> ValueSet,
    ) -> bool {
        let TermKinds::ObjectsOf(predicate) = binding.terms else { return true };
        let terms = terms(RESOURCES.map(|term| Value::Term(term.into())));
        self.binder
            .schema
            .may_have(&self.record, &[(1, ValueSet::only(&iri(predicate))), (2, terms)])
    }

    /// Whether one of some `bindings` is certain to be no literal.
    pub fn has_resource(&self, bindings: &[Binding<'q>]) -> bool {
        let literals = |[start, end]: [Value<'_>; 2]| {
            ValueSet::union([Comparison::Less.values(&start), Comparison::AtLeast.values(&end)])
        };
        bindings.iter().any(|binding| binding.terms == TermKinds::Resources)
            || bindings.iter().any(|binding| !self.may_have(binding, literals))
    }

    /// Whether a binding is certain to have only literals with values, whose codes sort as SPARQL sorts them.
    pub fn has_only_values(&self, binding: &Binding<'q>) -> bool {
        !self.may_have(binding, |[_, end]| Comparison::Less.values(&end))
    }
}
