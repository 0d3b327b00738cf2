//! A closed loop's delay and the gain of its interaction matrix, from how its frames change.
//!
//! In open loop, what changes fastest is the sensors' noise and the finest turbulence aloft, and no two sensors share
//! either. So the spectrum of their sum, over that of their differences, falls smoothly to a little over one. The loop
//! puts a ripple on that ratio, which only the right delay and gain take out again.

use altomo_numerics::quadratic::minimise;
use altomo_numerics::{Context, Matrix, dense};
use altomo_profiling::{Calibration, Prior, jackknife_variance};

use super::loop_spectra::{BLOCKS, Changes, FREQUENCIES, Response, Spectra, Spectrum, frequency};
use super::modes::{ModalSeries, Modes};

/// The highest degree of the modes.
pub(super) const DEGREE: usize = 10;
const MIN_FRAMES: usize = 150;
/// The least and the greatest delay from a measurement to its command being on the mirrors.
const DELAYS: [f64; 2] = [0.75, 9.0];
/// What the sensors share is a sum of so many spectra, which fall with this power beyond their knees.
const KNEES: usize = 5;
const STEEPNESS: i32 = 6;
/// The shared spectrum's terms: one for each knee, and one for boiling.
const TERMS: usize = KNEES + 1;
/// The highest knee is where a wind of so many m/s near the ground crosses a sample in a cycle, and at least at this many cycles a frame.
const TOP_KNEE: (f64, f64) = (22.0, 0.06);
/// If the least deviance is more than this, the loop is not of this kind.
const MAX_DEVIANCE: f64 = 0.04;
/// If the gain is less sure than this share, the mirrors do too little in these modes to show their response, and the
/// best of the many delays that were tried is chance.
const MAX_GAIN_ERROR: f64 = 0.25;
/// The response fails to explain the spectra if they leave so many times what chance does, and the gain is then unsure by this share.
const UNEXPLAINED: (f64, f64) = (6.0, 0.08);
/// A mirror that is slow loses at most this share of the highest frequency, and must gain so many times what chance does.
const ROLL_OFF: (f64, f64) = (0.9, 8.0);
/// The share of the frames' frequencies and of their independent samples that the ratio has.
const BAND: f64 = 0.44;
/// What the sensors share biases the delay by about so many frames, and the gain by this share.
const BIASES: [f64; 2] = [0.07, 0.025];
/// The delay's curvature is taken over so many frames. The deviance has a kink at each whole frame, and may be level beside it.
const DELAY_STEPS: [f64; 2] = [0.25, 1.0];
/// A delay that is one frame off changes the power of what the sensors share by up to about this fraction.
const POWER_PER_FRAME: f64 = 0.07;
const DELAY_PRIOR: Prior = Prior { chance: 0.2, spread: 2.0, range: [-1e3, 1e3] };
/// The prior of the gain's logarithm.
const GAIN_PRIOR: Prior = Prior { chance: 0.4, spread: 0.3, range: [-1e3, 1e3] };

/// The measured response of a loop's mirrors to its commands, relative to the stated one.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LoopResponse {
    /// The frames by which the mirrors act later than stated.
    pub extra_delay: Calibration,
    /// The mirrors' true response over the interaction matrix's.
    pub gain: Calibration,
    /// How many frames after a measurement its command was taken to act.
    pub answer: isize,
    /// Whether one delay and one gain explain the spectra, as far as that matters to the gain.
    pub is_explained: bool,
    /// The shares by which the gain and the delay may leave the power off: of what the sensors share, and of the rest.
    pub(super) power_errors: [f64; 2],
}

/// The spectra of the sensors' sum, and the sum of their own.
#[derive(Clone, Copy)]
struct SpectralRatio<'a> {
    spectra: [&'a Spectra; 2],
    sensors: f64,
    delays: [f64; 2],
    /// The spectra that the sensors may share, as columns.
    shapes: &'a Matrix,
    /// A delay that is preferred, and the deviance that a squared frame from it costs.
    preferred: [f64; 2],
}

