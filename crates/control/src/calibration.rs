//! One mirror's columns of a measured interaction matrix, checked and turned into shapes.

use std::ops::Range;

use altomo_geometry::{Influence, Kind, Probe};
use altomo_numerics::dense;
use altomo_numerics::{Context, Matrix, View};
use altomo_tomography::{Penalty, System, ranges};

use crate::levelling::{levelled, levelling, modes, scaled};
use crate::order::{column_curl, misorder};
use crate::registration::register;
use crate::remainder::{Remainder, as_layer};
use crate::{CalibrationError, Device, Registration, stars};

type Result<T> = std::result::Result<T, CalibrationError>;

/// A fitted mirror that explains less than this is no measure of the stars.
const MIN_TO_COMPARE: f64 = 0.08;
/// Singular values below this share of the largest are rounding, even of a file in single precision.
const ROUNDING: f64 = 1e-6;

pub(crate) struct Calibration {
    pub device: Device,
    pub remainder: Remainder,
    pub registration: Option<Registration>,
    pub noise: MatrixNoise,
}

/// The noise in a mirror's columns, as the part that no shape explains shows it.
pub(crate) struct MatrixNoise {
    /// That part's share of their power.
    pub share: f64,
    /// Its products among the commands, over that power, in which each command has its weight.
    covariance: Matrix,
    weights: Vec<f64>,
    /// About the measurements that a shape leaves over.
    spare: usize,
}

impl MatrixNoise {
    /// A penalty that also pays for the noise, which looks like shapes.
    ///
    /// A matrix that was measured with large, smooth patterns knows those far better than single actuators, so
    /// the noise counts with its own covariance. That is shrunk towards an even one, as far as chance
    /// alone could have made it uneven.
    pub fn added_to(&self, penalty: Penalty) -> Penalty {
        let count = self.weights.len();
        let term = |entry: usize| {
            let [row, column] = [entry / count, entry % count];
            self.covariance[(row, column)].powi(2) * self.weights[row] * self.weights[column]
        };
        let unevenness = count as f64 * (0..count * count).map(term).sum::<f64>() / self.share.powi(2) - 1.0;
        let even = (count as f64 / self.spare as f64 / unevenness.max(0.0)).min(1.0);
        let mut covariance = self.covariance.clone();
        dense::scale(covariance.as_mut(), 1.0 - even);
        // The floor is a share of the best actuator's effect, which is about twice the mean.
        penalty.at_least(even * self.share / 2.0).with_shape_errors(covariance, self.weights.clone())
    }
}

/// Refuses rows that cannot be a sensor's slopes.
pub(crate) fn check_order(system: &System, interaction: View) -> Result<()> {
    let interaction = levelled(system, interaction);
    for (star, (guide, rows)) in (1..).zip(system.guides.iter().zip(ranges(&system.guides))) {
        if let Some(misorder) = misorder(&guide.sensor, interaction.get(rows, ..)) {
            return Err(CalibrationError::Order { star, misorder });
        }
    }
    Ok(())
}

/// The share of curl in each guide's rows of an `interaction` matrix. It is zero for a sensor that gives no slopes.
pub fn curl_shares(system: &System, interaction: View) -> Vec<f64> {
    let interaction = levelled(system, interaction);
    let share = |(guide, rows): (&Probe, Range<usize>)| match guide.sensor.kind() {
        Kind::Slopes => column_curl(&guide.sensor, interaction.get(rows, ..)),
        _ => 0.0,
    };
    system.guides.iter().zip(ranges(&system.guides)).map(share).collect()
}

/// Refuses a matrix in which two commands do exactly the same, as no two measurements would.
pub(crate) fn check_twins(interaction: View) -> Result<()> {
    let mut seen = std::collections::HashMap::new();
    let least = ROUNDING * interaction.norm_max();
    for command in (0..interaction.ncols()).filter(|&command| interaction.col(command).norm_max() > least) {
        let bits: Vec<u64> = interaction.col(command).iter().map(|value| value.to_bits()).collect();
        if let Some(first) = seen.insert(bits, command) {
            return Err(CalibrationError::Twins { first: first + 1, second: command + 1 });
        }
    }
    Ok(())
}

/// The singular values of a mirror's columns as the sensors see them, the largest first, as shares of it.
pub(crate) fn singular_values(system: &System, columns: View) -> altomo_numerics::Result<Vec<f64>> {
    let mut whitened = levelled(system, columns);
    as_layer(system, 0.0).whiten(whitened.as_mut());
    let (squares, _) = dense::eigen(dense::gram(whitened.as_ref()).as_ref())?;
    let largest = squares.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    Ok(squares.iter().rev().map(|square| (square.max(0.0) / largest).sqrt()).collect())
}

