//! What sampling noise alone puts into a covariance, as measured on residuals.

use faer::MatRef;

use crate::dense::{mean, median, squared_row_norms};
use crate::engine::Engine;
use crate::error::Result;
use crate::problem::Problem;
use crate::tuned::floor::LEAST_SHARE;

/// Conventional. The least uniqueness that `factanal()` allows.
pub const USUAL_FLOOR: f64 = 0.005;

/// Conventional. This share of a stock's variance is next to nothing. Cash and a fund's tracking
/// error have less, while long bonds and the residual of a stock on its sector have more.
pub const NEXT_TO_NOTHING: f64 = 0.03;

/// Conventional. A regression, on factors as on anything, wants this many rows for each regressor.
pub const ROWS_PER_FACTOR: f64 = 3.0;

/// Numerical. A uniqueness below this is lost in the rounding error of the variance.
pub const LEAST_UNIQUENESS: f64 = 1e-11;

/// Derived. The median absolute value of a standard normal variable.
pub const NORMAL_MEDIAN: f64 = 0.6745;

/// The median size of these uniquenesses, which may be negative.
fn typical_uniqueness(uniquenesses: &[f64]) -> f64 {
    let sizes: Vec<f64> = uniquenesses.iter().map(|share| share.abs()).collect();
    median(&sizes).max(LEAST_UNIQUENESS)
}

/// The share of its variable's variance that a residual variance counts as at least.
pub fn uniqueness_floor(uniquenesses: &[f64]) -> f64 {
    (LEAST_SHARE.get() * typical_uniqueness(uniquenesses))
        .clamp(10.0 * LEAST_UNIQUENESS, USUAL_FLOOR)
}

/// The `residuals` of variables with these `totals`, none below the floor. One that comes out
/// negative is uncertain by at least that much.
pub fn floored_variances(totals: &[f64], residuals: &[f64]) -> Vec<f64> {
    let share = |(own, total): (&f64, &f64)| own / total.max(f64::MIN_POSITIVE);
    let shares: Vec<f64> = residuals.iter().zip(totals).map(share).collect();
    let floor = uniqueness_floor(&shares);
    let variance = |(share, total): (&f64, &f64)| share.abs().max(floor) * total;
    // A constant has nothing to weigh, so any positive number will do.
    shares.iter().zip(totals).map(variance).map(|own| if own > 0.0 { own } else { 1.0 }).collect()
}

/// The share of each of the `totals` that `loadings` leave.
pub fn uniquenesses(totals: &[f64], loadings: MatRef<'_, f64>) -> Vec<f64> {
    let share = |(total, common): (&f64, f64)| 1.0 - common / total.max(f64::MIN_POSITIVE);
    totals.iter().zip(squared_row_norms(loadings)).map(share).collect()
}

/// How the residuals depend on those of the row before.
#[derive(Clone, Debug, Default)]
pub struct Dependence {
    /// The lag-one autocorrelation of each column; empty unless the rows are autocorrelated.
    pub autocorrelations: Vec<f64>,
}

impl Dependence {
    /// That of the standardised variables less their projection on the orthonormal `basis`.
    pub fn of(engine: &Engine, problem: &Problem<'_>, basis: MatRef<'_, f64>) -> Result<Self> {
        let Some(sample) = &problem.sample else { return Ok(Self::default()) };
        let autocorrelations = sample.autocorrelations(engine, basis)?;
        // Twice what chance gives.
        let is_clear = mean_square(&autocorrelations) >= 2.0 / problem.observations();
        Ok(if is_clear { Self { autocorrelations } } else { Self::default() })
    }

    /// For each of `p` variables, the largest eigenvalue of `n` rows of independent series with its
    /// autocorrelation, over that of white noise.
    ///
    /// That is at most `1 + 2 f sqrt(p / n) + s p / n`, where `f` is Bartlett's factor and `s` the
    /// peak of the spectral density. The bound is attained by white noise, and by tall or wide data.
    pub fn edge_ratios(&self, n: f64, p: usize) -> Vec<f64> {
        let aspect = p as f64 / n;
        let edge = |f: f64| {
            let peak = f * f + (f.powi(4) - 1.0).sqrt();
            1.0 + 2.0 * f * aspect.sqrt() + peak * aspect
        };
        (0..p).map(|j| edge(self.inflation(j)) / edge(1.0)).collect()
    }

    /// The root mean square autocorrelation, with the sign of the mean. Zero unless autocorrelated.
    pub fn autocorrelation(&self) -> f64 {
        match self.autocorrelations.as_slice() {
            [] => 0.0,
            all => mean_square(all).sqrt().copysign(mean(all)),
        }
    }

    /// How much autocorrelation widens the spurious covariances of column `j` (Bartlett's formula).
    pub fn inflation(&self, j: usize) -> f64 {
        self.autocorrelations.get(j).map_or(1.0, |&phi| bartlett(phi))
    }
}

/// Numerical. Bartlett's formula is for stationary series, and has a pole at an autocorrelation of one.
const MOST_SQUARED_AUTOCORRELATION: f64 = 0.96;

/// How much wider the chance correlations of series with this lag-one autocorrelation are.
pub fn bartlett(autocorrelation: f64) -> f64 {
    let squared = (autocorrelation * autocorrelation).min(MOST_SQUARED_AUTOCORRELATION);
    ((1.0 + squared) / (1.0 - squared)).sqrt()
}

fn mean_square(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64
}

/// The variances that `loadings` leave, raised for missing values. A spurious covariance has
/// about the variance `v_i v_j / n`.
pub fn residual_variances(problem: &Problem<'_>, loadings: MatRef<'_, f64>) -> Vec<f64> {
    let shares = uniquenesses(problem.covariance.diagonal(), loadings);
    let floor = uniqueness_floor(&shares);
    let variance = |(j, (&total, share)): (usize, (&f64, f64))| {
        let residual = share.max(floor) * total;
        // Missing values leave fewer rows, and different ones for each pair, so the factors add noise too.
        let presence = problem.sample.as_ref().map_or(1.0, |sample| sample.presence(j));
        (residual + (1.0 - presence) * (total - residual)) / presence
    };
    let variances = problem.covariance.diagonal().iter().zip(shares);
    variances.enumerate().map(variance).collect()
}

/// Two-sided, for a standard normal statistic.
pub fn p_value(statistic: f64) -> f64 {
    libm::erfc(statistic.abs() / std::f64::consts::SQRT_2)
}

/// The inverse of [`p_value`], from below, by bisection over all that a double can show.
pub fn statistic_at(p: f64) -> f64 {
    let halve = |(low, high): (f64, f64), _| match 0.5 * (low + high) {
        middle if p_value(middle) > p => (middle, high),
        middle => (low, middle),
    };
    (0..40).fold((0.0, 40.0), halve).0
}

/// Numerical. The degrees of freedom count as at least this share of the rows, to avoid a pole.
const LEAST_FREEDOM: f64 = 0.25;

/// How much more a regression on `rank` estimated factors errs on new rows than on its own `n`.
pub fn out_of_sample(rank: f64, n: f64) -> f64 {
    (n + rank) / (n - rank - 3.0).max(LEAST_FREEDOM * n)
}
