//! Which sensors are out of place, when only their places against each other are known.
//!
//! A motion that is common to all of them changes no data. It is chosen so that the sensors which agree with a
//! mirror as it is described stay where they are, or else so that most of the sensors do.

use std::f64::consts::{PI, TAU};

use crate::{Displacement, Point, Sensor, rotate};

/// Two sensors agree within so many error bars, or so many samples at the rim.
const ERROR_BARS: f64 = 3.0;
const MIN_SAMPLES: f64 = 0.04;

/// A mirror that has a say in where the sensors are.
#[derive(Clone, Copy, Debug)]
pub struct Witness {
    /// Its turn, as described.
    pub rotation: f64,
    /// Its shift, as described.
    pub shift: Point,
    /// How it would have to move, with the sensors moved as they were found.
    pub found: Displacement,
}

/// The sensors' displacements, once the common motion is chosen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Anchored {
    /// Each sensor's, as fitted.
    pub found: Vec<Displacement>,
    /// Their error bars.
    pub errors: Vec<Displacement>,
    /// The part of each that the data plainly show. It is zero for a sensor that is aligned.
    pub evident: Vec<Displacement>,
    /// The turn that was taken off every sensor, in radians.
    pub common_rotation: f64,
    /// How many of the sensors agree in their shifts, if most do.
    pub unshifted: Option<usize>,
}

/// What the sensors that stay have in common, in one kind of motion, and which they are.
struct Vote {
    common: Point,
    stays: Vec<bool>,
    is_carried: bool,
}

impl Vote {
    fn new(values: &[Point], tolerance: f64, witness: Option<Point>) -> Self {
        let distance = |a: Point, b: Point| (a[0] - b[0]).hypot(a[1] - b[1]);
        let agree = |with: Point| Vec::from_iter(values.iter().map(|&own| distance(own, with) <= tolerance));
        let count = |stays: &[bool]| stays.iter().filter(|&&stays| stays).count();
        let is_witnessed = |value: Point| witness.is_some_and(|own| distance(own, value) <= tolerance);
        let rank = |&value: &Point| (is_witnessed(value), count(&agree(value)));
        let centre = values.iter().copied().rev().max_by_key(rank).unwrap_or_default();
        let stays = agree(centre);
        if is_witnessed(centre) || 2 * count(&stays) > values.len() {
            let kept = || values.iter().zip(&stays).filter(|(_, stays)| **stays);
            let common =
                [0, 1].map(|axis| kept().map(|(own, _)| own[axis]).sum::<f64>() / count(&stays) as f64);
            return Self { common, stays, is_carried: true };
        }
        let from_witness = |star: &usize| witness.map_or(0.0, |own| distance(own, values[*star]));
        let nearest =
            (0..values.len()).min_by(|a, b| from_witness(a).total_cmp(&from_witness(b))).unwrap_or(0);
        let stays = (0..values.len()).map(|star| star == nearest).collect();
        Self { common: values[nearest], stays, is_carried: false }
    }
}

