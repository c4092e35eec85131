//! Matrix Market: a sparse or dense matrix, as rows `(row, col, value)` counted from 1.
//!
//! A file that stores one triangle of a symmetric matrix gives the whole matrix.

use quadrille_value::text::excerpt;
use quadrille_value::{Kind, Type, Value};

use super::source::{FileFacts, RowSource};
use crate::IngestError;
use crate::bytes::{InputFile, TextBlock, TextBlocks, last_line_end};
use crate::error::PassEnd;
use crate::intake::{Intake, RowPlace, ThreadIntake};
use crate::load::Load;
use crate::types::RawCell;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

pub struct Matrix<'a> {
    origin: &'a InputFile,
    dense: bool,
    symmetry: Symmetry,
    facts: FileFacts,
}

/// How far a pass has come.
#[derive(Default)]
struct Position {
    /// The rows, columns and entries that the size line announces.
    size: Option<[i64; 3]>,
    entries: i64,
    /// The place of the last entry of a dense matrix.
    last: Option<(i64, i64)>,
}

/// What follows the first word of the banner that starts `text`. Not all files have two `%` there.
fn after_banner(text: &str) -> Option<&str> {
    const WORD: &str = "MatrixMarket";
    let rest = text.trim_start().strip_prefix('%')?.trim_start_matches(['%', ' ']);
    rest.split_at_checked(WORD.len())
        .filter(|halves| halves.0.eq_ignore_ascii_case(WORD))
        .map(|halves| halves.1)
}

pub fn has_banner(text: &str) -> bool {
    after_banner(text).is_some_and(|rest| {
        text.starts_with("%%")
            || rest.trim_start().get(..6).is_some_and(|word| word.eq_ignore_ascii_case("matrix"))
    })
}

impl<'a> Matrix<'a> {
    pub fn open(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let block = TextBlocks::new(origin, load, 1 << 10)?.next(last_line_end)?;
        let banner = block
            .as_ref()
            .and_then(|block| block.lines().next())
            .map(|(_, line)| line.to_ascii_lowercase())
            .unwrap_or_default();
        let understand = || {
            let (storage, field, symmetry) =
                match after_banner(&banner)?.split_whitespace().collect::<Vec<_>>()[..] {
                    ["matrix", storage, field]
                    | ["matrix", storage, field, "unsymmetric" | "asymmetric" | "nonsymmetric"] => {
                        (storage, field, "general")
                    }
                    ["matrix", storage, field, symmetry] => (storage, field, symmetry),
                    _ => return None,
                };
            let dense = [("coordinate", false), ("array", true)]
                .into_iter()
                .find(|(name, _)| *name == storage)?
                .1;
            let values: &[(&str, Type)] = match field {
                "pattern" if !dense => &[],
                "integer" | "unsigned-integer" => &[("value", Type::Int)],
                "real" | "double" | "float" => &[("value", Type::Float)],
                "complex" => &[("real", Type::Float), ("imaginary", Type::Float)],
                _ => return None,
            };
            let symmetries = [
                ("general", Symmetry::General),
                ("symmetric", Symmetry::Symmetric),
                ("skew-symmetric", Symmetry::Skew),
                ("hermitian", Symmetry::Hermitian),
            ];
            let columns = [("row", Type::Int), ("col", Type::Int)]
                .iter()
                .chain(values)
                .map(|&(name, kind)| (name, Some(kind)));
            let facts = FileFacts::of(&format!("Matrix Market, {symmetry}"), "line", columns);
            Some(Self {
                origin,
                dense,
                symmetry: symmetries.into_iter().find(|(name, _)| *name == symmetry)?.1,
                facts,
            })
        };
        let problem = || {
            format!(
                "expected a banner such as `%%MatrixMarket matrix coordinate real general`, \
                 found `{}`; if this is a plain list of edges, give --input-format csv",
                excerpt(&banner)
            )
        };
        understand().ok_or_else(|| IngestError::at_line(origin.label(), 1, problem()))
    }

    fn size(&self, line: &str) -> Option<[i64; 3]> {
        let numbers: Vec<i64> = line
            .split_whitespace()
            .take(4)
            .map(|word| word.parse().ok().filter(|&size| size >= 0))
            .collect::<Option<_>>()?;
        match (&numbers[..], self.dense, self.symmetry) {
            (&[rows, columns, ..], ..) if rows != columns && self.symmetry != Symmetry::General => {
                None
            }
            (&[rows, columns, entries], false, _) => Some([rows, columns, entries]),
            (&[rows, columns], true, Symmetry::General) => {
                Some([rows, columns, rows.checked_mul(columns)?])
            }
            (&[rows, columns], true, symmetry) => {
                let diagonal = if symmetry == Symmetry::Skew { -1 } else { 1 };
                Some([rows, columns, rows.checked_mul(rows.checked_add(diagonal)?)? / 2])
            }
            _ => None,
        }
    }