impl SpectralRatio<'_> {
    /// How far the ratio is from the nearest smooth one, for a response.
    fn deviance(&self, trial: Response) -> f64 {
        if !((self.delays[0]..=self.delays[1]).contains(&trial[0]) && (0.0..=ROLL_OFF.0).contains(&trial[2]))
        {
            return f64::INFINITY;
        }
        let [summed, own] = self.spectra.map(|spectra| spectra.open_loop(trial));
        let ratios: Spectrum = std::array::from_fn(|at| {
            summed[at] * (self.sensors - 1.0) / (self.sensors * own[at] - summed[at])
        });
        if !ratios.iter().all(|ratio| ratio.is_normal() && *ratio > 0.0) {
            return f64::INFINITY;
        }
        // Turbulence that boils changes by as much at every frequency.
        let unshared = |at: usize| summed[at] / ratios[at];
        let shape = |at: usize, term: usize| {
            if term < KNEES { self.shapes[(at, term)] } else { unshared(0) / unshared(at) }
        };
        let design = Matrix::from_fn(FREQUENCIES, TERMS, |at, term| shape(at, term) / ratios[at]);
        let normal =
            Matrix::from_fn(TERMS, TERMS, |a, b| dense::dot(design.col_as_slice(a), design.col_as_slice(b)));
        let gradient = (0..TERMS)
            .map(|term| dense::dot(design.col_as_slice(term), &ratios.map(|own| own.recip() - 1.0)));
        let bounds = [0.0, f64::INFINITY].map(|bound| [bound; TERMS]);
        let Ok(fit) = minimise(
            normal.as_ref(),
            &Vec::from_iter(gradient),
            [&bounds[0], &bounds[1]],
            &[],
            Context::default(),
        ) else {
            return f64::INFINITY;
        };
        let shared =
            |at: usize| fit.values.iter().enumerate().map(|(term, own)| own * shape(at, term)).sum::<f64>();
        (0..FREQUENCIES)
            .map(|at| ratios[at] / (1.0 + shared(at)))
            .map(|own| own - own.ln() - 1.0)
            .sum::<f64>()
            / FREQUENCIES as f64
            + self.preferred[1] * (trial[0] - self.preferred[0]).powi(2)
    }

    fn best_of(&self, trials: impl Iterator<Item = Response>) -> (f64, Response) {
        let tried = trials.map(|trial| (self.deviance(trial), trial));
        tried.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, [0.0; 3]))
    }

    /// The mean and the spread of the gain's logarithm under the likelihood, about the `best` response. The
    /// rest of that is fitted by these `steps`, and one error bar costs a deviance of `chance`.
    fn log_gain(&self, best: Response, steps: Response, chance: f64) -> [f64; 2] {
        // The nodes crowd together near the best, where a sharp likelihood has all its weight.
        let node = |index: i32| {
            let along = 0.3 * f64::from(index);
            let offset = 0.025 * along.sinh();
            let start = [best[0], best[1] * offset.exp(), best[2]];
            (best[1].abs().ln() + offset, along.cosh(), self.refined(start, [steps[0], 0.0, steps[2]], 0).0)
        };
        let nodes = Vec::from_iter((-13..=13).map(node));
        let min_deviance = nodes.iter().map(|(.., deviance)| *deviance).fold(f64::INFINITY, f64::min);
        let mut moments = [0.0; 3];
        for (value, width, deviance) in nodes {
            dense::add_scaled(
                &mut moments,
                width * ((min_deviance - deviance) / (2.0 * chance)).exp(),
                &[1.0, value, value * value],
            );
        }
        let mean = moments[1] / moments[0];
        [mean, (moments[2] / moments[0] - mean * mean).max(0.0).sqrt()]
    }

    /// The least deviance near a `start`, by these `steps`, which halve so many times. The gain's is a share.
    fn refined(&self, start: Response, mut steps: Response, halvings: usize) -> (f64, Response) {
        let mut best = (self.deviance(start), start);
        steps[1] *= start[1];
        for _ in 0..=halvings {
            for _ in 0..6 {
                let sides =
                    (0..3).filter(|&axis| steps[axis] != 0.0).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]);
                let next = self.best_of(sides.map(|(axis, side)| {
                    std::array::from_fn(|own| best.1[own] + side * steps[own] * f64::from(own == axis))
                }));
                if next.0 >= best.0 {
                    break;
                }
                best = next;
            }
            steps = steps.map(|step| step / 2.0);
        }
        best
    }
}

