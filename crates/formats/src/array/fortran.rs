//! Arrays stored first axis fastest, read in C order through a window of bounded size.

use std::io;

use super::samples::Values;

/// Values held at once: 64 MiB. A larger window makes longer, and so faster, reads.
pub(super) const WINDOW_VALUES: usize = 1 << 23;

/// Reorders values a window at a time.
///
/// A window fixes the axes before `axis`, takes a range of `axis`, and all of the later axes.
pub(super) struct FortranOrder<V> {
    stored: V,
    shape: Vec<usize>,
    axis: usize,
    /// For each combination of the later axes in C order, its rank in the stored order.
    ranks: Vec<u32>,
    /// The length of the range of `axis` in a full window.
    span: usize,
    /// The C index of the window's first value.
    first: usize,
    /// In the stored order, so that it is filled by plain reads.
    window: Vec<f64>,
}

impl<V: Values> FortranOrder<V> {
    /// `shape` has at least one axis, and no empty one.
    pub(super) fn new(stored: V, shape: &[usize], window_values: usize) -> Self {
        let after = |axis: usize| shape[axis + 1..].iter().product::<usize>();
        let axis = (0..shape.len()).take_while(|&axis| after(axis) > window_values).count();
        let ranks = (0..after(axis)).map(|index| stored_rank(index, &shape[axis + 1..]) as u32).collect();
        let span = window_values / after(axis);
        Self { stored, shape: shape.to_vec(), axis, ranks, span, first: 0, window: Vec::new() }
    }

    /// Fills the window so that it starts with the row that holds `index`.
    fn load(&mut self, index: usize) -> io::Result<()> {
        let row = index / self.ranks.len();
        let length = self.shape[self.axis];
        let span = self.span.min(length - row % length);
        let stride: usize = self.shape[..self.axis].iter().product();
        let origin = stored_rank(row, &self.shape[..=self.axis]);
        // Taken, so that a failed read leaves no half-filled window to be trusted later.
        let mut window = std::mem::take(&mut self.window);
        window.resize(span * self.ranks.len(), 0.0);
        let adjacent = if stride == 1 { span } else { 1 };
        for (rank, run) in window.chunks_mut(span).enumerate() {
            for (step, values) in run.chunks_mut(adjacent).enumerate() {
                self.stored.read_at(origin + (rank * length + step) * stride, values)?;
            }
        }
        (self.first, self.window) = (row * self.ranks.len(), window);
        Ok(())
    }
}

impl<V: Values> Values for FortranOrder<V> {
    fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()> {
        let width = self.ranks.len();
        let mut done = 0;
        while done < out.len() {
            if !(self.first..self.first + self.window.len()).contains(&(index + done)) {
                self.load(index + done)?;
            }
            let offset = index + done - self.first;
            let row = offset / width;
            let span = self.window.len() / width;
            let ranks = &self.ranks[offset % width..];
            for (value, &rank) in out[done..].iter_mut().zip(ranks) {
                *value = self.window[rank as usize * span + row];
            }
            done += ranks.len();
        }
        Ok(())
    }
}

/// The Fortran index of the value whose C index is `index`.
fn stored_rank(mut index: usize, shape: &[usize]) -> usize {
    let mut rank = 0;
    for &length in shape.iter().rev() {
        rank = rank * length + index % length;
        index /= length;
    }
    rank
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each value is its own stored index.
    struct Ramp;

    impl Values for Ramp {
        fn read_at(&mut self, index: usize, out: &mut [f64]) -> io::Result<()> {
            out.iter_mut().zip(index..).for_each(|(value, index)| *value = index as f64);
            Ok(())
        }
    }

    #[test]
    fn every_window_size_and_start_gives_c_order() {
        let expected: Vec<_> = (0..60).map(|c| f64::from(c / 20 + 3 * (c / 5 % 4) + 12 * (c % 5))).collect();
        for window in 1..=70 {
            let mut array = FortranOrder::new(Ramp, &[3, 4, 5], window);
            for start in [0, 41, 7] {
                let mut values = vec![0.0; 60 - start];
                array.read_at(start, &mut values).unwrap();
                assert_eq!(values, expected[start..], "window {window}");
                assert!(array.window.len() <= window);
            }
        }
    }
}
