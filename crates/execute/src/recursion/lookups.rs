//! What the chains of a recursion look rows up in.
//!
//! In `p(y, x) :- assign(y, z), p(z, x).` each value that `z` has had is asked for its rows of `assign` once, in
//! one batch of keys for each round, and keeps them. Nothing is read for a value that has not been reached. A
//! recursive atom is looked up in its relation's own runs if those start with the key. If not it gets a table in
//! another order, of only those rows that the atoms after it can match.

use std::sync::Arc;

use quadrille_algebra::{Condition, Keep, Term, Variable};
use quadrille_format::as_codes;
use quadrille_plan::{Node, PhysicalOperator};

use super::acyclic::{AcyclicRule, Visit};
use super::chain::{Bindings, Chain, ChainLink, LinkSource, Tests};
use super::key_scan::{Evaluate, KeyScan};
use super::relation::GrowingRelation;
use crate::demand::{Demand, Input};
use crate::error::{Flow, Stop};
use crate::operators::{filter, project};
use crate::rows::{ColumnSlice, RowBatch, RowSink};
use crate::runs::memory::RunMemory;
use crate::runs::run::{RowFormat, SortedRun};
use crate::session::Session;

pub struct Lookups<'l> {
    session: &'l Session<'l>,
    memory: RunMemory<'l>,
    evaluate: Evaluate,
    tables: Vec<LookupTable<'l>>,
    frontiers: Vec<ReachedValues>,
}

/// The chains of one rule: one from each recursive atom, with the member that this reads.
pub struct Chains<'p> {
    head: &'p [Term],
    chains: Vec<(usize, Chain)>,
    /// The tables that only they read.
    tables: std::ops::Range<usize>,
}

struct LookupTable<'t> {
    rows: GrowingRelation,
    /// The variable in each column of its rows.
    variables: Vec<Variable>,
    feed: LookupSource<'t>,
}

enum LookupSource<'f> {
    /// The rows that a triejoin of one atom gives for the keys that are reached.
    Probe(Box<KeyScan<'f>>),
    /// The matches of a chain from the new rows of a member.
    Member(usize, Chain),
    /// Its rule has gone back to its triejoin.
    Nothing,
}

/// The values that one column has had, and the tables that have been asked for those.
struct ReachedValues {
    column: (LinkSource, usize),
    values: GrowingRelation,
    tables: Vec<usize>,
}

fn rows_of<'b>(bindings: &'b Bindings, columns: Vec<ColumnSlice<'b>>) -> RowBatch<'b> {
    RowBatch { columns, weights: &bindings.weights, len: bindings.len }
}

impl<'l> Lookups<'l> {
    pub fn new(session: &'l Session<'l>, evaluate: Evaluate) -> Self {
        Self {
            session,
            memory: session.run_memory(),
            evaluate,
            tables: Vec::new(),
            frontiers: Vec::new(),
        }
    }

