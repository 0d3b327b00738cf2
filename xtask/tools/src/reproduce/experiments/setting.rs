//! The asterism, the pupil's sampling and the two profiles.

use altomo_geometry::ARCSEC;
use altomo_report::{Axis, Chart, Figure, Series};
use altomo_tomography::System;
use altomo_turbulence::Profile;
use anyhow::Result;

use super::many_layers;
use crate::reproduce::charts::BLACK;
use crate::reproduce::findings::Findings;
use crate::reproduce::scale::Scale;
use crate::reproduce::trials::directions;

pub fn run(scale: &Scale) -> Result<Findings> {
    let system = scale.system(&[])?;
    let profiles = [("9 layers", &system.profile), ("35 layers", &many_layers::system(scale)?.profile)];
    let method = format!(
        "A {} m telescope measures the wavefronts of {} natural stars. Our values for what the paper leaves \
         out are an r0 of {:.3} m at 500 nm, an outer scale of {} m, {:.0} nm of noise at each point, and \
         science at {:.0} nm. The true layers are drawn on screens much finer than the solver's grid. We \
         found no public table of the paper's 40-layer profile, so ESO's 35-layer median stands in for it, \
         with the same r0.",
        system.finest().pupil().diameter,
        system.guides.len(),
        system.turbulence.r0,
        system.turbulence.outer_scale,
        system.noise[0] * 1e9,
        system.wavelength * 1e9,
    );
    let figures = vec![
        Figure::new(
            "1-pupil",
            pupil(&system),
            format!("Each star is measured at {} points.", system.finest().values()),
        ),
        Figure::new("1-asterism", asterism(&system), "Two of the science directions fall on stars."),
        Figure::new(
            "1-density",
            by_height("Density of turbulence", Axis::new("Fraction per km").log(), profiles, densities),
            "Each layer's fraction over the thickness of the atmosphere that is nearest to it.",
        ),
        Figure::new(
            "1-cumulative",
            by_height(
                "Turbulence up to each height",
                Axis::new("Fraction").range(0.0, 1.0),
                profiles,
                cumulative,
            ),
            "In both profiles most of the turbulence is in the first kilometre.",
        ),
    ];
    Ok(Findings { method, figures, ..Findings::default() })
}

fn pupil(system: &System) -> Chart {
    let sensor = system.finest();
    Chart::new("The pupil's sampling", Axis::new("x (m)"), Axis::new("y (m)"))
        .series(Series::squares(
            "Wavefront points",
            sensor.mask().cells().iter().map(|&cell| sensor.centre(cell)),
            sensor.pitch(),
        ))
        .series(Series::circles("Pupil", [([0.0; 2], sensor.pupil().diameter / 2.0)]).colour(BLACK))
        .equal_aspect()
}

fn asterism(system: &System) -> Chart {
    let stars = system.guides.iter().map(|guide| (guide.source.direction.map(|angle| angle / ARCSEC), 6.0));
    Chart::new("The asterism", Axis::new("x (arcsec)"), Axis::new("y (arcsec)"))
        .series(Series::markers("Science directions", directions(system)))
        .series(Series::circles("Guide stars", stars))
        .equal_aspect()
}

fn by_height(
    title: &str,
    axis: Axis,
    profiles: [(&str, &Profile); 2],
    values: fn(&Profile) -> Vec<f64>,
) -> Chart {
    profiles.into_iter().fold(
        Chart::new(title, Axis::new("Height (km)").log(), axis),
        |chart, (name, profile)| {
            let points = profile
                .heights()
                .into_iter()
                .zip(values(profile))
                .map(|(height, value)| [height / 1e3, value]);
            chart.series(Series::line_markers(name, points))
        },
    )
}

/// The lowest interval starts at the ground, and the highest is symmetric about its layer.
fn densities(profile: &Profile) -> Vec<f64> {
    let heights = profile.heights();
    let density = |(layer, fraction): (usize, f64)| {
        let bottom = if layer == 0 { 0.0 } else { heights[layer - 1].midpoint(heights[layer]) };
        let top = heights
            .get(layer + 1)
            .map_or(2.0 * heights[layer] - bottom, |above| above.midpoint(heights[layer]));
        1e3 * fraction / (top - bottom)
    };
    profile.fractions().into_iter().enumerate().map(density).collect()
}

fn cumulative(profile: &Profile) -> Vec<f64> {
    let fractions = profile.fractions();
    (1..=fractions.len()).map(|layers| fractions[..layers].iter().sum()).collect()
}
