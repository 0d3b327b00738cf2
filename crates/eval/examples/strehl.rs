//! Scores an estimate that is a tenth too weak, in the K band.

fn main() {
    let truth_nm = [900.0, -300.0, -1200.0, 600.0];
    let score = altomo_eval::Score::new(&truth_nm, &truth_nm.map(|value| 0.9 * value), 2200.0);
    println!(
        "{:.0} nm rms, Strehl {:.3}, relative error {:.2}",
        score.error, score.strehl, score.relative_error
    );
}
