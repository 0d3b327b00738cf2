//! Means over directions and over realisations.

/// The mean of `values` with weights of any positive sum.
pub fn weighted_mean(values: impl IntoIterator<Item = f64>, weights: &[f64]) -> f64 {
    values.into_iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>()
        / weights.iter().sum::<f64>()
}

/// The index of the direction nearest the axis.
pub fn nearest_to_centre(directions: &[[f64; 2]]) -> Option<usize> {
    by_radius(directions).first().map(|ring| ring.members[0])
}

/// The directions at one distance from the axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ring {
    /// The distance from the axis, in the directions' unit.
    pub radius: f64,
    /// The directions' indices.
    pub members: Vec<usize>,
}

impl Ring {
    /// The ring's weighted mean of a value given for every direction; its plain mean if it has no weight.
    pub fn mean(&self, values: &[f64], weights: &[f64]) -> f64 {
        let mut weights: Vec<f64> = self.members.iter().map(|&index| weights[index]).collect();
        if weights.iter().all(|&weight| weight == 0.0) {
            weights.fill(1.0);
        }
        weighted_mean(self.members.iter().map(|&index| values[index]), &weights)
    }
}

/// Groups directions whose distances from the axis agree to 0.01%, from the centre outwards.
pub fn by_radius(directions: &[[f64; 2]]) -> Vec<Ring> {
    let radius = |index: usize| directions[index][0].hypot(directions[index][1]);
    let mut order: Vec<usize> = (0..directions.len()).collect();
    order.sort_by(|&a, &b| radius(a).total_cmp(&radius(b)));
    let rings = order.chunk_by(|&inner, &outer| radius(outer) - radius(inner) <= 1e-4 * radius(outer));
    rings.map(|members| Ring { radius: radius(members[0]), members: members.to_vec() }).collect()
}

/// The mean of independent samples, with its standard error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mean {
    /// The mean; zero if there are no samples.
    pub value: f64,
    /// The standard error of the mean; `None` for fewer than two samples.
    pub standard_error: Option<f64>,
}

impl FromIterator<f64> for Mean {
    fn from_iter<Samples: IntoIterator<Item = f64>>(samples: Samples) -> Self {
        let samples: Vec<f64> = samples.into_iter().collect();
        let count = samples.len() as f64;
        let value = samples.iter().sum::<f64>() / count.max(1.0);
        let scatter: f64 = samples.iter().map(|sample| (sample - value).powi(2)).sum();
        Self { value, standard_error: (count > 1.0).then(|| (scatter / (count * (count - 1.0))).sqrt()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_square_field_has_a_centre_edges_and_corners() {
        let directions: Vec<[f64; 2]> =
            (0..9).map(|index| [f64::from(index % 3 - 1), f64::from(index / 3 - 1)]).collect();
        let rings = by_radius(&directions);
        assert_eq!(rings.iter().map(|ring| ring.members.len()).collect::<Vec<_>>(), [1, 4, 4]);
        assert_eq!(nearest_to_centre(&directions), Some(4));
        let values = [0., 8., 0., 4., 0., 4., 0., 4., 0.];
        let weights = [1., 3., 1., 1., 1., 1., 1., 1., 1.];
        assert_eq!(rings[1].mean(&values, &weights), 6.0);
    }

    #[test]
    fn the_standard_error_of_two_samples_is_half_their_distance() {
        assert_eq!(Mean::from_iter([1.0, 5.0]), Mean { value: 3.0, standard_error: Some(2.0) });
        assert_eq!(Mean::from_iter([1.0]).standard_error, None);
    }
}
