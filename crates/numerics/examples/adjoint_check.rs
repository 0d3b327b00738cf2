//! Writes an operator, the running sum, and checks its adjoint.

use altomo_numerics::{LinearOperator, View, ViewMut, adjoint_mismatch, dense};

struct RunningSum(usize);

fn accumulate<'a>(pairs: impl Iterator<Item = (&'a mut f64, &'a f64)>) {
    let mut sum = 0.0;
    for (out, value) in pairs {
        sum += value;
        *out = sum;
    }
}

impl LinearOperator for RunningSum {
    fn shape(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn apply(&self, out: ViewMut, x: View) {
        dense::map_columns(out, x, |out, x| accumulate(out.iter_mut().zip(x)));
    }

    fn apply_adjoint(&self, out: ViewMut, y: View) {
        dense::map_columns(out, y, |out, y| accumulate(out.iter_mut().zip(y).rev()));
    }
}

fn main() {
    println!("mismatch {:.1e}", adjoint_mismatch(&RunningSum(100), 0));
}
