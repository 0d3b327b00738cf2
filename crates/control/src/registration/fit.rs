//! Least squares between a mirror's influence functions and its columns of an interaction matrix.

use altomo_geometry::{Influence, Kind, Mirror};
use altomo_numerics::dense::{self, Cholesky, dot, inner};
use altomo_numerics::{Context, Matrix, Result};
use altomo_tomography::{System, angle_between};

use crate::Device;
use crate::consistency::sensor_rows;
use crate::remainder::whitened;

/// Narrower Gaussians than this add up to a ripple at the pitch, where a real mirror is smooth.
const MIN_SMOOTH_COUPLING: f64 = 0.15;
/// The couplings of the Gaussians that add up to a free shape.
const BLEND: [f64; 4] = [0.01, 0.15, 0.45, 0.75];
/// The number of parameters, which [`moved`] lists.
const PARAMETERS: usize = 6;
const MAX_STEPS: usize = 12;
/// The step in each parameter for finite differences.
const DIFFERENCE: f64 = 1e-4;
/// A subaperture is fully illuminated if its corners are no further beyond the pupil's rims, in its own widths.
const OVERHANG: f64 = 0.15;
/// A fit that explains this share of the power shows that the influence functions truly are Gaussians.
pub(super) const MIN_GAUSSIAN_SHARE: f64 = 0.995;

type Parameters = [f64; PARAMETERS];

#[derive(Clone, Copy)]
pub(super) struct RegistrationFit<'a> {
    layer: &'a System,
    /// The rows that are left out.
    ignored: &'a [usize],
    /// Whether the influence function is any blend of Gaussians, and not the device's own.
    is_blended: bool,
    /// How many of the parameters are fitted. The anamorphosis is the last.
    free: usize,
    context: Context<'a>,
}

impl<'a> RegistrationFit<'a> {
    /// A fit to what the guides of a `layer` see.
    pub fn new(layer: &'a System, context: Context<'a>) -> Self {
        Self { layer, ignored: &[], is_blended: false, free: PARAMETERS, context }
    }

    /// The device that best fits the fully illuminated subapertures, and the standard errors of its parameters.
    pub fn best(
        self,
        start: Device,
        data: &Matrix,
        holds_anamorphosis: bool,
    ) -> Result<(Device, Parameters)> {
        let free = PARAMETERS - usize::from(holds_anamorphosis);
        let inside = RegistrationFit { ignored: &partly_illuminated(self.layer), free, ..self };
        let own = inside.refined(start, data)?;
        let from = own.description();
        let unexplained = inside.residual(&own, data)?.0.squared_norm_l2() / data.squared_norm_l2();
        if unexplained < 1.0 - MIN_GAUSSIAN_SHARE || !matches!(from.influence, Influence::Gaussian(_)) {
            return inside.errors(&own, data).map(|errors| (own, errors));
        }
        // A Gaussian in place of a shape with rings is biased towards the lenslets, so allow any round shape.
        let blended = RegistrationFit { is_blended: true, ..inside };
        let device = blended.refined(own.clone(), data)?;
        let to = device.description();
        let [x, y] = [0, 1].map(|axis| (to.shift[axis] - from.shift[axis]) / to.pitch);
        let radius = to.mask.across() as f64 / 2.0;
        let angle =
            angle_between(from.rotation, to.rotation).hypot((to.mean_pitch() / from.mean_pitch()).ln());
        // A round shape is not the true one either. Half of the bias that it removed may remain, in any parameter.
        let bias = 0.5 * (radius * angle).hypot(x.hypot(y));
        let biases = [bias / radius, bias, bias, bias / radius, 0.0, 2.0 * bias / radius];
        let errors = blended.errors(&device, data)?;
        Ok((device, std::array::from_fn(|index| errors[index].hypot(biases[index]))))
    }

    fn kept(&self, mut matrix: Matrix) -> Matrix {
        self.ignored.iter().for_each(|&row| matrix.row_mut(row).fill(0.0));
        matrix
    }

    pub fn model(&self, device: &Device) -> Result<Matrix> {
        Ok(self.kept(whitened(self.layer, device.seen_by(&self.layer.guides, self.context)?)))
    }

    /// What the device leaves of the data at its best gain, and that gain, or that of a blend's first shape.
    pub fn residual(&self, device: &Device, data: &Matrix) -> Result<(Matrix, f64)> {
        let models: Vec<Matrix> = if self.is_blended {
            BLEND.iter().map(|&own| self.model(&with_coupling(device, own))).collect::<Result<_>>()?
        } else {
            vec![self.model(device)?]
        };
        let mut residual = self.kept(data.clone());
        let mut gains =
            Matrix::from_fn(models.len(), 1, |row, _| inner(models[row].as_ref(), residual.as_ref()));
        normal_factor(&models)?.solve(gains.as_mut());
        for (model, gain) in models.iter().zip(gains.col_as_slice(0)) {
            dense::add_matrix(residual.as_mut(), -gain, model.as_ref());
        }
        Ok((residual, gains[(0, 0)]))
    }

