//! A mirror's turn, shift, pitch, flip, gain and coupling, fitted to an interaction matrix.

use altomo_geometry::{Influence, Kind, Mirror, Point, rotate};
use altomo_numerics::dense::{self, Cholesky, dot, inner};
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::{System, ranges, turn_between};

use crate::Device;

/// Actuators that the fit looks at. So few parameters need no more.
const MOST_ACTUATORS: usize = 60;
/// An actuator is well seen if it moves the sensors by this share of the power that the best does.
const WELL_SEEN: f64 = 0.3;
/// The share of the matrix that a fitted mirror must explain to stand for what the sensors do not see.
const LEAST_EXPLAINED: f64 = 0.7;
/// Narrower Gaussians than this add up to a ripple at the pitch, where a real mirror is smooth.
const LEAST_SMOOTH_COUPLING: f64 = 0.15;
/// A fit that explains this much shows that the shapes truly are Gaussians.
const PLAINLY_GAUSSIAN: f64 = 0.995;
const MOST_STEPS: usize = 12;
/// The change in each parameter over which the model is differenced.
const NUDGE: f64 = 1e-4;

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
    /// The fitted mirror.
    pub mirror: Mirror,
    /// The error bars of its turn in radians, of its x and y in metres, and of its pitch as a share.
    pub errors: [f64; 4],
}

impl Registration {
    /// Whether the fitted mirror is good enough to be used. If not, the matrix alone gives the shapes.
    pub fn is_used(&self) -> bool {
        self.explained >= LEAST_EXPLAINED
    }
}

/// Fits a described device to its `whitened` columns, which the guides of `layer` saw.
pub(crate) fn register(
    device: &Device,
    layer: &System,
    whitened: View,
    context: Context,
) -> Result<(Device, Registration)> {
    let fit = Fit { layer, context };
    let is_grid = device.positions().is_some();
    let chosen = if is_grid { well_seen(whitened) } else { (0..device.commands()).collect() };
    let data = Matrix::from_fn(whitened.nrows(), chosen.len(), |row, column| whitened[(row, chosen[column])]);
    let few = |device: &Device| match is_grid {
        true => device.in_cells(chosen.iter().map(|&command| device.cells[command]).collect()),
        false => device.clone(),
    };
    let mut starts = vec![(device.clone(), false)];
    if is_grid {
        let last = mirror(device).mask.across() - 1;
        let flipped = device.in_cells(device.cells.iter().map(|&[x, y]| [last - x, y]).collect());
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
    let refined = fit.refined(few(start), &data)?;
    let [turn, x, y, stretch, _] = fit.errors(&refined, &data)?;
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
        errors: [turn, x * mirror(&fitted).pitch, y * mirror(&fitted).pitch, stretch],
    };
    if registration.explained < PLAINLY_GAUSSIAN {
        fitted = fit.smoothed(fitted, mirror(device), &whole)?;
    }
    Ok((fitted, registration))
}

fn mirror(device: &Device) -> &Mirror {
    device.mirror.as_ref().expect("only a described mirror is fitted")
}

/// The device with another mirror's turn, shift, pitch and shapes.
fn placed_as(device: &Device, other: &Mirror) -> Device {
    Device { mirror: Some(Mirror { mask: mirror(device).mask.clone(), ..other.clone() }), ..device.clone() }
}

/// Some well seen commands, spread through the list.
fn well_seen(whitened: View) -> Vec<usize> {
    let powers: Vec<f64> = whitened.col_iter().map(|column| column.squared_norm_l2()).collect();
    let least = WELL_SEEN * powers.iter().copied().fold(0.0, f64::max);
    let seen: Vec<usize> = (0..powers.len()).filter(|&command| powers[command] >= least).collect();
    let count = seen.len().min(MOST_ACTUATORS);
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
    let cells: Vec<Point> = device.cells.iter().map(|cell| cell.map(|index| index as f64 - middle)).collect();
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

struct Fit<'a> {
    layer: &'a System,
    context: Context<'a>,
}

