//! Where lockstep is the cheapest move.

use crate::cell::{Cell, Role};

/// Whether lockstep would be done with `cell` sooner than a finish, and the splits that it needs.
pub fn favours_lockstep(_cell: &Cell<'_>, _roles: &[Role]) -> bool {
    false
}