    /// The place after `last` in a dense matrix, which is stored column by column.
    fn next_place(&self, last: Option<(i64, i64)>, rows: i64) -> (i64, i64) {
        let top = |column: i64| match self.symmetry {
            Symmetry::General => 1,
            Symmetry::Skew => column + 1,
            Symmetry::Symmetric | Symmetry::Hermitian => column,
        };
        match last {
            Some((row, column)) if row < rows => (row + 1, column),
            Some((_, column)) => (top(column + 1), column + 1),
            None => (top(1), 1),
        }
    }

    fn entry(
        &self,
        line: &str,
        place: &impl RowPlace,
        position: &mut Position,
        [height, width, _]: [i64; 3],
        is_declared: [bool; 2],
        rows: &mut ThreadIntake<'_, '_>,
    ) -> Result<(), PassEnd> {
        position.entries += 1;
        position.last = self.dense.then(|| self.next_place(position.last, height));
        let mut words = line.split_whitespace();
        let index = position
            .last
            .or_else(|| Some((words.next()?.parse().ok()?, words.next()?.parse().ok()?)));
        let values: Vec<&str> = words.take(3).collect();
        // The banner gives the type, so a real is the nearest float, unless another type is declared.
        let number = |((word, kind), is_declared): ((&str, &Option<Kind>), bool)| {
            let value = match kind.map(|kind| kind.base) {
                Some(Type::Int) => Value::Int(word.parse().ok()?),
                _ => Value::Float(word.parse().ok()?),
            };
            Some(if is_declared {
                RawCell::Spelled(word.to_owned().into())
            } else {
                RawCell::Value(value)
            })
        };
        let typed = values.iter().copied().zip(&self.facts.kinds[2..]).zip(is_declared);
        let numbers: Vec<RawCell<'_>> = typed.map_while(number).collect();
        let sound = values.len() + 2 == self.facts.kinds.len() && numbers.len() == values.len();
        let Some((row, column)) = index.filter(|_| sound) else {
            return rows.bad(
                place,
                &format!(
                    "expected {} numbers",
                    self.facts.kinds.len() - 2 * usize::from(self.dense)
                ),
            );
        };
        if !(1..=height).contains(&row) || !(1..=width).contains(&column) {
            return rows
                .bad(place, &format!("the entry lies outside the {height} by {width} matrix"));
        }
        let mut cells = vec![RawCell::Value(Value::Int(row)), RawCell::Value(Value::Int(column))];
        cells.extend(numbers);
        rows.push(&cells, place)?;
        if self.symmetry == Symmetry::General || row == column {
            return Ok(());
        }
        cells.swap(0, 1);
        let negated = match self.symmetry {
            Symmetry::Skew => 2,
            Symmetry::Hermitian => 3,
            _ => cells.len(),
        };
        for cell in cells.iter_mut().skip(negated) {
            *cell = match &*cell {
                RawCell::Value(Value::Float(real)) => RawCell::Value(Value::Float(-real)),
                other => {
                    let text = other.text();
                    let negative = || format!("-{}", text.trim_start_matches('+'));
                    RawCell::Spelled(
                        text.strip_prefix('-').map_or_else(negative, str::to_owned).into(),
                    )
                }
            };
        }
        rows.push(&cells, place)
    }

    fn parse(
        &self,
        block: &TextBlock,
        position: &mut Position,
        is_declared: [bool; 2],
        rows: &mut ThreadIntake<'_, '_>,
    ) -> Result<(), PassEnd> {
        for (offset, line) in block.lines().filter(|(_, line)| !line.trim_start().starts_with('%'))
        {
            if let Some(size) = position.size {
                self.entry(
                    line,
                    &(block, offset..offset + line.len()),
                    position,
                    size,
                    is_declared,
                    rows,
                )?;
            } else {
                let problem = || {
                    IngestError::at_line(
                        self.origin.label(),
                        block.line_at(offset),
                        match self.symmetry {
                            Symmetry::General => "expected the size of the matrix",
                            _ => "expected the size of a square matrix",
                        },
                    )
                };
                position.size = Some(self.size(line).ok_or_else(problem)?);
            }
        }
        Ok(())
    }
}

impl RowSource for Matrix<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let mut blocks = TextBlocks::new(self.origin, intake.load, intake.block_bytes())?;
        let mut position = Position::default();
        let (mut line, is_declared) = (1, [2, 3].map(|place| intake.is_declared(place)));
        while let Some(block) = blocks.next(last_line_end)? {
            intake.take(|rows| self.parse(&block, &mut position, is_declared, rows))?;
            line = block.line_at(block.text.trim_end().len());
        }
        let problem = match position.size {
            Some([.., announced]) if announced == position.entries => return Ok(()),
            Some([.., announced]) => format!(
                "the file ends after {} entries, and announced {announced}",
                position.entries
            ),
            None => "the file ends before the size of the matrix".into(),
        };
        Err(IngestError::at_line(self.origin.label(), line, problem).into())
    }
}