/// Real matrices lack piston, waffle and the actuators that nothing sees, but not half of the rest.
fn check_rank(system: &System, mirror: usize, columns: View) -> Result<()> {
    let rank = singular_values(system, columns)?.iter().filter(|&&value| value > ROUNDING).count();
    let seen = columns.col_iter().filter(|column| column.norm_max() > 1e-3 * columns.norm_max()).count();
    let possible = seen.min(system.finest().mask().cells().len());
    match rank == 0 || 2 * rank < possible {
        true => Err(CalibrationError::Singular { mirror, rank, commands: columns.ncols() }),
        false => Ok(()),
    }
}

impl Calibration {
    /// `mirror` counts from 1. If the device `is_trusted`, its sign and its grid must be the matrix's.
    pub fn new(
        system: &System,
        mirror: usize,
        device: Device,
        is_trusted: bool,
        columns: View,
        context: Context,
    ) -> Result<Self> {
        check_rank(system, mirror, columns)?;
        let layer = as_layer(system, device.height);
        let whiten = |mut matrix: Matrix| {
            layer.whiten(matrix.as_mut());
            matrix
        };
        let refuse = |star: Option<usize>| {
            star.map_or(Ok(()), |star| Err(CalibrationError::Contradiction { star: star + 1, mirror }))
        };
        let whitened = whiten(columns.to_owned());
        let fit = device
            .mirror
            .is_some()
            .then(|| register(&device, &layer, whitened.as_ref(), context))
            .transpose()?;
        if let Some((fitted, registration)) = &fit {
            let odd = stars::against(&layer, &whitened, &whiten(fitted.seen_by(&system.guides, context)?));
            // One odd star spoils the fit too, and is the better thing to name. Without any fit, none is odd.
            refuse(odd.filter(|_| registration.explained > MIN_TO_COMPARE))?;
            check_registration(mirror, &device, is_trusted, registration)?;
        }
        let registration = fit.as_ref().map(|(_, registration)| registration.clone());
        let fitted = fit.filter(|(_, registration)| registration.is_used());
        let device = fitted.map_or_else(
            || Device { mirror: None, is_mode: modes(system, columns), ..device },
            |(fitted, _)| fitted,
        );

        let factors = levelling(system, columns);
        let level = scaled(columns, &factors);
        let whitened = whiten(level.clone());
        if device.mirror.is_none() {
            refuse(stars::against(
                &layer,
                &whitened,
                &whiten(stars::expected_tilts(system, level.as_ref())),
            ))?;
        }
        let remainder =
            Remainder::new(layer.clone(), columns - device.seen_by(&system.guides, context)?, context)?;
        let weights = Vec::from_iter(factors.iter().map(|factor| factor * factor));
        let left = remainder.unexplained();
        let of_star = |rows: std::ops::Range<usize>| {
            left.get(rows, ..)
                .col_iter()
                .zip(&weights)
                .map(|(own, weight)| weight * own.squared_norm_l2())
                .sum()
        };
        let by_star: Vec<f64> = ranges(&system.guides).into_iter().map(of_star).collect();
        refuse(stars::unexplained(&layer, &whitened, &by_star))?;
        let power = whitened.squared_norm_l2();
        let mut covariance = dense::gram(left.as_ref());
        dense::scale(covariance.as_mut(), power.recip());
        let spare = system.measurements() - system.finest().mask().cells().len();
        let noise = MatrixNoise { share: by_star.iter().sum::<f64>() / power, covariance, weights, spare };
        Ok(Self { device, remainder, registration, noise })
    }
}

fn check_registration(mirror: usize, device: &Device, is_trusted: bool, found: &Registration) -> Result<()> {
    let described = device.mirror.as_ref().expect("it was fitted");
    if found.is_used() {
        let is_opposite = found.mirror.stroke * described.stroke < 0.0;
        return if is_trusted && is_opposite { Err(CalibrationError::Sign { mirror }) } else { Ok(()) };
    }
    // At the ground the sensors see all that matters. Above it, only the grid can tell what they miss.
    let is_grid = matches!(described.influence, Influence::Gaussian(_));
    match device.height > 0.0 || (is_trusted && is_grid) {
        true => Err(CalibrationError::Actuators { mirror, percent: (100.0 * found.explained).ceil() }),
        false => Ok(()),
    }
}
