//! Which sensors are misregistered, when only their registration relative to each other is known.
//!
//! A motion that is common to all of them changes no data. It is chosen so that the sensors which agree with a
//! mirror as it is described stay where they are, or else so that most of the sensors do.

use std::f64::consts::{PI, TAU};

use crate::{Displacement, Point, Sensor, rotate};

/// Two sensors agree if they are within this many error bars, or within `MIN_SAMPLES` at the pupil's edge.
const ERROR_BARS: f64 = 3.0;
const MIN_SAMPLES: f64 = 0.04;

/// A deformable mirror that serves as the reference for the sensors' registration.
#[derive(Clone, Copy, Debug)]
pub struct ReferenceMirror {
    /// The mirror's stated rotation, in radians.
    pub rotation: f64,
    /// The mirror's stated shift, in metres.
    pub shift: Point,
    /// How the mirror would have to move, with the sensors moved as they were fitted.
    pub found: Displacement,
}

/// The sensors' displacements, once the common motion is chosen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Anchored {
    /// Each sensor's fitted displacement.
    pub found: Vec<Displacement>,
    /// The error bars of those displacements.
    pub errors: Vec<Displacement>,
    /// The significant part of each displacement. It is zero for a sensor that is aligned.
    pub significant: Vec<Displacement>,
    /// The rotation that was subtracted from every sensor's, in radians.
    pub common_rotation: f64,
    /// How many of the sensors agree in their shifts, if most do.
    pub unshifted: Option<usize>,
}

/// For one kind of motion: which sensors are taken to be in place, and the value that they have in common.
struct Vote {
    common: Point,
    stays: Vec<bool>,
    has_majority: bool,
}

impl Vote {
    fn new(values: &[Point], tolerance: f64, mirror: Option<Point>) -> Self {
        let distance = |a: Point, b: Point| (a[0] - b[0]).hypot(a[1] - b[1]);
        let agree = |with: Point| Vec::from_iter(values.iter().map(|&own| distance(own, with) <= tolerance));
        let count = |stays: &[bool]| stays.iter().filter(|&&stays| stays).count();
        let matches_mirror = |value: Point| mirror.is_some_and(|own| distance(own, value) <= tolerance);
        let rank = |&value: &Point| (matches_mirror(value), count(&agree(value)));
        let centre = values.iter().copied().rev().max_by_key(rank).unwrap_or_default();
        let stays = agree(centre);
        if matches_mirror(centre) || 2 * count(&stays) > values.len() {
            let kept = || values.iter().zip(&stays).filter(|(_, stays)| **stays);
            let common =
                [0, 1].map(|axis| kept().map(|(own, _)| own[axis]).sum::<f64>() / count(&stays) as f64);
            return Self { common, stays, has_majority: true };
        }
        let from_mirror = |star: &usize| mirror.map_or(0.0, |own| distance(own, values[*star]));
        let nearest = (0..values.len()).min_by(|a, b| from_mirror(a).total_cmp(&from_mirror(b))).unwrap_or(0);
        let stays = (0..values.len()).map(|star| star == nearest).collect();
        Self { common: values[nearest], stays, has_majority: false }
    }
}

