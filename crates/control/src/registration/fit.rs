//! Least squares between a mirror's shapes and its columns of an interaction matrix.

use altomo_geometry::{Influence, Kind, Mirror, Probe};
use altomo_numerics::dense::{self, Cholesky, dot, inner};
use altomo_numerics::{Context, Matrix, Result};
use altomo_tomography::{System, angle_between};

use crate::Device;

/// Narrower Gaussians than this add up to a ripple at the pitch, where a real mirror is smooth.
const MIN_SMOOTH_COUPLING: f64 = 0.15;
/// The couplings of the Gaussians that add up to a free shape.
const BLEND: [f64; 4] = [0.01, 0.15, 0.45, 0.75];
/// How many parameters there are. [`moved`] lists them.
pub(super) const PARAMETERS: usize = 6;
const MAX_STEPS: usize = 12;
/// The change in each parameter over which the model is differenced.
const NUDGE: f64 = 1e-4;
/// A subaperture is fully lit if its corners are no further beyond the pupil's rims, in its own widths.
const OVERHANG: f64 = 0.15;

pub(super) fn mirror(device: &Device) -> &Mirror {
    device.mirror.as_ref().expect("only a described mirror is fitted")
}

#[derive(Clone)]
pub(super) struct Fit<'a> {
    layer: &'a System,
    /// The rows that are left out.
    ignored: Vec<usize>,
    /// Whether the shapes are any blend of Gaussians, and not the device's own.
    is_blended: bool,
    /// Whether the anamorphosis stays as it is.
    holds_anamorphosis: bool,
    context: Context<'a>,
}

impl<'a> Fit<'a> {
    /// For what the guides of a `layer` see.
    pub fn new(layer: &'a System, context: Context<'a>) -> Self {
        Self { layer, ignored: vec![], is_blended: false, holds_anamorphosis: false, context }
    }

