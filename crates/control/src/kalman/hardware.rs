//! The mirrors as the Kalman filter uses them. None of this depends on a model.

use std::sync::Arc;

use altomo_geometry::Point;
use altomo_kalman::{Fit, Linear, RegularMirror, Response};
use altomo_numerics::{Context, Result, Sparse, dense};
use altomo_tomography::{MirrorFit, System, ranges};

use crate::mirrors::{PENALTY, shifted_guides, unseen_modes};
use crate::{Device, Mirrors};

/// The most entries in the matrix of an exact fit, unless the mirrors are irregular and so allow no other.
const MAX_EXACT_FIT: usize = 4 << 20;
/// An entry of a sparse interaction matrix is dropped below this share of its command's largest.
const NEGLIGIBLE: f64 = 1e-5;

#[derive(Clone)]
pub(crate) struct Hardware {
    pub fit: Arc<Fit>,
    pub response: Response,
}

impl Hardware {
    /// For the `mirrors` of a `telescope`, which are fitted over a `field`. Their `exact` fit is built only if it is used.
    pub fn new<'a>(
        [telescope, field]: [&System; 2],
        mirrors: &Mirrors,
        exact: impl FnOnce() -> Result<Option<&'a MirrorFit>>,
        context: Context,
    ) -> Result<Self> {
        let entries = mirrors.commands() * field.over_whole_pupil().science_points() * field.targets.len();
        let fit = match mirrors.regular().filter(|_| entries > MAX_EXACT_FIT) {
            Some(regular) => Fit::of_regular(field, &regular, unseen_modes(field), PENALTY)?,
            None => {
                let exact = exact()?.expect("the plant has mirrors");
                context.reserve("the mirrors' fit", 1.5 * entries as f64)?;
                let mut rows = exact.rows();
                dense::scale(rows.as_mut(), -1.0);
                Fit::of_wavefronts(exact.as_fitted(field).targets, rows.transpose())
            }
        };
        Ok(Self { fit: Arc::new(fit), response: mirrors.quick_response(telescope, [0.0; 2], context)? })
    }
}

impl Mirrors {
    /// The mirrors, if all are as described, zonal, Gaussian and aligned with the pupil's axes.
    fn regular(&self) -> Option<Vec<RegularMirror<'_>>> {
        let is_regular = |(mirror, _): &RegularMirror| mirror.is_separable() && !self.is_measured();
        self.devices().iter().map(|device| device.zonal().filter(is_regular)).collect()
    }

    /// What the commands add to the system's sensors after a `shift` of them all, with no dense matrix unless the
    /// mirrors are modal or measured.
    pub(crate) fn quick_response(&self, system: &System, shift: Point, context: Context) -> Result<Response> {
        let guides = shifted_guides(system, shift);
        let is_dense = self.is_measured() || self.devices().iter().any(|device| device.modes.is_some());
        let dense = is_dense.then(|| self.interaction(system, shift, context)).transpose()?;
        let rows = |star: usize| {
            if let Some(dense) = &dense {
                return Ok(Linear::dense(dense.get(ranges(&guides)[star].clone(), ..)));
            }
            let of_device = |device: &Device| device.response(&guides[star], context);
            let parts: Vec<Sparse> = self.devices().iter().map(of_device).collect::<Result<_>>()?;
            let ranges = self.ranges();
            let row = |value: usize| {
                let own = parts.iter().zip(&ranges);
                own.flat_map(move |(part, own)| {
                    part.row(value).map(|(command, entry)| (own.start + command, entry))
                })
            };
            let values = 0..guides[star].sensor.values();
            let mut largest = vec![0.0; self.commands()];
            values
                .clone()
                .flat_map(row)
                .for_each(|(command, entry)| largest[command] = entry.abs().max(largest[command]));
            let kept = |value| {
                row(value).filter(|&(command, entry)| entry.abs() > NEGLIGIBLE * largest[command]).collect()
            };
            Ok(Linear::sparse(&Sparse::new(self.commands(), values.map(kept))))
        };
        Response::new(&guides, self.regular().as_deref(), rows)
    }
}
