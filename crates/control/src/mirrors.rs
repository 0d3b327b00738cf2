//! The response of any sensor to every mirror command.

use std::ops::Range;
use std::sync::Arc;

use altomo_geometry::{Kind, Modes, Point, Probe};
use altomo_numerics::{Context, Matrix, Result, Sparse, View, dense};
use altomo_tomography::{Form, MirrorFit, Paths, Planner, System};

use crate::calibration::{Calibration, check_duplicates, check_order, singular_values};
use crate::{CalibrationError, Device, Registration};

/// The penalty on strokes. It keeps the actuators outside the pupil, and the modes that nothing sees, to a
/// few times the others' stroke.
pub(crate) const PENALTY: f64 = 1e-3;

/// A telescope's mirrors, one after another, as described or as measured.
#[derive(Clone)]
pub struct Mirrors {
    devices: Vec<Device>,
    /// One for each mirror if they were measured, and else none.
    calibrations: Vec<Arc<Calibration>>,
    /// The measured interaction matrix, and the part of it that the calibrated influence functions explain.
    measured: Option<Arc<[Matrix; 2]>>,
}

impl Mirrors {
    /// Mirrors that are as described, with no measured interaction matrix.
    pub fn described(devices: Vec<Device>) -> Self {
        Self { devices, calibrations: vec![], measured: None }
    }

