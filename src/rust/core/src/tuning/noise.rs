//! What sampling noise alone puts into a covariance, as measured on residuals.

use faer::MatRef;

use super::edge::upper_edge;
use crate::covariance::Problem;
use crate::dense::{mean, squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::VARIANCE_FLOOR;

/// Noise with independent entries, whose variance is a row's size times a column's variance.
pub struct Noise {
    variances: Vec<f64>,
    /// With mean one. A single entry stands for equal rows.
    sizes: Vec<f64>,
    observations: f64,
    /// The largest eigenvalue of the covariance without its diagonal.
    pub edge: f64,
    /// The same, were the rows equal.
    pub gaussian_edge: f64,
}

impl Noise {
    /// The noise that `loadings` leave, given its [`row_sizes`].
    pub fn new(problem: &Problem<'_>, loadings: MatRef<'_, f64>, sizes: Vec<f64>) -> Self {
        let variance = |(j, (&total, common)): (usize, (&f64, f64))| {
            let residual = (total - common).max(VARIANCE_FLOOR * total);
            // Gaps leave fewer rows, and different ones for each pair, so the factors add noise too.
            let presence = problem.sample.as_ref().map_or(1.0, |sample| sample.presence()[j]);
            (residual + (1.0 - presence) * (total - residual)) / presence
        };
        let variances = problem.covariance.diagonal().iter().zip(squared_row_norms(loadings));
        let variances: Vec<f64> = variances.enumerate().map(variance).collect();
        let observations = problem.observations();
        let edge_for = |sizes: &[f64]| upper_edge(&variances, sizes, observations - 1.0);
        let (edge, gaussian_edge) = rayon::join(|| edge_for(&sizes), || edge_for(&[1.0]));
        Self { variances, sizes, observations, edge, gaussian_edge }
    }

    /// The noise that `low_rank` leaves once its eigenvalues are raised by `lift`.
    pub fn after(
        engine: &Engine,
        problem: &Problem<'_>,
        low_rank: &Eigenpairs,
        lift: f64,
    ) -> Result<Self> {
        Ok(Self::new(
            problem,
            low_rank.loadings(lift).as_ref(),
            row_sizes(engine, problem, low_rank)?,
        ))
    }

    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// About the largest of a variable's spurious correlations, were the rows equal.
    pub fn gaussian_correlation(&self) -> f64 {
        (2.0 * (self.variances.len() as f64).ln() / self.observations).sqrt()
    }

    /// The size that about `count` of them exceed, with the rows as they are.
    pub fn correlation(&self, count: f64) -> f64 {
        let kurtosis = self.sizes.iter().map(|w| w * w).sum::<f64>() / self.sizes.len() as f64;
        let rarity = (self.variances.len() as f64 / count).ln().max(0.0);
        (2.0 * kurtosis * rarity / self.observations).sqrt()
    }

    pub fn has_heavy_tails(&self) -> bool {
        self.edge > 1.25 * self.gaussian_edge
    }

    pub fn has_unequal_variances(&self) -> bool {
        let level = vec![mean(&self.variances); self.variances.len()];
        self.gaussian_edge > 1.5 * upper_edge(&level, &[1.0], self.observations - 1.0)
    }
}

/// The relative sizes of the rows of residuals; equal if there is no data to measure.
pub fn row_sizes(
    engine: &Engine,
    problem: &Problem<'_>,
    low_rank: &Eigenpairs,
) -> Result<Vec<f64>> {
    let Some(sample) = &problem.sample else { return Ok(vec![1.0]) };
    let sizes = sample.row_sizes(engine, low_rank.vectors.as_ref())?;
    let typical = mean(&sizes);
    // Residuals that are only rounding say nothing.
    Ok(if typical > 1e-20 { sizes.iter().map(|size| size / typical).collect() } else { vec![1.0] })
}
