//! The rows that an attached view has given for earlier batches, as long as they are few.

use parking_lot::Mutex;
use quadrille_format::Kind;
use quadrille_join::Lease;

use super::batch::KeyWriter;
use super::records::Records;
use crate::error::Flow;
use crate::rows::{Buffered, Rows};
use crate::session::Session;

/// Once it has outgrown its room, it holds nothing for good.
pub struct Memo {
    kept: Mutex<Option<Kept>>,
    room: usize,
    /// Whether no batch will follow the next.
    is_closed: bool,
}

struct Kept {
    /// The inputs that the view has been run for.
    asked: Records,
    /// All its rows for those.
    columns: Vec<Buffered>,
    weights: Vec<u64>,
    lease: Lease,
}

impl Memo {
    /// For rows with values of these `types` or else with codes, in this many bytes of `room`.
    pub fn new(session: &Session<'_>, types: &[Option<Kind>], room: usize) -> Self {
        let columns = types.iter().copied().map(Buffered::new).collect();
        let (asked, weights, lease) =
            (Records::default(), Vec::new(), session.context.memory.lease());
        Self {
            kept: Mutex::new(Some(Kept { asked, columns, weights, lease })),
            room,
            is_closed: false,
        }
    }

    /// Says that the next batch is the last, so that nothing of it is kept.
    pub fn close(&mut self) {
        self.is_closed = true;
    }

    /// Passes on the rows that it holds.
    pub fn replay(&mut self, session: &Session<'_>, take: impl Fn(&Rows<'_>) -> Flow) -> Flow {
        let Some(Kept { columns, weights, .. }) = self.kept.get_mut() else { return Ok(()) };
        let rows = Rows {
            columns: columns.iter().map(Buffered::data).collect(),
            weights,
            len: weights.len(),
        };
        rows.in_batches(session.budget.scratch, |part, _| take(part))
    }

    /// Those of some `rows` of `inputs` that the view has not been run for. It must be run for them next.
    pub fn ask(
        &mut self,
        inputs: &Rows<'_>,
        rows: impl Iterator<Item = usize>,
        mut writer: KeyWriter<'_>,
    ) -> Flow<Vec<u32>> {
        let (kept, mut fresh) = (self.kept.get_mut(), Vec::new());
        let asked = kept.as_ref().map(|own| &own.asked).filter(|own| own.len() > 0);
        for row in rows {
            let is_known = match asked {
                Some(asked) => asked.find(writer.write(&inputs.columns, row)?).is_some(),
                None => false,
            };
            fresh.extend((!is_known).then_some(row as u32));
        }
        kept.take_if(|_| self.is_closed);
        for &row in &fresh {
            let Some(own) = kept else { break };
            own.asked.number(writer.write(&inputs.columns, row as usize)?);
            kept.take_if(|own| own.outgrows(self.room));
        }
        Ok(fresh)
    }

    /// Keeps some rows of the view.
    pub fn add(&self, rows: &Rows<'_>) {
        self.kept.lock().take_if(|own| {
            own.columns
                .iter_mut()
                .zip(&rows.columns)
                .for_each(|(own, &data)| own.extend(data, 0..rows.len));
            own.weights.extend((0..rows.len).map(|row| rows.weight(row)));
            own.outgrows(self.room)
        });
    }
}

impl Kept {
    fn outgrows(&mut self, room: usize) -> bool {
        let columns = self.columns.iter().map(Buffered::bytes).sum::<usize>();
        let bytes = self.asked.bytes() + columns + size_of_val(&self.weights[..]);
        self.lease.set(bytes);
        bytes > room
    }
}
