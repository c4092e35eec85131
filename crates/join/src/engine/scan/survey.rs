//! Sizing up an atom's rows in a cell without reading a leaf.

use quadrille_format::Span;
use quadrille_query::Variable;
use quadrille_reader::Subtree;

use super::{Scanner, View};
use crate::error::Outcome;
use crate::meter::Meter;

/// What the inner nodes alone say of an atom's rows in a cell.
pub struct Survey {
    /// The rows of the leaves that meet the cell.
    pub touched: u64,
    /// About how many of those lie in its spans and pass its filters.
    pub inside: f64,
    /// For each column, a span that holds them all.
    pub hull: Vec<Span>,
}

impl Survey {
    /// Takes in a subtree that meets the box whose sides are `spans`.
    #[inline(always)]
    fn add(&mut self, subtree: Subtree<'_>, spans: &[Span], view: &View<'_, '_>) {
        let bounds = subtree.bounds();
        let side = |column: Variable| spans[column.0].meet(bounds[column.0].span());
        let mut inside = subtree.rows() as f64;
        for ((hull, span), bounds) in self.hull.iter_mut().zip(spans).zip(bounds) {
            let part = span.meet(bounds.span());
            *hull = hull.hull(part);
            if part != bounds.span() {
                inside *= part.len() as f64 / bounds.span().len() as f64;
            }
        }
        for (filter, _) in &view.filters {
            inside *= filter.share(&side);
        }
        self.touched = self.touched.saturating_add(subtree.rows());
        self.inside += inside;
    }
}

impl<'a> Scanner<'a> {
    pub fn survey(&mut self, meter: &mut Meter<'_>, view: &View<'_, 'a>) -> Outcome<Survey> {
        let descent = &mut self.descent;
        let hull = vec![Span::EMPTY; view.atom.arguments.len()];
        let mut survey = Survey { touched: 0, inside: 0.0, hull };
        self.kernel.tuned(
            #[inline(always)]
            || -> Outcome {
                descent.start(view.atom.trie, view.spans())?;
                while let Some(subtree) = descent.next_subtree() {
                    meter.spend(1)?;
                    if subtree.is_leaf() || view.encloses(descent, subtree.bounds()) {
                        survey.add(subtree, descent.spans(), view);
                    } else {
                        view.enter(descent, subtree)?;
                    }
                }
                Ok(())
            },
        )?;
        meter.nodes += descent.nodes();
        Ok(survey)
    }
}
