//! A system, and the overrides that have corrected it so far.

use std::f64::consts::PI;

use altomo_io::Flip;
use altomo_system::{Result, System};
use altomo_tomography::angle_between;

use super::{Placement, RegisterResult};
use crate::fix::{Fix, Table, arguments, rounded};
use crate::{Code, ConventionFix, Finding, Verdict};

#[derive(Clone)]
pub(super) struct Revision<'a> {
    pub stated: &'a System,
    pub system: System,
    pub fixes: Vec<Fix>,
    /// The findings about those overrides.
    pub findings: Vec<Finding>,
    /// Overrides that put the sensors back where they were when the interaction matrix was measured.
    pub as_at_matrix: Vec<Fix>,
    /// The overrides that say how the data are stored, in the order in which they were made.
    conventions: Vec<Fix>,
}

impl<'a> Revision<'a> {
    pub fn new(stated: &'a System) -> Self {
        Self {
            stated,
            system: stated.clone(),
            fixes: vec![],
            findings: vec![],
            as_at_matrix: vec![],
            conventions: vec![],
        }
    }

    /// A later value of a key replaces an earlier one, and is dropped if it is the stated one.
    pub fn apply(&mut self, fixes: Vec<Fix>) -> Result<()> {
        for fix in fixes {
            let earlier = self
                .fixes
                .iter()
                .position(|old| old.table == fix.table && old.key == fix.key)
                .map(|index| self.fixes.remove(index));
            let is_stated = || {
                self.stated
                    .with_overrides(&[fix.to_string()])
                    .is_ok_and(|own| own.file() == self.stated.file())
            };
            if earlier.is_none() || !is_stated() {
                self.fixes.push(fix);
            }
        }
        self.system = self.stated.with_overrides(&arguments(&self.fixes))?;
        Ok(())
    }

    /// Adopts another convention for the data.
    pub fn adopt(&mut self, convention: &ConventionFix) -> Result<()> {
        self.apply(convention.fix.clone())?;
        self.conventions.extend_from_slice(&convention.fix);
        Ok(())
    }

    /// Whether the data are read otherwise than the system states.
    pub fn has_other_convention(&self) -> bool {
        !self.conventions.is_empty()
    }

    /// The stated system with these conventions, and with none of the other overrides.
    pub fn conventions_alone(&self) -> Result<Self> {
        let mut alone = Self { conventions: self.conventions.clone(), ..Self::new(self.stated) };
        alone.apply(self.conventions.clone())?;
        Ok(alone)
    }

    /// One finding for each way in which some stars are now read otherwise than they were stated to be.
    pub fn convention_findings(&self) -> Result<Vec<Finding>> {
        let fixes = self.conventions_alone()?.fixes;
        let keys_of = |star: usize| {
            let own = fixes.iter().filter(|fix| fix.table == Table::Star(star - 1));
            Vec::from_iter(own.map(|Fix { key, value, .. }| format!("{key} = {value}")))
        };
        let mut groups: Vec<(Vec<String>, Vec<usize>)> = vec![];
        for star in 1..=self.stated.file().stars.len() {
            let keys = keys_of(star);
            match groups.iter_mut().find(|(own, _)| *own == keys) {
                Some((_, stars)) => stars.push(star),
                None => groups.push((keys, vec![star])),
            }
        }
        let finding = |(keys, stars): (Vec<String>, Vec<usize>)| {
            let is_own = |fix: &&Fix| stars.iter().any(|star| fix.table == Table::Star(star - 1));
            let whose = match &stars[..] {
                [star] => format!("star {star}"),
                _ => format!("stars {}", Vec::from_iter(stars.iter().map(usize::to_string)).join(", ")),
            };
            let words = format!(
                "the measurements of {whose} are not stored as the system file says; the corrected file has {}",
                keys.join(" and ")
            );
            let finding = Code::Convention
                .found(Verdict::Good, words)
                .fixed_by(fixes.iter().filter(is_own).cloned().collect());
            if let [star] = stars[..] { finding.about(star - 1) } else { finding }
        };
        Ok(groups.into_iter().filter(|(keys, _)| !keys.is_empty()).map(finding).collect())
    }

    /// Takes note of the sensors that are no longer where the interaction matrix shows them, which is as in `before`.
    pub fn note_moves_since_matrix(&mut self, before: &System) {
        for (star, then) in before.file().stars.iter().enumerate() {
            if then == &self.system.file().stars[star] {
                continue;
            }
            let table = Table::Star(star);
            let sizes = [("magnification", then.magnification), ("anamorphosis", then.anamorphosis)];
            self.as_at_matrix.extend(self.registration_fixes(table, &Placement::of(then)));
            self.as_at_matrix.extend(sizes.map(|(key, value)| table.set(key, value)));
            let words = format!(
                "the sensor of star {} has moved since the interaction matrix was measured; measure that again, or take \
                 `control.interaction` out of the corrected file to have it computed from the fitted mirrors",
                star + 1
            );
            self.findings.push(Code::StaleMatrices.found(Verdict::Doubtful, words).about(star));
        }
    }

    /// A result with the sensors where they now are, and nothing fitted.
    pub fn result(&self) -> RegisterResult {
        RegisterResult::unfitted(self.stated, &self.system)
    }

    /// A length to a hundred-thousandth of the pupil or better, which is all that a file needs.
    pub fn metres(&self, length: f64) -> f64 {
        rounded(length, 5 - self.system.file().telescope.diameter_m.log10().floor() as i32)
    }

    /// The overrides that give a `table` a rotation and a shift.
    pub fn registration_fixes(&self, table: Table, place: &Placement) -> Vec<Fix> {
        let [x, y] = place.shift_m.map(|length| self.metres(length));
        vec![
            table.set("rotation_deg", rounded(place.rotation_deg, 3)),
            table.set("shift_m", format!("[{x},{y}]")),
        ]
    }
}

/// The flip and the rotation, in radians, of a grid that has the `stated` flip, then x reversed, and then this `rotation`.
pub(super) fn mirrored(stated: Option<Flip>, rotation: f64) -> (Option<Flip>, f64) {
    let [same, opposite] = [0.0, PI].map(|more| angle_between(0.0, rotation + more));
    match stated {
        Some(Flip::X) => (None, same),
        Some(Flip::Y) => (None, opposite),
        None if same.abs() <= opposite.abs() => (Some(Flip::X), same),
        None => (Some(Flip::Y), opposite),
    }
}

/// The override that gives a `table` its anamorphosis, if that is not the `stated` one.
pub(super) fn anamorphosis_fix(table: Table, place: &Placement, stated: f64) -> Option<Fix> {
    (place.anamorphosis != stated).then(|| table.set("anamorphosis", rounded(place.anamorphosis, 5)))
}

/// A flip as a system file spells it. No flip is the empty text.
pub fn flip_name(flip: Option<Flip>) -> &'static str {
    flip.map_or("", |flip| if flip == Flip::X { "x" } else { "y" })
}