impl Fit<'_> {
    fn model(&self, device: &Device) -> Result<Matrix> {
        let mut model = device.seen_by(&self.layer.guides, self.context)?;
        self.layer.whiten(model.as_mut());
        Ok(model)
    }

    /// What the device leaves of the data at its best gain, and that gain.
    fn residual(&self, device: &Device, data: &Matrix) -> Result<(Matrix, f64)> {
        let model = self.model(device)?;
        let gain = inner(model.as_ref(), data.as_ref()) / model.squared_norm_l2().max(f64::MIN_POSITIVE);
        let mut residual = data.clone();
        dense::add_matrix(residual.as_mut(), -gain, model.as_ref());
        Ok((residual, gain))
    }

    /// The device with shapes no narrower than is smooth, or than described.
    ///
    /// Narrow Gaussians fit shapes with negative rings best. But sensors hardly see their ripple, so the
    /// remainder could not take it out again, and the loop would chase it.
    fn smoothed(&self, mut device: Device, described: &Mirror, data: &Matrix) -> Result<Device> {
        let Influence::Gaussian(described) = described.influence else { return Ok(device) };
        if let Some(Influence::Gaussian(coupling)) = device.mirror.as_mut().map(|own| &mut own.influence) {
            *coupling = coupling.max(LEAST_SMOOTH_COUPLING.min(described));
        }
        let gain = self.residual(&device, data)?.1;
        device.mirror.iter_mut().for_each(|mirror| mirror.stroke *= gain);
        Ok(device)
    }

    /// Gauss-Newton steps, each shortened until it helps.
    fn refined(&self, mut device: Device, data: &Matrix) -> Result<Device> {
        let mut residual = self.residual(&device, data)?.0;
        for _ in 0..MOST_STEPS {
            let step = self.step(&device, data, &residual)?;
            let before = residual.squared_norm_l2();
            for length in [1.0, 0.3, 0.1] {
                let trial = moved(&device, step.map(|change| length * change));
                let left = self.residual(&trial, data)?.0;
                if left.squared_norm_l2() < before {
                    device = trial;
                    residual = left;
                    break;
                }
            }
            if before - residual.squared_norm_l2() < 1e-7 * data.squared_norm_l2() {
                break;
            }
        }
        Ok(device)
    }

    /// How the `residual` changes with a nudge of each parameter, and the factorised products of those changes.
    fn linearised(
        &self,
        device: &Device,
        data: &Matrix,
        residual: &Matrix,
    ) -> Result<(Vec<Matrix>, Cholesky)> {
        let derivative = |parameter: usize| {
            let nudge = std::array::from_fn(|other| NUDGE * f64::from(other == parameter));
            Ok(self.residual(&moved(device, nudge), data)?.0 - residual)
        };
        let changes: Vec<Matrix> = (0..5).map(derivative).collect::<Result<_>>()?;
        let mut normal = Matrix::from_fn(5, 5, |a, b| inner(changes[a].as_ref(), changes[b].as_ref()));
        // Measured shapes have no coupling, and one mode may not show a turn.
        let ridge = 1e-9 * normal.norm_max() + f64::MIN_POSITIVE;
        (0..5).for_each(|index| normal[(index, index)] += ridge);
        Ok((changes, Cholesky::new(normal)?))
    }

    fn step(&self, device: &Device, data: &Matrix, residual: &Matrix) -> Result<[f64; 5]> {
        let (changes, normal) = self.linearised(device, data, residual)?;
        let mut step =
            Matrix::from_fn(5, 1, |row, _| -NUDGE * inner(changes[row].as_ref(), residual.as_ref()));
        normal.solve(step.as_mut());
        let size = dot(step.col_as_slice(0), step.col_as_slice(0)).sqrt();
        Ok(std::array::from_fn(|index| step[(index, 0)] / size.max(0.5) * 0.5))
    }

    /// From how far each command alone pulls the best fit. Shapes that are not the model's so count as error too.
    fn errors(&self, device: &Device, data: &Matrix) -> Result<[f64; 5]> {
        let residual = self.residual(device, data)?.0;
        let (changes, normal) = self.linearised(device, data, &residual)?;
        let pull = |row: usize, command| {
            NUDGE * dot(changes[row].col_as_slice(command), residual.col_as_slice(command))
        };
        let mut pulls = Matrix::from_fn(5, data.ncols(), pull);
        normal.solve(pulls.as_mut());
        let freedom = data.ncols() as f64 / (data.ncols() as f64 - 5.0).max(1.0);
        Ok(std::array::from_fn(|row| freedom.sqrt() * pulls.row(row).norm_l2()))
    }
}

/// The device after a turn, a shift in pitches, and changes in the logarithms of its pitch and its shapes' sharpness.
fn moved(device: &Device, [turn, x, y, stretch, sharpen]: [f64; 5]) -> Device {
    let mut device = device.clone();
    for mirror in device.mirror.iter_mut() {
        mirror.rotation = turn_between(0.0, mirror.rotation + turn);
        mirror.shift = [mirror.shift[0] + x * mirror.pitch, mirror.shift[1] + y * mirror.pitch];
        mirror.pitch *= stretch.exp();
        if let Influence::Gaussian(coupling) = &mut mirror.influence {
            *coupling = coupling.powf(sharpen.exp()).clamp(1e-6, 0.99);
        }
    }
    device
}
