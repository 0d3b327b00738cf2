//! What a caller passes to long work: a progress callback, cancellation, and a memory limit.

use std::ops::ControlFlow;

use crate::{Account, Claim, Decision};

/// How far a task has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done, in a few words.
    pub task: &'a str,
    /// Steps finished.
    pub done: usize,
    /// Steps in all, or zero if that is not known.
    pub total: usize,
}

/// Why numerical work ended without an answer.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The caller asked to stop.
    #[error("cancelled")]
    Cancelled,
    /// A covariance had no Cholesky factor, or gave values that are not finite.
    #[error(
        "the covariance of the measurements is singular to working precision: some sensors see the \
         same turbulence with too little noise to tell them apart; raise the noise or alpha, or \
         remove the duplicate sensor"
    )]
    Singular,
    /// An iteration grew without bound.
    #[error("the iteration diverges: its step is too long; shorten the step, or let it be chosen")]
    Diverged,
    /// The work would not fit in memory.
    #[error("{what} would need {} of memory, and {} is available", bytes(*.needed), bytes(*.available))]
    Memory {
        /// What was to be stored.
        what: String,
        /// Bytes that it needs.
        needed: f64,
        /// Bytes that are available.
        available: f64,
    },
    /// The problem has no answer as posed.
    #[error("{0}")]
    Invalid(String),
    /// Conjugate gradients ran out of steps.
    #[error(
        "conjugate gradients did not converge in {0} steps: the signal is too far above the noise; \
         raise the noise or alpha"
    )]
    Unconverged(usize),
}

fn bytes(count: f64) -> String {
    match count {
        1e12.. => format!("{:.1} TB", count / 1e12),
        1e9.. => format!("{:.1} GB", count / 1e9),
        _ => format!("{:.0} MB", count / 1e6),
    }
}

/// Bytes below which a request is not worth a reading of the gauge.
const SMALL: f64 = 4e6;

type Gauge<'a> = &'a (dyn Fn() -> f64 + Sync);
type Watcher<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// Progress reporting, cancellation and the memory limit for long work. The default is silent and has no limit.
#[derive(Clone, Copy, Default)]
pub struct Context<'a> {
    watcher: Option<Watcher<'a>>,
    limit: Option<f64>,
    account: Option<&'a Account>,
    gauge: Option<Gauge<'a>>,
    /// Bytes that are set aside, but neither claimed nor allocated yet.
    promised: f64,
    is_quiet: bool,
}

impl<'a> Context<'a> {
    /// Reports progress to `watcher`, from any thread. It cancels the work by returning `Break`.
    pub fn watched(self, watcher: Watcher<'a>) -> Self {
        Self { watcher: Some(watcher), ..self }
    }

    /// Refuses work that would take more than `bytes`.
    pub fn with_memory(self, bytes: f64) -> Self {
        Self { limit: Some(bytes), ..self }
    }

    /// Counts what is [claimed](Self::claim) against the limit, and keeps what is [decided](Self::record).
    pub fn accounted(self, account: &'a Account) -> Self {
        Self { account: Some(account), ..self }
    }

    /// Also refuses work that would take more than the bytes that `gauge` says are left at that moment.
    ///
    /// An account knows only the large things, and nothing of what the caller itself allocates.
    pub fn gauged(self, gauge: Gauge<'a>) -> Self {
        Self { gauge: Some(gauge), ..self }
    }

    /// Sets aside memory for this many `f64` values, which the caller has yet to allocate.
    pub fn beside(self, values: f64) -> Self {
        Self { promised: self.promised + values * size_of::<f64>() as f64, ..self }
    }

    /// A context for work whose memory has already been claimed in total, so that its parts are not counted again.
    pub fn prepaid(self) -> Self {
        Self { account: None, ..self }
    }

    /// A context for the parts of a task that reports its own progress: they can be cancelled, but report nothing.
    pub fn quiet(self) -> Self {
        Self { is_quiet: true, ..self }
    }

