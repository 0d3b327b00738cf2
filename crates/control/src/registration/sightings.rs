//! One mirror as each sensor alone sees it in an interaction matrix, which places the sensors against each other.

use altomo_geometry::{Anchored, Displacement, Kind, Mirror, Witness, rotate};
use altomo_numerics::{Context, Matrix, Result, View};
use altomo_tomography::{System, angle_between, ranges};

use super::Registration;
use super::fit::mirror;
use crate::Device;

/// A sensor with fewer samples across cannot place a mirror.
const MIN_SAMPLES: usize = 5;

/// A mirror, fitted to each fine sensor's rows of its columns.
pub struct Sightings {
    described: Device,
    /// The stars whose rows some place of the mirror explains, each with that place.
    fits: Vec<(usize, Registration)>,
}

impl Sightings {
    /// Of a `described` device, from its `columns` for the system's guides.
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

    /// The stars that saw it.
    pub fn stars(&self) -> Vec<usize> {
        self.fits.iter().map(|(star, _)| *star).collect()
    }

    /// Those of them for which it moves the other way than it is described to.
    pub fn reversed(&self) -> Vec<usize> {
        let is_reversed = |fit: &Registration| fit.mirror.stroke * mirror(&self.described).stroke < 0.0;
        self.fits.iter().filter(|(_, fit)| is_reversed(fit)).map(|(star, _)| *star).collect()
    }

    /// The columns that the system's guides would have, with the mirror where the first star saw it.
    pub fn expected(&self, system: &System, context: Context) -> Result<Option<Matrix>> {
        self.fits
            .first()
            .map(|(_, fit)| fit.device(&self.described).seen_by(&system.guides, context))
            .transpose()
    }

    /// How the sensors must be moved to see the mirror in one place. That needs a mirror at the ground, and two
    /// sensors or more, of which none is a mirror image of another.
    pub fn sensors(&self, system: &System) -> Option<Anchored> {
        let [(_, first), _, ..] = &self.fits[..] else { return None };
        if self.described.height != 0.0 || self.fits.iter().any(|(_, fit)| fit.is_flipped != first.is_flipped)
        {
            return None;
        }
        let sensors = Vec::from_iter(self.fits.iter().map(|(star, _)| &system.guides[*star].sensor));
        let found = self.fits.iter().zip(&sensors).map(|((_, fit), sensor)| {
            carrying(&fit.mirror, &first.mirror, sensor.shift(), sensor.rotation())
        });
        let errors = self.fits.iter().map(|(_, fit)| {
            let [own, first] = [fit, first].map(|fit| {
                let [turn, x, y, stretch] = fit.errors;
                [turn, stretch, x, y, fit.anamorphosis_error]
            });
            Displacement::from_fn(|number| own[number].hypot(first[number]))
        });
        let described = mirror(&self.described);
        let witness = Witness {
            found: carrying(described, &first.mirror, described.shift, described.rotation),
            rotation: described.rotation,
            shift: described.shift,
        };
        let witness = Some(witness).filter(|_| !first.is_flipped);
        Some(Anchored::new(&sensors, &Vec::from_iter(found), &Vec::from_iter(errors), witness))
    }
}

/// What the motion that takes a mirror `from` one place `to` another does to a grid with this `centre` and `rotation`.
fn carrying(from: &Mirror, to: &Mirror, centre: [f64; 2], rotation: f64) -> Displacement {
    let turn = angle_between(from.rotation, to.rotation);
    let factor = to.mean_pitch() / from.mean_pitch();
    let lever = rotate([0, 1].map(|axis| factor * (centre[axis] - from.shift[axis])), turn);
    Displacement {
        turn,
        stretch: factor.ln(),
        shift: [0, 1].map(|axis| to.shift[axis] + lever[axis] - centre[axis]),
        anamorphosis: (to.anamorphosis() / from.anamorphosis()).ln()
            * (2.0 * (rotation - from.rotation)).cos(),
    }
}
