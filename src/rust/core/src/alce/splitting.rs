//! Douglas-Rachford splitting on dense matrices, for thresholds far below the variances.
//!
//! A step of the [descent](super::descent) moves an entry of `L` by at most `rho`, so
//! there it crawls. Splitting allows steps of any length, at the price of a full
//! eigendecomposition for each.

use faer::prelude::*;

use super::Penalty;
use crate::covariance::Covariance;
use crate::dense::{mean, update, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::spectrum::Operator;

/// Numerical. The step length shrinks the eigenvalues by this share of the mean variance.
const SHRINKAGE: f64 = 0.25;
const RELAXATION: f64 = 1.7;
const MOST_VARIABLES: usize = 1000;
const CHECK_EVERY: usize = 20;

/// Numerical. Steps must be this many times those of the descent to repay their cost.
const LEAST_LENGTH: f64 = 3.0;

pub struct Splitting {
    covariance: Mat<f64>,
    penalty: Penalty,
    length: f64,
}

impl Splitting {
    /// None if the problem is too large, or its steps would be little longer than the descent's.
    pub fn new(
        engine: &Engine,
        covariance: &Covariance<'_>,
        penalty: Penalty,
    ) -> Result<Option<Self>> {
        let dim = covariance.dim();
        let length = SHRINKAGE * mean(covariance.diagonal()) / penalty.psi;
        let affordable = engine.afford_matrix(Need::Eigenvectors, dim, 10 * dim).is_ok();
        if dim > MOST_VARIABLES || length < LEAST_LENGTH || !affordable {
            return Ok(None);
        }
        Ok(Some(Self { covariance: covariance.to_dense(engine)?, penalty, length }))
    }

    /// Improves `low_rank` until a step of the descent would be below `tolerance`.
    /// Returns the number of steps taken, at most `steps`.
    pub fn run(
        &self,
        engine: &Engine,
        low_rank: &mut Eigenpairs,
        tolerance: f64,
        steps: usize,
    ) -> Result<usize> {
        let (t, psi) = (self.length, self.penalty.psi);
        let start = outer(low_rank);
        let mut point = &start + Scale(t) * self.clipped(&start, 1.0);
        for step in 1..=steps {
            engine.check()?;
            *low_rank = shrunk(engine, point.clone(), t * psi)?;
            let current = outer(low_rank);
            let reflected = Scale(2.0) * &current - &point;
            let fitted = &reflected + Scale(t) * self.clipped(&reflected, 1.0 + t);
            point += Scale(RELAXATION) * (fitted - &current);
            if step % CHECK_EVERY == 0 {
                let following = shrunk(engine, &current + self.clipped(&current, 1.0), psi)?;
                if (outer(&following) - &current).norm_l2() <= 0.5 * tolerance {
                    return Ok(step);
                }
            }
        }
        Ok(steps)
    }

    /// `(C - low_rank) / divisor`, held within `rho` and with a zero diagonal.
    fn clipped(&self, low_rank: &Mat<f64>, divisor: f64) -> Mat<f64> {
        let (dim, rho) = (low_rank.nrows(), self.penalty.rho);
        let residual = |i, j| (self.covariance[(i, j)] - low_rank[(i, j)]) / divisor;
        Mat::from_fn(dim, dim, |i, j| if i == j { 0.0 } else { residual(i, j).clamp(-rho, rho) })
    }
}

/// The eigenpairs above `level`, each eigenvalue reduced by it.
fn shrunk(engine: &Engine, matrix: Mat<f64>, level: f64) -> Result<Eigenpairs> {
    let dim = matrix.nrows();
    let mut pairs = Eigenpairs::of(engine, matrix, dim)?;
    update(&mut pairs.values, |value| value - level);
    Ok(pairs.first(pairs.values.partition_point(|&value| value > 0.0)))
}

fn outer(pairs: &Eigenpairs) -> Mat<f64> {
    let loadings = pairs.loadings(0.0);
    &loadings * loadings.transpose()
}
