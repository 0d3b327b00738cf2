//! Two-step least squares on covariance maps: today's usual profiler, for comparison.
//!
//! The ground layer is the strongest and the slowest, so its sampling error would swamp the rest.
//! The sensors' mean holds it, so the upper layers are fitted first to the sensors less their mean.
//! The ground is then fitted to what those leave of the whole maps. Each lag is weighted by the
//! number of pairs that measure it.

use altomo_numerics::{ComplexLanes, Context, Failure, Matrix, Result, dense, hermitian};
use rayon::prelude::*;

use crate::components::{Component, Parameters};
use crate::likelihood::Likelihood;
use crate::scoring::bounded_step;
use crate::whittle::{Periodogram, Whittle, pair_counts};

/// The fit to each statistic. Layers below `ground` count as the ground.
pub(crate) fn fit(
    form: &Whittle,
    ground: f64,
    statistics: &[Periodogram],
    context: Context,
) -> Result<Vec<Parameters>> {
    let count = form.components.len();
    let fields: Vec<&Periodogram> = form.terms().iter().chain(statistics).collect();
    let less_mean = inner_products(form, &fields, true, context)?;
    let full = inner_products(form, &fields, false, context)?;
    let is_ground =
        |index: usize| form.components[index].height_between(0, 1).is_some_and(|own| own < ground);
    let is_noise = |index: usize| matches!(form.components[index], Component::Noise(_));
    let fit_one = |statistic: usize| {
        let upper = least_squares(&less_mean, statistic, vec![0.0; count], |index| !is_ground(index))?;
        let mut strengths =
            least_squares(&full, statistic, upper, |index| is_ground(index) || is_noise(index))?;
        // Some noise must remain, or the fit's likelihood could not be stated.
        let floor = 1e-6 * form.power(&statistics[statistic]);
        for index in (0..count).filter(|&index| is_noise(index)) {
            strengths[index] = strengths[index].max(floor / form.power(fields[index]));
        }
        Ok(Parameters { strengths, log_gains: vec![0.0; form.images.len()] })
    };
    (0..statistics.len()).map(fit_one).collect()
}

/// Changes the `free` strengths to fit a statistic best, none negative.
fn least_squares(
    products: &Matrix,
    statistic: usize,
    mut strengths: Vec<f64>,
    is_free: impl Fn(usize) -> bool,
) -> Result<Vec<f64>> {
    let count = strengths.len();
    let free: Vec<usize> =
        (0..count).filter(|&index| is_free(index) && products[(index, index)] > 0.0).collect();
    let hessian = Matrix::from_fn(free.len(), free.len(), |a, b| products[(free[a], free[b])]);
    let slope = |a: usize| {
        dense::dot(&products.col_as_slice(a)[..count], &strengths) - products[(count + statistic, a)]
    };
    let (gradient, bounds): (Vec<_>, Vec<_>) =
        free.iter().map(|&a| (slope(a), [-strengths[a], f64::INFINITY])).unzip();
    let (step, true) =
        bounded_step(hessian.as_ref(), &gradient, &bounds, 0..0, free.len(), Context::default())?
    else {
        let cause = "least squares found no minimum among these heights; fit fewer, or by likelihood";
        return Err(Failure::Invalid(cause.into()));
    };
    free.iter().zip(step).for_each(|(&index, step)| strengths[index] = (strengths[index] + step).max(0.0));
    Ok(strengths)
}

/// The weighted inner products among the fields' covariance maps.
fn inner_products(
    form: &Whittle,
    fields: &[&Periodogram],
    less_mean: bool,
    context: Context,
) -> Result<Matrix> {
    let channels = form.channels();
    let side = form.map_side();
    let mut products = Matrix::zeros(fields.len(), fields.len());
    for (row, column) in hermitian::positions(form.order()) {
        context.poll()?;
        let counts = pair_counts(&form.plan, &form.images[row / channels], &form.images[column / channels]);
        let weighted_map = |field: &&Periodogram| {
            let entry = |matrix| {
                if less_mean { centred(matrix, form, row, column) } else { entry(matrix, row, column) }
            };
            let spectrum = Vec::from_iter(field.chunks(form.entries()).map(entry));
            let sums = form.plan.inverse_lags(&spectrum, 1, side).into_iter().zip(&counts);
            sums.map(|(sum, &count)| if count > 0.0 { sum / count.sqrt() } else { 0.0 })
        };
        let maps: Vec<f64> = fields.par_iter().flat_map_iter(weighted_map).collect();
        let maps = dense::view(&maps, side * side);
        let multiplicity = if row == column { 1.0 } else { 2.0 };
        dense::add_lower_product(products.as_mut(), maps.transpose(), maps, multiplicity);
    }
    dense::mirror_lower(&mut products);
    Ok(products)
}

fn entry(matrix: &[ComplexLanes], row: usize, column: usize) -> ComplexLanes {
    if row >= column { matrix[hermitian::at(row, column)] } else { matrix[hermitian::at(column, row)].conj() }
}

/// An entry of the matrix for the sensors less their mean.
fn centred(matrix: &[ComplexLanes], form: &Whittle, row: usize, column: usize) -> ComplexLanes {
    let channels = form.channels();
    let mix = |own: usize| {
        let alike = (own % channels..form.order()).step_by(channels);
        let unit = form.units[own / channels] * form.images.len() as f64;
        alike.map(move |other| (other, f64::from(other == own) - form.units[other / channels] / unit))
    };
    let terms = mix(row)
        .flat_map(|(a, left)| mix(column).map(move |(b, right)| entry(matrix, a, b) * (left * right)));
    terms.fold(ComplexLanes::ZERO, |sum, term| sum + term)
}
