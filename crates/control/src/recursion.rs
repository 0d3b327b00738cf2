//! A law's recursive filter, with any feedback of the commands into the measurements.

use altomo_numerics::dense::{self, add_scaled, stepwise};
use altomo_numerics::{Context, Failure, Matrix, Result, View};

use crate::Law;
use crate::delay_lines::History;
use crate::law::{RateGroup, filter_pole, taps};

/// What the commands on the mirrors add to the demands, after a delay in frames.
#[derive(Clone)]
pub(crate) struct Feedback {
    pub delay: f64,
    /// For each of the law's groups, commands by the commands of each age.
    pub by_group: Vec<Matrix>,
}

impl Feedback {
    /// The feedback `control · interaction`. Each group has its own columns of the one and rows of the other.
    pub fn new(law: &Law, control: View, interaction: View, delay: f64, context: Context) -> Result<Self> {
        let (values, commands) = interaction.shape();
        let ages = law.ages().len();
        assert_eq!(control.ncols(), ages * values, "the matrix takes a frame of each age");
        let of_group = |group: RateGroup| {
            let mut product = context.zeros("the loop's feedback", control.nrows(), ages * commands)?;
            for age in 0..ages {
                for rows in &group.values {
                    let left = control.subcols(age * values + rows.start, rows.len());
                    let out = product.subcols_mut(age * commands, commands);
                    stepwise::add_product(out, left, interaction.get(rows.clone(), ..), 1.0, context)?;
                }
            }
            Ok(product)
        };
        Ok(Self { delay, by_group: law.groups(values).into_iter().map(of_group).collect::<Result<_>>()? })
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.by_group.iter_mut().for_each(|own| dense::scale(own.as_mut(), factor));
        self
    }
}

pub(crate) struct Recursion {
    ages: Vec<usize>,
    /// Each group of stars, with its part of the commands.
    parts: Vec<(RateGroup, Vec<f64>)>,
    pub feedbacks: Vec<Feedback>,
    /// Solves for a command that acts within its own frame, if a feedback's delay is below one frame.
    implicit: Option<Matrix>,
    /// The largest size of each command; empty if there are no limits.
    pub stroke_limits: Vec<f64>,
    history: History,
    frame: usize,
}

impl Recursion {
    /// Starts from flat mirrors, and keeps the commands for delays of up to `longest` frames.
    pub fn new(law: &Law, commands: usize, feedbacks: Vec<Feedback>, longest: f64) -> Result<Self> {
        let parts = Vec::from_iter(law.groups(0).into_iter().map(|group| (group, vec![0.0; commands])));
        let is_implicit = feedbacks.iter().any(|feedback| feedback.delay < 1.0);
        Ok(Self {
            implicit: is_implicit.then(|| implicit(law, commands, &feedbacks)).transpose()?,
            history: History::new(commands, law.oldest() + taps(longest)[1].0),
            ages: law.ages().to_vec(),
            stroke_limits: vec![],
            parts,
            feedbacks,
            frame: 0,
        })
    }

    /// Goes on from the commands of another recursion of the same law.
    pub fn take_over(&mut self, old: Self) {
        self.parts = old.parts;
        self.history = old.history;
        self.frame = old.frame;
    }

    /// Starts again from flat mirrors.
    pub fn reset(&mut self) {
        self.parts.iter_mut().for_each(|(_, part)| part.fill(0.0));
        self.history.clear();
        self.frame = 0;
    }

    /// Adds an impulse to the commands.
    pub fn kick(&mut self, commands: &[f64]) {
        self.parts.iter_mut().for_each(|(_, part)| add_scaled(part, 1.0, commands));
        add_scaled(self.history.newest(), 1.0, commands);
    }

    /// The next commands, from column `frame` of each group's `demands`. Each group's part is clipped to `±limit`.
    pub fn step(&mut self, demands: &[Matrix], frame: usize, limit: f64) -> &[f64] {
        // The new command counts as zero until it is known; `implicit` then adds what it does to itself.
        let mut command = self.history.start_frame().clone();
        for (index, (RateGroup { cadence, gain, .. }, part)) in self.parts.iter_mut().enumerate() {
            if cadence.is_due(self.frame) {
                let mut demand = demands[index].col_as_slice(frame).to_vec();
                for Feedback { delay, by_group } in &self.feedbacks {
                    let exposure = |&age: &usize| {
                        let end = cadence.readout + age * cadence.period;
                        self.history.mean(end..end + cadence.period, *delay)
                    };
                    let applied = Vec::from_iter(self.ages.iter().flat_map(exposure));
                    add_scaled(&mut demand, 1.0, &times(&by_group[index], &applied));
                }
                part.iter_mut().for_each(|own| *own *= filter_pole(*gain));
                add_scaled(part, *gain, &demand);
                self.implicit.iter().for_each(|implicit| *part = times(implicit, part));
                part.iter_mut().for_each(|own| *own = own.max(-limit).min(limit));
            }
            add_scaled(&mut command, 1.0, part);
        }
        command.iter_mut().zip(&self.stroke_limits).for_each(|(own, &limit)| *own = own.clamp(-limit, limit));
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
    dense::product(matrix.as_ref(), dense::view(vector, vector.len())).col_as_slice(0).to_vec()
}

/// `(I − gain · F)⁻¹`, where `F` is the part of the feedbacks that acts within a command's own frame.
fn implicit(law: &Law, commands: usize, feedbacks: &[Feedback]) -> Result<Matrix> {
    let refuse = |cause: &str| Err(Failure::Invalid(cause.into()));
    if !law.is_uniform() {
        return refuse(
            "a closed loop whose stars have their own rates or gains needs a delay of a frame or more",
        );
    }
    let mut matrix = Matrix::identity(commands, commands);
    for Feedback { delay, by_group } in feedbacks.iter().filter(|feedback| feedback.delay < 1.0) {
        let newest = by_group[0].subcols(law.newest() * commands, commands);
        dense::add_matrix(matrix.as_mut(), -law.gain() * (1.0 - delay), newest);
    }
    let lu = matrix.partial_piv_lu();
    if !(0..commands).all(|index| lu.U()[(index, index)].abs() > commands as f64 * f64::EPSILON) {
        return refuse(
            "with a delay of less than one frame, this loop's commands have no solution; lengthen the delay",
        );
    }
    let mut inverse = lu.P() * Matrix::identity(commands, commands);
    lu.L().solve_unit_lower_triangular_in_place(&mut inverse);
    lu.U().solve_upper_triangular_in_place(&mut inverse);
    Ok(inverse)
}
