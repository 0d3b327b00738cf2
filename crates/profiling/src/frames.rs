//! Frames as a fit takes them.

use altomo_numerics::View;

/// Some frames of the whole system, one a column.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Frames<'a> {
    /// The measurements, in open loop, in metres of path or radians of slope.
    pub values: View<'a>,
    /// Each frame's number on its file's clock.
    pub numbers: &'a [i64],
    /// What each value's deviation from its mean has been multiplied by, which is zero where it is missing.
    /// Gaps then bias nothing but the noise, even if they come in patches.
    pub weights: Option<View<'a>>,
    /// In closed loop, the deformable mirrors' contribution that was subtracted from the sensors' values.
    pub mirror: Option<View<'a>>,
}

impl<'a> Frames<'a> {
    /// Frames with no gaps in them, and no mirror.
    pub fn new(values: View<'a>, numbers: &'a [i64]) -> Self {
        assert_eq!(values.ncols(), numbers.len(), "each frame has a number");
        Self { values, numbers, weights: None, mirror: None }
    }
}
