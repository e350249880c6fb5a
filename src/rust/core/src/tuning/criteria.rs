//! The number of factors from the eigenvalues of the covariance alone.

use crate::dense::{update, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::problem::Problem;

/// Numerical. The least share of the trace in one eigenvalue, and in all that follow it.
const LEAST_SHARE: f64 = 1e-12;
const LEAST_REST: f64 = 1e-10;

/// Conventional. The eigenvalues that Onatski's regression takes.
const WINDOW: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Criteria {
    /// Bai and Ng (2002), IC1 to IC3.
    pub information: [usize; 3],
    /// Ahn and Horenstein (2013).
    pub eigenvalue_ratio: usize,
    pub growth_ratio: usize,
    /// Onatski (2010); none if too few eigenvalues follow `max_rank`.
    pub edge_distribution: Option<usize>,
}

/// The `count` largest eigenvalues of the matrix being fitted.
pub fn eigenvalues(engine: &Engine, problem: &Problem<'_>, count: usize) -> Result<Vec<f64>> {
    let mut values = problem.covariance.components(engine, count)?.values;
    update(&mut values, |value| value * problem.threshold_unit);
    values.resize(count, 0.0);
    Ok(values)
}

/// The eigenvalue criteria, by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Criterion {
    Information(usize),
    EigenvalueRatio,
    GrowthRatio,
    /// The growth ratio stands in where the data is too small.
    EdgeDistribution,
}

impl Criteria {
    pub fn rank_by(&self, criterion: Criterion) -> usize {
        match criterion {
            Criterion::Information(k) => self.information[k],
            Criterion::EigenvalueRatio => self.eigenvalue_ratio,
            Criterion::GrowthRatio => self.growth_ratio,
            Criterion::EdgeDistribution => self.edge_distribution.unwrap_or(self.growth_ratio),
        }
    }
}

/// The criteria, and the principal components that they read. `max_rank` must be
/// below `min(n - 1, p)`.
pub fn estimate(
    engine: &Engine,
    problem: &Problem<'_>,
    max_rank: usize,
) -> Result<(Criteria, Eigenpairs)> {
    let (n, p) = (problem.observations(), problem.dim() as f64);
    let m = n.min(p);
    let available = problem.freedom().min(p) as usize;
    // Unequal weights can leave fewer effective rows than the caller counted.
    let max_rank = max_rank.min(available.saturating_sub(1));
    let trace = problem.covariance.diagonal().iter().sum::<f64>();
    let count = available.min(max_rank + WINDOW);
    let components = problem.covariance.components(engine, count)?;
    // mu[k] is the k-th eigenvalue as a share of the trace, and rest[k] the sum of
    // those after it. Floors keep the ratios finite on data of exactly low rank.
    let mut mu = vec![m.ln().recip()];
    mu.extend(components.values.iter().map(|value| (value / trace).max(LEAST_SHARE)));
    mu.resize(count + 1, LEAST_SHARE);
    let rest: Vec<f64> =
        (0..mu.len()).map(|k| (1.0 - mu[1..=k].iter().sum::<f64>()).max(LEAST_REST)).collect();

    let best = |score: &dyn Fn(usize) -> f64| {
        (0..=max_rank).rev().max_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(0)
    };
    let harmonic = (n + p) / (n * p);
    let penalties = [harmonic * harmonic.recip().ln(), harmonic * m.ln(), m.ln() / m];
    let growth = |k: usize| (mu[k] / rest[k]).ln_1p();
    let criteria = Criteria {
        information: penalties.map(|penalty| best(&|k| -rest[k].ln() - k as f64 * penalty)),
        eigenvalue_ratio: best(&|k| mu[k] / mu[k + 1]),
        growth_ratio: best(&|k| growth(k) / growth(k + 1)),
        edge_distribution: (max_rank + WINDOW <= available)
            .then(|| edge_distribution(&mu, max_rank)),
    };
    Ok((criteria, components))
}

fn edge_distribution(mu: &[f64], max_rank: usize) -> usize {
    let mut rank = max_rank;
    // The iteration can cycle, but has no more states than this.
    for _ in 0..=max_rank {
        let positions: [f64; WINDOW] = std::array::from_fn(|k| ((rank + k) as f64).powf(2.0 / 3.0));
        let middle = positions.iter().sum::<f64>() / WINDOW as f64;
        let covariance: f64 =
            positions.iter().zip(&mu[rank + 1..]).map(|(x, y)| (x - middle) * y).sum();
        let slope = covariance / positions.iter().map(|x| (x - middle).powi(2)).sum::<f64>();
        let least_gap = (2.0 * slope.abs()).max(LEAST_SHARE);
        let next = (1..=max_rank).rfind(|&k| mu[k] - mu[k + 1] >= least_gap).unwrap_or(0);
        if std::mem::replace(&mut rank, next) == next {
            break;
        }
    }
    rank
}
