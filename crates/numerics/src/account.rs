//! The memory that a job holds, and the algorithms that were chosen for its tasks.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// One job's memory account. Pass it to a [`Context`](crate::Context), and read it afterwards.
///
/// A bare limit lets through steps that each fit alone, but not together. With an account, what
/// earlier steps still hold counts against the limit.
#[derive(Clone, Debug, Default)]
pub struct Account(Arc<Mutex<Entries>>);

#[derive(Debug, Default)]
struct Entries {
    held: f64,
    decisions: Vec<Decision>,
}

/// The algorithm that was chosen for a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// The task.
    pub task: &'static str,
    /// The name of the algorithm, such as `dense`.
    pub form: &'static str,
    /// Whether another form would have been chosen, had it fitted in memory.
    pub is_for_memory: bool,
}

impl Account {
    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The bytes that are claimed now.
    pub(crate) fn held(&self) -> f64 {
        self.entries().held
    }

    /// Takes the decisions recorded since the last call, sorted so that their order does not depend on threads.
    pub fn take_decisions(&self) -> Vec<Decision> {
        std::mem::take(&mut self.entries().decisions)
    }

    pub(crate) fn record(&self, decision: Decision) {
        let decisions = &mut self.entries().decisions;
        match decisions.binary_search_by_key(&(decision.task, decision.form), |own| (own.task, own.form)) {
            Ok(index) => decisions[index].is_for_memory |= decision.is_for_memory,
            Err(index) => decisions.insert(index, decision),
        }
    }

    pub(crate) fn claim(&self, bytes: f64) -> Claim {
        // Whole numbers add and subtract exactly.
        let bytes = bytes.ceil();
        self.entries().held += bytes;
        Claim(Some((self.clone(), bytes)))
    }
}

/// Memory that counts as held until this is dropped. Store it beside the allocation that it stands for.
#[derive(Debug, Default)]
#[must_use = "the memory counts as free again once this is dropped"]
pub struct Claim(Option<(Account, f64)>);

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some((account, bytes)) = &self.0 {
            account.entries().held -= bytes;
        }
    }
}