impl LoopResponse {
    /// The share by which the power may be off, if nothing is known of a loop's gain.
    pub(super) fn unknown_power_error() -> f64 {
        2.0 * GAIN_PRIOR.spread * GAIN_PRIOR.chance.sqrt()
    }

    /// Fits a closed loop's `series`, if its commands follow its measurements. `frame_speed` is that of a wind that
    /// crosses a sample in a frame, if the frame rate is known.
    pub(super) fn of(modes: &Modes, series: &ModalSeries, frame_speed: Option<f64>) -> Option<Self> {
        if series.mirror.len() != series.open_loop.len()
            || series.is_present.len() < MIN_FRAMES
            || modes.sensors() < 2
        {
            return None;
        }
        let summed =
            Changes::new(&modes.summed(&series.open_loop), &modes.summed(&series.mirror), &series.is_present);
        let own = Changes::new(&series.open_loop, &series.mirror, &series.is_present);
        let mut best: Option<(f64, Self)> = None;
        for answer in summed.answers().into_iter().filter(|_| summed.has_every_lag()) {
            if best.is_none_or(|(excess, _)| excess > UNEXPLAINED.0) {
                let found = Self::with_answer(modes, series, [&summed, &own], answer, frame_speed);
                best = best.into_iter().chain(found).min_by(|a, b| a.0.total_cmp(&b.0));
            }
        }
        best.map(|(_, response)| response)
    }

