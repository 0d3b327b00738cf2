//! `register`, for people.

use altomo_geometry::Point;
use altomo_monitor::{Code, GridPoints, flip_name};
use altomo_report::{Chart, Figure, Page, Series, significant};
use altomo_system::System;

use super::parts::{metres, rims};
use super::summary::{Column, Present, Summary, column};
use crate::{MirrorRegistration, Placement, RegisterResult};

/// More points would hide each other, so only some are drawn.
const MAX_POINTS: usize = 500;

fn with_error(value: f64, error: Option<f64>, decimals: usize) -> String {
    let error = error.filter(|&error| error > 0.0).map(|error| format!(" ± {error:.decimals$}"));
    // Adding zero leaves no minus sign on what rounds to zero.
    let value = (value * 10f64.powi(decimals as i32)).round() / 10f64.powi(decimals as i32) + 0.0;
    format!("{value:.decimals$}{}", error.unwrap_or_default())
}

/// A table of the registration of sensors or mirrors. `sizes` is the column of their magnifications or pitches.
fn registration_table(name: &str, grids: &[Placement], sizes: Column, system: &System) -> Vec<Column> {
    let each = |heading, cell: &dyn Fn(&Placement) -> String| column(heading, grids.iter().map(cell));
    let decimals = (3.0 - system.file().telescope.diameter_m.log10().floor().min(0.0)) as usize;
    let shift = |own: &Placement, axis: usize| {
        with_error(own.shift_m[axis], own.shift_m_error.map(|errors| errors[axis]), decimals)
    };
    vec![
        column(name, 1..=grids.len()),
        each("Flipped axis", &|own| own.flip.map_or("none", |_| flip_name(own.flip)).into()),
        each("Rotation (°)", &|own| with_error(own.rotation_deg, own.rotation_deg_error, 2)),
        each("Shift in x (m)", &|own| shift(own, 0)),
        each("Shift in y (m)", &|own| shift(own, 1)),
        sizes,
        each("Anamorphosis", &|own| with_error(own.anamorphosis, own.anamorphosis_error, 4)),
    ]
}

fn lead(result: &RegisterResult) -> String {
    let furthest = |moved: Vec<f64>| (1..).zip(moved).max_by(|a: &(usize, f64), b| a.1.total_cmp(&b.1));
    let sensors = result
        .reference_star
        .and_then(|_| furthest(result.sensors.iter().map(|own| own.moved_samples).collect()));
    let is_moved = result.mends.iter().any(|fix| fix.starts_with("star") && fix.contains("rotation_deg"));
    let sensors = sensors.map(|(star, samples)| match is_moved {
            true => format!("The sensors are up to {samples:.2} subapertures from where the system file has them. That of star {star} is the furthest."),
            false => "The sensors are where the system file has them, as far as these data can tell.".into(),
        });
    let mirrors =
        furthest(result.mirrors.iter().map(|own| own.moved_pitches).collect()).map(|(mirror, pitches)| {
            match pitches < 0.005 {
                true => "The mirrors are where the system file has them.".into(),
                false => format!(
                    "Mirror {mirror} has actuators {pitches:.2} pitches from where the system file has them."
                ),
            }
        });
    let has_other_convention = result.findings.iter().any(|finding| finding.code == Code::Convention);
    let convention = has_other_convention.then(|| "The data's order, axes or signs are not as the system file says; the warnings give the correction. The rest of this summary is what remains after it.".into());
    convention.into_iter().chain(sensors).chain(mirrors).collect::<Vec<_>>().join(" ")
}

fn sensor_table(result: &RegisterResult, system: &System) -> Vec<Column> {
    let fitted = result.sensors.iter().filter(|_| result.reference_star.is_some());
    let grids = Vec::from_iter(fitted.map(|own| own.place));
    let sizes = grids.iter().map(|own| with_error(own.magnification, own.magnification_error, 4));
    let notes = grids.iter().map(|own| if own.rotation_deg_error.is_none() { "not fitted" } else { "" });
    let mut columns = registration_table("Guide star", &grids, column("Magnification", sizes), system);
    columns.push(column("Note", notes));
    columns
}

