//! The state of one translation. The other files add its methods, each for one part of the syntax.

use quadrille_algebra::{Draft, Place, Source, View};
use sqlparser::ast::{Ident, Spanned};

use crate::frame::Frame;
use crate::tokens::Places;

/// A `WITH` table, and how many of its columns can be seen.
pub struct Named {
    pub name: Ident,
    pub source: Source,
    pub visible: usize,
}

/// A lowered query. Columns past the `visible` ones only group or order it.
pub struct Block {
    pub view: View,
    pub visible: usize,
}

pub struct Lowering<'a> {
    pub places: Places,
    pub draft: Draft<'a>,
    /// The `WITH` tables in scope, innermost last.
    pub named: Vec<Named>,
    /// The block being lowered, after those that it is a subquery of.
    pub frames: Vec<Frame>,
}

impl Lowering<'_> {
    pub fn place(&self, node: &impl Spanned) -> Place {
        self.places.of(node.span())
    }
}
