//! One mirror's columns of a measured interaction matrix, checked and converted into influence functions.

use altomo_geometry::Influence;
use altomo_numerics::{Context, Matrix, View, dense};
use altomo_tomography::{Penalty, System};

use crate::consistency::{expected_tilts, inconsistent, outlier, sensor_rows};
use crate::curl::{column_curl, order_fault};
use crate::normalisation::{modes, normalised, normalising_factors, scaled};
use crate::registration::register;
use crate::remainder::{Remainder, as_layer, whitened};
use crate::{CalibrationError, Device, Registration};

type Result<T> = std::result::Result<T, CalibrationError>;

/// A fitted mirror that explains less of the matrix's power than this cannot be used to test the stars.
const MIN_TO_COMPARE: f64 = 0.08;
/// Singular values below this share of the largest are rounding, even of a file in single precision.
const ROUNDING: f64 = 1e-6;

/// What a measured interaction matrix adds to a mirror's description.
pub(crate) struct Calibration {
    pub remainder: Remainder,
    pub registration: Option<Registration>,
    /// The share of the columns' power that no shape explains, which is taken as their noise.
    pub noise: f64,
    /// That noise's covariance among the commands, over the power, in which each command has its weight.
    covariance: Matrix,
    weights: Vec<f64>,
    /// The approximate number of degrees of freedom that a fitted shape leaves in a column.
    freedom: usize,
}

/// Refuses rows that cannot be a sensor's slopes.
pub(crate) fn check_order(system: &System, interaction: View) -> Result<()> {
    let interaction = normalised(system, interaction);
    for (star, (sensor, rows)) in (1..).zip(sensor_rows(system)) {
        if let Some(fault) = order_fault(sensor, interaction.get(rows, ..)) {
            return Err(CalibrationError::Order { star, fault });
        }
    }
    Ok(())
}

/// The share of curl in each guide's rows of an `interaction` matrix. It is zero for a sensor that gives no slopes.
pub fn curl_shares(system: &System, interaction: View) -> Vec<f64> {
    let interaction = normalised(system, interaction);
    sensor_rows(system).map(|(sensor, rows)| column_curl(sensor, interaction.get(rows, ..))).collect()
}

/// Refuses a matrix with two identical columns, which two separate measurements would never give.
pub(crate) fn check_duplicates(interaction: View) -> Result<()> {
    let mut seen = std::collections::HashMap::new();
    let floor = ROUNDING * interaction.norm_max();
    for command in (0..interaction.ncols()).filter(|&command| interaction.col(command).norm_max() > floor) {
        let bits: Vec<u64> = interaction.col(command).iter().map(|value| value.to_bits()).collect();
        if let Some(first) = seen.insert(bits, command) {
            return Err(CalibrationError::DuplicateColumns { first: first + 1, second: command + 1 });
        }
    }
    Ok(())
}

/// The singular values of a mirror's columns as the sensors see them, the largest first, as shares of it.
pub(crate) fn singular_values(system: &System, columns: View) -> altomo_numerics::Result<Vec<f64>> {
    let whitened = whitened(&as_layer(system, 0.0), normalised(system, columns));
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
    /// Calibrates a device, and replaces its description by the fitted one, or by none if no grid fits.
    ///
    /// `mirror` counts from 1. If the device `is_trusted`, its sign and its grid must be the matrix's.
    pub fn new(
        system: &System,
        mirror: usize,
        device: &mut Device,
        is_trusted: bool,
        columns: View,
        context: Context,
    ) -> Result<Self> {
        check_rank(system, mirror, columns)?;
        let layer = as_layer(system, device.height);
        let refuse = |star: Option<usize>| {
            star.map_or(Ok(()), |star| Err(CalibrationError::Contradiction { star: star + 1, mirror }))
        };
        let mut registration = None;
        if device.mirror.is_some() {
            let data = whitened(&layer, columns.to_owned());
            let (fitted, found) = register(device, &layer, &data, context)?;
            // One faulty star degrades the fit too, and is the better cause to name. With no fit, none stands out.
            if found.explained > MIN_TO_COMPARE {
                refuse(outlier(&layer, &data, fitted.seen_by(&system.guides, context)?))?;
            }
            check_registration(mirror, device, is_trusted, &found)?;
            *device = if found.is_used() { fitted } else { Device { mirror: None, ..device.clone() } };
            registration = Some(found);
        }

        let factors = normalising_factors(system, columns);
        let data = whitened(&layer, scaled(columns, &factors));
        if device.mirror.is_none() {
            device.is_mode = modes(system, columns);
            refuse(outlier(&layer, &data, expected_tilts(system, scaled(columns, &factors).as_ref())))?;
        }
        let remainder =
            Remainder::new(layer.clone(), columns - device.seen_by(&system.guides, context)?, context)?;
        let unexplained = remainder.unexplained();
        let normalised = scaled(unexplained.as_ref(), &factors);
        refuse(inconsistent(&layer, &data, &normalised))?;
        let power = data.squared_norm_l2();
        let mut covariance = dense::gram(unexplained.as_ref());
        dense::scale(covariance.as_mut(), power.recip());
        let noise = normalised.squared_norm_l2() / power;
        let weights = Vec::from_iter(factors.iter().map(|factor| factor * factor));
        let freedom = system.measurements() - system.finest().mask().cells().len();
        Ok(Self { remainder, registration, noise, covariance, weights, freedom })
    }

    /// Adds to a stroke penalty the cost of the matrix's noise, which the fit would take for shapes.
    ///
    /// A matrix that was measured with large, smooth patterns knows those far better than single actuators, so
    /// the noise counts with its own covariance. That is shrunk towards white noise, as far as chance
    /// alone could have made it uneven.
    pub fn with_noise(&self, penalty: Penalty) -> Penalty {
        let count = self.weights.len();
        let term = |entry: usize| {
            let [row, column] = [entry / count, entry % count];
            self.covariance[(row, column)].powi(2) * self.weights[row] * self.weights[column]
        };
        let unevenness = count as f64 * (0..count * count).map(term).sum::<f64>() / self.noise.powi(2) - 1.0;
        let white = (count as f64 / self.freedom as f64 / unevenness.max(0.0)).min(1.0);
        let mut covariance = self.covariance.clone();
        dense::scale(covariance.as_mut(), 1.0 - white);
        // The floor is a share of the best actuator's effect, which is about twice the mean.
        penalty.at_least(white * self.noise / 2.0).with_shape_errors(covariance, self.weights.clone())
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
