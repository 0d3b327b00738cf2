//! What is budgeted: a true telescope and atmosphere, and the controller that is used on them.

use altomo_control::{Controller, Law, Plant, Servo};
use altomo_numerics::Context;
use altomo_system::plant::{borrowed_winds, guessed_winds};
use altomo_system::units::NANOMETRE;
use altomo_system::{
    Assumptions, Flaws, Result, Series, System, given_controller, option, require, true_system,
};
use altomo_tomography::{self as tomography, Budget, Effort};

use super::options::BudgetOptions;
use crate::workspace::Workspace;

pub(super) struct Case<'a> {
    /// The system as it truly is, and the one that the matrix is made for.
    pub real: &'a System,
    pub system: &'a System,
    pub options: &'a BudgetOptions,
    /// The real telescope under the system's law, and the telescope that the matrix is made for if that is another.
    pub plant: Plant,
    pub mistaken: Option<Plant>,
    /// The plant with its Kalman filter, if it has one. `plant` then has the best matrix, with no servo lag.
    pub filtered: Option<Plant>,
    pub series: Option<Series<'a>>,
    /// The true atmosphere and sensors, and any other that the matrix assumes.
    pub truth: Assumptions,
    pub model: Option<Assumptions>,
    /// The measurements that neither `truth` nor `model` marks as faulty.
    pub values: Vec<usize>,
    pub budget: Budget,
}

impl<'a> Case<'a> {
    /// For a matrix that is made for the `system`, on that or on another that is `real`.
    pub fn new(
        system: &'a System,
        real: Option<&'a System>,
        options: &'a BudgetOptions,
        workspace: &mut Workspace,
    ) -> Result<Self> {
        let context = workspace.context;
        options.check_for_filter(system)?;
        let own = system.plant(&mut workspace.warnings, context)?;
        system.require_mirror(&own)?;
        system.require_stable(own.servo())?;
        let (plant, mistaken) = match real {
            Some(real) => (true_system::plant(real, &own, &mut workspace.warnings, context)?, Some(own)),
            None => (own, None),
        };
        let real = real.unwrap_or(system);
        let series = Series::read(real, options.profiles.as_deref(), &mut workspace.warnings)?;
        let stated = Assumptions::announced(real, &mut workspace.warnings);
        let mut truth = series.as_ref().map_or(stated, |series| series.mean.clone());
        let has_own_layers =
            system.file().control.as_ref().is_some_and(|control| control.layer_heights_m.is_some());
        let model = match options.model.as_deref() {
            _ if options.matrix.is_some() => None,
            None if mistaken.is_none() => {
                has_own_layers.then(|| truth.clone().on_matrix_layers(system)).transpose()?
            }
            path => Some(Assumptions::read(system, path, &mut workspace.warnings)?),
        };
        let guides = &system.optics().guides;
        let flaws = [&truth.flaws, &model.as_ref().unwrap_or(&truth).flaws];
        truth.flaws = Flaws::leaving(&Flaws::values_left(flaws, guides), guides);
        let values = truth.values(real)?;
        let borrowed = model.as_ref().and_then(|model| borrowed_winds(&plant, &model.profile));
        workspace.warnings.extend(borrowed.or(guessed_winds(&plant, &truth.profile)));
        let filtered = plant.has_filter().then(|| plant.clone());
        let instant =
            |servo: &Servo| Servo { law: Law::new(1.0, 0.0), predicts: false, is_kalman: false, ..*servo };
        let plant = if plant.has_filter() { plant.with_servo(plant.servo().map(instant)) } else { plant };
        let looped = plant.in_loop(&truth.optics(real), &values);
        let choose = if options.quick { Effort::for_quick } else { Effort::for_total };
        let usual = || choose(&looped, plant.commands(), plant.field().targets.len(), context);
        let effort = options.monte_carlo.map_or_else(usual, Effort::MonteCarlo);
        let has_plain_mirrors = plant.mirrors().is_none_or(|mirrors| !mirrors.is_measured())
            && system.file().mirrors.iter().all(|mirror| mirror.modes.is_none());
        require(effort != Effort::Fourier || has_plain_mirrors, || {
            option("quick").then(" knows large mirrors only by their pitch, not by `modes` or a measured `interaction`; leave it out")
        })?;
        let budget = Budget::new(looped, effort).quick(options.quick);
        Ok(Self { real, system, options, plant, mistaken, filtered, series, truth, model, values, budget })
    }

    pub fn is_fourier(&self) -> bool {
        self.budget.effort() == Effort::Fourier
    }

    /// The budget of a plant's controllers under an atmosphere: by the Fourier model if this case's own is.
    pub fn budget_of(&self, plant: &Plant, truth: &tomography::System, context: Context) -> Budget {
        match self.is_fourier() {
            true => Budget::new(plant.in_loop(truth, &self.values), Effort::Fourier),
            false => plant.budget(truth, &self.values, context),
        }
    }

    pub fn servo(&self) -> Option<&Servo> {
        self.plant.servo()
    }

    /// The real telescope's controller for an atmosphere.
    pub fn controller(&self, atmosphere: &Assumptions) -> Controller<'_> {
        Controller::new(&self.plant, atmosphere.model(self.real, &self.values))
    }

    /// The controller that is used, if it is not the real telescope's own for the true atmosphere.
    pub fn actual(&self, workspace: &mut Workspace) -> Result<Option<Controller<'_>>> {
        let plant = self.mistaken.as_ref().unwrap_or(&self.plant);
        let Some(path) = &self.options.matrix else {
            let controller =
                |model: &Assumptions| Controller::new(plant, model.model(self.system, &self.values));
            return Ok(self.model.as_ref().map(controller));
        };
        let Workspace { warnings, context, .. } = workspace;
        given_controller(self.system, plant, path, &self.truth, warnings, *context).map(Some)
    }

    /// The images' wavelengths, in metres.
    pub fn wavelengths(&self) -> Vec<f64> {
        self.options.wavelengths_nm(self.real).iter().map(|wavelength| wavelength * NANOMETRE).collect()
    }
}
