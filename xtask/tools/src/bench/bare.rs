//! What the libraries under altomo do on this machine with nothing around them.

use std::time::Instant;

use anyhow::{Result, anyhow};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::{Accum, Mat, Par};

use super::process::min_seconds;

/// A positive definite matrix with no zeros, and no entries small enough to slow the arithmetic.
pub fn positive_definite(size: usize) -> Mat<f64> {
    Mat::from_fn(size, size, |row, column| f64::from(row == column) + 1.0 / (1 + row.abs_diff(column)) as f64)
}

/// One faer factorisation on every core, without the time to fill the matrix.
pub fn cholesky_seconds(size: usize) -> Result<f64> {
    let mut matrix = positive_definite(size);
    let threads = Par::rayon(0);
    let mut buffer = MemBuffer::new(cholesky_in_place_scratch::<f64>(size, threads, Default::default()));
    let start = Instant::now();
    cholesky_in_place(
        matrix.as_mut(),
        Default::default(),
        threads,
        MemStack::new(&mut buffer),
        Default::default(),
    )
    .map_err(|error| anyhow!("{error:?}"))?;
    Ok(start.elapsed().as_secs_f64())
}

/// Floating-point operations a second in a faer product of square matrices, on one thread.
pub fn product_rate(size: usize) -> f64 {
    let factor = positive_definite(size);
    let mut product = Mat::zeros(size, size);
    let multiply =
        || faer::linalg::matmul::matmul(&mut product, Accum::Replace, &factor, &factor, 1.0, Par::Seq);
    2.0 * (size as f64).powi(3) / min_seconds(multiply)
}

/// Bytes a second that one thread writes to a buffer of so many values.
pub fn write_rate(values: usize) -> f64 {
    let mut buffer = vec![1.0_f64; values];
    size_of_val(buffer.as_slice()) as f64 / min_seconds(|| std::hint::black_box(&mut buffer).fill(2.0))
}

/// The row and column transforms of one real image, in the nearest cache and with no transposition.
pub fn fft_seconds([width, height]: [usize; 2]) -> f64 {
    let along_rows = realfft::RealFftPlanner::<f64>::new().plan_fft_forward(width);
    let along_columns = rustfft::FftPlanner::<f64>::new().plan_fft_forward(height);
    // Zeros take as long as any other values, and stay finite however often they are transformed.
    let mut row = along_rows.make_input_vec();
    let mut half = along_rows.make_output_vec();
    let mut column = vec![Default::default(); height];
    let length = along_rows.get_scratch_len().max(along_columns.get_inplace_scratch_len());
    let mut scratch = vec![Default::default(); length];
    min_seconds(|| {
        for _ in 0..height {
            along_rows
                .process_with_scratch(&mut row, &mut half, &mut scratch)
                .expect("the plan made the buffers");
        }
        for _ in 0..half.len() {
            along_columns.process_with_scratch(&mut column, &mut scratch);
        }
    })
}
