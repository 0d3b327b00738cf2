//! A mirror's rotation, shift, pitch, anamorphosis, flip, gain and coupling, fitted to an interaction matrix.

mod fit;
mod per_sensor;

use altomo_geometry::{Kind, Mirror, Point, Probe, rotate};
use altomo_numerics::{Context, Matrix, Result, View, dense};
use altomo_tomography::{System, ranges};

use self::fit::{MIN_GAUSSIAN_SHARE, RegistrationFit};
pub use self::per_sensor::MirrorPerSensor;
use crate::Device;
use crate::consistency::subaperture_powers;
use crate::remainder::{as_layer, whitened};

/// Actuators that the fit looks at. So few parameters need no more.
const MAX_ACTUATORS: usize = 60;
/// An actuator is well seen if it moves the sensors by this share of the power that the best does.
const WELL_SEEN: f64 = 0.3;
/// The share of the matrix that a fitted mirror must explain to stand for what the sensors do not see.
const MIN_EXPLAINED: f64 = 0.7;
/// An anamorphosis is significant beyond so many standard errors, if it also moves the rim by so many pitches.
/// A smaller one could come from influence functions that are not the model's.
const STANDARD_ERRORS: f64 = 3.0;
const MIN_PITCHES: f64 = 0.01;

/// A mirror's registration, gain and coupling, as fitted to an interaction matrix.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Registration {
    /// The rms difference between the matrix and the mirror as described, over the matrix's rms.
    pub disagreement: f64,
    /// The relative rms difference that remains when the described mirror is given its best gain.
    pub disagreement_in_shape: f64,
    /// The share of the matrix's power that the fitted mirror explains.
    pub explained: f64,
    /// Whether the grid is the mirror image, in x, of that described.
    pub is_flipped: bool,
    /// The fitted mirror. Its anamorphosis is as described, unless the fit finds a significant one.
    pub mirror: Mirror,
    /// The standard errors of the rotation in radians, the x and y shifts in metres, and the relative pitch.
    pub errors: [f64; 4],
    /// The relative standard error of the anamorphosis.
    pub anamorphosis_error: f64,
}

impl Registration {
    /// Fits a `described` device to its `columns` of the system's interaction matrix.
    pub fn new(system: &System, described: &Device, columns: View, context: Context) -> Result<Self> {
        let layer = as_layer(system, described.height);
        Ok(register(described, &layer, &whitened(&layer, columns.to_owned()), context)?.1)
    }

    /// Whether the fitted mirror is good enough to be used. If not, the matrix alone gives the shapes.
    pub fn is_used(&self) -> bool {
        self.explained >= MIN_EXPLAINED
    }
}

/// Fits a described device to its `whitened` columns, which the guides of `layer` saw.
pub(crate) fn register(
    device: &Device,
    layer: &System,
    whitened: &Matrix,
    context: Context,
) -> Result<(Device, Registration)> {
    let fit = RegistrationFit::new(layer, context);
    let is_grid = device.positions().is_some();
    let chosen = if is_grid { well_seen(whitened) } else { (0..device.commands()).collect() };
    let data = Matrix::from_fn(whitened.nrows(), chosen.len(), |row, column| whitened[(row, chosen[column])]);
    let few = |device: &Device| match is_grid {
        true => device.in_cells(chosen.iter().map(|&command| device.cells[command]).collect()),
        false => device.clone(),
    };
    let mut starts = vec![(device.clone(), false)];
    if is_grid {
        let centres =
            Vec::from_iter((0..chosen.len()).map(|column| centre(layer, data.col_as_slice(column))));
        for (own, is_flipped) in [(device, false), (&flipped(device), true)] {
            let found = through_centres(&few(own), &centres);
            starts.extend(found.map(|mirror| (registered_as(own, &mirror), is_flipped)));
        }
    }
    let mut best = (f64::INFINITY, 0);
    for (index, (start, _)) in starts.iter().enumerate() {
        let misfit = fit.residual(&few(start), &data)?.0.squared_norm_l2();
        best = if misfit < best.0 { (misfit, index) } else { best };
    }
    let (start, is_flipped) = &starts[best.1];
    let (mut refined, mut errors) = fit.best(few(start), &data, false)?;
    let [.., anamorphosis_error] = errors;
    let described = device.description();
    let change = (refined.description().anamorphosis() / described.anamorphosis()).ln().abs();
    // Each axis takes half of the change.
    let at_rim = change / 2.0 * described.mask.across() as f64 / 2.0;
    if change <= STANDARD_ERRORS * anamorphosis_error || at_rim < MIN_PITCHES {
        (refined, errors) = fit.best(few(start), &data, true)?;
    }
    let [rotation, x, y, magnification, _, anamorphosis] = errors;
    let pitch = refined.description().pitch;
    let mut fitted = registered_as(start, refined.description());

    let power = whitened.squared_norm_l2();
    let (residual, gain) = fit.residual(&fitted, whitened)?;
    fitted.mirror.iter_mut().for_each(|mirror| mirror.stroke *= gain);
    let registration = Registration {
        disagreement: ((fit.model(device)? - whitened).squared_norm_l2() / power).sqrt(),
        disagreement_in_shape: (fit.residual(device, whitened)?.0.squared_norm_l2() / power).sqrt(),
        explained: 1.0 - residual.squared_norm_l2() / power,
        is_flipped: *is_flipped,
        mirror: fitted.description().clone(),
        errors: [rotation, x * pitch, y * pitch, magnification.hypot(anamorphosis / 2.0)],
        anamorphosis_error,
    };
    if registration.explained < MIN_GAUSSIAN_SHARE {
        fitted = fit.smoothed(fitted, described, whitened)?;
    }
    Ok((fitted, registration))
}

