//! The commands of a law, frame after frame, with whatever they feed back into its data.

use altomo_numerics::dense::{self, Cholesky, add_scaled, column};
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::Law;
use crate::history::History;
use crate::law::{Group, memory, taps};

/// What the commands that are on the mirrors after some delay add to what the data call for.
#[derive(Clone)]
pub(crate) struct Feedback {
    pub delay: f64,
    /// For each of the law's groups, commands by the commands of each age.
    pub by_group: Vec<Matrix>,
}

impl Feedback {
    /// That of `control · interaction`.
    pub fn new(law: &Law, control: View, interaction: View, delay: f64, context: Context) -> Result<Self> {
        Ok(Self { delay, by_group: law.by_group(control, interaction, context)? })
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.by_group.iter_mut().for_each(|own| dense::scale(own.as_mut(), factor));
        self
    }
}

pub(crate) struct Recursion {
    ages: Vec<usize>,
    /// Each group of stars, with its part of the commands.
    parts: Vec<(Group, Vec<f64>)>,
    pub feedbacks: Vec<Feedback>,
    /// `(I − gain · share · feedback)⁻¹`, if a share of each command acts within its own frame.
    implicit: Option<Matrix>,
    history: History,
    frame: usize,
}

impl Recursion {
    /// From flat mirrors with so many commands, which are looked at after delays of up to `longest`.
    pub fn new(law: &Law, commands: usize, feedbacks: Vec<Feedback>, longest: f64) -> Result<Self> {
        let parts = Vec::from_iter(law.groups(0).into_iter().map(|group| (group, vec![0.0; commands])));
        let prompt = Vec::from_iter(feedbacks.iter().filter(|feedback| feedback.delay < 1.0));
        if !prompt.is_empty() && !law.is_uniform() {
            let cause =
                "a closed loop whose stars have their own rates or gains needs a delay of a frame or more";
            return Err(Failure::Invalid(cause.into()));
        }
        let newest = law.ages().iter().position(|&age| age == 0).expect("a law takes the newest frame");
        let at_once = || {
            let mut sum = Matrix::zeros(commands, commands);
            for Feedback { delay, by_group } in &prompt {
                dense::add_matrix(
                    sum.as_mut(),
                    taps(*delay)[0].1,
                    by_group[0].subcols(newest * commands, commands),
                );
            }
            implicit(sum.as_ref(), law.gain())
        };
        Ok(Self {
            implicit: (!prompt.is_empty()).then(at_once).transpose()?,
            history: History::new(commands, law.oldest() + taps(longest)[1].0),
            ages: law.ages().to_vec(),
            parts,
            feedbacks,
            frame: 0,
        })
    }

    /// Adds to the commands, as a disturbance would.
    pub fn kick(&mut self, commands: &[f64]) {
        self.parts.iter_mut().for_each(|(_, part)| add_scaled(part, 1.0, commands));
        add_scaled(self.history.newest(), 1.0, commands);
    }

    /// The commands for one of some frames, whose data have these `calls` from each group.
    ///
    /// Each group's part is held within `stop` either way.
    pub fn step(&mut self, calls: &[Matrix], frame: usize, stop: f64) -> &[f64] {
        // The new command counts as zero until it is known; `implicit` then adds what it does to itself.
        let mut command = self.history.start_frame().clone();
        for (place, (Group { cadence, gain, .. }, part)) in self.parts.iter_mut().enumerate() {
            if cadence.is_due(self.frame) {
                let mut wanted = calls[place].col_as_slice(frame).to_vec();
                for Feedback { delay, by_group } in &self.feedbacks {
                    let exposure = |&age: &usize| {
                        let end = cadence.readout + age * cadence.period;
                        self.history.mean(end..end + cadence.period, *delay)
                    };
                    let applied = Vec::from_iter(self.ages.iter().flat_map(exposure));
                    add_scaled(&mut wanted, 1.0, &times(&by_group[place], &applied));
                }
                part.iter_mut().for_each(|own| *own *= memory(*gain));
                add_scaled(part, *gain, &wanted);
                self.implicit.iter().for_each(|implicit| *part = times(implicit, part));
                part.iter_mut().for_each(|own| *own = own.max(-stop).min(stop));
            }
            add_scaled(&mut command, 1.0, part);
        }
        self.frame += 1;
        *self.history.newest() = command;
        self.history.newest()
    }

    /// What is on the mirrors now, after this delay.
    pub fn applied(&self, delay: f64) -> Vec<f64> {
        self.history.mean(0..1, delay)
    }
}

fn times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    column(dense::product(matrix.as_ref(), dense::view(vector, vector.len())).as_ref(), 0).to_vec()
}

/// `(I − factor · feedback)⁻¹`, by its normal equations.
fn implicit(feedback: View, factor: f64) -> Result<Matrix> {
    let mut matrix = Matrix::identity(feedback.nrows(), feedback.nrows());
    dense::add_matrix(matrix.as_mut(), -factor, feedback);
    let cause = "with under a frame of delay, this loop has no command that answers its own effect; lengthen the delay";
    let normal = Cholesky::new(dense::gram(matrix.as_ref())).map_err(|_| Failure::Invalid(cause.into()))?;
    let mut inverse = matrix.transpose().to_owned();
    normal.solve(inverse.as_mut());
    Ok(inverse)
}
