//! What every command does to any sensor.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::{Kind, Modes, Point, Probe};
use altomo_numerics::{Context, Matrix, Result, Sparse, View, dense};
use altomo_tomography::{Form, MirrorFit, Paths, Penalty, Planner, System};

use crate::calibration::{Calibration, MatrixNoise, check_order, check_twins, singular_values};

use crate::remainder::Remainder;
use crate::{CalibrationError, Device, Registration};

/// The penalty on strokes. It keeps the actuators outside the pupil, and the modes that nothing sees, to a
/// few times the others' stroke.
const PENALTY: f64 = 1e-3;

/// A telescope's mirrors, one after another, as described or as measured.
#[derive(Clone)]
pub struct Mirrors {
    devices: Vec<Device>,
    measured: Option<Arc<Measured>>,
}

struct Measured {
    interaction: Matrix,
    /// What the shapes give the guides that measured it.
    explained: Matrix,
    remainders: Vec<Remainder>,
    registrations: Vec<Option<Registration>>,
    noises: Vec<MatrixNoise>,
}

impl Mirrors {
    /// Mirrors that are as described.
    pub fn described(devices: Vec<Device>) -> Self {
        Self { devices, measured: None }
    }

    /// Mirrors that gave the system's guides this `interaction`: measurements by commands, all finite.
    ///
    /// Each description is only where a fit starts, unless it comes with `true`: then a matrix with
    /// the other sign, or of no such grid, is refused.
    pub fn measured(
        system: &System,
        devices: Vec<(Device, bool)>,
        interaction: Matrix,
        context: Context,
    ) -> Result<Self, CalibrationError> {
        assert_eq!(interaction.nrows(), system.measurements(), "each measurement has a row");
        let commands = devices.iter().map(|(device, _)| device.commands()).sum();
        if interaction.ncols() != commands {
            return Err(CalibrationError::Columns { found: interaction.ncols(), commands });
        }
        context.reserve(
            "the mirrors' shapes",
            7.0 * interaction.nrows() as f64 * commands as f64 + 4.0 * (commands as f64).powi(2),
        )?;
        check_twins(interaction.as_ref())?;
        check_order(system, interaction.as_ref())?;
        let mut measured = Measured {
            explained: interaction.clone(),
            interaction,
            remainders: vec![],
            registrations: vec![],
            noises: vec![],
        };
        let mut mirrors = Self::described(vec![]);
        for (index, (device, is_trusted)) in devices.into_iter().enumerate() {
            context.report("calibrating the mirrors", index, 0)?;
            let columns = measured.interaction.subcols(mirrors.commands(), device.commands());
            let found = Calibration::new(system, index + 1, device, is_trusted, columns, context)?;
            let mut explained = measured.explained.subcols_mut(mirrors.commands(), found.device.commands());
            explained.copy_from(found.device.seen_by(&system.guides, context)?);
            let rest = found.remainder.seen_by(&system.guides, found.device.height, context)?;
            dense::add_matrix(explained, 1.0, rest.as_ref());
            mirrors.devices.push(found.device);
            measured.remainders.push(found.remainder);
            measured.noises.push(found.noise);
            measured.registrations.push(found.registration);
        }
        Ok(Self { measured: Some(Arc::new(measured)), ..mirrors })
    }

    /// The mirrors at the heights that they have in the same system at another pointing.
    pub fn pointed(mut self, system: &System) -> Self {
        for (device, now) in self.devices.iter_mut().zip(&system.mirrors) {
            device.height = now.height;
            device.mirror.iter_mut().for_each(|mirror| mirror.height = now.height);
        }
        self
    }

    /// Commands in all.
    pub fn commands(&self) -> usize {
        self.devices.iter().map(Device::commands).sum()
    }

    /// Where each mirror's commands are.
    pub fn ranges(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let next = |device: &Device| {
            end += device.commands();
            end - device.commands()..end
        };
        self.devices.iter().map(next).collect()
    }

    /// The mirrors. Measured ones have their fitted places, if those explain the matrix.
    pub fn devices(&self) -> &[Device] {
        &self.devices
    }

    /// Whether an interaction matrix was measured.
    pub fn is_measured(&self) -> bool {
        self.measured.is_some()
    }

    /// A mirror as the measured matrix shows it, if there is one and the mirror was described.
    pub fn registration(&self, mirror: usize) -> Option<&Registration> {
        self.measured.as_ref()?.registrations[mirror].as_ref()
    }

    /// The share of a mirror's measured power that no shape explains: noise, or stars that disagree.
    pub fn unexplained(&self, mirror: usize) -> f64 {
        self.measured.as_ref().map_or(0.0, |measured| measured.noises[mirror].share)
    }

    /// What each command adds to the probes' values, without their blind modes.
    pub(crate) fn seen_by(&self, probes: &[Probe], context: Context) -> Result<Matrix> {
        let values: usize = probes.iter().map(|probe| probe.sensor.values()).sum();
        context.reserve("the interaction matrix", 3.0 * values as f64 * self.commands() as f64)?;
        let mut matrix = Matrix::zeros(values, self.commands());
        for (mirror, commands) in self.ranges().into_iter().enumerate() {
            matrix.get_mut(.., commands).copy_from(self.one_seen_by(mirror, probes, context)?);
        }
        Ok(matrix)
    }

