//! The sensors' fitted registration, and the overrides and findings that follow from it.

use altomo_geometry::{Anchored, Displacement};
use altomo_system::{Result, System};

use super::revision::{Revision, anamorphosis_fix};
use super::{Placement, RegisterResult, SensorRegistration};
use crate::fix::{Table, rounded};
use crate::{Code, Finding, Verdict};

/// With a larger error bar at the rim, in subapertures, a fit is too rough to cure a misregistration.
const ROUGH_SUBAPERTURES: f64 = 0.1;
/// Heights that move by more metres are worth a warning.
const NOTABLE_LOWERING: f64 = 300.0;

#[derive(Clone, Copy)]
pub(super) enum FittedTo {
    Interaction,
    /// With how far the shifts lower every height, if the lowest turbulence had to fix that.
    Telemetry(Option<f64>),
}

pub(super) struct SensorFit {
    /// The stars that took part, counted from 0.
    pub stars: Vec<usize>,
    pub sensors: Anchored,
    /// How far the stars must be rotated, and its error bar, if that is significant.
    pub field_rotation: Option<[f64; 2]>,
    pub fitted_to: FittedTo,
}

impl SensorFit {
    /// Overrides the sensors that are significantly misregistered, and gives every sensor's registration.
    pub fn apply_to(&self, revision: &mut Revision) -> Result<RegisterResult> {
        let system = revision.system.clone();
        let mut result = revision.result();
        let Anchored { found, errors, significant, .. } = &self.sensors;
        let mut fixes = vec![];
        for (own, &star) in self.stars.iter().enumerate() {
            let entry = &system.file().stars[star];
            let place = Placement::of(entry).moved(found[own], errors[own]);
            result.sensors[star] = SensorRegistration::new(revision.stated, star, place);
            // Rotated sensors are slower to work with, so noise alone should not rotate them.
            if significant[own] != Displacement::default() {
                let table = Table::Star(star);
                let place = Placement::of(entry).moved(significant[own], errors[own]);
                fixes.extend(revision.registration_fixes(table, &place));
                fixes.push(table.set("magnification", rounded(place.magnification, 5)));
                fixes.extend(anamorphosis_fix(table, &place, entry.anamorphosis));
            }
        }
        if let Some([angle, error]) = self.field_rotation {
            result.field_rotation_deg += angle.to_degrees();
            result.field_rotation_deg_error = Some(error.to_degrees());
            fixes.push(Table::Telescope.set("field_rotation_deg", rounded(result.field_rotation_deg, 3)));
        }
        revision.apply(fixes)?;
        let stays = significant.iter().position(|own| *own == Displacement::default());
        result.reference_star = Some(self.stars[stays.unwrap_or(0)] + 1);
        result.notes.push(self.note());
        result.findings.extend(self.findings(&system));
        Ok(result)
    }

    fn note(&self) -> String {
        let FittedTo::Telemetry(lowering) = self.fitted_to else {
            return "The interaction matrix registers the sensors against the ground mirror. Those that agree with that \
                    mirror as it is described are the reference. If none does, the majority is."
                .into();
        };
        let heights = lowering.map_or_else(String::new, |height| {
            format!(
                " Shifts that move every height alike are fixed by putting the lowest turbulence where the system's \
                 atmosphere has it, which moves them by {:.0} m.",
                -height
            )
        });
        format!(
            "Telemetry registers the sensors only against each other, so the majority, or else the first, is the \
             reference. It cannot tell a shift or a magnification common to them all, the scale of the stars' positions, or \
             where the mirrors are.{heights}"
        )
    }

    fn findings(&self, system: &System) -> Vec<Finding> {
        let at_rim =
            |(&star, error): (&usize, &Displacement)| error.at_rim(&system.optics().guides[star].sensor);
        let roughest = self.stars.iter().zip(&self.sensors.errors).flat_map(at_rim).fold(0.0, f64::max);
        let (remedy, lowering) = match self.fitted_to {
            FittedTo::Interaction => ("measure the interaction matrix with less noise", None),
            FittedTo::Telemetry(lowering) => ("give a longer record", lowering),
        };
        let is_left_out = |star: &usize| system.file().stars[*star].samples > 1 && !self.stars.contains(star);
        let left_out = Vec::from_iter(
            (0..system.file().stars.len()).filter(is_left_out).map(|star| (star + 1).to_string()),
        );
        let rough = format!("a sensor's registration is known only to {roughest:.2} subapertures; {remedy}");
        let lowered = |height: f64| {
            format!(
                "the shifts move every layer by {:.0} m, only to put the lowest turbulence where the system's atmosphere \
                 has it; if there was none at that height, they are wrong, so state the true atmosphere and try again",
                -height
            )
        };
        let unplaced = format!(
            "the sensors of these stars were not registered, because they are faulty, too coarse or unlike the largest group: {}",
            left_out.join(", ")
        );
        let findings = [
            (roughest > ROUGH_SUBAPERTURES).then(|| Code::RoughRegistration.found(Verdict::Doubtful, rough)),
            lowering
                .filter(|height| height.abs() > NOTABLE_LOWERING)
                .map(|height| Code::HeightsMoved.found(Verdict::Good, lowered(height))),
            (!left_out.is_empty()).then(|| Code::StarsUnused.found(Verdict::Good, unplaced)),
        ];
        findings.into_iter().flatten().collect()
    }
}
