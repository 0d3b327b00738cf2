//! `register`, for people.

use altomo_geometry::Point;
use altomo_monitor::{Code, GridPoints, flip_name};
use altomo_report::{Figure, Page, Series, Table, significant};
use altomo_system::System;

use super::parts::{metres, rims};
use super::summary::{Present, Summary, table};
use crate::{MirrorRegistration, Placement, RegisterResult, SensorRegistration};

/// More points would hide each other, so only some are drawn.
const MAX_POINTS: usize = 500;

fn with_error(value: f64, error: Option<f64>, decimals: usize) -> String {
    let error = error.filter(|&error| error > 0.0).map(|error| format!(" ± {error:.decimals$}"));
    // Adding zero leaves no minus sign on what rounds to zero.
    let value = (value * 10f64.powi(decimals as i32)).round() / 10f64.powi(decimals as i32) + 0.0;
    format!("{value:.decimals$}{}", error.unwrap_or_default())
}

fn anamorphosis(place: &Placement) -> String {
    with_error(place.anamorphosis, place.anamorphosis_error, 4)
}

fn cells(number: usize, place: &Placement, system: &System) -> Vec<String> {
    let decimals = (3.0 - system.file().telescope.diameter_m.log10().floor().min(0.0)) as usize;
    let shift = |axis: usize| {
        with_error(place.shift_m[axis], place.shift_m_error.map(|errors| errors[axis]), decimals)
    };
    vec![
        number.to_string(),
        flip_name(place.flip).into(),
        with_error(place.rotation_deg, place.rotation_deg_error, 2),
        shift(0),
        shift(1),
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
    let is_reread = result.findings.iter().any(|finding| finding.code == Code::Convention);
    let reading = is_reread.then(|| "The data are not stored as the system file says.".into());
    reading.into_iter().chain(sensors).chain(mirrors).collect::<Vec<_>>().join(" ")
}

fn sensor_table(result: &RegisterResult, system: &System) -> Option<Table> {
    result.reference_star?;
    let row = |(number, SensorRegistration { place, .. }): (usize, &SensorRegistration)| {
        let note = if place.rotation_deg_error.is_none() { "not fitted" } else { "" };
        [
            cells(number, place, system),
            vec![
                with_error(place.magnification, place.magnification_error, 4),
                anamorphosis(place),
                note.into(),
            ],
        ]
        .concat()
    };
    let headings = [
        "Guide star",
        "Flipped axis",
        "Rotation (°)",
        "Shift in x (m)",
        "Shift in y (m)",
        "Magnification",
        "Anamorphosis",
        "Note",
    ];
    Some(table(headings, (1..).zip(&result.sensors).map(row)))
}

fn mirror_table(result: &RegisterResult, system: &System) -> Option<Table> {
    let row = |(number, own): (usize, &MirrorRegistration)| {
        let shape = vec![
            significant(own.pitch_m, 4),
            anamorphosis(&own.place),
            significant(own.scale, 3),
            own.coupling.map_or("-".into(), |coupling| format!("{coupling:.2}")),
            format!("{:.1}%", 100.0 * own.explained),
        ];
        [cells(number, &own.place, system), shape].concat()
    };
    let headings = [
        "Mirror",
        "Flipped axis",
        "Rotation (°)",
        "Shift in x (m)",
        "Shift in y (m)",
        "Pitch (m)",
        "Anamorphosis",
        "Scale (nm/unit)",
        "Coupling",
        "Matrix explained",
    ];
    (!result.mirrors.is_empty()).then(|| table(headings, (1..).zip(&result.mirrors).map(row)))
}

/// A grid as stated and as found.
fn on_pupil(
    name: String,
    title: &str,
    GridPoints { stated, found }: &GridPoints,
    side: f64,
    system: &System,
) -> Figure {
    let stride = stated.len().div_ceil(MAX_POINTS);
    let some = |points: &[Point]| points.iter().copied().step_by(stride).collect::<Vec<_>>();
    let distance = |points: &[Point], index: usize| {
        (points[index][0] - points[index - 1][0]).hypot(points[index][1] - points[index - 1][1])
    };
    let row = (1..found.len()).take_while(|&index| distance(found, index) < 1.2 * distance(found, 1)).count();
    let chart = metres(title)
        .series(Series::squares("Stated", some(stated), 0.6 * side).colour(5))
        .series(Series::squares("Found", some(found), 0.3 * side).colour(1))
        .series(Series::line("First row, stated", stated[..=row].iter().copied()).colour(0).dashed())
        .series(Series::line("First row, found", found[..=row].iter().copied()).colour(7))
        .series(Series::markers("Its start", [found[0]]).colour(7))
        .series(rims(system));
    Figure::new(
        name,
        chart,
        "The lines join the points that come first in the data, and so show a large rotation or a mirror image.",
    )
}

impl Present for RegisterResult {
    fn summary(&self, system: &System) -> Summary {
        let field =
            self.field_rotation_deg_error.map(|error| with_error(self.field_rotation_deg, Some(error), 2));
        let advice = (!self.mends.is_empty())
            .then_some("With --out, the corrected system file is written as system.toml.");
        Summary::new(lead(self))
            .table(sensor_table(self, system))
            .table(mirror_table(self, system))
            .figure("Field rotation", field, "°")
            .figure(
                "Interaction matrix gain",
                self.interaction_gain.map(|gain| with_error(gain, self.interaction_gain_error, 2)),
                "",
            )
            .figure(
                "Loop delay",
                self.delay_frames.map(|delay| with_error(delay, self.delay_frames_error, 2)),
                "frames",
            )
            .figure("Verdict on the profile", self.profile.as_ref().map(|own| own.verdict.to_string()), "")
            .notes(&self.notes)
            .notes(advice)
    }

    fn illustrate(&self, system: &System, mut page: Page) -> Page {
        page = page.section("On the pupil");
        for (number, (own, guide)) in (1..).zip(self.sensors.iter().zip(&system.optics().guides)) {
            if own.place.rotation_deg_error.is_some() {
                let title = format!("The sensor of star {number}");
                page = page.figure(on_pupil(
                    format!("sensor-{number}"),
                    &title,
                    &own.points,
                    guide.sensor.pitch(),
                    system,
                ));
            }
        }
        for (number, own) in (1..).zip(&self.mirrors) {
            page = page.figure(on_pupil(
                format!("mirror-{number}"),
                &format!("Mirror {number}"),
                &own.points,
                own.pitch_m,
                system,
            ));
        }
        if self.mends.is_empty() { page } else { page.section("The corrected system file").code(&self.toml) }
    }
}
