//! The graph format of METIS: a line `VERTICES EDGES [FORMAT [WEIGHTS]]`, and then a line for each
//! vertex, from 1, with its neighbours. Each edge is in the lines of both its ends.

use quadrille_value::text::excerpt;
use quadrille_value::{Type, Value, hash};

use super::extract::Extract;
use super::source::{FileFacts, MAX_FILE_COLUMNS, RowSource};
use super::vertices;
use crate::IngestError;
use crate::bytes::{InputFile, TextBlocks, ending, last_line_end};
use crate::error::PassEnd;
use crate::intake::Intake;
use crate::load::Load;
use crate::types::RawCell;

const BLOCK_BYTES: usize = 1 << 15;

/// What the first line announces.
#[derive(Clone, Copy)]
struct Head {
    vertices: i64,
    edges: i64,
    /// The numbers at the start of a line that describe its vertex: perhaps its size, and then its weights.
    attributes: usize,
    has_sizes: bool,
    has_weights: bool,
}

pub struct Metis<'a> {
    origin: &'a InputFile,
    facts: FileFacts,
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('%')
}

impl Head {
    fn of(line: &str) -> Option<Self> {
        let numbers = line
            .split_whitespace()
            .take(5)
            .map(|word| word.parse().ok().filter(|&number: &i64| number >= 0));
        let (vertices, edges, format, weights) = match numbers.collect::<Option<Vec<_>>>()?[..] {
            [vertices, edges] => (vertices, edges, 0, 1),
            [vertices, edges, format] => (vertices, edges, format, 1),
            [vertices, edges, format, weights] => (vertices, edges, format, weights.max(1)),
            _ => return None,
        };
        // The digits of the format say whether vertices have sizes and weights, and edges weights.
        let [sizes @ 0..=1, vertex @ 0..=1, edge @ 0..=1] =
            [format / 100, format / 10 % 10, format % 10]
        else {
            return None;
        };
        let attributes = usize::try_from(sizes.checked_add(vertex * weights)?)
            .ok()
            .filter(|&count| count < MAX_FILE_COLUMNS)?;
        Some(Self { vertices, edges, attributes, has_sizes: sizes == 1, has_weights: edge == 1 })
    }

    /// Passes on the edges in the line of a `vertex`. The inner error is what is wrong with it.
    fn edges(
        &self,
        vertex: i64,
        line: &str,
        take: &mut impl FnMut([i64; 3]) -> Result<(), PassEnd>,
    ) -> Result<Result<(), String>, PassEnd> {
        if vertex > self.vertices && !line.trim().is_empty() {
            return Ok(Err(format!(
                "there are more lines than the {} vertices announced",
                self.vertices
            )));
        }
        let mut words = line.split_whitespace().skip(self.attributes);
        while let Some(word) = words.next() {
            let Some(other) =
                word.parse().ok().filter(|vertex| (1..=self.vertices).contains(vertex))
            else {
                return Ok(Err(format!(
                    "`{}` is no vertex from 1 to {}",
                    excerpt(word),
                    self.vertices
                )));
            };
            let weight = if self.has_weights {
                words.next().and_then(|word| word.parse().ok())
            } else {
                Some(0)
            };
            let Some(weight) = weight else {
                return Ok(Err(format!("the edge to {other} has no whole weight")));
            };
            take([vertex, other, weight])?;
        }
        Ok(Ok(()))
    }
}

/// Whether a file with this format's ending, which starts with `text`, is in it. One whose lines have
/// one width may be a list of edges, so it must prove to be sound.
pub fn suits(origin: &InputFile, text: &str, load: &Load<'_>) -> bool {
    let whole_lines = &text[..last_line_end(text)];
    let lines = || whole_lines.lines().filter(|line| !is_comment(line) && !line.trim().is_empty());
    let mut widths = lines().map(|line| line.split_whitespace().count());
    let first = widths.next();
    ending(origin.file_name()).as_deref() == Some("metis")
        || lines().next().is_none_or(|line| Head::of(line).is_some())
            && (widths.any(|width| Some(width) != first) || is_sound(origin, load))
}

/// Whether a file has the edges that it announces, each in both directions, and no loop.
fn is_sound(origin: &InputFile, load: &Load<'_>) -> bool {
    let (mut balance, mut has_loop) = (0u64, false);
    let hash = |from: i64, to: i64| hash::of_word(i128::from(from) << 64 | i128::from(to));
    let walked = walk(origin, load, |[from, to, _], _| {
        balance = balance.wrapping_add(hash(from, to)).wrapping_sub(hash(to, from));
        has_loop |= from == to;
        Ok(())
    });
    walked.is_ok() && balance == 0 && !has_loop
}

