//! A least-recently-used cache of things that are costly to draw, shared among threads.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// A cached value, which may not be drawn yet: the caller draws it after the lock is released.
pub(crate) type Slot<Value> = Arc<OnceLock<Value>>;

pub(crate) struct Recent<Key, Value> {
    capacity: usize,
    /// The last seen at the end.
    kept: Mutex<Vec<(Key, Slot<Value>)>>,
}

impl<Key: PartialEq, Value> Recent<Key, Value> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, kept: Mutex::default() }
    }

    pub fn slot(&self, key: Key) -> Slot<Value> {
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        let known = kept.iter().rposition(|(other, _)| *other == key);
        let slot = known.map(|index| kept.remove(index).1).unwrap_or_default();
        if kept.len() == self.capacity {
            kept.remove(0);
        }
        kept.push((key, Arc::clone(&slot)));
        slot
    }
}