/// The device with its grid's x reversed.
fn flipped(device: &Device) -> Device {
    let last = device.description().mask.across() - 1;
    device.in_cells(device.cells.iter().map(|&[x, y]| [last - x, y]).collect())
}

/// The device with another mirror's rotation, shift, pitches and influence function.
fn registered_as(device: &Device, other: &Mirror) -> Device {
    device.with_mirror(other.clone().with_mask(device.description().mask.clone()))
}

/// Some well seen commands, spread through the list.
fn well_seen(whitened: &Matrix) -> Vec<usize> {
    let powers: Vec<f64> = whitened.col_iter().map(|column| column.squared_norm_l2()).collect();
    let floor = WELL_SEEN * powers.iter().copied().fold(0.0, f64::max);
    let seen: Vec<usize> = (0..powers.len()).filter(|&command| powers[command] >= floor).collect();
    let count = seen.len().min(MAX_ACTUATORS);
    (0..count).map(|index| seen[index * seen.len() / count]).collect()
}

/// Where on the layer a command moves the sensors most. The fourth power keeps noise out of the mean.
fn centre(layer: &System, column: &[f64]) -> Point {
    let height = layer.profile.layers()[0].height;
    let mut sums = [0.0; 3];
    for (Probe { sensor, source }, rows) in layer.guides.iter().zip(ranges(&layer.guides)) {
        let is_fine =
            sensor.kind() != Kind::TipTilt && 2 * sensor.mask().across() > layer.finest().mask().across();
        let Some(footprint) = source.footprint(height).filter(|_| is_fine) else { continue };
        for (&cell, power) in sensor.mask().cells().iter().zip(subaperture_powers(sensor, &column[rows])) {
            let [x, y] = footprint.to_layer(sensor.to_pupil(sensor.centre(cell)));
            dense::add_scaled(&mut sums, power * power, &[x, y, 1.0]);
        }
    }
    [sums[0] / sums[2], sums[1] / sums[2]]
}

/// The mirror rotated, magnified and shifted to put its actuators nearest to these centres.
fn through_centres(device: &Device, centres: &[Point]) -> Option<Mirror> {
    let own = device.description();
    let middle = (own.mask.across() - 1) as f64 / 2.0;
    let in_pitches = |&[x, y]: &[usize; 2]| [x as f64 - middle, (y as f64 - middle) * own.anamorphosis()];
    let cells: Vec<Point> = device.cells.iter().map(in_pitches).collect();
    let mean = |points: &[Point]| {
        [0, 1].map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64)
    };
    let [from, to] = [mean(&cells), mean(centres)];
    let mut sums = [0.0; 3];
    for (cell, centre) in cells.iter().zip(centres) {
        let [x, y] = [cell[0] - from[0], cell[1] - from[1]];
        let [u, v] = [centre[0] - to[0], centre[1] - to[1]];
        dense::add_scaled(&mut sums, 1.0, &[x * u + y * v, x * v - y * u, x * x + y * y]);
    }
    let rotation = sums[1].atan2(sums[0]);
    let pitch = sums[0].hypot(sums[1]) / sums[2];
    let rotated = rotate(from, rotation);
    let shift = [0, 1].map(|axis| to[axis] - pitch * rotated[axis]);
    pitch.is_normal().then(|| Mirror { rotation, pitch, shift, ..own.clone() })
}