    /// Makes the chains of a rule, and empty tables for them.
    pub fn add<'p>(
        &mut self,
        acyclic: &AcyclicRule<'p>,
        members: &[GrowingRelation],
    ) -> Flow<Chains<'p>> {
        let (first_table, mut shared) = (self.tables.len(), Vec::new());
        let chains = acyclic
            .orders
            .iter()
            .map(|order| self.chain(acyclic, order, members, &mut shared))
            .collect::<Flow<_>>()?;
        Ok(Chains { head: &acyclic.join.head, chains, tables: first_table..self.tables.len() })
    }

    /// The chain that visits the atoms in this `order`. `shared` has the atom, the key and the table of earlier probes.
    fn chain(
        &mut self,
        acyclic: &AcyclicRule<'_>,
        order: &[Visit],
        members: &[GrowingRelation],
        shared: &mut Vec<(usize, Vec<Variable>, usize)>,
    ) -> Flow<(usize, Chain)> {
        let (newest, member) =
            acyclic.atoms[order[0].atom].read.expect("a chain starts at a recursive atom");
        let mut links: Vec<ChainLink> = Vec::new();
        for Visit { atom, key, parent } in &order[1..] {
            let (read, is_negated) =
                (acyclic.atoms[*atom].read, !acyclic.join.atoms[*atom].is_positive());
            let fresh =
                acyclic.atoms[*atom].variables.iter().filter(|known| !key.contains(&known.1));
            let variables =
                Vec::from_iter(key.iter().copied().chain(fresh.clone().map(|known| known.1)));
            let mut binds = Vec::from_iter(variables.iter().copied().enumerate().skip(key.len()));
            let is_counted = members[member].format.keep == Keep::All && !is_negated;
            let mut add_table = |feed| {
                let format = RowFormat::new(
                    variables.len(),
                    if is_counted { Keep::All } else { Keep::Distinct },
                    false,
                );
                self.tables.push(LookupTable {
                    rows: GrowingRelation::new(format),
                    variables: variables.clone(),
                    feed,
                });
                self.tables.len() - 1
            };
            let source = match read.map(|(_, member)| (member, &members[member].format)) {
                Some((member, format))
                    if !format.is_woven
                        && key.iter().zip(&format.columns).all(|(&variable, &column)| {
                            acyclic.atoms[*atom].column_of(variable) == Some(column)
                        }) =>
                {
                    let place = |column| {
                        format.columns.iter().take_while(|&&other| other != column).count()
                    };
                    binds = fresh.map(|&(column, variable)| (place(column), variable)).collect();
                    LinkSource::Member(member)
                }
                Some(_) => LinkSource::Table(add_table(LookupSource::Nothing)),
                None => {
                    let known = shared
                        .iter()
                        .find(|known| (known.0, &known.1) == (*atom, key))
                        .map(|known| known.2);
                    let table = match known {
                        Some(table) => table,
                        None => {
                            let scan =
                                acyclic.scan(*atom, &variables, self.session.recursions.fresh_id());
                            add_table(LookupSource::Probe(
                                KeyScan::new(self.session, scan, self.evaluate, is_counted)?.into(),
                            ))
                        }
                    };
                    shared.push((*atom, key.clone(), table));
                    let asker = match acyclic.atoms[*parent].read {
                        Some((_, member)) => acyclic.atoms[*parent]
                            .column_of(key[0])
                            .map(|column| (LinkSource::Member(member), column)),
                        None => order[1..]
                            .iter()
                            .zip(&links)
                            .find(|(visit, _)| visit.atom == *parent)
                            .and_then(|(_, link)| {
                                let LinkSource::Table(parent) = link.source else { return None };
                                Some((
                                    link.source,
                                    self.tables[parent]
                                        .variables
                                        .iter()
                                        .position(|&other| other == key[0])?,
                                ))
                            }),
                    };
                    self.ask(asker.expect("a parent has the key"), table);
                    LinkSource::Table(table)
                }
            };
            let is_older = read.is_some_and(|(place, _)| place < newest);
            links.push(ChainLink {
                source,
                is_older,
                is_negated,
                key: key.clone(),
                binds,
                carries: Vec::new(),
            });
        }
        for (visit, link) in order[1..].iter().zip(&links) {
            if let (Some((_, member)), LinkSource::Table(table)) =
                (acyclic.atoms[visit.atom].read, link.source)
            {
                let later = order[1..].iter().zip(&links).filter(|(other, _)| {
                    other.parent == visit.atom && acyclic.atoms[other.atom].read.is_none()
                });
                let tests = later
                    .map(|(_, link)| ChainLink { binds: Vec::new(), ..link.clone() })
                    .collect();
                self.tables[table].feed = LookupSource::Member(
                    member,
                    self.finish(acyclic, visit.atom, tests, Vec::new()),
                );
            }
        }
        Ok((member, self.finish(acyclic, order[0].atom, links, acyclic.conditions.clone())))
    }

    /// The chain from the `first` atom through some `links`, which tests each condition as soon as it can.
    fn finish(
        &self,
        acyclic: &AcyclicRule<'_>,
        first: usize,
        mut links: Vec<ChainLink>,
        mut conditions: Vec<Condition>,
    ) -> Chain {
        let start: (Vec<usize>, Vec<Variable>) =
            acyclic.atoms[first].variables.iter().copied().unzip();
        let (mut bound, mut tests) = (start.1.clone(), Vec::new());
        for passed in 0..=links.len() {
            let is_due = |condition: &mut Condition| {
                passed == links.len()
                    || !Tests::comes_last(condition)
                        && !condition.has_variable(|variable| !bound.contains(&variable))
            };
            tests.push(Tests::new(self.session, conditions.extract_if(.., is_due).collect()));
            let Some((link, later)) = links[passed..].split_first_mut() else { break };
            let is_needed = |variable: &Variable| {
                acyclic.join.head.contains(&Term::Variable(*variable))
                    || later.iter().any(|later| later.key.contains(variable))
                    || conditions
                        .iter()
                        .any(|condition| condition.has_variable(|other| other == *variable))
            };
            link.carries = bound.iter().copied().filter(is_needed).collect();
            bound.extend(link.binds.iter().map(|bind| bind.1));
        }
        Chain { variables: acyclic.variables, start, links, tests }
    }

    /// Has a `table` asked for each value of a `column`.
    fn ask(&mut self, column: (LinkSource, usize), table: usize) {
        let place = self.frontiers.iter().take_while(|frontier| frontier.column != column).count();
        if place == self.frontiers.len() {
            let values = GrowingRelation::new(RowFormat::new(1, Keep::Distinct, false));
            self.frontiers.push(ReachedValues { column, values, tables: Vec::new() });
        }
        let tables = &mut self.frontiers[place].tables;
        tables.extend((!tables.contains(&table)).then_some(table));
    }

    /// Forgets what was kept for some `chains`.
    pub fn remove(&mut self, chains: &Chains<'_>) {
        for table in &mut self.tables[chains.tables.clone()] {
            (table.rows, table.feed) =
                (GrowingRelation::new(table.rows.format.clone()), LookupSource::Nothing);
        }
        self.frontiers
            .iter_mut()
            .for_each(|frontier| frontier.tables.retain(|table| !chains.tables.contains(table)));
        self.frontiers.retain(|frontier| !frontier.tables.is_empty());
    }

    /// Brings the tables up to date with the `new` rows of each member. Those that they had are then old.
    pub fn advance(&mut self, new: &[Option<Arc<SortedRun>>]) -> Flow {
        if self.tables.is_empty() {
            return Ok(());
        }
        let (session, memory) = (self.session, &self.session.run_memory());
        let sought = new.iter().flatten().map(|run| run.len()).max().unwrap_or(0);
        for (member, run) in new.iter().enumerate() {
            run.iter().try_for_each(|run| self.reach(LinkSource::Member(member), run, sought))?;
        }
        for index in 0..self.tables.len() {
            let LookupTable { rows, variables, feed: LookupSource::Member(member, chain) } =
                &self.tables[index]
            else {
                continue;
            };
            let fill = |sink: &RowSink<'_>| {
                let pass = |bindings: &Bindings| {
                    sink(&rows_of(
                        bindings,
                        variables
                            .iter()
                            .map(|variable| ColumnSlice::Codes(&bindings.columns[variable.0]))
                            .collect(),
                    ))
                };
                new[*member].iter().try_for_each(|run| {
                    chain.run(session, memory, run, |link| self.runs(link, &[]), &pass)
                })
            };
            let fresh = rows.unknown((session, memory), session.budget.stage, fill)?;
            let rows = &mut self.tables[index].rows;
            rows.age((usize::MAX, sought), memory)?;
            rows.add(fresh, memory);
        }
        Ok(())
    }

    /// Asks the tables for the values that a `source` has for the first time in this `run`, and so on for what they give.
    fn reach(&mut self, source: LinkSource, run: &SortedRun, sought: usize) -> Flow {
        let (session, memory, bytes) =
            (self.session, &self.session.run_memory(), self.session.budget.stage);
        for index in 0..self.frontiers.len() {
            let ReachedValues { column: (from, column), values, tables } =
                &mut self.frontiers[index];
            if *from != source {
                continue;
            }
            let fill = |sink: &RowSink<'_>| {
                session.read_run(run, &[*column], &|rows| sink(&rows.once_each()))
            };
            let Some(keys) = values.unknown((session, memory), bytes, fill)? else { continue };
            values.add(Some(keys.clone()), memory);
            values.age((usize::MAX, 0), memory)?;
            for table in tables.clone() {
                let LookupTable { rows, feed: LookupSource::Probe(probe), .. } =
                    &mut self.tables[table]
                else {
                    continue;
                };
                let fill = |sink: &RowSink<'_>| probe.run(as_codes(keys.words()), sink);
                let Some(fresh) = rows.unknown((session, memory), bytes, fill)? else { continue };
                rows.add(Some(fresh.clone()), memory);
                rows.age((usize::MAX, sought), memory)?;
                self.reach(LinkSource::Table(table), &fresh, sought)?;
            }
        }
        Ok(())
    }

    fn runs<'r>(
        &'r self,
        link: &ChainLink,
        members: &'r [GrowingRelation],
    ) -> &'r [Arc<SortedRun>] {
        let relation = match link.source {
            LinkSource::Member(member) => &members[member],
            LinkSource::Table(table) => &self.tables[table].rows,
        };
        if link.is_older { relation.older() } else { &relation.runs }
    }

    /// Passes on what is demanded of the rows that `node` gives in this round, where some `chains` stand for the
    /// triejoin under it. Stops with [`Stop::Enough`] if they give up.
    pub fn evaluate(
        &self,
        node: &Node,
        chains: &Chains<'_>,
        members: &[GrowingRelation],
        demand: Demand<'_>,
        sink: &RowSink<'_>,
    ) -> Flow {
        let session = self.session;
        let input = &|demand: Demand<'_>, sink: &RowSink<'_>| {
            self.evaluate(&node.inputs[0], chains, members, demand, sink)
        };
        session.analysis.watch(node, sink, |sink| match &node.operator {
            PhysicalOperator::Project(expressions) => {
                project::run(session, input, expressions, demand, sink)
            }
            PhysicalOperator::Filter(conditions) => filter::run(
                session,
                Input { node: &node.inputs[0], rows: input },
                conditions,
                demand,
                sink,
            ),
            _ => {
                let terms = || demand.columns.iter().map(|&column| chains.head[column]);
                let pass = |bindings: &Bindings| {
                    let constant = |term| match term {
                        Term::Constant(index) => Ok(vec![session.code_of(index)?; bindings.len]),
                        _ => Ok(Vec::new()),
                    };
                    let constants = terms().map(constant).collect::<Result<Vec<_>, Stop>>()?;
                    let columns = terms().zip(&constants).map(|(term, constant)| {
                        ColumnSlice::Codes(
                            term.variable()
                                .map_or(constant, |variable| &bindings.columns[variable.0]),
                        )
                    });
                    sink(&rows_of(bindings, columns.collect()))
                };
                let mut due = chains
                    .chains
                    .iter()
                    .filter_map(|(member, chain)| Some((members[*member].newest()?, chain)));
                due.try_for_each(|(new, chain)| {
                    chain.run(session, &self.memory, new, |link| self.runs(link, members), &pass)
                })
            }
        })
    }
}