impl Anchored {
    /// Chooses the common motion. The displacements `found`, and their `errors`, are those of two or more `sensors`
    /// relative to the first.
    pub fn new(
        sensors: &[&Sensor],
        found: &[Displacement],
        errors: &[Displacement],
        mirror: Option<ReferenceMirror>,
    ) -> Self {
        // One error bar can be small by chance, and like sensors are registered about equally well.
        let pooled = Displacement::from_fn(|number| {
            let squares = errors[1..].iter().map(|own| own.numbers()[number].powi(2));
            (squares.sum::<f64>() / (errors.len() - 1) as f64).sqrt()
        });
        let first = sensors[0];
        let in_samples =
            Displacement { rotation: 1.0, log_magnification: 1.0, shift: [1.0, 0.0], anamorphosis: 1.0 }
                .at_rim(first);
        let grid = |(own, &found): (&&Sensor, _)| ReferenceMirror {
            rotation: own.rotation(),
            shift: own.shift(),
            found,
        };
        let grids = Vec::from_iter(sensors.iter().zip(found).map(grid));
        let vote = |kind: usize, value: &dyn Fn(&ReferenceMirror) -> Point| {
            let tolerance = MIN_SAMPLES.max(ERROR_BARS * pooled.at_rim(first)[kind]) / in_samples[kind];
            Vote::new(&Vec::from_iter(grids.iter().map(value)), tolerance, mirror.as_ref().map(value))
        };
        let rotations = vote(0, &|own| rotate([1.0, 0.0], own.found.rotation));
        let common_rotation = rotations.common[1].atan2(rotations.common[0]);
        let magnifications = vote(1, &|own| [own.found.log_magnification, 0.0]);
        let shift_of = |own: &ReferenceMirror| {
            let centre = rotate([0, 1].map(|axis| own.shift[axis] + own.found.shift[axis]), -common_rotation);
            [0, 1].map(|axis| centre[axis] * (-magnifications.common[0]).exp() - own.shift[axis])
        };
        let shifts = vote(2, &shift_of);
        // An anamorphosis is along a grid's own axes, so one that is common to all has each grid's share.
        let share =
            |own: &ReferenceMirror| (2.0 * (own.rotation + own.found.rotation - first.rotation())).cos();
        let anamorphoses = vote(3, &|own| [own.found.anamorphosis * share(own).signum(), 0.0]);
        let anchored = |own: &ReferenceMirror| Displacement {
            rotation: (own.found.rotation - common_rotation + PI).rem_euclid(TAU) - PI,
            log_magnification: own.found.log_magnification - magnifications.common[0],
            shift: [0, 1].map(|axis| shift_of(own)[axis] - shifts.common[axis]),
            anamorphosis: own.found.anamorphosis - anamorphoses.common[0] * share(own),
        };
        let mut found = Vec::from_iter(grids.iter().map(anchored));
        let votes = [&rotations, &magnifications, &shifts, &shifts, &anamorphoses];
        // An anamorphosis is rare, so the sensors have one only if it is significant.
        let threshold = MIN_SAMPLES.max(ERROR_BARS * pooled.at_rim(first)[3]);
        for own in found.iter_mut().filter(|own| own.at_rim(first)[3] < threshold) {
            own.anamorphosis = 0.0;
        }
        let significant = |(star, own): (usize, &Displacement)| {
            let number = |number: usize| if votes[number].stays[star] { 0.0 } else { own.numbers()[number] };
            Displacement::from_fn(number)
        };
        let error = |star: usize| {
            Displacement::from_fn(|number| {
                match (votes[number].stays[star] && !votes[number].has_majority, star) {
                    (true, _) => 0.0,
                    (false, 0) => pooled.numbers()[number],
                    (false, _) => errors[star].numbers()[number],
                }
            })
        };
        Self {
            significant: found.iter().enumerate().map(significant).collect(),
            errors: (0..found.len()).map(error).collect(),
            unshifted: shifts.has_majority.then(|| shifts.stays.iter().filter(|&&stays| stays).count()),
            found,
            common_rotation,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Pupil;

    fn anchored(found: &[Displacement], mirror: Option<Displacement>) -> Vec<Displacement> {
        let sensor = Sensor::slopes(Pupil { diameter: 8.0, obscuration: 0.0 }, 16);
        let errors = vec![Displacement::from_fn(|_| 1e-4); found.len()];
        let mirror = mirror.map(|found| ReferenceMirror { rotation: 0.0, shift: [0.0; 2], found });
        Anchored::new(&vec![&sensor; found.len()], found, &errors, mirror).significant
    }

    #[test]
    fn the_odd_sensor_moves_even_if_it_is_the_first() {
        // If the first is rotated by 0.1 rad and shifted by s, the others seem rotated back, and shifted by -s rotated back.
        let others =
            Displacement { rotation: -0.1, shift: rotate([-0.2, -0.3], -0.1), ..Displacement::default() };
        let significant = anchored(&[Displacement::default(), others, others, others], None);
        assert_eq!(significant[1..], [Displacement::default(); 3]);
        let misses = significant[0].numbers().into_iter().zip([0.1, 0.0, 0.2, 0.3, 0.0]);
        assert!(
            misses.map(|(found, truth)| (found - truth).abs()).all(|miss| miss < 1e-12),
            "{significant:?}"
        );
    }

    #[test]
    fn a_mirror_decides_between_two_sensors() {
        let [still, shifted] =
            [0.0, 0.25].map(|x| Displacement { shift: [x, 0.0], ..Displacement::default() });
        assert_eq!(anchored(&[still, shifted], None), [still, shifted]);
        assert_eq!(anchored(&[still, shifted], Some(shifted)), [still.plus(-1.0, shifted), still]);
    }
}
