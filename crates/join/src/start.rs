//! The domains that the variables have before a join starts.

use std::collections::BTreeMap;

use quadrille_algebra::Variable;

use crate::domain::Domain;

/// What is known before a join starts: a batch of keys that it is run for, or what
/// has been learnt from some of its atoms.
#[derive(Clone)]
pub struct InitialDomains {
    /// The codes that each variable can have.
    pub domains: Vec<Domain>,
    /// How many matches each match of what is left stands for.
    pub(crate) weight: u64,
    /// What has become of the atoms that have been probed, by position.
    pub(crate) probed: BTreeMap<usize, Probed>,
    /// The variables that were folded away with their atoms, and so with their filters.
    pub(crate) summed_out: Vec<Variable>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Probed {
    Folded,
    /// It is still to be joined, and the logarithm of its density has been measured.
    Reduced(f64),
}

impl InitialDomains {
    /// Nothing known of this many variables.
    pub fn new(variables: usize) -> Self {
        let (probed, summed_out) = Default::default();
        Self { domains: vec![Domain::ALL; variables], weight: 1, probed, summed_out }
    }

    /// Whether it plainly leaves no match.
    pub fn is_empty(&self) -> bool {
        self.weight == 0 || self.domains.iter().any(|domain| domain.slots == 0)
    }
}
