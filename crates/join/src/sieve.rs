//! Making a key set of codes that come from outside the join.

use quadrille_format::{Code, Span};

use crate::domain::Domain;
use crate::moves::Target;
use crate::runtime::context::Context;
use crate::runtime::memory::NoRoom;

/// Keeps the codes of a domain that it is shown, with their counts. That is all there is to joining
/// a set of one column.
pub struct Sieve<'d> {
    old: &'d Domain,
    target: Result<Target<'d>, NoRoom>,
    is_empty: bool,
}

impl<'d> Sieve<'d> {
    /// A sieve that has been shown no code of `old`.
    pub fn new(context: &Context<'_>, old: &'d Domain) -> Self {
        Self { old, target: Target::new(old, false, 0.0, &context.memory), is_empty: true }
    }

    /// Takes in some codes. Returns false if the memory for key sets has run out.
    pub fn add(&mut self, codes: &[Code]) -> bool {
        let mut codes = codes.to_vec();
        codes.retain(|&code| self.old.has(code));
        self.is_empty &= codes.is_empty();
        if self.target.as_mut().is_ok_and(|target| target.add_codes(&codes, &[]).is_err()) {
            self.target = Err(NoRoom);
        }
        self.target.is_ok()
    }

    /// The codes that have been kept; `None` if there is no room for them.
    pub fn finish(self, context: &Context<'_>) -> Option<Domain> {
        let target = self.target.ok()?;
        if self.is_empty {
            return Some(Domain::new(Span::EMPTY, None));
        }
        target.into_domain(context.kernel).ok()
    }
}