    /// The bytes that work may still take.
    pub fn memory(&self) -> f64 {
        let unclaimed = self.limit.unwrap_or(f64::INFINITY) - self.account.map_or(0.0, Account::held);
        (self.gauge.map_or(unclaimed, |gauge| gauge().min(unclaimed)) - self.promised).max(0.0)
    }

    /// Says that `done` of `total` steps are finished.
    pub fn report(&self, task: &str, done: usize, total: usize) -> Result<(), Failure> {
        let task = if self.is_quiet { "" } else { task };
        match self.watcher.map(|watcher| watcher(Progress { task, done, total })) {
            Some(ControlFlow::Break(())) => Err(Failure::Cancelled),
            _ => Ok(()),
        }
    }

    /// Gives the caller a chance to cancel, with nothing to report: the task's name is empty.
    pub fn poll(&self) -> Result<(), Failure> {
        self.report("", 0, 0)
    }

    /// Checks, before anything is allocated, that this many `f64` values fit in memory.
    pub fn reserve(&self, what: &str, values: f64) -> Result<(), Failure> {
        let needed = values * size_of::<f64>() as f64;
        let available = if needed < SMALL { self.limit.unwrap_or(f64::INFINITY) } else { self.memory() };
        if needed > available {
            return Err(Failure::Memory { what: what.to_owned(), needed, available });
        }
        Ok(())
    }

    /// A matrix of zeros, or a refusal that names `what` if it would not fit in memory.
    pub fn zeros(&self, what: &str, rows: usize, columns: usize) -> Result<faer::Mat<f64>, Failure> {
        self.reserve(what, rows as f64 * columns as f64)?;
        Ok(faer::Mat::zeros(rows, columns))
    }

    /// Checks that this many `f64` values fit in memory, and counts them as held until the claim is dropped.
    pub fn claim(&self, what: &str, values: f64) -> Result<Claim, Failure> {
        self.reserve(what, values)?;
        Ok(self.account.map(|account| account.claim(values * size_of::<f64>() as f64)).unwrap_or_default())
    }

    /// Records the algorithm (`form`) that was chosen for a task.
    pub fn record(&self, task: &'static str, form: &'static str, is_for_memory: bool) {
        if let Some(account) = self.account {
            account.record(Decision { task, form, is_for_memory });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_states_both_sizes() {
        let context = Context::default().with_memory(2e9);
        assert!(context.reserve("a matrix", 1e8).is_ok());
        let refusal = context.reserve("a matrix", 1e9).unwrap_err().to_string();
        assert_eq!(refusal, "a matrix would need 8.0 GB of memory, and 2.0 GB is available");
    }

    #[test]
    fn what_is_taken_or_spoken_for_is_not_available() {
        let context = Context::default().with_memory(2e9).gauged(&|| 1e9);
        assert!(context.reserve("a matrix", 1e8).is_ok());
        assert!(context.reserve("a matrix", 2e8).is_err());
        let refusal = context.beside(5e7).reserve("a matrix", 1e8).unwrap_err().to_string();
        assert_eq!(refusal, "a matrix would need 800 MB of memory, and 600 MB is available");
    }

    #[test]
    fn claims_that_each_fit_are_refused_together_until_one_is_dropped() {
        let account = Account::default();
        let context = Context::default().with_memory(1e9).accounted(&account);
        let first = context.claim("a matrix", 1e8).unwrap();
        let refusal = context.claim("another", 1e8).unwrap_err().to_string();
        assert_eq!(refusal, "another would need 800 MB of memory, and 200 MB is available");
        drop(first);
        assert_eq!(account.held(), 0.0);
        assert!(context.claim("another", 1e8).is_ok());
    }

    #[test]
    fn a_watcher_cancels() {
        let watcher = |progress: Progress| match progress.done {
            0 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        };
        let context = Context::default().watched(&watcher);
        assert_eq!(context.report("work", 0, 2), Ok(()));
        assert_eq!(context.report("work", 1, 2), Err(Failure::Cancelled));
    }
}
