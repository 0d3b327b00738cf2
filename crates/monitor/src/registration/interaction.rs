//! What an interaction matrix says of the sensors: how their values are stored, and where they are.

use std::f64::consts::FRAC_PI_4;
use std::path::PathBuf;

use altomo_control::{Device, MirrorPerSensor, Registration, curl_shares};
use altomo_numerics::{Context, Matrix, dense};
use altomo_system::{Result, System};
use altomo_tomography::{angle_between, ranges};

use super::revision::Revision;
use super::sensor_fit::{FittedTo, SensorFit};
use crate::diagnosis::Conventions;

/// So many columns show the order of the rows.
const COLUMNS: usize = 60;

/// A measured matrix of the system's mirrors.
pub(super) struct Interaction<'a> {
    pub path: PathBuf,
    /// Whether `order` says where the x and y slopes are, in the telemetry too.
    pub is_flat: bool,
    pub context: Context<'a>,
}

/// How well the mirrors suit one convention for the matrix.
#[derive(Clone, Copy)]
pub(super) struct Agreement {
    /// The least share of any mirror's columns that some registration of it explains.
    pub explained: f64,
    /// Whether the lowest mirror need not be flipped or rotated far for that.
    pub is_as_described: bool,
}

impl Interaction<'_> {
    /// Each of the system's mirrors with its columns, the lowest first. There are none if the columns are not theirs.
    fn mirrors(&self, system: &System) -> Result<Vec<(Device, Matrix)>> {
        let matrix = system.interaction_matrix(&self.path, self.context)?;
        let devices = system.devices()?;
        if devices.iter().map(Device::commands).sum::<usize>() != matrix.ncols() {
            return Ok(vec![]);
        }
        let mut end = 0;
        let mut mirrors = Vec::from_iter(devices.into_iter().map(|device| {
            end += device.commands();
            let columns = matrix.get(.., end - device.commands()..end).to_owned();
            (device, columns)
        }));
        let height = |device: &Device| device.mirror().map_or(0.0, |own| own.height.abs());
        mirrors.sort_by(|a, b| height(&a.0).total_cmp(&height(&b.0)));
        Ok(mirrors)
    }

    /// The lowest mirror as each sensor sees it, and its columns.
    fn sightings(&self, system: &System) -> Result<Option<(MirrorPerSensor, Matrix)>> {
        let Some((device, columns)) = self.mirrors(system)?.into_iter().next() else { return Ok(None) };
        Ok(Some((MirrorPerSensor::new(system.optics(), &device, columns.as_ref(), self.context)?, columns)))
    }

    /// Reads each sensor's rows so that they are the slopes of a surface, and of the same surface as the others'.
    pub fn find_conventions(&self, revision: &mut Revision) -> Result<()> {
        self.remove_curl(revision)?;
        self.align_signs(revision)?;
        self.align_coarse_sensors(revision)
    }

    /// All the sensors are tried together first, so that those which are too coarse to show any curl follow the rest.
    fn remove_curl(&self, revision: &mut Revision) -> Result<()> {
        let few = |system: &System| -> Result<Matrix> {
            Ok(dense::spread_columns(system.interaction_matrix(&self.path, self.context)?.as_ref(), COLUMNS))
        };
        let mut columns = few(&revision.system)?;
        for star in [None].into_iter().chain((0..revision.system.file().stars.len()).map(Some)) {
            let curl = |columns: &Matrix| {
                let shares = curl_shares(revision.system.optics(), columns.as_ref());
                star.map_or(shares.iter().sum(), |star| shares[star])
            };
            if let Some(convention) =
                Conventions::new(&revision.system.instrument(), self.is_flat).best(star, &columns, curl)
            {
                revision.adopt(&convention)?;
                columns = few(&revision.system)?;
            }
        }
        Ok(())
    }

    /// The fewer sensors take the sign of the others.
    fn align_signs(&self, revision: &mut Revision) -> Result<()> {
        let Some((sightings, _)) = self.sightings(&revision.system)? else { return Ok(()) };
        let reversed = sightings.reversed();
        let stars = sightings.stars();
        let are_most_reversed = 2 * reversed.len() > stars.len();
        for star in stars.into_iter().filter(|star| reversed.contains(star) != are_most_reversed) {
            let convention =
                Conventions::new(&revision.system.instrument(), self.is_flat).negated(Some(star));
            revision.adopt(&convention)?;
        }
        Ok(())
    }

    /// Chooses the sign that all the sensors share, which changes no command, once they are read in another way.
    ///
    /// It is that of a mirror whose `scale` is stated. Otherwise it is the one that needs fewer overrides.
    pub fn choose_sign(&self, revision: &mut Revision) -> Result<()> {
        let Some((sightings, _)) = self.sightings(&revision.system)? else { return Ok(()) };
        let mut negated = revision.clone();
        negated.adopt(&Conventions::new(&revision.system.instrument(), self.is_flat).negated(None))?;
        let is_stated = revision.stated.file().mirrors.iter().any(|mirror| mirror.is_described());
        let is_reversed = 2 * sightings.reversed().len() > sightings.stars().len();
        let is_mirror_deciding = is_stated || negated.fixes.len() == revision.fixes.len();
        let is_better =
            if is_mirror_deciding { is_reversed } else { negated.fixes.len() < revision.fixes.len() };
        if is_better {
            *revision = negated;
        }
        Ok(())
    }

    /// Each sensor that is too coarse to register the mirror is read so that it sees what the others do.
    fn align_coarse_sensors(&self, revision: &mut Revision) -> Result<()> {
        let system = revision.system.clone();
        let Some((sightings, columns)) = self.sightings(&system)? else { return Ok(()) };
        let Some(expected) = sightings.expected(system.optics(), self.context)? else { return Ok(()) };
        let is_coarse =
            |star: usize| 2 * system.file().stars[star].samples <= system.optics().finest().mask().across();
        for (star, rows) in
            ranges(&system.optics().guides).into_iter().enumerate().filter(|(star, _)| is_coarse(*star))
        {
            let unit =
                |all: &Matrix| all.get(rows.clone(), ..).to_owned() / all.get(rows.clone(), ..).norm_l2();
            let misfit = |columns: &Matrix| (unit(columns) - unit(&expected)).squared_norm_l2();
            if let Some(convention) =
                Conventions::new(&system.instrument(), self.is_flat).best(Some(star), &columns, misfit)
            {
                revision.adopt(&convention)?;
            }
        }
        Ok(())
    }

    /// The sensors' registration, if a mirror at the ground shows it.
    pub fn fit_sensors(&self, system: &System) -> Result<Option<SensorFit>> {
        let Some((sightings, _)) = self.sightings(system)? else { return Ok(None) };
        Ok(sightings.sensors(system.optics()).map(|sensors| SensorFit {
            stars: sightings.stars(),
            sensors,
            field_rotation: None,
            fitted_to: FittedTo::Interaction,
        }))
    }

    /// How well the mirrors suit the matrix as a `system` reads it.
    pub fn agreement(&self, system: &System) -> Result<Agreement> {
        let mut agreement = Agreement { explained: 1.0, is_as_described: true };
        for (index, (device, columns)) in self.mirrors(system)?.into_iter().enumerate() {
            let fit = Registration::new(system.optics(), &device, columns.as_ref(), self.context)?;
            let rotation =
                angle_between(device.mirror().map_or(0.0, |own| own.rotation), fit.mirror.rotation);
            agreement.explained = agreement.explained.min(fit.explained);
            agreement.is_as_described &= index > 0 || (!fit.is_flipped && rotation.abs() < FRAC_PI_4);
        }
        Ok(agreement)
    }
}
