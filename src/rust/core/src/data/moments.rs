//! The mean and the variance of a column, dense or sparse, weighted or not.

use rayon::prelude::*;

use crate::data::{Compressed, Table, Weighting};
use crate::dense::vectorised;
use crate::engine::Engine;
use crate::error::Result;

/// The first two moments of a column's observed entries.
#[derive(Clone, Copy, Debug)]
pub struct Moments {
    pub count: usize,
    pub mean: f64,
    pub variance: f64,
}

impl Moments {
    pub(crate) fn of(values: &[f64]) -> Self {
        let [count, sum] = observed_sums(values, |x| [1.0, x]);
        let coarse = sum / count;
        // The second pass also recovers what rounding took from the mean.
        let [excess, squares] =
            observed_sums(values, |x| [x - coarse, (x - coarse) * (x - coarse)]);
        let variance = (squares - excess * excess / count).abs() / (count - 1.0);
        Self { count: count as usize, mean: coarse + excess / count, variance }
    }

    /// The same as [`Self::weighted`] for column `j`, from its stored entries alone.
    pub(crate) fn sparse(x: Compressed<'_>, j: usize, all: &RowWeights<'_>) -> Self {
        let (n, weights) = (all.weights.len(), &all.weights);
        let (mut count, mut total, mut squared, mut zeros, mut sum) =
            (n, all.total, all.squared, all.total, 0.0);
        for (t, value) in x.column(j, 0..n) {
            zeros -= weights[t];
            if value.is_nan() {
                count -= 1;
                total -= weights[t];
                squared -= weights[t] * weights[t] / all.given.copies(t);
            } else {
                sum += weights[t] * value;
            }
        }
        let zeros = if x.column(j, 0..n).len() == n { 0.0 } else { zeros.max(0.0) };
        let about = |center: f64, power: i32| {
            let stored = x.column(j, 0..n).filter(|(_, value)| !value.is_nan());
            zeros * (-center).powi(power)
                + stored.map(|(t, value)| weights[t] * (value - center).powi(power)).sum::<f64>()
        };
        let mean = sum / total + about(sum / total, 1) / total;
        Self { count, mean, variance: about(mean, 2) / (total - squared / total) }
    }

    /// With the divisor of R's `cov.wt()`, over the observations that the rows stand for.
    pub(crate) fn weighted(values: &[f64], weights: &[f64], given: Weighting<'_>) -> Self {
        let mean = Self::weighted_mean(values, weights, Self::weighted_mean(values, weights, 0.0));
        let (mut count, mut total, mut pairs, mut squares) = (0, 0.0, 0.0, 0.0);
        for (t, (x, w)) in values.iter().zip(weights).enumerate().filter(|(_, (x, _))| !x.is_nan())
        {
            pairs += 2.0 * w * total + (w * w - w * w / given.copies(t));
            count += 1;
            total += w;
            squares += w * (x - mean) * (x - mean);
        }
        Self { count, mean, variance: squares * total / pairs }
    }

    /// Summed about a `coarse` value, which keeps the precision of a large mean.
    pub(crate) fn weighted_mean(values: &[f64], weights: &[f64], coarse: f64) -> f64 {
        let observed = values.iter().zip(weights).filter(|(x, _)| !x.is_nan());
        let (sum, total) =
            observed.fold((0.0, 0.0), |(sum, total), (x, w)| (sum + w * (x - coarse), total + w));
        coarse + sum / total
    }

    pub(crate) fn of_columns(engine: &Engine, x: Table<'_>) -> Result<Vec<Self>> {
        let moments = |buffer: &mut Vec<f64>, j: usize| {
            engine.check().map(|()| Self::of(x.read(j, 0..x.nrows(), buffer)))
        };
        (0..x.ncols()).into_par_iter().map_init(Vec::new, moments).collect()
    }
}

/// A weight for each row, with the sums that the unstored entries of a sparse column share.
pub(crate) struct RowWeights<'a> {
    pub weights: Vec<f64>,
    given: Weighting<'a>,
    total: f64,
    squared: f64,
}

impl<'a> RowWeights<'a> {
    pub fn new(weights: Vec<f64>, given: Weighting<'a>) -> Self {
        Self {
            total: weights.iter().sum(),
            squared: given.squared_weight(&weights),
            weights,
            given,
        }
    }
}

/// The sums of `terms` over the entries that are not NaN, in lanes so that they vectorise.
#[inline(always)]
fn observed_sums<const N: usize>(values: &[f64], terms: impl Fn(f64) -> [f64; N]) -> [f64; N] {
    let mut lanes = [[0.0; 8]; N];
    vectorised!({
        let mut add = |lane: usize, x: f64| {
            for (sums, term) in lanes.iter_mut().zip(terms(x)) {
                sums[lane] += if x.is_nan() { 0.0 } else { term };
            }
        };
        let groups = values.chunks_exact(8);
        for &x in groups.remainder() {
            add(0, x);
        }
        for group in groups {
            for (lane, &x) in group.iter().enumerate() {
                add(lane, x);
            }
        }
    });
    lanes.map(|sums| sums.iter().sum())
}
