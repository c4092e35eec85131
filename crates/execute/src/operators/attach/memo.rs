//! The rows that an attached view has given for earlier batches, as long as they are few.

use parking_lot::Mutex;
use quadrille_format::Kind;
use quadrille_join::Lease;

use super::batch::Keying;
use crate::error::Flow;
use crate::rows::{Buffered, Rows};
use crate::session::Session;
use crate::table::KeyTable;

/// Once it has outgrown its room, it holds nothing for good.
pub struct Memo {
    kept: Mutex<Option<Kept>>,
    room: usize,
    /// Whether no batch will follow the next.
    is_closed: bool,
}

struct Kept {
    /// The inputs that the view has been run for.
    asked: KeyTable,
    /// All its rows for those.
    columns: Vec<Buffered>,
    weights: Vec<u64>,
    lease: Lease,
}

impl Memo {
    /// For `inputs` and rows with values of these `types` or else with codes, in this many bytes of `room`.
    pub fn new(session: &Session<'_>, [inputs, types]: [&[Option<Kind>]; 2], room: usize) -> Self {
        let columns = types.iter().copied().map(Buffered::new).collect();
        let (asked, weights, lease) =
            (session.table(inputs, room), Vec::new(), session.context.memory.lease());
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
        rows.in_batches(session.budget.scratch, 0..rows.len, |part, _| take(part))
    }

    /// Those of some rows of `inputs` that the view has not been run for. It must be run for them next.
    pub fn ask(&mut self, inputs: &Rows<'_>, keying: &Keying<'_>) -> Flow<Vec<usize>> {
        let kept = self.kept.get_mut();
        let fresh = match kept {
            Some(own) if self.is_closed => {
                keying.pass(inputs, |rows| own.asked.lacking(&rows.columns, rows.len))?
            }
            Some(own) => keying.pass(inputs, |rows| own.asked.add(&rows.columns, rows.len))?,
            None => (0..inputs.len).collect(),
        };
        kept.take_if(|own| own.outgrows(self.room));
        Ok(fresh)
    }

    /// Keeps some rows of the view.
    pub fn add(&self, rows: &Rows<'_>) {
        self.kept.lock().take_if(|own| {
            if self.is_closed {
                return true;
            }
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
