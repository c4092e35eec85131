//! Values, their types, and columns of them. This crate knows no page and no query.
//!
//! A [`Value`] is one cell, and its [`Kind`] is the type of its column. The decimal `1.50` has a 128-bit
//! *word*, 150, which is how a [`Vector`] holds it among other rows. It also has a [`key`]: bytes that sort as
//! all values do, and that the float `1.5` shares. A [`ValueSet`] is some ranges of keys, which is what a
//! condition on one column comes to.
//!
//! ```
//! use quadrille_value::{Kind, Value, ValueSet, key};
//!
//! let price = Value::Decimal(150, 2);
//! assert_eq!(Kind::of_value(&price).word(&price), Some(150));
//! assert_eq!(key::of(&price), key::of(&Value::Float(1.5)));
//!
//! let below_two = ValueSet::ordered(&Value::Int(2), |order| order.is_lt());
//! assert!(below_two.contains(&key::of(&price)));
//! ```
//!
//! | module | job |
//! | --- | --- |
//! | [`calendar`], [`decimal`], [`floats`], [`interval`], [`list`], [`rdf`], [`uuid`] | the arithmetic and the text of one type each |
//! | [`cells`], [`bits`] | rows and integers as compact bytes |
//! | [`hash`], [`zone_map`] | summaries of values |
//! | [`text`] | users' text in a message |

#![forbid(unsafe_code)]

mod batch;
pub mod bits;
pub mod calendar;
pub mod cells;
mod column;
pub mod decimal;
pub mod floats;
pub mod hash;
pub mod interval;
pub mod key;
pub mod list;
pub mod rdf;
mod set;
pub mod text;
pub mod uuid;
pub mod value;
pub mod zone_map;

pub use batch::{Vector, VectorBatch, join_halves};
pub use column::{Column, Kind, Subtype, Type, UnknownType};
pub use interval::Interval;
pub use list::List;
pub use set::{Test, ValueSet};
pub use value::Value;

/// Bytes that no writer produces. The text says what is wrong with them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);
