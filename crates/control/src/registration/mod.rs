//! A mirror's turn, shift, pitch, anamorphosis, flip, gain and coupling, fitted to an interaction matrix.

mod fit;
mod sightings;

use altomo_geometry::{Influence, Kind, Mirror, Point, rotate};
use altomo_numerics::dense;
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::{System, angle_between, ranges};

use self::fit::{Fit, PARAMETERS, mirror};
pub use self::sightings::Sightings;
use crate::Device;
use crate::remainder::as_layer;

/// Actuators that the fit looks at. So few parameters need no more.
const MAX_ACTUATORS: usize = 60;
/// An actuator is well seen if it moves the sensors by this share of the power that the best does.
const WELL_SEEN: f64 = 0.3;
/// The share of the matrix that a fitted mirror must explain to stand for what the sensors do not see.
const MIN_EXPLAINED: f64 = 0.7;
/// A fit that explains this much shows that the shapes truly are Gaussians.
const PLAINLY_GAUSSIAN: f64 = 0.995;
/// An anamorphosis is evident beyond so many error bars, if it moves the rim by so many pitches. Shapes
/// that are not the model's place it no better.
const ERROR_BARS: f64 = 3.0;
const MIN_PITCHES: f64 = 0.01;

/// A mirror as an interaction matrix shows it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Registration {
    /// The rms difference between the matrix and the mirror as described, over the matrix's rms.
    pub disagreement: f64,
    /// The same at the gain that suits the description best.
    pub disagreement_in_shape: f64,
    /// The share of the matrix's power that the fitted mirror explains.
    pub explained: f64,
    /// Whether the grid is the mirror image, in x, of that described.
    pub is_flipped: bool,
    /// The fitted mirror. Its anamorphosis is as described, unless another is evident.
    pub mirror: Mirror,
    /// The error bars of its turn in radians, of its x and y in metres, and of its pitch as a share.
    pub errors: [f64; 4],
    /// That of its anamorphosis, as a share.
    pub anamorphosis_error: f64,
}

impl Registration {
    /// Fits a `described` device to its `columns` for the system's guides.
    pub fn new(system: &System, described: &Device, columns: View, context: Context) -> Result<Self> {
        let layer = as_layer(system, described.height);
        let mut whitened = columns.to_owned();
        layer.whiten(whitened.as_mut());
        Ok(register(described, &layer, whitened.as_ref(), context)?.1)
    }

