//! Buffers that a thread keeps from one read to the next. Making them anew would be a quarter of the time of a lookup.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::thread::LocalKey;

use quadrille_kernel::Block;
use quadrille_value::{Vector, VectorBatch};

/// A thread keeps this many buffers of each type, of at most so many bytes.
const MAX_KEPT: usize = 3;
const MAX_BYTES: usize = 1 << 19;

/// What one thread has kept of a type.
pub type Spares<T> = RefCell<Vec<T>>;

/// Memory that is worth using again.
pub trait Buffer: Default + 'static {
    /// Where it is kept.
    const SPARES: &LocalKey<Spares<Self>>;

    /// The bytes that it has allocated.
    fn capacity(&self) -> usize;
}

/// A buffer that goes back to its thread when it is dropped. It starts with whatever its last user left in it.
pub struct Recycled<T: Buffer>(T);

impl<T: Buffer> Default for Recycled<T> {
    fn default() -> Self {
        Self(
            T::SPARES
                .try_with(|spares| spares.borrow_mut().pop())
                .ok()
                .flatten()
                .unwrap_or_default(),
        )
    }
}

impl<T: Buffer> Drop for Recycled<T> {
    fn drop(&mut self) {
        _ = T::SPARES.try_with(|spares| {
            if spares.borrow().len() < MAX_KEPT && (1..=MAX_BYTES).contains(&self.0.capacity()) {
                spares.borrow_mut().push(std::mem::take(&mut self.0));
            }
        });
    }
}

impl<T: Buffer> Deref for Recycled<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Buffer> DerefMut for Recycled<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

thread_local! {
    static BLOCKS: Spares<Vec<Block>> = const { RefCell::new(Vec::new()) };
    static BATCHES: Spares<VectorBatch> = const { RefCell::new(Vec::new()) };
}

impl Buffer for Vec<Block> {
    const SPARES: &LocalKey<Spares<Self>> = &BLOCKS;

    fn capacity(&self) -> usize {
        Vec::capacity(self) * size_of::<Block>()
    }
}

impl Buffer for VectorBatch {
    const SPARES: &LocalKey<Spares<Self>> = &BATCHES;

    fn capacity(&self) -> usize {
        self.vectors.iter().map(|vector| size_of::<Vector>() + vector.capacity_bytes()).sum()
    }
}
