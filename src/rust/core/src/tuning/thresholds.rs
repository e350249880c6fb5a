//! The thresholds that give a fit of a known rank.
//!
//! `psi` lies in the eigengap after that many eigenvalues of `C - S`, and `rho` is the
//! least value that is above the noise, leaves the factors to `L`, and keeps `S`
//! close to positive definite. Only coarse fits are needed to find them.

use faer::MatRef;

use crate::alce::{CoarseFit, Penalty, Solver};
use crate::dense::mean;
use crate::engine::Engine;
use crate::error::Result;
use crate::model::repair_keeps;
use crate::noise::{residual_variances, Dependence};
use crate::problem::Problem;
use crate::tuned::thresholds::{KEPT_SHARE, MOST_ENTRIES, SHRINKAGE_CLEARANCE};

/// Numerical. The factor by which `rho` rises until a repair keeps enough of `S`.
const RISE: f64 = 1.2;

/// Numerical. Thresholds are rounded to steps of this many doublings, or `psi` to less in a narrow eigengap.
const STEP: f64 = 1.0 / 32.0;
const LEAST_STEP: f64 = 1e-6;

/// The thresholds for `rank`, with `solver` left near their solution.
pub fn for_rank(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    dependence: &Dependence,
    rank: usize,
    rho: Option<f64>,
) -> Result<Penalty> {
    let edge = |loadings: MatRef<'_, f64>| white_edge(problem, loadings);
    let mut coarse = solver.fit_coarsely(rank, f64::INFINITY, edge)?;
    if let Some(rho) = rho {
        return Ok(Penalty { psi: psi_of(problem, &solver.fit_coarsely(rank, rho, edge)?), rho });
    }
    let least = least_rho(problem, dependence, &coarse, rank);
    let mut rho = solver.sparse_enough(least, MOST_ENTRIES.get() as usize * problem.dim())?;
    let mut settled = false;
    loop {
        let residual = solver.residual(rho, coarse.loadings.as_ref())?;
        if !repair_keeps(
            engine,
            residual,
            problem.covariance.diagonal(),
            KEPT_SHARE.get().min(1.0),
        )? {
            (rho, settled) = (RISE * rho, false);
        } else if settled {
            return Ok(Penalty { psi: psi_of(problem, &coarse), rho });
        } else {
            (coarse, settled) = (solver.fit_coarsely(rank, rho, edge)?, true);
        }
    }
}

/// The largest eigenvalue of white noise without its diagonal.
fn white_edge(problem: &Problem<'_>, loadings: MatRef<'_, f64>) -> f64 {
    let ratio = problem.dim() as f64 / (problem.observations() - 1.0);
    mean(&residual_variances(problem, loadings)) * (ratio + 2.0 * ratio.sqrt())
}

/// The `rho` that is above the spurious covariances and leaves the factors to `L`.
fn least_rho(
    problem: &Problem<'_>,
    dependence: &Dependence,
    coarse: &CoarseFit,
    rank: usize,
) -> f64 {
    let variances = residual_variances(problem, coarse.loadings.as_ref()).into_iter().enumerate();
    let variances: Vec<f64> = variances.map(|(j, v)| v * dependence.inflation(j)).collect();
    // About one of a variable's chance correlations is larger.
    let correlation = (2.0 * (problem.dim() as f64).ln() / problem.observations()).sqrt();
    let shrinkage = coarse.psi * (rank.max(1) as f64).sqrt() / problem.dim() as f64;
    rounded(
        problem,
        (correlation * mean(&variances)).max(SHRINKAGE_CLEARANCE.get() * shrinkage),
        STEP,
    )
}

fn psi_of(problem: &Problem<'_>, &CoarseFit { psi, gap: (lower, upper), .. }: &CoarseFit) -> f64 {
    let room = (upper / psi).min(psi / lower).log2();
    rounded(problem, psi, (0.5 * room).max(LEAST_STEP).log2().floor().exp2().min(STEP))
}

/// The mean variance times the nearest power of `2^step`, so that the rounding errors
/// of a coarse fit, which differ with units and order, leave no trace.
fn rounded(problem: &Problem<'_>, value: f64, step: f64) -> f64 {
    let unit = mean(problem.covariance.diagonal());
    unit * (((value / unit).log2() / step).round() * step).exp2()
}
