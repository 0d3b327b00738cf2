//! Which journals a run takes for its own.

use std::path::Path;

use altomo::{Data, Job, Outcome, RunOptions, RunResult, SimulateOptions, System};

const SYSTEM: &str = "
telescope = { diameter_m = 2.4 }
atmosphere = { r0_m = 0.12, heights_m = [0, 3600], fractions = [0.6, 0.4] }
sensor = { kind = 'slopes', samples = 4, noise_arcsec = 0.03 }
star = [{ x_arcsec = 20, y_arcsec = 0 }, { x_arcsec = -10, y_arcsec = 17 }]
mirror = [{ range_m = 4000, actuators = 5, pitch_m = 0.8 }]
";

fn run(system: &System, slopes: &[f64], out: &Path) -> altomo::Result<Outcome<RunResult>> {
    let mut options = RunOptions::default();
    options.layers = 1;
    options.window = Some(altomo::WindowLength::Frames(600));
    let mut job = Job::default();
    job.out = Some(out.to_owned());
    altomo::run(system, &Data::array(slopes, &[600, system.measurements()]), &options, &job)
}

#[test]
fn a_journal_is_known_by_what_its_system_and_options_mean() {
    let system = System::from_toml(SYSTEM, ".", &Default::default()).unwrap();
    let mut options = SimulateOptions::default();
    options.frames = 600;
    options.no_solve = true;
    let mut job = Job::default();
    job.keep_arrays = true;
    let slopes = altomo::simulate(&system, &options, &job).unwrap().arrays.remove(0).values;
    let out = tempfile::tempdir().unwrap();
    assert!(run(&system, &slopes, out.path()).unwrap().windows[0].is_published);

    let path = out.path().join("journal/run.json");
    let stored = std::fs::read_to_string(&path).unwrap();
    let resumes_with = |old: &str, new: &str| {
        assert!(stored.contains(old), "{old}");
        std::fs::write(&path, stored.replace(old, new)).unwrap();
        let refusal = run(&system, &slopes, out.path()).err().map(|error| error.to_string());
        assert!(refusal.iter().all(|words| words.contains("another system")), "{refusal:?}");
        refusal.is_none()
    };
    assert!(resumes_with("range_m = 4000.0", "height_m = 4000"));
    assert!(resumes_with("obscuration = 0.0", ""));
    assert!(resumes_with(",\"dome\":false", ""));
    assert!(!resumes_with("range_m = 4000.0", "height_m = 4500"));
    assert!(!resumes_with("obscuration = 0.0", "obscuration = 0.1"));
    assert!(!resumes_with("obscuration = 0.0", "no_such_key = 0.0"));
    assert!(!resumes_with("\"dome\":false", "\"dome\":true"));
}
