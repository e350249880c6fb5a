//! A second pass at a fixed rank that removes the bias of soft thresholding.
//!
//! Each round divides the variables by their residual standard deviations, picks
//! the support of `S` by hard thresholding, and fits `L` to the entries outside it.

use faer::prelude::*;

use crate::alce::descent::{best_sparse, Descent, Level};
use crate::alce::working_set::WorkingSet;
use crate::alce::{Stopping, GUARDS};
use crate::covariance::noise::{residual_variances, spurious_correlation, Dependence};
use crate::covariance::scan::Allowance;
use crate::covariance::{Covariance, Problem, Screen};
use crate::dense::{principal_axes, scale_rows, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::sparse::Sparse;
use crate::spectrum::Subspace;

/// The hard threshold, in units of the largest correlation that noise produces.
const MARGIN: f64 = 1.1;
const MAX_ROUNDS: usize = 8;

/// A free entry can make the fit of `L` ill-posed, and then more steps only wander.
const MAX_STEPS: usize = 500;

pub fn refit(
    engine: &Engine,
    problem: &Problem<'_>,
    start: &Eigenpairs,
    mut loadings: Mat<f64>,
    stopping: Stopping,
) -> Result<(Mat<f64>, Sparse)> {
    let allowance =
        Allowance { bytes: engine.max_memory(), bytes_per_entry: WorkingSet::BYTES_PER_ENTRY };
    let kurtosis = Dependence::of(engine, problem, start.vectors.as_ref())?.kurtosis;
    let cutoff = MARGIN * spurious_correlation(problem, kurtosis, 1.0);
    let mut support = Vec::new();
    let mut round = 0;
    loop {
        engine.report("refit", round, MAX_ROUNDS);
        round += 1;
        let variances = residual_variances(problem, loadings.as_ref());
        let deviations: Vec<f64> = variances.iter().map(|v| v.sqrt()).collect();
        let weights: Vec<f64> = deviations.iter().map(|d| d.recip()).collect();
        let weighted = problem.covariance.weighted(engine, &weights)?;
        loadings = scale_rows(loadings.as_ref(), &weights);

        let mut entries =
            Screen::exact(&weighted, loadings.as_ref(), cutoff).entries(engine, allowance)?;
        loadings = fit_outside(engine, &weighted, &entries, loadings.as_ref(), stopping)?;
        best_sparse(engine, &mut entries, loadings.as_ref(), 0.0)?;

        loadings = scale_rows(loadings.as_ref(), &deviations);
        if entries.rows == support || round == MAX_ROUNDS {
            entries.scale(&deviations);
            return Ok((principal_axes(engine, loadings.as_ref())?, entries));
        }
        support = entries.rows;
    }
}

/// Loadings of the same rank that fit `covariance` best outside `entries`.
fn fit_outside(
    engine: &Engine,
    covariance: &Covariance<'_>,
    entries: &Sparse,
    start: MatRef<'_, f64>,
    stopping: Stopping,
) -> Result<Mat<f64>> {
    let rank = start.ncols();
    let mut subspace = Subspace::new(engine, covariance, start, rank + GUARDS)?;
    let mut descent =
        Descent::new(engine, entries, start, Level::Fixed { psi: 0.0, most: rank }, 0.0)?;
    let mut low_rank = Eigenpairs::none(start.nrows());
    for _ in 0..stopping.max_iter.min(MAX_STEPS) {
        if descent.step(engine, covariance, entries, &mut subspace, &mut low_rank)? <= stopping.tol
        {
            break;
        }
    }
    Ok(low_rank.loadings(0.0))
}
