//! What the rows and columns of `reconstructor`'s arrays are, in words.

use altomo_system::{Flaws, System};
use altomo_tomography as tomography;

pub(super) fn layout(
    system: &System,
    flaws: &Flaws,
    has_mirrors: bool,
    mean: bool,
    is_applied: bool,
) -> Vec<String> {
    let optics = &system.optics();
    let across = system.file().science.samples;
    let ([waves, commands], axis) = if is_applied {
        (["wavefronts", "commands"], "columns")
    } else {
        (["reconstructor", "control"], "rows")
    };
    let directions = if mean {
        "for the weighted mean over the field".into()
    } else if optics.targets.len() == 1 {
        "in the science direction".into()
    } else {
        format!("for each of the {} science directions in turn", optics.targets.len())
    };
    let mut layout = vec![format!(
        "The {axis} of `{waves}` are the wavefront in nm of path, {directions}: the {} points inside the pupil of a grid of {across} x {across} from -D/2 to D/2, row by row (see `science_mask`).",
        optics.science_points()
    )];
    let mut masks = system.file().mirrors.iter().filter_map(|mirror| mirror.mask.as_ref());
    let is_indexed = masks.any(|mask| mask.places.is_some());
    let order = if is_indexed { "in the order of its index map, or else row by row" } else { "row by row" };
    let modes = if system.file().mirrors.iter().any(|mirror| mirror.modes.is_some()) {
        "modes, if it has `modes`, or else its "
    } else {
        ""
    };
    let order = match optics.mirrors.is_empty() {
        true => "in the order of the interaction matrix's columns".into(),
        false => {
            format!("mirror after mirror, and each one's {modes}actuators {order} (see `mirror_1_mask`)")
        }
    };
    layout.extend(has_mirrors.then(|| {
        format!("The {axis} of `{commands}` are the commands that cancel the turbulence: {order}.")
    }));
    let spans = tomography::ranges(&optics.guides)
        .into_iter()
        .enumerate()
        .map(|(star, range)| format!("star {} in {} to {}", star + 1, range.start, range.end - 1));
    layout.push(match is_applied {
        true => "The rows are the frames.".into(),
        false => format!("The columns take one frame of open-loop measurements in your telemetry's own units and order: {}. The matrices already include the unit conversion and each sensor's measured gain.", spans.collect::<Vec<_>>().join(", ")),
    });
    if !flaws.dead_values.is_empty() {
        let count: usize = flaws.dead_values.iter().map(|[start, end]| end - start).sum();
        let stars =
            Vec::from_iter(flaws.excluded_stars.iter().map(|star| format!("star {star}"))).join(" and ");
        let among = if stars.is_empty() { String::new() } else { format!(", all of {stars} among them") };
        layout
            .push(format!("The profile found {count} measurements dead or faulty{among}. They are ignored."));
    }
    if let Some(control) = system.file().control.as_ref().filter(|_| system.has_filter()) {
        let delay = control.delay_frames;
        layout.push(format!("Row t is the Kalman filter's prediction for frame t + {delay}, from all frames up to t. It starts with no knowledge, so the first rows are less accurate."));
    }
    if let Some(ages) = system.file().control.as_ref().and_then(|control| control.history_frames.as_ref()) {
        layout.push(match is_applied {
            true => format!("Each is made from the frames {ages:?} rows back, which are zero before the first. It is a prediction, for the law's delay and before its gain."),
            false => format!("Those columns repeat for each of the frames that are {ages:?} steps old. The matrices predict, for the law's gain and delay, and for no others."),
        });
    }
    layout
}
