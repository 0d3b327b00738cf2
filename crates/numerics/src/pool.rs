//! Scratch space that outlives one call.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Buffers lent to one thread at a time, so that iterations do not allocate.
#[derive(Debug)]
pub struct Pool<T>(Mutex<Vec<T>>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Pool<T> {
    fn spares(&self) -> MutexGuard<'_, Vec<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes a spare buffer, which holds whatever its last user left in it.
    pub fn take(&self) -> Option<T> {
        self.spares().pop()
    }

    /// Leaves a buffer for the next user.
    pub fn put(&self, buffer: T) {
        self.spares().push(buffer);
    }

    /// Runs `work` on a spare buffer, or on a new one from `create`.
    pub fn with<R>(&self, create: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let mut buffer = self.take().unwrap_or_else(create);
        let result = work(&mut buffer);
        self.put(buffer);
        result
    }
}

impl Pool<Vec<f64>> {
    /// Runs `work` on a buffer of `count` zeros.
    pub fn with_zeros<R>(&self, count: usize, work: impl FnOnce(&mut [f64]) -> R) -> R {
        self.with(Vec::new, |buffer| {
            buffer.clear();
            buffer.resize(count, 0.0);
            work(buffer)
        })
    }

    /// Runs `work` on a copy of some values.
    pub fn with_copy<R>(&self, values: &[f64], work: impl FnOnce(&mut [f64]) -> R) -> R {
        self.with(Vec::new, |buffer| {
            values.clone_into(buffer);
            work(buffer)
        })
    }
}
