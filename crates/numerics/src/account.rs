//! What a job holds in memory, and which forms were chosen for its work.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// One job's account. Lend it to a [`Context`](crate::Context), and read it afterwards.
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

/// The form that was chosen for a task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// The task.
    pub task: &'static str,
    /// How it was done.
    pub form: &'static str,
    /// Whether another form would have been chosen, had it fitted in memory.
    pub is_for_memory: bool,
}

impl Account {
    fn entries(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The bytes that are claimed now.
    pub fn held(&self) -> f64 {
        self.entries().held
    }

    /// Each task's forms since this was last asked, sorted, so that the order owes nothing to threads.
    pub fn take_decisions(&self) -> Vec<Decision> {
        std::mem::take(&mut self.entries().decisions)
    }

    pub(crate) fn record(&self, decision: Decision) {
        let decisions = &mut self.entries().decisions;
        match decisions.binary_search_by_key(&(decision.task, decision.form), |own| (own.task, own.form)) {
            Ok(place) => decisions[place].is_for_memory |= decision.is_for_memory,
            Err(place) => decisions.insert(place, decision),
        }
    }

    pub(crate) fn claim(&self, bytes: f64) -> Claim {
        // Whole numbers add and subtract exactly.
        let bytes = bytes.ceil();
        self.entries().held += bytes;
        Claim(Some((self.clone(), bytes)))
    }
}

/// Memory that counts as held until this is dropped. Keep it beside what it stands for.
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
