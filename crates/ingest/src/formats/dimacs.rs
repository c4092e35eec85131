//! The graph formats of the DIMACS challenges, and PACE's variant of them.
//!
//! After any comments `c`, a line `p PROBLEM VERTICES EDGES` is followed by one line for each edge.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value};

use super::extract::Extract;
use super::source::{FileFacts, RowSource};
use super::text::read_blocks;
use super::vertices;
use crate::IngestError;
use crate::bytes::{InputFile, TextBlock, TextBlocks, last_line_end};
use crate::error::PassEnd;
use crate::intake::{Intake, ThreadIntake};
use crate::load::Load;
use crate::types::RawCell;

const HEAD_BYTES: usize = 1 << 12;
const BLOCK_BYTES: usize = 1 << 15;

/// What the `p` line announces.
#[derive(Clone, Copy)]
struct Problem {
    /// The word that starts each row, if any.
    mark: Option<&'static str>,
    /// The columns that hold vertices, and the others.
    ends: &'static [&'static str],
    values: &'static [&'static str],
    /// What a line that starts with `n` says of its vertex.
    attributes: &'static [&'static str],
    vertices: i64,
    rows: u64,
}

pub struct Dimacs<'a> {
    origin: &'a InputFile,
    problem: Problem,
    /// The line that announces it.
    line: u64,
    facts: FileFacts,
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['c', '%'])
}

fn describes_vertex(line: &str) -> bool {
    matches!(line.trim_start().as_bytes(), [b'n', b' ' | b'\t', ..])
}

/// Whether `text` starts with a comment of this format.
pub fn has_comment(text: &str) -> bool {
    text.trim_start().split([' ', '\n', '\r']).next() == Some("c")
}

/// Whether the first line of `text` that is no comment announces a graph.
pub fn has_problem(text: &str) -> bool {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty() && !has_comment(line));
    lines.next().and_then(Problem::of).is_some()
}

impl Problem {
    fn of(line: &str) -> Option<Self> {
        let (name, vertices, rows) = match line.split_whitespace().take(6).collect::<Vec<_>>()[..] {
            ["p", "aux", "sp", "co", vertices] => ("co", vertices, vertices),
            ["p", name, vertices, edges] => (name, vertices, edges),
            _ => return None,
        };
        let (mark, values): (_, &[&str]) = match name {
            "sp" => (Some("a"), &["weight"]),
            "max" => (Some("a"), &["capacity"]),
            "min" => (Some("a"), &["low", "capacity", "cost"]),
            "asn" => (Some("a"), &["cost"]),
            "edge" | "edges" | "col" | "clq" => (Some("e"), &[]),
            "tw" | "td" | "tdp" | "ds" | "cep" | "tww" => (None, &[]),
            "co" => (Some("v"), &["x", "y"]),
            _ => return None,
        };
        let attributes: &[&str] = match name {
            "max" => &["terminal"],
            "min" => &["supply"],
            "asn" | "sp" => &[],
            _ => &["weight"],
        };
        let ends: &[&str] = if name == "co" { &["id"] } else { &["src", "dst"] };
        Some(Self {
            mark,
            ends,
            values,
            attributes,
            vertices: vertices.parse().ok()?,
            rows: rows.parse().ok()?,
        })
    }

    /// Puts the cells of a row in `cells`, or says what is wrong with it.
    fn split<'t>(&self, line: &'t str, cells: &mut Vec<RawCell<'t>>) -> Result<(), String> {
        let (mut words, width) = (line.split_whitespace(), self.ends.len() + self.values.len());
        let expected = || {
            let words = self.mark.iter().chain(self.ends).chain(self.values).copied();
            format!("expected a line of the form `{}`", words.collect::<Vec<_>>().join(" "))
        };
        if self.mark.is_some() && words.next() != self.mark {
            return Err(expected());
        }
        cells.clear();
        for word in words.by_ref().take(self.ends.len()) {
            let vertex: i64 = word.parse().map_err(|_| expected())?;
            // Some files count from 0.
            if !(0..=self.vertices).contains(&vertex) {
                return Err(format!("there is no vertex {vertex} among {}", self.vertices));
            }
            cells.push(RawCell::Value(Value::Int(vertex)));
        }
        for word in words.take(width) {
            word.parse::<f64>().map_err(|_| expected())?;
            cells.push(RawCell::Spelled(word.into()));
        }
        if cells.len() == width { Ok(()) } else { Err(expected()) }
    }
}

