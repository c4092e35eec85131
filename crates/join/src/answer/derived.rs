//! Materialising a derived relation as a trie,
//! in memory if it is small and in a temporary file if not.

use parking_lot::Mutex;
use quadrille_format::{Layout, TrieEncoder, TrieRoot, key};
use quadrille_query::{Definition, Kind, Measure};
use quadrille_reader::{Image, Trie};
use quadrille_spill::{Duplicates, KeySorter, Overflow, RowSorter, Space};

use super::rows::{Cells, Rows};
use super::run::Run;
use crate::engine::{Goal, Matches};
use crate::error::Outcome;
use crate::memory::Lease;
use crate::universe::image_of;

pub struct Derived<'a> {
    image: Image,
    layout: Layout,
    root: TrieRoot,
    _lease: Lease<'a>,
}

impl Derived<'_> {
    pub fn trie(&self) -> Trie<'_> {
        Trie::new(&self.image, 0, &self.layout, &self.root)
    }
}

pub fn materialise<'a>(run: &mut Run<'a>, definition: &Definition) -> Outcome<Derived<'a>> {
    let (context, arity) = (run.context, definition.columns.len());
    let kernel = context.options.kernel;
    let layout = Layout::interleaved(arity);
    // All derived relations, each with its layer of values, share the memory of one stage.
    let lasting = context.stage_space().share(2 * run.request.query.derived.len());
    let held = Mutex::new((
        RowSorter::new(arity, Duplicates::Drop, &context.stage_space()),
        context.memory.lease(),
    ));
    let add = |columns: &[Vec<u32>]| -> Outcome {
        let mut paths = vec![0; arity * columns[0].len()];
        layout.weave(kernel, columns, &mut paths);
        let (sorter, lease) = &mut *held.lock();
        sorter.extend(&paths)?;
        lease.set(sorter.bytes());
        Ok(())
    };
    match &definition.kind {
        Kind::Groups(measures) => encode_groups(run, definition, measures, &lasting, &add)?,
        Kind::Set | Kind::Bag => definition.rules.iter().try_for_each(|rule| {
            let goal = Goal { output: &rule.head, weighted: false, enough: None };
            run.matches(rule, goal, &|matches: &mut Matches| add(&matches.columns))
        })?,
    }

    let (sorter, mut lease) = held.into_inner();
    let mut bytes = Overflow::new(lasting.clone());
    let mut encoder = TrieEncoder::new(&layout, kernel, &mut bytes);
    let mut check = context.occasional_check();
    sorter.finish(|path| -> Outcome {
        check()?;
        Ok(encoder.extend(path)?)
    })?;
    let root = encoder.finish()?;
    lease.set(Some(root.size as usize).filter(|&size| size <= lasting.memory).unwrap_or(0));
    Ok(Derived { image: image_of(bytes)?, layout, root, _lease: lease })
}

/// Passes the groups to `add` as codes. The rows wait while the aggregates that the universe lacks
/// are sorted into a new layer of it.
fn encode_groups(
    run: &mut Run<'_>,
    definition: &Definition,
    measures: &[Measure],
    lasting: &Space,
    add: &dyn Fn(&[Vec<u32>]) -> Outcome,
) -> Outcome {
    let space = run.context.stage_space().share(2);
    let waiting =
        Mutex::new((KeySorter::new(usize::MAX, &space), KeySorter::new(usize::MAX, &space)));
    run.groups(definition, measures, &|rows| {
        let mut record = Vec::new();
        let (records, absent) = &mut *waiting.lock();
        for row in 0..rows.len {
            record.clear();
            rows.write(row, &mut record);
            records.push(&record)?;
            for cells in &rows.columns {
                if let Cells::Values(values) = cells
                    && run.universe.code(&values.get(row))?.is_none()
                {
                    absent.push(&key::of(&values.get(row)))?;
                }
            }
        }
        Ok(())
    })?;
    let (records, absent) = waiting.into_inner();
    run.universe.add_layer(absent, lasting)?;

    let mut encode = |rows: &Rows<'_>| {
        run.context.check()?;
        let columns = rows.columns.iter().map(|cells| match cells {
            Cells::Codes(codes) => Ok(codes.to_vec()),
            Cells::Values(values) => values
                .iter()
                .map(|value| Ok(run.universe.code(&value)?.map_or(0, |code| code.0)))
                .collect(),
        });
        add(&columns.collect::<Outcome<Vec<_>>>()?)
    };
    let mut buffer = run.buffer(definition);
    records.finish(|record| buffer.push_bytes(record, &mut encode))?;
    buffer.flush(&mut encode)
}