fn mirror_table(mirrors: &[MirrorRegistration], system: &System) -> Vec<Column> {
    let each = |heading, cell: fn(&MirrorRegistration) -> String| column(heading, mirrors.iter().map(cell));
    let grids = Vec::from_iter(mirrors.iter().map(|own| own.place));
    let pitches = each("Pitch (m)", |own| significant(own.pitch_m, 4));
    let mut columns = registration_table("Mirror", &grids, pitches, system);
    columns.extend([
        each("Scale (nm/unit)", |own| significant(own.scale, 3)),
        each("Coupling", |own| own.coupling.map_or("-".into(), |coupling| format!("{coupling:.2}"))),
        each("Matrix variance explained", |own| format!("{:.1}%", 100.0 * own.explained)),
    ]);
    columns
}

/// A grid as stated and as found.
fn on_pupil(title: &str, GridPoints { stated, found }: &GridPoints, side: f64, system: &System) -> Chart {
    let stride = stated.len().div_ceil(MAX_POINTS);
    let some = |points: &[Point]| points.iter().copied().step_by(stride).collect::<Vec<_>>();
    let distance = |points: &[Point], index: usize| {
        (points[index][0] - points[index - 1][0]).hypot(points[index][1] - points[index - 1][1])
    };
    let row = (1..found.len()).take_while(|&index| distance(found, index) < 1.2 * distance(found, 1)).count();
    metres(title)
        .series(Series::squares("Stated", some(stated), 0.6 * side).colour(5))
        .series(Series::squares("Found", some(found), 0.3 * side).colour(1))
        .series(Series::line("First row, stated", stated[..=row].iter().copied()).colour(0).dashed())
        .series(Series::line("First row, found", found[..=row].iter().copied()).colour(7))
        .series(Series::markers("Its start", [found[0]]).colour(7))
        .series(rims(system))
}

/// Says which of the loop's keys are among the `fixes`.
fn loop_note(fixes: &[String]) -> String {
    let outcome = |key: &str| match fixes.iter().any(|fix| fix.contains(key)) {
        true => "is corrected in the [loop] and [control] tables",
        false => "agrees with the system file, and is left as it is",
    };
    format!("The gain {}. The delay {}.", outcome("interaction_gain"), outcome("delay_frames"))
}

impl Present for RegisterResult {
    fn summary(&self, system: &System) -> Summary {
        let field =
            self.field_rotation_deg_error.map(|error| with_error(self.field_rotation_deg, Some(error), 2));
        let gain = self.interaction_gain.map(|gain| with_error(gain, self.interaction_gain_error, 2));
        let delay = self.delay_frames.map(|delay| with_error(delay, self.delay_frames_error, 2));
        let advice = (!self.mends.is_empty())
            .then_some("With --out, the corrected system file is written as system.toml.");
        Summary::new(lead(self))
            .table(sensor_table(self, system))
            .table(mirror_table(&self.mirrors, system))
            .figure("Field rotation", field, "°")
            .figure("Interaction matrix gain", gain, "(on-sky response over the matrix's)")
            .figure("Loop delay", delay, "frames")
            .figure("Verdict on the profile", self.profile.as_ref().map(|own| own.verdict.to_string()), "")
            .notes(self.delay_frames.map(|_| loop_note(&self.mends)))
            .notes(&self.notes)
            .notes(advice)
    }

    fn illustrate(&self, system: &System, mut page: Page) -> Page {
        let caption = "The lines join the points that come first in the data, and so show a large rotation or a mirror image.";
        page = page.section("On the pupil");
        for (number, (own, guide)) in (1..).zip(self.sensors.iter().zip(&system.optics().guides)) {
            if own.place.rotation_deg_error.is_some() {
                let title = format!("The sensor of star {number}");
                let chart = on_pupil(&title, &own.points, guide.sensor.pitch(), system);
                page = page.figure(Figure::new(format!("sensor-{number}"), chart, caption));
            }
        }
        for (number, own) in (1..).zip(&self.mirrors) {
            let chart = on_pupil(&format!("Mirror {number}"), &own.points, own.pitch_m, system);
            page = page.figure(Figure::new(format!("mirror-{number}"), chart, caption));
        }
        if self.mends.is_empty() { page } else { page.section("The corrected system file").code(&self.toml) }
    }
}
