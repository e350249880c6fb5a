//! Which eigenvalues are above the noise.
//!
//! The noise under the `k`th eigenvalue is the eigenvalues after it. A Marchenko-Pastur
//! law with their mean `m`, variance `v` and third central moment `t` ends at
//! `m + 2 sqrt(v) + t / v`. That edge is measured, not assumed, so it widens by itself
//! for correlated residuals and lost degrees of freedom. It is never below the edge of independent
//! series that are as autocorrelated as the residuals.

use crate::noise::{bartlett, ROWS_PER_FACTOR};
use crate::problem::Problem;
use crate::spectrum::{PowerSums, SpectrumSummary};
use crate::tuned::rank::{DEPENDENCE_MARGIN, MARGIN, ROWS_TO_OVERRULE, SPREAD_MARGIN};

/// Numerical. The least mean of the noise, as a share of the largest eigenvalue, and its least
/// squared coefficient of variation. Data of exactly low rank has only rounding error for noise.
const LEAST_MEAN: f64 = 1e-10;
const LEAST_VARIATION: f64 = 1e-12;

/// One eigenvalue against the noise under it.
#[derive(Clone, Copy, Debug)]
pub struct EigenvalueTest {
    pub value: f64,
    pub edge: f64,
    /// The level above which it is accepted, with all before it.
    pub level: f64,
}

/// The most factors that `p` variables can show, and at most `limit`: Ledermann's bound, with half
/// the columns left to measure the noise.
fn most_factors(limit: f64, p: usize) -> usize {
    let ledermann = (2.0 * p as f64 + 1.0 - (8.0 * p as f64 + 1.0).sqrt()) / 2.0;
    (ledermann.min(limit) as usize).min(p / 2).max(1)
}

/// How the noise differs from white noise.
#[derive(Clone, Copy)]
pub struct Noise {
    /// About the lag-one autocorrelation of its columns.
    pub autocorrelation: f64,
    /// Its edge if they are independent, over that of white noise with the same mean variance.
    pub edge_ratio: f64,
}

impl Noise {
    pub const WHITE: Self = Self { autocorrelation: 0.0, edge_ratio: 1.0 };
}

/// A test for each leading eigenvalue of the `problem` that has `noise` under it.
pub fn tests(
    problem: &Problem<'_>,
    summary: &SpectrumSummary,
    noise: Noise,
) -> Vec<EigenvalueTest> {
    let (values, n, p) = (&summary.pairs.values, problem.observations(), problem.dim());
    // The rows are worth this share of as many independent ones of equal weight.
    let worth =
        (n / (problem.dimensions() + 1.0)).min(1.0) / bartlett(noise.autocorrelation).powi(2);
    let margin = MARGIN.get() + DEPENDENCE_MARGIN.get() * (1.0 - worth) / (1.0 + worth);
    let test = |(k, (&value, &PowerSums([count, first, second, third]))): (usize, (&f64, _))| {
        let mean = f64::max(first / count, LEAST_MEAN * values[0]);
        let variance = (second / count - mean * mean).max(LEAST_VARIATION * mean * mean);
        let skew = (third / count - mean * (3.0 * variance + mean * mean)) / variance;
        let (rows, columns) = ((n - 2.0 - k as f64).max(1.0), (p - 1 - k) as f64);
        let white = mean * (1.0 + (rows.min(columns) / rows.max(columns)).sqrt()).powi(2);
        let least = noise.edge_ratio * white;
        // No distribution under `value` has a larger skew; rounding can.
        let edge = least.max(mean + 2.0 * variance.sqrt() + skew.min(value).max(0.0));
        EigenvalueTest { value, edge, level: margin * edge + SPREAD_MARGIN.get() * (edge - white) }
    };
    let remainders = summary.remainders();
    let noisy = values.iter().zip(&remainders[1..]).take_while(|(_, sums)| sums.0[0] > 0.0);
    noisy.enumerate().map(test).collect()
}

/// The number of eigenvalues up to the last that passes. An earlier one can fail, since the
/// factors after it count as its noise. But one that rests on few of the `n` rows of `p` variables
/// overrules that only by a wide gap.
pub fn above_noise(tests: &[EigenvalueTest], n: f64, p: usize) -> usize {
    let overrules = |(k, test): &(usize, &EigenvalueTest)| {
        test.value > test.level * ((k + 1) as f64 * ROWS_TO_OVERRULE.get() / n).max(1.0)
    };
    let visible = tests.iter().enumerate().take(most_factors(n / 2.0, p));
    let last = visible.rev().find(overrules).map_or(0, |(k, _)| k + 1);
    let later = tests.iter().take(most_factors(n / ROWS_PER_FACTOR, p)).skip(last);
    last + later.take_while(|test| test.value > test.level).count()
}

/// The number of eigenvalues before the widest eigengap above the noise: Ahn and Horenstein's rule.
pub fn before_widest_gap(tests: &[EigenvalueTest], n: f64, p: usize) -> usize {
    let gap = |k: usize| tests.get(k).map_or(f64::INFINITY, |next| tests[k - 1].value / next.value);
    (1..=above_noise(tests, n, p)).max_by(|&a, &b| gap(a).total_cmp(&gap(b))).unwrap_or(0)
}
