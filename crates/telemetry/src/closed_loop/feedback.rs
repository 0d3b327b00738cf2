//! Whether a loop's commands answer its residuals, which checks the interaction matrix against the data.

use crate::FrameBlock;

/// Frames from which the feedback is measured.
pub(crate) const SAMPLE_FRAMES: usize = 200;
/// A correlation above the first shows the loop's sign. Below the second, there is no feedback.
const CLEAR_CORRELATION: f64 = 0.1;
const MIN_CORRELATION: f64 = 0.01;

/// The correlation of the residuals with what the mirror does next. Feedback makes it negative.
#[derive(Clone, Copy, Default)]
pub(crate) struct Feedback {
    product: f64,
    residuals: f64,
    moves: f64,
    pairs: f64,
}

impl Feedback {
    /// Adds a block of a loop whose commands take effect within `lead_in` frames.
    pub fn add(&mut self, FrameBlock { sensed, mirror, .. }: &FrameBlock, lead_in: usize) {
        let Some(mirror) = mirror else { return };
        for frame in 0..sensed.ncols().saturating_sub(lead_in + 1) {
            let shapes = mirror.col_as_slice(frame).iter().zip(mirror.col_as_slice(frame + lead_in + 1));
            for (&residual, (before, after)) in sensed.col_as_slice(frame).iter().zip(shapes) {
                let moved = after - before;
                if (residual * moved).is_finite() {
                    self.pairs += 1.0;
                    self.product += residual * moved;
                    self.residuals += residual * residual;
                    self.moves += moved * moved;
                }
            }
        }
    }

    /// Zero if the mirror stood still.
    pub fn correlation(&self) -> f64 {
        let correlation = self.product / f64::sqrt(self.residuals * self.moves);
        if correlation.is_finite() { correlation } else { 0.0 }
    }

    /// The correlation that a few frames can have by chance.
    fn chance(&self) -> f64 {
        3.0 / self.pairs.sqrt()
    }

    pub fn has_wrong_sign(&self) -> bool {
        self.correlation() > CLEAR_CORRELATION.max(self.chance())
    }

    /// Whether the mirror moves, and clearly not in answer to these residuals.
    pub fn is_absent(&self) -> bool {
        self.moves > 0.0 && self.correlation().abs().max(self.chance()) < MIN_CORRELATION
    }

    /// Whether this order of the matrix's rows shows far more feedback than another, of either sign.
    pub fn is_far_stronger_than(&self, other: &Self) -> bool {
        self.correlation().abs() > (2.0 * other.correlation().abs()).max(self.chance()).max(MIN_CORRELATION)
    }
}
