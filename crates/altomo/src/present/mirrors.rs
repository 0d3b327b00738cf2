//! The mirrors of a loop, for people.

use altomo_geometry::Point;
use altomo_report::{Axis, Chart, Figure, Heatmap, Page, Series, significant};

use super::parts::from_zero;
use super::summary::{Column, column};
use crate::commands::mirrors::{MIN_SEEN, MirrorSummary};

/// Singular values are drawn down to this share of the largest.
const MIN_SHOWN: f64 = 1e-4;

pub(super) fn mirror_table(mirrors: &[MirrorSummary]) -> [Column; 5] {
    let each = |heading, cell: fn(&MirrorSummary) -> String| column(heading, mirrors.iter().map(cell));
    [
        column("Mirror", 1..=mirrors.len()),
        each("Commands", |own| own.commands.to_string()),
        column("Modes sensed", mirrors.iter().filter_map(|own| own.seen_modes)),
        each("Stroke (rms, command units)", |own| significant(own.stroke_rms, 3)),
        each("Largest actuator rms (command units)", |own| significant(own.most_stroke_rms, 3)),
    ]
}

/// The unit of a [`mirror_table`]'s strokes.
pub(super) fn stroke_legend(mirrors: &[MirrorSummary]) -> Option<&'static str> {
    (!mirrors.is_empty()).then_some(
        "A command unit is that of any measured interaction matrix. Otherwise it is the mirror's `scale`, by default \
         1 nm of wavefront (not of surface). Strokes include any tip-tilt that the mirror corrects.",
    )
}

/// A value for each command: at its actuator if the mirror has a grid, and else by its number.
pub(super) fn command_figure(
    name: String,
    title: &str,
    label: &str,
    values: &[f64],
    positions: Option<&[Point]>,
    caption: &str,
) -> Figure {
    let Some(positions) = positions else {
        let points = values.iter().enumerate().map(|(command, &value)| [command as f64, value]);
        let chart = Chart::new(title, Axis::new("Command").integers(), Axis::new(label));
        return Figure::new(name, chart.series(Series::bars("", points)), caption);
    };
    let [x, y] = ["x (m)", "y (m)"].map(Axis::new);
    let map = Heatmap::scattered(title, x, y, positions.iter().copied(), values.iter().copied(), label)
        .equal_aspect();
    Figure::new(name, if values.iter().any(|&value| value < 0.0) { map.diverging() } else { map }, caption)
}

/// Each mirror's stroke, and the conditioning of them all.
pub(super) fn stroke_and_conditioning(mirrors: &[MirrorSummary], mut page: Page) -> Page {
    if mirrors.is_empty() {
        return page;
    }
    page = page.section("Stroke and conditioning");
    let mut chart = Chart::new(
        "Singular values of the interaction matrix",
        from_zero("Mode").integers(),
        Axis::new("Share of the largest").log(),
    );
    for (number, mirror) in (1..).zip(mirrors) {
        let title = format!("Stroke of mirror {number}");
        let caption = "The rms of each command, in the mirror's own units.";
        let name = format!("stroke-{number}");
        let positions = mirror.positions.as_deref();
        page = page.figure(command_figure(
            name,
            &title,
            "Command, rms",
            &mirror.command_rms,
            positions,
            caption,
        ));
        let shown = mirror.singular_values.iter().take_while(|&&value| value > MIN_SHOWN);
        chart = chart.series(Series::line(
            format!("Mirror {number}"),
            (1..).zip(shown).map(|(mode, &value)| [f64::from(mode), value]),
        ));
    }
    if mirrors.iter().all(|mirror| mirror.seen_modes.is_none()) {
        return page;
    }
    let caption = "How well the sensors see each mirror's modes. Those under a hundredth count as unseen, and a penalty on stroke holds them.";
    page.figure(Figure::new("conditioning", chart.guide_y(MIN_SEEN, "Seen"), caption))
}
