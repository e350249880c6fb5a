//! Which residual correlations are real: a test for each pair, under a false discovery rate.
//!
//! The variables are regressed on the factor scores ([`residuals`]). Because the scores are made
//! from the same variables, even independent noise then correlates, and every real pair disturbs
//! the others. [`null`] gives that expected correlation. What is left of a pair's correlation gets a
//! t test, and Benjamini and Hochberg's rule is applied over all `p (p - 1) / 2` pairs.

mod missing;
mod null;
mod residuals;
mod sample_residuals;

use faer::prelude::*;
use rayon::prelude::*;

use crate::covariance::Covariance;
use crate::data::Sample;
use crate::dense::{column, column_mut, median, orthonormalize, scale_rows};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::problem::Input;
use crate::sparse::Sparse;
use crate::tiles::{collect, Allowance, Tile};
use crate::tuned::pairs::LEAST_UNIQUENESS;
use null::Null;
use residuals::{Measured, Residuals};

/// Conventional. The false discovery rate at which the package itself calls a pair real.
pub const DEFAULT_FDR: f64 = 0.05;

/// Numerical. Up to this many variables, measuring every pair costs less than a fit. Beyond it the
/// disturbance by real pairs, which falls as `1 / p`, is taken from the non-zeros of `S` alone.
const FEW_VARIABLES: usize = 500;

/// Numerical. Rounds in which the pairs found correct the expected correlations of the others.
const ROUNDS: usize = 4;

/// Numerical. They go on, up to this many, while the statistics spread more than this.
const MOST_ROUNDS: usize = 12;
const SETTLED_SPREAD: f64 = 1.2;

/// Derived. The median absolute value of a standard normal variable.
const NORMAL_MEDIAN: f64 = 0.6745;

/// Numerical. A first scan has room for this many discoveries for each variable.
const FIRST_DISCOVERIES: f64 = 20.0;

/// Derived. The scan's pieces, the measurements, and the pair with its place in a sort.
const BYTES_PER_PAIR: f64 = 120.0;

/// Numerical. Keeps the statistic of two copies of a variable finite.
const LARGEST_CORRELATION: f64 = 1.0 - 1e-12;

#[derive(Clone, Copy, Debug)]
pub struct Pair {
    /// The two variables, with `row < column`.
    pub row: usize,
    pub column: usize,
    /// The estimate of the correlation in `S`, without shrinkage.
    pub correlation: f64,
    /// Standard normal if that correlation is zero.
    pub statistic: f64,
    pub p_value: f64,
    pub q_value: f64,
}

/// What the pairs are measured on.
#[derive(Clone, Copy)]
pub(crate) enum Evidence<'a> {
    Rows(&'a Sample<'a>),
    /// The covariance of this many independent Gaussian rows.
    Matrix(&'a Covariance<'a>, f64),
}

pub struct PairTest {
    residuals: Residuals,
    null: Null,
    /// All pairs of few variables, or else the non-zeros of `S`.
    tested: Vec<Pair>,
}

impl PairTest {
    /// For a `model` in the units of `input`, which must give its number of observations.
    pub fn of(engine: &Engine, input: Input<'_>, model: &Model) -> Result<Self> {
        match input {
            Input::Data(x, weighting) => {
                Self::new(engine, Evidence::Rows(&Sample::new(engine, x, weighting)?), model)
            }
            Input::Covariance(matrix, n) => {
                let n = n.expect("the caller has checked that the sample size is known");
                Self::new(engine, Evidence::Matrix(&Covariance::borrowed(matrix, 1.0), n), model)
            }
        }
    }

