//! Draws ten seconds of CANARY's telemetry and measures the profile from it, without any file.

use altomo::{Data, Job, ProfileOptions, SimulateOptions, System};

fn main() -> altomo::Result<()> {
    let system = System::load("canary", &Default::default())?;
    let mut options = SimulateOptions::default();
    let mut job = Job::default();
    (options.frames, options.no_solve, job.keep_arrays) = (1500, true, true);
    let drawn = altomo::simulate(&system, &options, &job)?;

    let slopes = &drawn.arrays[0];
    let data = Data::array(&slopes.values, &slopes.shape);
    let profile = altomo::profile(&system, &data, &ProfileOptions::default(), &Job::default())?;
    println!("{profile}\nThe truth has an r0 of 0.1 m; the estimate is {:.3} m.", profile.r0_m);
    Ok(())
}