    /// The device with shapes no narrower than is smooth, or than described.
    ///
    /// Narrow Gaussians fit shapes with negative rings best. But sensors hardly see their ripple, so the
    /// remainder could not take it out again, and the loop would chase it.
    pub fn smoothed(&self, device: Device, described: &Mirror, data: &Matrix) -> Result<Device> {
        let Influence::Gaussian(described) = described.influence else { return Ok(device) };
        let Influence::Gaussian(fitted) = device.description().influence else { return Ok(device) };
        let mut device = with_coupling(&device, fitted.max(MIN_SMOOTH_COUPLING.min(described)));
        let gain = self.residual(&device, data)?.1;
        device.mirror.iter_mut().for_each(|mirror| mirror.stroke *= gain);
        Ok(device)
    }

    /// Gauss-Newton steps, each at most 0.5 long and shortened until it helps.
    fn refined(&self, mut device: Device, data: &Matrix) -> Result<Device> {
        let mut residual = self.residual(&device, data)?.0;
        for _ in 0..MAX_STEPS {
            let steps = self.steps(&device, data, &residual)?;
            let step: Parameters = std::array::from_fn(|row| steps.row(row).sum());
            let limit = 0.5 / dot(&step, &step).sqrt().max(0.5);
            let before = residual.squared_norm_l2();
            for length in [1.0, 0.3, 0.1] {
                let trial = moved(&device, step.map(|change| length * limit * change));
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

    /// Each command's contribution to the Gauss-Newton step: parameters by commands.
    fn steps(&self, device: &Device, data: &Matrix, residual: &Matrix) -> Result<Matrix> {
        let change = |parameter: usize| {
            let difference = std::array::from_fn(|other| DIFFERENCE * f64::from(other == parameter));
            Ok(self.residual(&moved(device, difference), data)?.0 - residual)
        };
        let changes: Vec<Matrix> = (0..self.free).map(change).collect::<Result<_>>()?;
        let mut steps = Matrix::from_fn(PARAMETERS, data.ncols(), |row, command| {
            let gradient =
                |change: &Matrix| dot(change.col_as_slice(command), residual.col_as_slice(command));
            -DIFFERENCE * changes.get(row).map_or(0.0, gradient)
        });
        normal_factor(&changes)?.solve(steps.get_mut(..self.free, ..));
        Ok(steps)
    }

    /// Sandwich standard errors, from the scatter of the commands' steps. So a wrong shape counts as error too.
    fn errors(&self, device: &Device, data: &Matrix) -> Result<Parameters> {
        let steps = self.steps(device, data, &self.residual(device, data)?.0)?;
        let freedom = data.ncols() as f64 / (data.ncols() as f64 - self.free as f64).max(1.0);
        Ok(std::array::from_fn(|row| freedom.sqrt() * steps.row(row).norm_l2()))
    }
}

/// The rows of the partly illuminated subapertures, whose light is off centre. None, if they are half or more.
fn partly_illuminated(layer: &System) -> Vec<usize> {
    let pupil = layer.targets[0].sensor.pupil();
    let mut rows = vec![];
    for (sensor, own) in sensor_rows(layer).filter(|(sensor, _)| sensor.kind() == Kind::Slopes) {
        let margin = OVERHANG * sensor.pitch();
        let radii = pupil.diameter / 2.0 * pupil.obscuration - margin..pupil.diameter / 2.0 + margin;
        let [width, height] = sensor.pitches();
        for (row, &cell) in own.zip(sensor.mask().cells().iter().cycle()) {
            let [x, y] = sensor.centre(cell);
            let corners = [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
                .map(|[u, v]| sensor.to_pupil([x + u * width, y + v * height]));
            rows.extend(corners.iter().any(|[x, y]| !radii.contains(&x.hypot(*y))).then_some(row));
        }
    }
    if 2 * rows.len() < layer.measurements() { rows } else { vec![] }
}

fn with_coupling(device: &Device, coupling: f64) -> Device {
    device.with_mirror(Mirror { influence: Influence::Gaussian(coupling), ..device.description().clone() })
}

/// The factorised inner products of some matrices. One may be zero: measured shapes have no coupling,
/// and one mode may not show a rotation.
fn normal_factor(matrices: &[Matrix]) -> Result<Cholesky> {
    let count = matrices.len();
    let mut normal = Matrix::from_fn(count, count, |a, b| inner(matrices[a].as_ref(), matrices[b].as_ref()));
    let ridge = 1e-11 * normal.norm_max() + f64::MIN_POSITIVE;
    (0..count).for_each(|index| normal[(index, index)] += ridge);
    Cholesky::new(normal)
}

/// The device after a rotation, a shift in pitches, and changes in the logarithms of its mean pitch, its shapes'
/// sharpness and its anamorphosis.
fn moved(device: &Device, [rotation, x, y, magnification, sharpness, anamorphosis]: Parameters) -> Device {
    let mut mirror = device.description().clone();
    mirror.rotation = angle_between(0.0, mirror.rotation + rotation);
    mirror.shift = [mirror.shift[0] + x * mirror.pitch, mirror.shift[1] + y * mirror.pitch];
    mirror.pitch *= (magnification - anamorphosis / 2.0).exp();
    if let Influence::Gaussian(coupling) = &mut mirror.influence {
        *coupling = coupling.powf(sharpness.exp()).clamp(1e-6, 0.99);
    }
    let anamorphosis = mirror.anamorphosis() * anamorphosis.exp();
    device.with_mirror(mirror.with_anamorphosis(anamorphosis))
}
