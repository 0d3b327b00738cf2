//! Spoils a simulated record, and shows what screening leaves out.

use altomo::{Job, SimulateOptions, System};
use altomo_numerics::Context;
use altomo_telemetry::{Counts, Fault, Piece, Record, Survey};

const SYSTEM: &str = "
telescope = { diameter_m = 4 }
atmosphere = { r0_m = 0.15, heights_m = [0, 8000], fractions = [0.7, 0.3] }
sensor = { kind = 'slopes', samples = 8, noise_arcsec = 0.05 }
star = [{ x_arcsec = 15, y_arcsec = 0 }, { x_arcsec = -15, y_arcsec = 0 }]
";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let system = System::from_toml(SYSTEM, ".", &Default::default())?;
    let mut options = SimulateOptions::default();
    options.frames = 500;
    options.no_solve = true;
    let mut job = Job::default();
    job.keep_arrays = true;
    let mut slopes = altomo::simulate(&system, &options, &job)?.arrays.remove(0).values;
    let width = system.measurements();
    slopes[100 * width..101 * width].iter_mut().for_each(|slope| *slope *= 50.0);
    slopes.iter_mut().step_by(97).for_each(|slope| *slope = f64::NAN);

    let context = Context::default();
    let record = Record::open(system.instrument(), &[Piece::Memory(&slopes, vec![500, width])], context)?;
    let screen = Survey::new(&record, record.frames(), context)?.screen(&[])?;
    let mut counts = vec![Counts::default(); screen.stars().len()];
    record.read(record.frames(), context, |block| {
        let clean = screen.clean(&block, &mut counts);
        println!("{} clean frames, from number {:?}", clean.frames.ncols(), clean.numbers.first());
        Ok::<(), Fault>(())
    })?;
    println!("Frames left out: {:?}", screen.rejected());
    counts.iter().zip(1..).for_each(|(own, star)| println!("Star {star} lost {} values", own.missing));
    Ok(())
}