    /// The best response near one `answer`, from the changes of the sensors' sum and their own; and its deviance over what chance gives.
    fn with_answer(
        modes: &Modes,
        series: &ModalSeries,
        [changes, own]: [&Changes; 2],
        (answer, is_reversed): (isize, bool),
        frame_speed: Option<f64>,
    ) -> Option<(f64, Self)> {
        let delays = DELAYS.map(|delay| delay - answer as f64);
        let whole = [delays[0].floor() as isize, delays[1].ceil() as isize + 1];
        let (summed, own) = rayon::join(|| Spectra::new(changes, whole), || Spectra::new(own, whole));
        // One sensor's gradients have all the turbulence, and more of its aliases than the curls do.
        let top = frame_speed
            .filter(|_| !modes.is_split)
            .map_or(0.8, |speed| (TOP_KNEE.0 / speed).clamp(TOP_KNEE.1, 0.8));
        let knee = |index: usize| top * (0.02 / top).powf(index as f64 / (KNEES - 1) as f64);
        let shapes = Matrix::from_fn(FREQUENCIES, KNEES, |at, index| {
            (1.0 + (frequency(0) / knee(index)).powi(STEEPNESS))
                / (1.0 + (frequency(at) / knee(index)).powi(STEEPNESS))
        });
        let sensors = modes.sensors() as f64;
        let ratio = |part: usize| SpectralRatio {
            spectra: [&summed[part], &own[part]],
            sensors,
            delays,
            shapes: &shapes,
            preferred: [0.0; 2],
        };
        let all = ratio(0);
        let sign = if is_reversed { -1.0 } else { 1.0 };
        let grid = (whole[0]..whole[1]).flat_map(|delay| {
            (-3..=3).map(move |step| [delay as f64, sign * (0.27 * f64::from(step)).exp(), 0.0])
        });
        let (quick, start) = all.refined(all.best_of(grid).1, [0.2, 0.1, 0.0], 3);
        let frames = series.is_present.iter().filter(|&&is_present| is_present).count() as f64;
        let samples = BAND * modes.count as f64 * frames * (sensors - 1.0) / sensors;
        // What the smooth ratio fails to explain counts as scatter.
        let chance = |min_deviance: f64| (0.5 / samples).max(min_deviance / (FREQUENCIES - TERMS) as f64);
        let slow = all.refined(start, [0.1, 0.05, 0.1], 2);
        let is_slow = quick - slow.0 > ROLL_OFF.1 * chance(slow.0);
        let (min_deviance, best) = Some(if is_slow { slow } else { (quick, start) })
            .filter(|(min_deviance, _)| *min_deviance < MAX_DEVIANCE)?;
        let steps = [0.04, 0.02, 0.04 * f64::from(is_slow)];
        let replicates = Vec::from_iter((1..=BLOCKS).map(|part| ratio(part).refined(best, steps, 2).1));
        let scatter =
            |axis: usize| jackknife_variance(&Vec::from_iter(replicates.iter().map(|own| own[axis]))).sqrt();
        let rise = |change: f64| {
            all.refined([best[0] + change, best[1], best[2]], [0.0, steps[1], steps[2]], 1).0 - min_deviance
        };
        let over = |step: f64| {
            step * (chance(min_deviance) / rise(-step).min(rise(step)).max(1e-2 * chance(min_deviance)))
                .sqrt()
        };
        let by_curvature = DELAY_STEPS.map(over).into_iter().fold(f64::INFINITY, f64::min);
        let delay_error = by_curvature.max(scatter(0)).hypot(BIASES[0]);
        let (is_late, delay_left) = DELAY_PRIOR.weigh(best[0], delay_error);
        // Most loops are a whole number of frames late. A fraction of a frame would pass for a lower gain.
        let is_whole = !is_late || (best[0] - best[0].round()).abs() < 2.0 * delay_error;
        let delay = if is_late && is_whole { best[0].round() } else { best[0] };
        let preferred = [
            if is_late { delay } else { 0.0 },
            f64::from(is_whole) * chance(min_deviance) / BIASES[0].powi(2),
        ];
        let [log_gain, spread] =
            SpectralRatio { preferred, ..all }.log_gain(best, steps, chance(min_deviance));
        let gain_error = Some(spread.hypot(BIASES[1])).filter(|&error| error < MAX_GAIN_ERROR)?;
        let (is_off, left) = GAIN_PRIOR.weigh(log_gain, gain_error);
        let gain = sign * log_gain.exp();
        // Mirrors aloft also take out some of what the sensors do not share.
        let unshared = |series: &[f64]| {
            let changes = Vec::from_iter(
                series.iter().zip(&series[modes.width()..]).map(|(before, after)| after - before),
            );
            let sums = modes.summed(&changes);
            dense::dot(&changes, &changes) - dense::dot(&sums, &sums) / sensors
        };
        let aloft = if modes.is_split {
            1.0
        } else {
            (unshared(&series.mirror) / unshared(&series.open_loop)).abs().sqrt().min(1.0)
        };
        let excess = chance(min_deviance) / chance(0.0);
        let response = Self {
            extra_delay: Calibration::new(delay, delay_error, is_late),
            gain: Calibration::new(gain, gain_error * gain.abs(), is_off || is_reversed),
            answer: changes.answer_in_open_loop(answer, best),
            is_explained: excess < UNEXPLAINED.0 || gain_error < UNEXPLAINED.1,
            power_errors: [1.0, aloft].map(|share| share * (2.0 * left).hypot(POWER_PER_FRAME * delay_left)),
        };
        Some((excess, response))
    }
}