    fn one_seen_by(&self, mirror: usize, probes: &[Probe], context: Context) -> Result<Matrix> {
        let device = &self.devices[mirror];
        let mut matrix = device.seen_by(probes, context)?;
        if let Some(measured) = &self.measured {
            let rest = measured.remainders[mirror].seen_by(probes, device.height, context)?;
            dense::add_matrix(matrix.as_mut(), 1.0, rest.as_ref());
        }
        Ok(matrix)
    }

    /// The interaction matrix of the system's sensors, after a `shift` of them all across the pupil.
    ///
    /// A measured one is kept as it is, but for what that shift or another pointing changes.
    pub fn interaction(&self, system: &System, shift: Point, context: Context) -> Result<Matrix> {
        let guides: Vec<Probe> = system.guides.iter().map(|guide| shifted(guide, shift)).collect();
        let mut matrix = self.seen_by(&guides, context)?;
        if let Some(Measured { interaction, explained, .. }) = self.measured.as_deref() {
            dense::add_matrix(matrix.as_mut(), -1.0, explained.as_ref());
            dense::add_matrix(matrix.as_mut(), 1.0, interaction.as_ref());
        }
        Ok(matrix)
    }

    /// For each mirror, the singular values of its columns of an `interaction` matrix, as shares of the largest.
    pub fn singular_values(&self, system: &System, interaction: View) -> Result<Vec<Vec<f64>>> {
        self.ranges()
            .into_iter()
            .map(|commands| singular_values(system, interaction.get(.., commands)))
            .collect()
    }

    /// Their fit over the whole pupil in the system's directions. It spares strokes, and corrects tilt and focus
    /// if a star sees them, even where the system's errors leave them out.
    pub fn fit_for_loop(&self, system: &System, context: Context) -> Result<MirrorFit> {
        let blind = |Probe { sensor, .. }: &Probe| {
            if sensor.kind() == Kind::TipTilt { Modes::Piston } else { sensor.blind() }
        };
        let unseen = system.guides.iter().map(blind).min().unwrap_or(Modes::None).max(Modes::Piston);
        let whole = system.over_whole_pupil();
        let points = &whole.targets[0].sensor;
        let fitted = whole.with_points(&points.clone().blind_to(points.blind().min(unseen)));
        let is_whole = |device: &&Device| self.is_measured() || device.modes.is_some();
        let commands = self.devices.iter().filter(is_whole).map(Device::commands).sum::<usize>() as f64;
        let paths = (fitted.science_points() * (fitted.targets.len() + 4)) as f64 * commands;
        let what = format!("the fit of {} commands", self.commands());
        context.reserve(&what, paths + commands * commands + 2.0 * (self.commands() as f64).powi(2))?;
        let penalty = |(mirror, device): (usize, &Device)| match &self.measured {
            Some(measured) => measured.noises[mirror].added_to(device.penalty(PENALTY)),
            None => device.penalty(PENALTY),
        };
        // One mirror has nothing to work against, so its penalty costs next to nothing.
        let is_relaxable =
            self.devices.len() > 1 && Planner::new(&fitted, context).relaxing(self.commands()) == Form::Dense;
        let penalties: Vec<Penalty> =
            self.devices.iter().enumerate().map(|own| penalty(own).relaxable(is_relaxable)).collect();
        MirrorFit::of_responses(
            &fitted,
            &penalties,
            |target| self.response(target, context),
            context.beside(paths),
        )
    }

    /// Any mirrors' `fit`, with its commands put on these, and judged at the system's science points.
    pub fn driven_by(&self, fit: MirrorFit, system: &System, context: Context) -> Result<MirrorFit> {
        fit.judged_at(system, |target| self.response(target, context), context)
    }

    fn response(&self, target: &Probe, context: Context) -> Result<Paths> {
        let zonal: Option<Vec<_>> = self.devices.iter().map(Device::zonal).collect();
        let described = zonal.filter(|_| !self.is_measured());
        if let Some(paths) = described.and_then(|mirrors| Paths::separable(target, &mirrors)) {
            return Ok(paths);
        }
        if self.is_measured() || self.devices.iter().all(|device| device.modes.is_some()) {
            return Ok(self.seen_by(std::slice::from_ref(target), context)?.into());
        }
        let of_mirror = |mirror: usize| self.devices[mirror].response(target, context);
        let parts: Vec<Sparse> = (0..self.devices.len()).map(of_mirror).collect::<Result<_>>()?;
        let ranges = self.ranges();
        let row = |point: usize| {
            let entries = parts.iter().zip(&ranges);
            entries
                .flat_map(|(part, own)| part.row(point).map(|(command, path)| (own.start + command, path)))
                .collect()
        };
        Ok(Sparse::new(self.commands(), (0..target.sensor.values()).map(row)).into())
    }
}

/// The probe with its sensor moved across the pupil.
pub(crate) fn shifted(probe: &Probe, shift: Point) -> Probe {
    let Probe { sensor, source } = probe.clone();
    let moved = [0, 1].map(|axis| sensor.shift()[axis] + shift[axis]);
    let rotation = sensor.rotation();
    Probe { sensor: sensor.misaligned(rotation, moved), source }
}