    /// Calibrates mirrors by a measured `interaction` matrix: the system's measurements by commands, all finite.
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
        let size = commands as f64;
        context.reserve("the mirrors' shapes", (7.0 * interaction.nrows() as f64 + 4.0 * size) * size)?;
        check_duplicates(interaction.as_ref())?;
        check_order(system, interaction.as_ref())?;
        let mut mirrors = Self::described(vec![]);
        for (index, (mut device, is_trusted)) in devices.into_iter().enumerate() {
            context.report("calibrating the mirrors", index, 0)?;
            let columns = interaction.subcols(mirrors.commands(), device.commands());
            let calibration = Calibration::new(system, index + 1, &mut device, is_trusted, columns, context)?;
            mirrors.devices.push(device);
            mirrors.calibrations.push(Arc::new(calibration));
        }
        let explained = mirrors.seen_by(&system.guides, context)?;
        Ok(Self { measured: Some(Arc::new([interaction, explained])), ..mirrors })
    }

    /// Moves the mirrors to their conjugate heights in `system`, which is the same telescope at another pointing.
    pub fn pointed(mut self, system: &System) -> Self {
        for (device, now) in self.devices.iter_mut().zip(&system.mirrors) {
            device.height = now.height;
            device.mirror.iter_mut().for_each(|mirror| mirror.height = now.height);
        }
        self
    }

    /// The total number of commands.
    pub fn commands(&self) -> usize {
        self.devices.iter().map(Device::commands).sum()
    }

    /// The largest size of each command. It is infinite where there is no limit.
    pub fn stroke_limits(&self) -> Vec<f64> {
        self.devices.iter().flat_map(|device| vec![device.stroke_limit; device.commands()]).collect()
    }

    /// The indices of each mirror's commands.
    pub fn ranges(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let next = |device: &Device| {
            end += device.commands();
            end - device.commands()..end
        };
        self.devices.iter().map(next).collect()
    }

    /// The individual mirrors. A measured one has its fitted registration, if that explains the matrix.
    pub fn devices(&self) -> &[Device] {
        &self.devices
    }

    /// Whether an interaction matrix was measured.
    pub fn is_measured(&self) -> bool {
        self.measured.is_some()
    }

    /// A mirror's fitted registration, if it has a description and the interaction matrix was measured.
    pub fn registration(&self, mirror: usize) -> Option<&Registration> {
        self.calibrations.get(mirror)?.registration.as_ref()
    }

    /// The share of a mirror's measured power that no shape explains: noise, or stars that disagree.
    pub fn unexplained(&self, mirror: usize) -> f64 {
        self.calibrations.get(mirror).map_or(0.0, |calibration| calibration.noise)
    }

    /// What each command adds to the probes' values, without their blind modes.
    pub(crate) fn seen_by(&self, probes: &[Probe], context: Context) -> Result<Matrix> {
        let values: usize = probes.iter().map(|probe| probe.sensor.values()).sum();
        context.reserve("the interaction matrix", 3.0 * values as f64 * self.commands() as f64)?;
        let mut matrix = Matrix::zeros(values, self.commands());
        for (mirror, (device, commands)) in self.devices.iter().zip(self.ranges()).enumerate() {
            let mut own = matrix.get_mut(.., commands);
            own.copy_from(device.seen_by(probes, context)?);
            if let Some(calibration) = self.calibrations.get(mirror) {
                dense::add_matrix(
                    own,
                    1.0,
                    calibration.remainder.seen_by(probes, device.height, context)?.as_ref(),
                );
            }
        }
        Ok(matrix)
    }

    /// The interaction matrix of the system's sensors, after a `shift` of them all across the pupil, in metres.
    ///
    /// A measured matrix is returned as it is, plus the modelled effect of that shift or of another pointing.
    pub fn interaction(&self, system: &System, shift: Point, context: Context) -> Result<Matrix> {
        let mut matrix = self.seen_by(&shifted_guides(system, shift), context)?;
        if let Some([interaction, explained]) = self.measured.as_deref() {
            dense::add_matrix(matrix.as_mut(), -1.0, explained.as_ref());
            dense::add_matrix(matrix.as_mut(), 1.0, interaction.as_ref());
        }
        Ok(matrix)
    }

    /// For each mirror, the singular values of its columns of an `interaction` matrix, as shares of the largest.
    pub fn singular_values(&self, system: &System, interaction: View) -> Result<Vec<Vec<f64>>> {
        let columns = self.ranges().into_iter().map(|commands| interaction.get(.., commands));
        columns.map(|columns| singular_values(system, columns)).collect()
    }

    /// The mirrors' fit over the whole pupil in the system's directions. It penalises stroke, and corrects tilt
    /// and focus if a star sees them, even where the system's errors leave them out.
    pub fn fit_for_loop(&self, system: &System, context: Context) -> Result<MirrorFit> {
        let whole = system.over_whole_pupil();
        let points = &whole.targets[0].sensor;
        let fitted = whole.with_points(&points.clone().blind_to(unseen_modes(system)));
        let is_dense = |device: &&Device| self.is_measured() || device.modes.is_some();
        let commands = self.devices.iter().filter(is_dense).map(Device::commands).sum::<usize>() as f64;
        let paths = (fitted.science_points() * (fitted.targets.len() + 4)) as f64 * commands;
        let what = format!("the fit of {} commands", self.commands());
        context.reserve(&what, paths + commands * commands + 2.0 * (self.commands() as f64).powi(2))?;
        // One mirror has nothing to work against, so its penalty costs next to nothing.
        let is_relaxable =
            self.devices.len() > 1 && Planner::new(&fitted, context).relaxing(self.commands()) == Form::Dense;
        let penalty = |(mirror, device): (usize, &Device)| match self.calibrations.get(mirror) {
            Some(calibration) => calibration.with_noise(device.penalty(PENALTY)).relaxable(is_relaxable),
            None => device.penalty(PENALTY).relaxable(is_relaxable),
        };
        let penalties = Vec::from_iter(self.devices.iter().enumerate().map(penalty));
        let response = |target: &Probe| self.response(target, context);
        MirrorFit::of_responses(&fitted, &penalties, response, context.beside(paths))
    }

    /// Applies the commands of another set of mirrors' `fit` to these mirrors, evaluated at the system's science points.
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
        let parts = self.devices.iter().map(|device| device.response(target, context));
        let parts: Vec<Sparse> = parts.collect::<Result<_>>()?;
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

/// The system's guides with every sensor shifted across the pupil, in metres.
pub(crate) fn shifted_guides(system: &System, shift: Point) -> Vec<Probe> {
    let shifted = |Probe { sensor, source }: &Probe| {
        let total = [0, 1].map(|axis| sensor.shift()[axis] + shift[axis]);
        Probe { sensor: sensor.clone().misaligned(sensor.rotation(), total), source: *source }
    };
    system.guides.iter().map(shifted).collect()
}

/// The modes that are left off the mirrors: those that no star sees and that the science field does not count.
pub(crate) fn unseen_modes(system: &System) -> Modes {
    let blind = |Probe { sensor, .. }: &Probe| {
        if sensor.kind() == Kind::TipTilt { Modes::Piston } else { sensor.blind() }
    };
    let unseen = system.guides.iter().map(blind).min().unwrap_or(Modes::None).max(Modes::Piston);
    unseen.min(system.targets[0].sensor.blind())
}
