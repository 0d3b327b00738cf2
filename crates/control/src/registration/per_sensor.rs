//! A mirror's registration to each sensor separately, which registers the sensors against each other.

use altomo_geometry::{Anchored, Displacement, Kind, Mirror, ReferenceMirror, rotate};
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::{System, angle_between, ranges};

use super::{Registration, flipped, registered_as};
use crate::Device;

/// A sensor with fewer subapertures across cannot register a mirror.
const MIN_SAMPLES: usize = 5;

/// A mirror's registration, fitted separately to each high-order sensor's rows of the interaction matrix.
pub struct MirrorPerSensor {
    described: Device,
    /// The stars whose rows some registration explains, each with that registration.
    fits: Vec<(usize, Registration)>,
}

impl MirrorPerSensor {
    /// Fits a `described` device to each sensor's rows of its `columns` of the system's interaction matrix.
    pub fn new(system: &System, described: &Device, columns: View, context: Context) -> Result<Self> {
        let mut fits = vec![];
        for (star, (guide, rows)) in system.guides.iter().zip(ranges(&system.guides)).enumerate() {
            let rows = columns.get(rows, ..);
            let is_fine = guide.sensor.kind() != Kind::TipTilt && guide.sensor.mask().across() >= MIN_SAMPLES;
            if is_fine && rows.norm_max() > 0.0 {
                let fit = Registration::new(&system.with_guides(&[star]), described, rows, context)?;
                fits.extend(fit.is_used().then_some((star, fit)));
            }
        }
        Ok(Self { described: described.clone(), fits })
    }

    /// The stars for which the fit succeeded.
    pub fn stars(&self) -> Vec<usize> {
        self.fits.iter().map(|(star, _)| *star).collect()
    }

    /// The fitted stars for which the mirror's gain has the opposite sign to its description's.
    pub fn reversed(&self) -> Vec<usize> {
        let is_reversed = |fit: &Registration| fit.mirror.stroke * self.described.description().stroke < 0.0;
        self.fits.iter().filter(|(_, fit)| is_reversed(fit)).map(|(star, _)| *star).collect()
    }

    /// The columns that the system's guides would have, with the mirror where the first star saw it.
    pub fn expected(&self, system: &System, context: Context) -> Result<Option<Matrix>> {
        let Some((_, fit)) = self.fits.first() else { return Ok(None) };
        let device = if fit.is_flipped { &flipped(&self.described) } else { &self.described };
        registered_as(device, &fit.mirror).seen_by(&system.guides, context).map(Some)
    }

    /// The sensors' misregistrations, by which they would all agree on the mirror. That needs a mirror at the
    /// ground, and two sensors or more, of which none is a mirror image of another.
    pub fn sensors(&self, system: &System) -> Option<Anchored> {
        let [(_, first), _, ..] = &self.fits[..] else { return None };
        if self.described.height != 0.0 || self.fits.iter().any(|(_, fit)| fit.is_flipped != first.is_flipped)
        {
            return None;
        }
        let sensors = Vec::from_iter(self.fits.iter().map(|(star, _)| &system.guides[*star].sensor));
        let found = self.fits.iter().zip(&sensors).map(|((_, fit), sensor)| {
            displacement(&fit.mirror, &first.mirror, sensor.shift(), sensor.rotation())
        });
        let errors = self.fits.iter().map(|(_, fit)| {
            let [own, first] = [fit, first].map(|fit| {
                let [rotation, x, y, magnification] = fit.errors;
                [rotation, magnification, x, y, fit.anamorphosis_error]
            });
            Displacement::from_fn(|number| own[number].hypot(first[number]))
        });
        let described @ &Mirror { rotation, shift, .. } = self.described.description();
        let offset = displacement(described, &first.mirror, shift, rotation);
        let reference = (!first.is_flipped).then_some(ReferenceMirror { found: offset, rotation, shift });
        Some(Anchored::new(&sensors, &Vec::from_iter(found), &Vec::from_iter(errors), reference))
    }
}

/// How the motion that takes a mirror `from` one registration `to` another displaces a grid at `centre` and `rotation`.
fn displacement(from: &Mirror, to: &Mirror, centre: [f64; 2], rotation: f64) -> Displacement {
    let angle = angle_between(from.rotation, to.rotation);
    let factor = to.mean_pitch() / from.mean_pitch();
    let lever = rotate([0, 1].map(|axis| factor * (centre[axis] - from.shift[axis])), angle);
    Displacement {
        rotation: angle,
        log_magnification: factor.ln(),
        shift: [0, 1].map(|axis| to.shift[axis] + lever[axis] - centre[axis]),
        anamorphosis: (to.anamorphosis() / from.anamorphosis()).ln()
            * (2.0 * (rotation - from.rotation)).cos(),
    }
}