    /// The `described` device in the fitted place.
    fn device(&self, described: &Device) -> Device {
        placed_as(&if self.is_flipped { flipped(described) } else { described.clone() }, &self.mirror)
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
    whitened: View,
    context: Context,
) -> Result<(Device, Registration)> {
    let fit = Fit::new(layer, context);
    let is_grid = device.positions().is_some();
    let chosen = if is_grid { well_seen(whitened) } else { (0..device.commands()).collect() };
    let data = Matrix::from_fn(whitened.nrows(), chosen.len(), |row, column| whitened[(row, chosen[column])]);
    let few = |device: &Device| match is_grid {
        true => device.in_cells(chosen.iter().map(|&command| device.cells[command]).collect()),
        false => device.clone(),
    };
    let mut starts = vec![(device.clone(), false)];
    if is_grid {
        let flipped = flipped(device);
        let centres: Vec<Point> =
            (0..chosen.len()).map(|column| centre(layer, data.col_as_slice(column))).collect();
        for (own, is_flipped) in [(device, false), (&flipped, true)] {
            starts.extend(
                through_centres(&few(own), &centres).map(|found| (placed_as(own, &found), is_flipped)),
            );
        }
    }
    let mut best = (f64::INFINITY, 0);
    for (index, (start, _)) in starts.iter().enumerate() {
        let misfit = fit.residual(&few(start), &data)?.0.squared_norm_l2();
        best = if misfit < best.0 { (misfit, index) } else { best };
    }
    let (start, is_flipped) = &starts[best.1];
    let (mut refined, mut errors) = placed(&fit, few(start), &data)?;
    let [.., anamorphosis_error] = errors;
    let change = (mirror(&refined).anamorphosis() / mirror(device).anamorphosis()).ln().abs();
    // Each axis takes half of the change.
    let at_rim = change / 2.0 * mirror(device).mask.across() as f64 / 2.0;
    if change <= ERROR_BARS * anamorphosis_error || at_rim < MIN_PITCHES {
        (refined, errors) = placed(&fit.holding_anamorphosis(), few(start), &data)?;
    }
    let [turn, x, y, stretch, _, anamorphosis] = errors;
    let mut fitted = placed_as(start, mirror(&refined));

    let whole = whitened.to_owned();
    let power = whole.squared_norm_l2();
    let (residual, gain) = fit.residual(&fitted, &whole)?;
    fitted.mirror.iter_mut().for_each(|mirror| mirror.stroke *= gain);
    let registration = Registration {
        disagreement: ((fit.model(device)? - &whole).squared_norm_l2() / power).sqrt(),
        disagreement_in_shape: (fit.residual(device, &whole)?.0.squared_norm_l2() / power).sqrt(),
        explained: 1.0 - residual.squared_norm_l2() / power,
        is_flipped: *is_flipped,
        mirror: mirror(&fitted).clone(),
        errors: [
            turn,
            x * mirror(&fitted).pitch,
            y * mirror(&fitted).pitch,
            stretch.hypot(anamorphosis / 2.0),
        ],
        anamorphosis_error,
    };
    if registration.explained < PLAINLY_GAUSSIAN {
        fitted = fit.smoothed(fitted, mirror(device), &whole)?;
    }
    Ok((fitted, registration))
}

/// The device that fits best, and its errors. Its place is that of a free shape if its own fits badly.
fn placed(fit: &Fit, start: Device, data: &Matrix) -> Result<(Device, [f64; PARAMETERS])> {
    let inside = fit.inside();
    let own = inside.refined(start, data)?;
    let unexplained = inside.residual(&own, data)?.0.squared_norm_l2() / data.squared_norm_l2();
    if unexplained < 1.0 - PLAINLY_GAUSSIAN || !matches!(mirror(&own).influence, Influence::Gaussian(_)) {
        let errors = inside.errors(&own, data)?;
        return Ok((own, errors));
    }
    let free = inside.blended().refined(own.clone(), data)?;
    let [from, to] = [&own, &free].map(mirror);
    let [x, y] = [0, 1].map(|axis| (to.shift[axis] - from.shift[axis]) / to.pitch);
    let radius = to.mask.across() as f64 / 2.0;
    // A round shape is not the true one either. It may leave half as much as it mended, in any way.
    let doubt = 0.5
        * (radius
            * angle_between(from.rotation, to.rotation).hypot((to.mean_pitch() / from.mean_pitch()).ln()))
        .hypot(x.hypot(y));
    let doubts = [doubt / radius, doubt, doubt, doubt / radius, 0.0, 2.0 * doubt / radius];
    let errors = inside.blended().errors(&free, data)?;
    Ok((free, std::array::from_fn(|index| errors[index].hypot(doubts[index]))))
}

/// The device with its grid's x reversed.
fn flipped(device: &Device) -> Device {
    let last = mirror(device).mask.across() - 1;
    device.in_cells(device.cells.iter().map(|&[x, y]| [last - x, y]).collect())
}

/// The device with another mirror's turn, shift, pitches and shapes.
fn placed_as(device: &Device, other: &Mirror) -> Device {
    Device { mirror: Some(other.clone().with_mask(mirror(device).mask.clone())), ..device.clone() }
}

/// Some well seen commands, spread through the list.
fn well_seen(whitened: View) -> Vec<usize> {
    let powers: Vec<f64> = whitened.col_iter().map(|column| column.squared_norm_l2()).collect();
    let least = WELL_SEEN * powers.iter().copied().fold(0.0, f64::max);
    let seen: Vec<usize> = (0..powers.len()).filter(|&command| powers[command] >= least).collect();
    let count = seen.len().min(MAX_ACTUATORS);
    (0..count).map(|index| seen[index * seen.len() / count]).collect()
}

/// Where on the layer a command moves the sensors most. The fourth power keeps noise out of the mean.
fn centre(layer: &System, column: &[f64]) -> Point {
    let height = layer.profile.layers()[0].height;
    let mut sums = [0.0; 3];
    for (guide, rows) in layer.guides.iter().zip(ranges(&layer.guides)) {
        let sensor = &guide.sensor;
        let is_fine =
            sensor.kind() != Kind::TipTilt && 2 * sensor.mask().across() > layer.finest().mask().across();
        let Some(footprint) = guide.source.footprint(height).filter(|_| is_fine) else { continue };
        let cells = sensor.mask().cells();
        for (place, &cell) in cells.iter().enumerate() {
            let power: f64 =
                column[rows.clone()][place..].iter().step_by(cells.len()).map(|value| value * value).sum();
            let [x, y] = footprint.place(sensor.place(sensor.centre(cell)));
            dense::add_scaled(&mut sums, power * power, &[x, y, 1.0]);
        }
    }
    [sums[0] / sums[2], sums[1] / sums[2]]
}

/// The mirror turned, stretched and shifted to put its actuators nearest to these centres.
fn through_centres(device: &Device, centres: &[Point]) -> Option<Mirror> {
    let own = mirror(device);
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
    let turned = rotate(from, rotation);
    let shift = [0, 1].map(|axis| to[axis] - pitch * turned[axis]);
    pitch.is_normal().then(|| Mirror { rotation, pitch, shift, ..own.clone() })
}