    pub(crate) fn new(engine: &Engine, evidence: Evidence<'_>, model: &Model) -> Result<Self> {
        let weights = score_weights(model);
        let mut basis = scale_rows(model.loadings.as_ref(), &weights);
        let rank = orthonormalize(engine, basis.as_mut(), 0)?;
        basis.truncate(model.dim(), rank);
        let (residuals, regression) = Residuals::new(engine, evidence, &weights, basis)?;
        let candidates = match model.dim() {
            p if p <= FEW_VARIABLES => all_pairs(p),
            _ => model.residual.clone(),
        };
        let measured = residuals.measure(engine, candidates)?;
        let mut null = Null::new(engine, regression)?;
        for round in 0..MOST_ROUNDS {
            engine.report("pairs", round, MOST_ROUNDS);
            let mut statistics =
                statistics(&measured, &null.expected(engine, &measured.correlations)?);
            // With many rows the disturbance is itself significant. Learning it as pairs would
            // hide it for good, so a pair must first stand out from the bulk of the others.
            let spread = if model.dim() <= FEW_VARIABLES { spread(&statistics) } else { 1.0 };
            statistics.iter_mut().for_each(|z| *z /= spread);
            let least = least_discovery(&statistics, count_pairs(model.dim()), DEFAULT_FDR);
            null.learn(engine, measured.correlations.filtered(|at| statistics[at].abs() >= least))?;
            if round + 1 >= ROUNDS && spread <= SETTLED_SPREAD {
                break;
            }
        }
        let tested = tested(engine, &measured, &null)?;
        Ok(Self { residuals, null, tested })
    }

    fn dim(&self) -> usize {
        self.residuals.dim()
    }

    /// The non-zeros of the model's `residual`, in its order. Without a scan their q-values count
    /// the untested pairs as not significant, and so are upper bounds.
    pub fn nonzeros(&self, residual: &Sparse) -> Vec<Pair> {
        let stored = |pair: &&Pair| {
            residual.rows[residual.above_span(pair.column)]
                .binary_search(&(pair.row as u32))
                .is_ok()
        };
        self.tested.iter().filter(stored).copied().collect()
    }

    /// Every pair that is significant at this false discovery rate, by column and then by row.
    pub fn significant(&self, engine: &Engine, fdr: f64) -> Result<Vec<Pair>> {
        let passing = |pairs: &[Pair]| pairs.iter().filter(|p| p.q_value <= fdr).copied().collect();
        if self.dim() <= FEW_VARIABLES {
            return Ok(passing(&self.tested));
        }
        // With k discoveries, none has a p-value above fdr k / m. So a scan that keeps the pairs
        // below that for some k, and finds far fewer than k, has them all.
        // Noise alone finds fdr k, so at a high rate nothing can be ruled out.
        let all = count_pairs(self.dim());
        let mut room = if fdr < 0.5 { FIRST_DISCOVERIES * self.dim() as f64 } else { all };
        loop {
            let candidates = self.scan(engine, statistic_at(fdr * (room / all).min(1.0)))?;
            let pairs = tested(engine, &self.residuals.measure(engine, candidates)?, &self.null)?;
            let found = pairs.iter().filter(|pair| pair.p_value <= fdr * room / all).count() as f64;
            if found < 0.5 * (1.0 + fdr) * room || room >= all {
                return Ok(passing(&pairs));
            }
            room = 4.0 * found;
        }
    }

    /// Zeros on the diagonal and at the [`Self::significant`] pairs.
    pub(crate) fn support(&self, engine: &Engine, fdr: f64) -> Result<Sparse> {
        let mut pairs = self.significant(engine, fdr)?.into_iter().peekable();
        let mut support = Sparse::with_capacity(self.dim() + pairs.len());
        for j in 0..self.dim() {
            let above = std::iter::from_fn(|| Some(pairs.next_if(|pair| pair.column == j)?.row));
            support.push_column(above.chain([j]).map(|i| (i, 0.0)));
        }
        Ok(support)
    }

    /// A set that holds every pair whose statistic is beyond `least`.
    fn scan(&self, engine: &Engine, least: f64) -> Result<Sparse> {
        let allowance = Allowance { bytes: engine.max_memory(), bytes_per_entry: BYTES_PER_PAIR };
        let fill = |tile: &Tile, mut out: MatMut<'_, f64>| {
            let freedom = self.residuals.tile(engine, tile, out.rb_mut())?;
            self.null.subtract_from(tile, out.rb_mut());
            for k in 0..out.ncols() {
                for (entry, freedom) in
                    column_mut(out.rb_mut(), k).iter_mut().zip(column(freedom.as_ref(), k))
                {
                    // The normal deviate is below the t statistic, which takes no logarithm.
                    let squared = *entry * *entry;
                    *entry = f64::from(squared * freedom >= least * least * (1.0 - squared));
                }
            }
            Ok(())
        };
        // The pairs that correct the others have expected values of their own.
        Ok(collect(engine, self.dim(), 0.0, allowance, fill)?.union(self.null.known()))
    }
}

