//! The W3C's formats: Turtle, and those of SPARQL's results. A value that is no term is written as its literal.

use std::collections::HashSet;
use std::io::{self, Write};

use oxrdf::{BlankNode, Literal, NamedNode, NamedOrBlankNode, Term, Triple, Variable};
use oxttl::TurtleSerializer;
use parking_lot::Mutex;
use quadrille::{Column, Language, Run, Stats, Type, Value};
use quadrille_value::Kind;
use quadrille_value::rdf::{Parts, term_for};
use quadrille_value::text::printable;
use sparesults::{QueryResultsFormat, QueryResultsSerializer};

use super::OutputFormat;
use super::batches::for_each_batch;
use crate::failure::Failure;

/// The format of SPARQL's results that `format` is, if any.
pub fn results_format(format: OutputFormat) -> Option<QueryResultsFormat> {
    match format {
        OutputFormat::SparqlJson => Some(QueryResultsFormat::Json),
        OutputFormat::SparqlXml => Some(QueryResultsFormat::Xml),
        OutputFormat::SparqlCsv => Some(QueryResultsFormat::Csv),
        OutputFormat::SparqlTsv => Some(QueryResultsFormat::Tsv),
        _ => None,
    }
}

/// A different variable for each of the `columns`. A name that a variable can have stays as it is. In any
/// other, `_` stands for what it cannot have, and a number follows if that name is taken.
fn variables(columns: &[Column]) -> Vec<Variable> {
    let mut taken: HashSet<Variable> =
        columns.iter().filter_map(|column| Variable::new(column.name()).ok()).collect();
    let mut respell = |name: &str| {
        let fit = |c: char| if Variable::new(format!("_{c}")).is_ok() { c } else { '_' };
        let mut stem: String = name.chars().map(fit).collect();
        if Variable::new(&*stem).is_err() {
            stem.insert(0, '_');
        }
        let (mut variable, mut number) = (Variable::new_unchecked(&*stem), 1);
        while !taken.insert(variable.clone()) {
            number += 1;
            variable = Variable::new_unchecked(format!("{stem}_{number}"));
        }
        variable
    };
    columns
        .iter()
        .map(|column| Variable::new(column.name()).unwrap_or_else(|_| respell(column.name())))
        .collect()
}

/// An output that mends what the serializer of XML passes on as it is.
struct Escaped<Out> {
    out: Out,
    is_xml: bool,
}

impl<Out: Write> Write for Escaped<Out> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.is_xml {
            return self.out.write(bytes);
        }
        let text = String::from_utf8_lossy(bytes);
        if let Some(c) = text
            .chars()
            .find(|&c| c < ' ' && !"\t\n\r".contains(c) || matches!(c, '\u{fffe}' | '\u{ffff}'))
        {
            return Err(io::Error::other(format!(
                "XML cannot hold the character U+{:04X}; sparql-json can",
                u32::from(c)
            )));
        }
        self.out.write_all(text.replace('\r', "&#13;").as_bytes()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

pub struct RdfWriter<'a> {
    pub columns: &'a [Column],
    pub language: Language,
    pub terminal: bool,
}