impl Anchored {
    /// From the displacements that were `found` for two or more `sensors` against the first, and their `errors`.
    pub fn new(
        sensors: &[&Sensor],
        found: &[Displacement],
        errors: &[Displacement],
        witness: Option<Witness>,
    ) -> Self {
        // One error bar can be small by chance, and like sensors are placed about equally well.
        let pooled = Displacement::from_fn(|number| {
            let squares = errors[1..].iter().map(|own| own.numbers()[number].powi(2));
            (squares.sum::<f64>() / (errors.len() - 1) as f64).sqrt()
        });
        let first = sensors[0];
        let in_samples =
            Displacement { turn: 1.0, stretch: 1.0, shift: [1.0, 0.0], anamorphosis: 1.0 }.at_rim(first);
        let grids = sensors.iter().zip(found).map(|(own, &found)| Witness {
            rotation: own.rotation(),
            shift: own.shift(),
            found,
        });
        let grids = Vec::from_iter(grids);
        let vote = |kind: usize, value: &dyn Fn(&Witness) -> Point| {
            let tolerance = MIN_SAMPLES.max(ERROR_BARS * pooled.at_rim(first)[kind]) / in_samples[kind];
            Vote::new(&Vec::from_iter(grids.iter().map(value)), tolerance, witness.as_ref().map(value))
        };
        let turns = vote(0, &|own| rotate([1.0, 0.0], own.found.turn));
        let common_rotation = turns.common[1].atan2(turns.common[0]);
        let stretches = vote(1, &|own| [own.found.stretch, 0.0]);
        let shift_of = |own: &Witness| {
            let placed = rotate([0, 1].map(|axis| own.shift[axis] + own.found.shift[axis]), -common_rotation);
            [0, 1].map(|axis| placed[axis] * (-stretches.common[0]).exp() - own.shift[axis])
        };
        let shifts = vote(2, &shift_of);
        // An anamorphosis is along a grid's own axes, so one that is common to all has each grid's share.
        let share = |own: &Witness| (2.0 * (own.rotation + own.found.turn - first.rotation())).cos();
        let anamorphoses = vote(3, &|own| [own.found.anamorphosis * share(own).signum(), 0.0]);
        let anchored = |own: &Witness| Displacement {
            turn: (own.found.turn - common_rotation + PI).rem_euclid(TAU) - PI,
            stretch: own.found.stretch - stretches.common[0],
            shift: [0, 1].map(|axis| shift_of(own)[axis] - shifts.common[axis]),
            anamorphosis: own.found.anamorphosis - anamorphoses.common[0] * share(own),
        };
        let mut found = Vec::from_iter(grids.iter().map(anchored));
        let votes = [&turns, &stretches, &shifts, &shifts, &anamorphoses];
        // An anamorphosis is rare, so the sensors have one only if it is plain.
        let plain = MIN_SAMPLES.max(ERROR_BARS * pooled.at_rim(first)[3]);
        found.iter_mut().filter(|own| own.at_rim(first)[3] < plain).for_each(|own| own.anamorphosis = 0.0);
        let evident = |(star, own): (usize, &Displacement)| {
            Displacement::from_fn(
                |number| if votes[number].stays[star] { 0.0 } else { own.numbers()[number] },
            )
        };
        let error = |star: usize| {
            Displacement::from_fn(|number| {
                match (votes[number].stays[star] && !votes[number].is_carried, star) {
                    (true, _) => 0.0,
                    (false, 0) => pooled.numbers()[number],
                    (false, _) => errors[star].numbers()[number],
                }
            })
        };
        Self {
            evident: found.iter().enumerate().map(evident).collect(),
            errors: (0..found.len()).map(error).collect(),
            unshifted: shifts.is_carried.then(|| shifts.stays.iter().filter(|&&stays| stays).count()),
            found,
            common_rotation,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Pupil;

    fn anchored(found: &[Displacement], witness: Option<Displacement>) -> Vec<Displacement> {
        let sensor = Sensor::slopes(Pupil { diameter: 8.0, obscuration: 0.0 }, 16);
        let errors = vec![Displacement::from_fn(|_| 1e-4); found.len()];
        let witness = witness.map(|found| Witness { rotation: 0.0, shift: [0.0; 2], found });
        Anchored::new(&vec![&sensor; found.len()], found, &errors, witness).evident
    }

    #[test]
    fn the_odd_sensor_moves_even_if_it_is_the_first() {
        // If the first is turned by 0.1 rad and shifted by s, the others seem turned back, and shifted by -s turned back.
        let others =
            Displacement { turn: -0.1, shift: rotate([-0.2, -0.3], -0.1), ..Displacement::default() };
        let evident = anchored(&[Displacement::default(), others, others, others], None);
        assert_eq!(evident[1..], [Displacement::default(); 3]);
        let misses = evident[0].numbers().into_iter().zip([0.1, 0.0, 0.2, 0.3, 0.0]);
        assert!(misses.map(|(found, truth)| (found - truth).abs()).all(|miss| miss < 1e-12), "{evident:?}");
    }

    #[test]
    fn a_mirror_decides_between_two_sensors() {
        let [still, shifted] =
            [0.0, 0.25].map(|x| Displacement { shift: [x, 0.0], ..Displacement::default() });
        assert_eq!(anchored(&[still, shifted], None), [still, shifted]);
        assert_eq!(anchored(&[still, shifted], Some(shifted)), [still.plus(-1.0, shifted), still]);
    }
}