/// The reciprocal residual standard deviations, by which the variables count in the scores.
fn score_weights(model: &Model) -> Vec<f64> {
    let (own, totals) = (model.residual.diagonal(), model.variances());
    let shares: Vec<f64> = own.iter().zip(&totals).map(|(own, total)| own / total).collect();
    let least = (LEAST_UNIQUENESS.get() * median(&shares)).max(residuals::ROUNDING);
    shares
        .iter()
        .zip(totals)
        .map(|(share, total)| (share.max(least) * total).sqrt().recip())
        .collect()
}

fn count_pairs(p: usize) -> f64 {
    p as f64 * (p as f64 - 1.0) / 2.0
}

fn all_pairs(p: usize) -> Sparse {
    let mut all = Sparse::with_capacity(p * (p + 1) / 2);
    (0..p).for_each(|j| all.push_column((0..=j).map(|i| (i, 0.0))));
    all
}

/// The normal deviate of each entry's excess over its `expected` value; zero on the diagonal.
/// Unlike Fisher's z, it follows the t distribution far into the tail with few rows.
fn statistics(measured: &Measured, expected: &Sparse) -> Vec<f64> {
    let entries = measured.correlations.values.par_iter().zip(&expected.values);
    let statistic = |((found, expected), freedom): ((&f64, &f64), &f64)| {
        let excess = (found - expected).clamp(-LARGEST_CORRELATION, LARGEST_CORRELATION);
        (-freedom * (-excess * excess).ln_1p()).sqrt().copysign(excess)
    };
    entries.zip(&measured.freedom).map(statistic).collect()
}

/// The standard deviation that the median of the `statistics` suggests, and at least one.
fn spread(statistics: &[f64]) -> f64 {
    let sizes: Vec<f64> = statistics.iter().map(|z| z.abs()).filter(|&z| z > 0.0).collect();
    if sizes.is_empty() {
        1.0
    } else {
        (median(&sizes) / NORMAL_MEDIAN).max(1.0)
    }
}

fn tested(engine: &Engine, measured: &Measured, null: &Null) -> Result<Vec<Pair>> {
    let found = &measured.correlations;
    let expected = null.expected(engine, found)?;
    let statistics = statistics(measured, &expected);
    let pair = |column: usize, at: usize| {
        let (row, statistic) = (found.rows[at] as usize, statistics[at]);
        let correlation = null.undistorted(row, column, found.values[at] - expected.values[at]);
        Pair { row, column, correlation, statistic, p_value: p_value(statistic), q_value: 1.0 }
    };
    let above = |j: usize| found.above_span(j).map(move |at| pair(j, at));
    let mut pairs: Vec<Pair> = (0..found.dim()).flat_map(above).collect();
    let mut order: Vec<(f64, usize)> = pairs.iter().map(|pair| pair.p_value).zip(0..).collect();
    order.par_sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut q_value: f64 = 1.0;
    for (place, &(p_value, at)) in order.iter().enumerate().rev() {
        q_value = q_value.min(p_value * count_pairs(found.dim()) / (place + 1) as f64);
        pairs[at].q_value = q_value;
    }
    Ok(pairs)
}

/// The smallest absolute statistic that Benjamini and Hochberg's rule accepts among `all` pairs.
fn least_discovery(statistics: &[f64], all: f64, fdr: f64) -> f64 {
    let possible = statistic_at(fdr);
    let mut sizes: Vec<f64> =
        statistics.iter().map(|z| z.abs()).filter(|&z| z >= possible).collect();
    sizes.sort_unstable_by(|a, b| b.total_cmp(a));
    let accepted = |(place, z): &(usize, &f64)| p_value(**z) * all <= fdr * (place + 1) as f64;
    sizes.iter().enumerate().rfind(accepted).map_or(f64::INFINITY, |(_, &z)| z)
}

/// Two-sided, for a standard normal statistic.
fn p_value(statistic: f64) -> f64 {
    libm::erfc(statistic.abs() / std::f64::consts::SQRT_2)
}

/// The inverse of [`p_value`], from below, by bisection over all that a double can show.
fn statistic_at(p: f64) -> f64 {
    let halve = |(low, high): (f64, f64), _| match 0.5 * (low + high) {
        middle if p_value(middle) > p => (middle, high),
        middle => (low, middle),
    };
    (0..40).fold((0.0, 40.0), halve).0
}

#[cfg(test)]
mod tests;
