//! Simulating the choice of moves from estimates, without reading any rows.

use quadrille_algebra::Variable;

use super::next_move::{self, Move, MoveContext, MoveResult};
use super::probe::Probe;
use super::{cost, order};
use crate::cell::Cell;
use crate::runtime::context::Strategy;
use crate::runtime::scratch::ScratchSize;

/// A move that would be made. An atom is known by its [`position`](crate::TrieAtom::position).
#[allow(missing_docs)]
pub enum PlannedMove {
    Probe { atom: usize, targets: Vec<Variable>, folds: bool, rows: f64 },
    LookUp(Vec<(usize, Variable)>),
    FoldPart { atoms: Vec<usize>, anchor: Option<Variable> },
    Stream { atom: usize, rows: f64 },
    Split(Variable),
    Finish(Vec<Variable>),
    Lockstep,
}

/// What a join is expected to take.
pub struct Preview {
    /// Its matches, if the atoms are independent.
    pub matches: f64,
    /// The cost of reading its atoms, in rows scanned.
    pub cost: f64,
    /// The first moves.
    pub moves: Vec<PlannedMove>,
}

impl Preview {
    /// The preview of a cell that has been surveyed and settled.
    pub(crate) fn of(mut cell: Cell<'_>, scratch: ScratchSize) -> Self {
        let mut preview = Self { matches: cell.expected_matches(), cost: 0.0, moves: Vec::new() };
        let alone = MoveContext {
            strategy: Strategy::Auto,
            scratch,
            idle: 0,
            work: 0,
            is_overdrawn: false,
        };
        let finish = |cell: &Cell<'_>| PlannedMove::Finish(order::choose(cell, &cell.roles()));
        let last = loop {
            match next_move::next_move(&cell, MoveResult::Narrowed, &alone) {
                Move::Probe(probe) => preview.assume_made(&mut cell, probe),
                Move::LookUp(plan) => {
                    let steps = plan.steps.iter();
                    break PlannedMove::LookUp(
                        steps
                            .map(|step| (cell.atoms[step.index].atom.position, step.key))
                            .collect(),
                    );
                }
                Move::FoldPart(part) => {
                    let atoms = cell.atoms.iter().zip(part.atoms).filter(|(_, inside)| *inside);
                    let atoms = atoms.map(|(member, _)| member.atom.position).collect();
                    break PlannedMove::FoldPart { atoms, anchor: part.anchor };
                }
                Move::Stream { .. } => {
                    let only = &cell.atoms[0];
                    break PlannedMove::Stream {
                        atom: only.atom.position,
                        rows: cell.expected(only),
                    };
                }
                Move::Split(cut) => {
                    preview.moves.push(PlannedMove::Split(cut.variable));
                    break finish(&cell);
                }
                Move::Lockstep => break PlannedMove::Lockstep,
                Move::Finish | Move::Survey => break finish(&cell),
            }
        };
        preview.moves.push(last);
        preview.cost += cost::of_loading(&cell);
        preview
    }

    /// Changes `cell` as `probe` would if it found the rows expected. Its targets stay open.
    fn assume_made(&mut self, cell: &mut Cell<'_>, probe: Probe) {
        let Probe { index, targets, folds, cost } = probe;
        let (atom, rows) = (cell.atoms[index].atom.position, cell.expected(&cell.atoms[index]));
        for target in targets.iter().filter(|_| cell.atoms[index].atom.is_positive()) {
            let domain = &mut cell.domains[target.0];
            domain.slots = domain.slots.min(rows.max(2.0) as u64);
            domain.log_slots = (domain.slots as f64).log2();
        }
        cell.measure(index, rows.max(2.0));
        if folds {
            cell.remove_folded(index, &targets);
        }
        self.cost += cost;
        self.moves.push(PlannedMove::Probe { atom, targets, folds, rows });
    }
}