    /// The same without the subapertures that are partly lit, if they are the fewer. Their light's centre is not theirs.
    pub fn inside(&self) -> Self {
        let pupil = self.layer.targets[0].sensor.pupil();
        let of_guide = |Probe { sensor, .. }: &'a Probe| {
            let lit = pupil.diameter / 2.0 * pupil.obscuration - OVERHANG * sensor.pitch()
                ..pupil.diameter / 2.0 + OVERHANG * sensor.pitch();
            let is_cut = move |&cell: &[usize; 2]| {
                let [x, y] = sensor.centre(cell);
                let [width, height] = sensor.pitches();
                let corners = [[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]]
                    .map(|[u, v]| sensor.place([x + u * width, y + v * height]));
                sensor.kind() == Kind::Slopes && corners.iter().any(|[x, y]| !lit.contains(&x.hypot(*y)))
            };
            sensor.mask().cells().iter().map(is_cut).cycle().take(sensor.values())
        };
        let rows = self.layer.guides.iter().flat_map(of_guide).enumerate();
        let ignored: Vec<usize> = rows.filter_map(|(row, is_cut)| is_cut.then_some(row)).collect();
        if 2 * ignored.len() < self.layer.measurements() {
            Self { ignored, ..self.clone() }
        } else {
            self.clone()
        }
    }

    /// The same with shapes of any round form. A Gaussian in place of a shape with rings is pulled towards the lenslets.
    pub fn blended(&self) -> Self {
        Self { is_blended: true, ..self.clone() }
    }

    /// The same with the anamorphosis held.
    pub fn holding_anamorphosis(&self) -> Self {
        Self { holds_anamorphosis: true, ..self.clone() }
    }

    /// How many of the parameters are fitted. The anamorphosis is the last.
    fn free(&self) -> usize {
        PARAMETERS - usize::from(self.holds_anamorphosis)
    }

    fn kept(&self, mut matrix: Matrix) -> Matrix {
        self.ignored.iter().for_each(|&row| matrix.row_mut(row).fill(0.0));
        matrix
    }

    pub fn model(&self, device: &Device) -> Result<Matrix> {
        let mut model = device.seen_by(&self.layer.guides, self.context)?;
        self.layer.whiten(model.as_mut());
        Ok(self.kept(model))
    }

    /// What the device leaves of the data at its best gain, and that gain, or that of a blend's first shape.
    pub fn residual(&self, device: &Device, data: &Matrix) -> Result<(Matrix, f64)> {
        let with_coupling = |&coupling: &f64| {
            let mirror = Mirror { influence: Influence::Gaussian(coupling), ..mirror(device).clone() };
            self.model(&Device { mirror: Some(mirror), ..device.clone() })
        };
        let models: Vec<Matrix> = if self.is_blended {
            BLEND.iter().map(with_coupling).collect::<Result<_>>()?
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
    pub fn smoothed(&self, mut device: Device, described: &Mirror, data: &Matrix) -> Result<Device> {
        let Influence::Gaussian(described) = described.influence else { return Ok(device) };
        if let Some(Influence::Gaussian(coupling)) = device.mirror.as_mut().map(|own| &mut own.influence) {
            *coupling = coupling.max(MIN_SMOOTH_COUPLING.min(described));
        }
        let gain = self.residual(&device, data)?.1;
        device.mirror.iter_mut().for_each(|mirror| mirror.stroke *= gain);
        Ok(device)
    }

    /// Gauss-Newton steps, each shortened until it helps.
    pub fn refined(&self, mut device: Device, data: &Matrix) -> Result<Device> {
        let mut residual = self.residual(&device, data)?.0;
        for _ in 0..MAX_STEPS {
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
        let changes: Vec<Matrix> = (0..self.free()).map(derivative).collect::<Result<_>>()?;
        let normal = normal_factor(&changes)?;
        Ok((changes, normal))
    }

    fn step(&self, device: &Device, data: &Matrix, residual: &Matrix) -> Result<[f64; PARAMETERS]> {
        let (changes, normal) = self.linearised(device, data, residual)?;
        let mut step = Matrix::from_fn(self.free(), 1, |row, _| {
            -NUDGE * inner(changes[row].as_ref(), residual.as_ref())
        });
        normal.solve(step.as_mut());
        let size = dot(step.col_as_slice(0), step.col_as_slice(0)).sqrt();
        Ok(std::array::from_fn(|index| {
            step.col_as_slice(0).get(index).map_or(0.0, |own| own / size.max(0.5) * 0.5)
        }))
    }

    /// From how far each command alone pulls the best fit. Shapes that are not the model's so count as error too.
    pub fn errors(&self, device: &Device, data: &Matrix) -> Result<[f64; PARAMETERS]> {
        let residual = self.residual(device, data)?.0;
        let (changes, normal) = self.linearised(device, data, &residual)?;
        let pull = |row: usize, command| {
            NUDGE * dot(changes[row].col_as_slice(command), residual.col_as_slice(command))
        };
        let mut pulls = Matrix::from_fn(self.free(), data.ncols(), pull);
        normal.solve(pulls.as_mut());
        let freedom = data.ncols() as f64 / (data.ncols() as f64 - self.free() as f64).max(1.0);
        Ok(std::array::from_fn(|row| {
            if row < self.free() { freedom.sqrt() * pulls.row(row).norm_l2() } else { 0.0 }
        }))
    }
}

/// The factorised inner products of some matrices. One may be zero: measured shapes have no coupling,
/// and one mode may not show a turn.
fn normal_factor(matrices: &[Matrix]) -> Result<Cholesky> {
    let count = matrices.len();
    let mut normal = Matrix::from_fn(count, count, |a, b| inner(matrices[a].as_ref(), matrices[b].as_ref()));
    let ridge = 1e-11 * normal.norm_max() + f64::MIN_POSITIVE;
    (0..count).for_each(|index| normal[(index, index)] += ridge);
    Cholesky::new(normal)
}

/// The device after a turn, a shift in pitches, and changes in the logarithms of its mean pitch, its shapes'
/// sharpness and its anamorphosis.
fn moved(device: &Device, [turn, x, y, stretch, sharpen, anamorphosis]: [f64; PARAMETERS]) -> Device {
    let mut device = device.clone();
    for mirror in device.mirror.iter_mut() {
        mirror.rotation = angle_between(0.0, mirror.rotation + turn);
        mirror.shift = [mirror.shift[0] + x * mirror.pitch, mirror.shift[1] + y * mirror.pitch];
        mirror.pitch *= (stretch - anamorphosis / 2.0).exp();
        *mirror = mirror.clone().with_anamorphosis(mirror.anamorphosis() * anamorphosis.exp());
        if let Influence::Gaussian(coupling) = &mut mirror.influence {
            *coupling = coupling.powf(sharpen.exp()).clamp(1e-6, 0.99);
        }
    }
    device
}
