//! Loads a preset, and prints the error that its minimum-variance controller leaves.

use altomo_control::Controller;
use altomo_numerics::Context;
use altomo_system::units::rms_nm;
use altomo_system::{Assumptions, System, Warnings};

fn main() -> altomo_system::Result<()> {
    let context = Context::default();
    let system = System::load("canary", &Default::default())?;
    let plant = system.plant(&mut Warnings::default(), context)?;
    let assumptions = Assumptions::of(&system);
    let values = assumptions.values(&system)?;
    let budget = plant.budget(system.optics(), &values, context);
    let errors = Controller::new(&plant, assumptions.model(&system, &values)).errors(&budget, context)?;
    println!("The controller leaves {:.0} nm.", rms_nm(errors.mean));
    Ok(())
}
