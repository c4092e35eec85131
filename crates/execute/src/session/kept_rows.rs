//! The rows of a view that are kept for the rest of a query.

use crate::rows::reservation::Reservation;
use crate::rows::spilled::SpilledRows;
use crate::rows::store::RowStore;

pub struct KeptRows {
    /// The first ones.
    pub held: RowStore,
    /// The others, if there was no room for all.
    pub spilled: Option<SpilledRows>,
    pub reservation: Reservation,
}