/// Passes on each edge, with its line. A line's place is its vertex, so no bad one can be skipped.
fn walk(
    origin: &InputFile,
    load: &Load<'_>,
    mut take: impl FnMut([i64; 3], u64) -> Result<(), PassEnd>,
) -> Result<(), PassEnd> {
    let mut edges = 0i64;
    let (head, last_line) = each_vertex(origin, load, |head, vertex, number, line| {
        let mut take = |edge| take(edge, number).map(|()| edges += 1);
        let outcome = head.edges(vertex, line, &mut take)?;
        outcome
            .map_err(|problem| PassEnd::from(IngestError::at_line(origin.label(), number, problem)))
    })?;
    if head.edges.checked_mul(2) != Some(edges) {
        let problem = format_args!(
            "the file lists {edges} neighbours, and announced {} edges, each with two",
            head.edges
        );
        return Err(IngestError::at_line(origin.label(), last_line, problem).into());
    }
    Ok(())
}

/// Passes on each vertex, with the number and the text of its line. Returns the number of the last line too.
fn each_vertex<E: From<IngestError>>(
    origin: &InputFile,
    load: &Load<'_>,
    mut take: impl FnMut(Head, i64, u64, &str) -> Result<(), E>,
) -> Result<(Head, u64), E> {
    let (head, mut blocks, first) = start(origin, load)?;
    let (mut next, mut vertex) = (Some(first), 0);
    while let Some((text, first_line)) = next {
        for (number, line) in (first_line..).zip(text.lines()).filter(|line| !is_comment(line.1)) {
            vertex += 1;
            take(head, vertex, number, line)?;
        }
        load.settings.progress.advance(0).map_err(IngestError::from)?;
        next = blocks.next(last_line_end)?.map(|block| (block.text, block.first_line));
    }
    Ok((head, blocks.line()))
}

/// The table of the sizes and the weights of the vertices, if they have any.
pub fn vertex_table(origin: &InputFile, load: &Load<'_>) -> Result<Option<Extract>, IngestError> {
    let (head @ Head { attributes: 1.., .. }, ..) = start(origin, load)? else { return Ok(None) };
    let mut names = Vec::from_iter(head.has_sizes.then(|| "size".to_owned()));
    match head.attributes - names.len() {
        1 => names.push("weight".into()),
        weights => names.extend((1..=weights).map(|number| format!("weight{number}"))),
    }
    vertices::table(origin, load, "METIS", &names, |spool| {
        let add = |_, vertex: i64, number: u64, line: &str| {
            if vertex > head.vertices {
                return Ok(());
            }
            spool.put(0, &Value::Int(vertex))?;
            let mut words = line.split_whitespace();
            for (column, name) in (1..).zip(&names) {
                let lacking = || {
                    IngestError::at_line(
                        origin.label(),
                        number,
                        format_args!("vertex {vertex} has no whole {name}"),
                    )
                };
                spool.put(
                    column,
                    &Value::Int(
                        words.next().and_then(|word| word.parse().ok()).ok_or_else(lacking)?,
                    ),
                )?;
            }
            spool.end_row(number)
        };
        each_vertex(origin, load, add).map(drop)
    })
}

/// The first line's contents, and what follows it: the later blocks, and some text with its line.
fn start<'o>(
    origin: &'o InputFile,
    load: &Load<'_>,
) -> Result<(Head, TextBlocks<'o>, (String, u64)), IngestError> {
    let mut blocks = TextBlocks::new(origin, load, BLOCK_BYTES)?;
    while let Some(block) = blocks.next(last_line_end)? {
        load.settings.progress.advance(0)?;
        let Some((offset, line)) = block.lines().find(|line| !is_comment(line.1)) else { continue };
        let number = block.line_at(offset);
        let problem =
            format_args!("expected the numbers of vertices and edges, found `{}`", excerpt(line));
        let head =
            Head::of(line).ok_or_else(|| IngestError::at_line(origin.label(), number, problem))?;
        let rest = block.text[offset..].split_once('\n').map_or("", |parts| parts.1);
        return Ok((head, blocks, (rest.to_owned(), number + 1)));
    }
    Err(IngestError::at_line(
        origin.label(),
        blocks.line(),
        "the file ends before the numbers of vertices and edges",
    ))
}

impl<'a> Metis<'a> {
    pub fn open(origin: &'a InputFile, load: &Load<'_>) -> Result<Self, IngestError> {
        let (head, ..) = start(origin, load)?;
        let names = &["src", "dst", "weight"][..2 + usize::from(head.has_weights)];
        let facts =
            FileFacts::of("METIS", "line", names.iter().map(|&name| (name, Some(Type::Int))));
        Ok(Self { origin, facts })
    }
}

impl RowSource for Metis<'_> {
    fn facts(&self) -> &FileFacts {
        &self.facts
    }

    fn read(&self, intake: &Intake<'_>) -> Result<(), PassEnd> {
        intake.take(|rows| {
            walk(self.origin, intake.load, |edge, line| {
                rows.push(&edge.map(|number| RawCell::Value(Value::Int(number))), &line)
            })
        })
    }
}
