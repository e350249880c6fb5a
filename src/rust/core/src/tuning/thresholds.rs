//! The thresholds that give a fit of a known rank.
//!
//! `psi` lies in the gap after that many eigenvalues of `C - S`, and `rho` is the
//! least value that is above the noise, leaves the factors to `L`, and keeps `S`
//! close to positive definite. Only rough fits are needed to find them.

use faer::MatRef;

use crate::alce::{Penalty, Rough, Solver};
use crate::covariance::noise::{residual_variances, spurious_correlation, Dependence};
use crate::covariance::Problem;
use crate::dense::mean;
use crate::engine::Engine;
use crate::error::Result;
use crate::model::repair_keeps;

/// `rho` is at least this many times a typical entry of `psi U U'`. That is what
/// shrinking takes out of `L`; were it above `rho`, `S` would swallow the factors.
const SHRINKAGE_CLEARANCE: f64 = 3.5;

/// Under heavy tails a `rho` above all the noise loses real covariances, so it rises
/// only as far as keeps the spurious entries in a row of `S` to about this many.
const SPURIOUS_ENTRIES: f64 = 20.0;

/// The most entries for each variable that the working set starts with.
const WORKING_ENTRIES: usize = 40;

/// `rho` rises by this factor until a repair keeps this share of the residual covariances.
const RISE: f64 = 1.2;
const KEPT: f64 = 0.85;

/// Thresholds are rounded to steps of this many doublings, or `psi` to less in a narrow gap.
const STEP: f64 = 1.0 / 32.0;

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
    let mut rough = solver.settle(rank, f64::INFINITY, edge)?;
    if let Some(rho) = rho {
        return Ok(Penalty { psi: psi_of(problem, &solver.settle(rank, rho, edge)?), rho });
    }
    let least = least_rho(problem, dependence, &rough, rank);
    let mut rho = solver.sparse_enough(least, WORKING_ENTRIES * problem.dim())?;
    let mut settled = false;
    loop {
        let residual = solver.residual(rho, rough.loadings.as_ref())?;
        if !repair_keeps(engine, residual, problem.covariance.diagonal(), KEPT)? {
            (rho, settled) = (RISE * rho, false);
        } else if settled {
            return Ok(Penalty { psi: psi_of(problem, &rough), rho });
        } else {
            (rough, settled) = (solver.settle(rank, rho, edge)?, true);
        }
    }
}

/// The largest eigenvalue of white noise without its diagonal.
fn white_edge(problem: &Problem<'_>, loadings: MatRef<'_, f64>) -> f64 {
    let ratio = problem.dim() as f64 / (problem.observations() - 1.0);
    mean(&residual_variances(problem, loadings)) * (ratio + 2.0 * ratio.sqrt())
}

/// The `rho` that is above the spurious covariances and leaves the factors to `L`.
fn least_rho(problem: &Problem<'_>, dependence: &Dependence, rough: &Rough, rank: usize) -> f64 {
    let variances = residual_variances(problem, rough.loadings.as_ref()).into_iter().enumerate();
    let variances: Vec<f64> = variances.map(|(j, v)| v * dependence.inflation(j)).collect();
    let correlation = spurious_correlation(problem, 1.0, 1.0).max(spurious_correlation(
        problem,
        dependence.kurtosis,
        SPURIOUS_ENTRIES,
    ));
    let shrinkage = rough.psi * (rank.max(1) as f64).sqrt() / problem.dim() as f64;
    rounded(problem, (correlation * mean(&variances)).max(SHRINKAGE_CLEARANCE * shrinkage), STEP)
}

fn psi_of(problem: &Problem<'_>, &Rough { psi, gap: (lower, upper), .. }: &Rough) -> f64 {
    let room = (upper / psi).min(psi / lower).log2();
    rounded(problem, psi, (0.5 * room).max(1e-6).log2().floor().exp2().min(STEP))
}

/// The mean variance times the nearest power of `2^step`, so that the rounding errors
/// of a rough fit, which differ with units and order, leave no trace.
fn rounded(problem: &Problem<'_>, value: f64, step: f64) -> f64 {
    let unit = mean(problem.covariance.diagonal());
    unit * (((value / unit).log2() / step).round() * step).exp2()
}