impl RdfWriter<'_> {
    pub fn write_results(
        &self,
        format: QueryResultsFormat,
        run: &Run,
        out: &mut (impl Write + Send),
    ) -> Result<Stats, Failure> {
        let serializer = QueryResultsSerializer::from_format(format);
        // Of SPARQL's answers, only that of `ASK` has a column that holds no terms.
        let is_ask = self.language == Language::Sparql
            && self.columns.iter().any(|column| column.kind() == Type::Bool);
        let stats = if is_ask {
            let truth = Mutex::new(None);
            let stats = for_each_batch(run, |batch| {
                *truth.lock() = Some(batch.value(0, 0) == Value::Bool(true));
                Ok(())
            })?;
            let truth = truth
                .into_inner()
                .ok_or(Failure::Error("--limit or --shard has left this ASK no answer".into()))?;
            serializer.serialize_boolean_to_writer(&mut *out, truth).map(|_| stats)?
        } else {
            let variables = variables(self.columns);
            let start =
                |out| serializer.clone().serialize_solutions_to_writer(out, variables.clone());
            let (stats, writer) = self.each_row(
                run,
                Escaped { out: &mut *out, is_xml: format == QueryResultsFormat::Xml },
                start,
                |writer, row| {
                    Ok(writer.serialize(
                        variables
                            .iter()
                            .zip(&row)
                            .filter_map(|(name, term)| Some((name, term.as_ref()?))),
                    )?)
                },
            )?;
            writer.finish().map(|_| stats)?
        };
        if is_ask || matches!(format, QueryResultsFormat::Json | QueryResultsFormat::Xml) {
            writeln!(out)?;
        }
        Ok(stats)
    }

    pub fn write_turtle(&self, run: &Run, out: &mut (impl Write + Send)) -> Result<Stats, Failure> {
        let misfit = |problem: &str| Failure::Error(format!("Turtle needs {problem}"));
        if !(3..=4).contains(&self.columns.len()) {
            return Err(misfit("three columns of RDF terms"));
        }
        let (stats, writer) = self.each_row(
            run,
            out,
            |out| Ok(TurtleSerializer::new().for_writer(out)),
            |writer, row| {
                let mut terms = row.into_iter();
                let [subject, predicate, object, graph] =
                    std::array::from_fn(|_| terms.next().flatten());
                let subject = subject.and_then(|term| NamedOrBlankNode::try_from(term).ok());
                match (subject, predicate, object, graph) {
                    (.., Some(_)) => {
                        Err(misfit("triples of no named graph; N-Quads can hold those"))
                    }
                    (Some(subject), Some(Term::NamedNode(predicate)), Some(object), _) => {
                        Ok(writer.serialize_triple(&Triple::new(subject, predicate, object))?)
                    }
                    _ => Err(misfit(
                        "a subject that is no literal, an IRI and an object in each row",
                    )),
                }
            },
        )?;
        writer.finish()?;
        Ok(stats)
    }

    /// Passes the terms of each row to `write`, with the writer that `start` makes of `out`. That waits for
    /// the first row, so that a query which fails at once writes nothing.
    fn each_row<Out: Send, Writer: Send>(
        &self,
        run: &Run,
        out: Out,
        start: impl Fn(Out) -> io::Result<Writer> + Sync,
        write: impl Fn(&mut Writer, Vec<Option<Term>>) -> Result<(), Failure> + Sync,
    ) -> Result<(Stats, Writer), Failure> {
        let started = |(out, writer): &mut (Option<Out>, Option<Writer>)| match out.take() {
            Some(out) => start(out),
            None => writer.take().ok_or_else(|| io::Error::other("an earlier write has failed")),
        };
        let shared = Mutex::new((Some(out), None));
        let stats = for_each_batch(run, |batch| {
            let terms = |row| {
                (0..self.columns.len())
                    .map(|column| self.term(batch.value(row, column), column))
                    .collect()
            };
            let (rows, shared) = (Vec::from_iter((0..batch.len()).map(terms)), &mut *shared.lock());
            let writer = started(shared)?;
            let writer = shared.1.insert(writer);
            rows.into_iter().try_for_each(|row| write(writer, row))
        })?;
        Ok((stats, started(&mut shared.into_inner())?))
    }

    fn term(&self, value: Value<'_>, column: usize) -> Option<Term> {
        let spelled = match value {
            Value::Text(term) if self.columns[column].kind() == Type::Term => term,
            instant if Kind::of(&self.columns[column]).has_zone(&instant) => {
                term_for(&instant)?.replace("\"^", "Z\"^").into()
            }
            other => term_for(&other)?.into(),
        };
        // A terminal shows the characters that would steer it as escapes.
        let shown =
            |text: &str| if self.terminal { printable(text).into_owned() } else { text.to_owned() };
        Some(match Parts::of(&spelled) {
            Parts::Iri(iri) => NamedNode::new_unchecked(shown(&iri)).into(),
            Parts::Blank(label) => BlankNode::new_unchecked(shown(&label)).into(),
            Parts::Text(text, "") => Literal::new_simple_literal(shown(&text)).into(),
            Parts::Text(text, tag) => {
                Literal::new_language_tagged_literal_unchecked(shown(&text), shown(tag)).into()
            }
            Parts::Typed(text, datatype) => {
                Literal::new_typed_literal(shown(&text), NamedNode::new_unchecked(shown(datatype)))
                    .into()
            }
        })
    }
}