impl<'a> Dimacs<'a> {
    pub fn open(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let (mut blocks, mut found) =
            (TextBlocks::new(origin, load, HEAD_BYTES)?, None::<(Problem, u64)>);
        'head: while let Some(block) = blocks.next(last_line_end)? {
            load.settings.progress.advance(0)?;
            for (offset, line) in
                block.lines().filter(|line| !is_comment(line.1) && !describes_vertex(line.1))
            {
                if let Some((problem, _)) = &mut found {
                    // Only the first edge shows whether they have weights.
                    if problem.mark == Some("e") && line.split_whitespace().count() == 4 {
                        problem.values = &["weight"];
                    }
                    break 'head;
                }
                let number = block.line_at(offset);
                let refusal = || {
                    IngestError::at_line(
                        origin.label(),
                        number,
                        format_args!(
                            "expected a line such as `p sp VERTICES EDGES` or `p edge VERTICES EDGES`, found `{}`; \
                     --input-format names another format",
                            excerpt(line)
                        ),
                    )
                };
                found = Some((Problem::of(line).ok_or_else(refusal)?, number));
            }
        }
        let ended = || {
            IngestError::at_line(origin.label(), blocks.line(), "the file ends before its `p` line")
        };
        let (problem, line) = found.ok_or_else(ended)?;
        let ends = problem.ends.iter().map(|&name| (name, Some(Type::Int)));
        let facts = FileFacts::of(
            "DIMACS",
            "line",
            ends.chain(problem.values.iter().map(|&name| (name, None))),
        );
        Ok(Self { origin, problem, line, facts })
    }

    /// The table of the lines that describe vertices, if there are any.
    pub fn vertex_table(&self, load: &Load<'_>) -> Result<Option<Extract>, IngestError> {
        let Problem { attributes, vertices, .. } = self.problem;
        vertices::table(self.origin, load, "DIMACS", attributes, |spool| {
            let mut blocks = TextBlocks::new(self.origin, load, BLOCK_BYTES)?;
            while let Some(block) = blocks.next(last_line_end)? {
                load.settings.progress.advance(0)?;
                for (number, line) in (block.first_line..)
                    .zip(block.text.lines())
                    .filter(|line| describes_vertex(line.1))
                {
                    let words =
                        Vec::from_iter(line.split_whitespace().skip(1).take(attributes.len() + 2));
                    let id = words.first().and_then(|id| id.parse().ok());
                    let Some(id) = id.filter(|id| {
                        (0..=vertices).contains(id) && words.len() == 1 + attributes.len()
                    }) else {
                        let form = [&["n", "id"], attributes].concat().join(" ");
                        let problem = format_args!(
                            "expected a line of the form `{form}`, for one of {vertices} vertices"
                        );
                        return Err(IngestError::at_line(self.origin.label(), number, problem));
                    };
                    spool.put(0, &Value::Int(id))?;
                    (1..words.len())
                        .try_for_each(|column| spool.put(column, &words[column].into()))?;
                    spool.end_row(number)?;
                }
            }
            Ok(())
        })
    }

    /// Returns the lines of `block` that are meant as rows.
    fn parse(&self, block: &TextBlock, rows: &mut ThreadIntake<'_, '_>) -> Result<u64, PassEnd> {
        let (mut cells, mut count) = (Vec::new(), 0);
        for (offset, line) in block.lines().filter(|line| !is_comment(line.1)) {
            let place = (block, offset..offset + line.len());
            match line.trim_start().as_bytes() {
                [b'p', ..]
                    if block.first_line <= self.line && block.line_at(offset) == self.line => {}
                _ if describes_vertex(line) => {}
                _ => {
                    count += 1;
                    match self.problem.split(line, &mut cells) {
                        Ok(()) => rows.push(&cells, &place)?,
                        Err(problem) => rows.bad(&place, &problem)?,
                    }
                }
            }
        }
        Ok(count)
    }
}

impl RowSource for Dimacs<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        let found = AtomicU64::new(0);
        read_blocks(self.origin, intake, last_line_end, |block, rows| {
            self.parse(block, rows).map(|count| _ = found.fetch_add(count, Relaxed))
        })?;
        let (found, announced) = (found.into_inner(), self.problem.rows);
        let problem = format!("it announces {announced} rows, and the file has {found}");
        // Files of undirected edges disagree on whether to count each of them once or twice.
        if found > announced
            || self.problem.mark == Some("e") && found > 0 && 2 * found == announced
        {
            intake.note("count", &self.line, &problem);
        } else if found < announced {
            return Err(IngestError::at_line(intake.label, self.line, problem).into());
        }
        Ok(())
    }
}
