//! One mirror's columns of a measured interaction matrix, checked and turned into shapes.

use std::ops::Range;

use altomo_geometry::Influence;
use altomo_numerics::dense::{self, inner};
use altomo_numerics::{Context, Matrix, View};
use altomo_tomography::{System, ranges};

use crate::order::misorder;
use crate::registration::register;
use crate::remainder::{Remainder, as_layer};
use crate::{CalibrationError, Device, Registration};

type Result<T> = std::result::Result<T, CalibrationError>;

/// A star that sees less than this share of a mirror's effect is too noisy to contradict the others.
const LEAST_STAR_SHARE: f64 = 0.002;
/// The share of what a star sees that may be at odds with the others.
const MOST_DISCORD: f64 = 0.5;
/// Singular values below this share of the largest are rounding, even of a file in single precision.
const ROUNDING: f64 = 1e-6;

pub(crate) struct Calibration {
    pub device: Device,
    pub remainder: Remainder,
    pub registration: Option<Registration>,
}

/// Refuses rows that cannot be a sensor's slopes.
pub(crate) fn check_order(system: &System, interaction: View) -> Result<()> {
    for (star, (guide, rows)) in (1..).zip(system.guides.iter().zip(ranges(&system.guides))) {
        if let Some(misorder) = misorder(&guide.sensor, interaction.get(rows, ..)) {
            return Err(CalibrationError::Order { star, misorder });
        }
    }
    Ok(())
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
    let mut whitened = columns.to_owned();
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
        let mut whitened = columns.to_owned();
        layer.whiten(whitened.as_mut());
        let fit = device
            .mirror
            .is_some()
            .then(|| register(&device, &layer, whitened.as_ref(), context))
            .transpose()?;
        let registration = fit.as_ref().map(|(_, registration)| registration.clone());
        if let Some((fitted, registration)) = &fit {
            // One such star spoils the fit of the grid, so it is looked for first.
            let mut model = fitted.seen_by(&system.guides, context)?;
            layer.whiten(model.as_mut());
            let opposed = |_, rows: Range<usize>| {
                let [own, model] = [&whitened, &model].map(|all| all.get(rows.clone(), ..));
                -inner(own, model) / (own.norm_l2() * model.norm_l2())
            };
            check_stars(system, mirror, &whitened, opposed)?;
            check_registration(mirror, &device, is_trusted, registration)?;
        }
        let fitted = fit.filter(|(_, registration)| registration.is_used());
        let device = fitted.map_or(Device { mirror: None, ..device }, |(fitted, _)| fitted);

        let remainder = Remainder::new(layer, columns - device.seen_by(&system.guides, context)?, context)?;
        let unexplained = remainder.unexplained();
        check_stars(system, mirror, &whitened, |star, rows| {
            unexplained[star] / whitened.get(rows, ..).squared_norm_l2()
        })?;
        Ok(Self { device, remainder, registration })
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

/// Refuses the star whose rows are most at odds with the rest, by a `discord(star, rows)` from 0 to 1.
fn check_stars(
    system: &System,
    mirror: usize,
    whitened: &Matrix,
    discord: impl Fn(usize, Range<usize>) -> f64,
) -> Result<()> {
    let least = LEAST_STAR_SHARE * whitened.squared_norm_l2();
    let stars = ranges(&system.guides).into_iter().enumerate();
    let seeing = stars.filter(|(_, rows)| whitened.get(rows.clone(), ..).squared_norm_l2() > least);
    let discords =
        seeing.map(|(star, rows)| (star, discord(star, rows))).filter(|(_, discord)| *discord > MOST_DISCORD);
    match discords.max_by(|a, b| a.1.total_cmp(&b.1)) {
        Some((star, _)) => Err(CalibrationError::Contradiction { star: star + 1, mirror }),
        None => Ok(()),
    }
}
