//! The search for `psi` when a first solution misses the rank.

use crate::alce::{Penalty, Solution, Solver};
use crate::engine::Engine;
use crate::error::Result;

/// Numerical. The search ends after this many fits, or below this share of its first `psi`.
const MAX_FITS: usize = 40;
const LEAST_PSI: f64 = 1e-4;

/// Numerical. The first factor by which `psi` moves. Each further one is the square of the last.
const FIRST_STEP: f64 = 1.03;

/// Moves `psi` from that of `start` until the rank is `target`, or returns the nearest solution.
pub fn search(
    engine: &Engine,
    solver: &mut Solver<'_>,
    start: Penalty,
    target: usize,
) -> Result<Solution> {
    let mut solution = solver.solve(start)?;
    let mut nearest: Option<Solution> = None;
    let (mut too_low, mut too_high) = (None, None);
    for fits in 0..MAX_FITS {
        let (psi, rank) = (solution.penalty.psi, solution.rank());
        if rank == target {
            return Ok(solution);
        }
        *(if rank > target { &mut too_low } else { &mut too_high }) = Some(psi);
        let next = match (too_low, too_high) {
            (Some(low), Some(high)) => f64::sqrt(low * high),
            // Small steps at first, because the rank shoots up once psi enters the noise.
            (Some(_), None) => psi * FIRST_STEP.powf(2_f64.powi(fits as i32)),
            _ => psi / FIRST_STEP.powf(2_f64.powi(fits as i32)),
        };
        if nearest.as_ref().is_none_or(|best| rank.abs_diff(target) < best.rank().abs_diff(target))
        {
            nearest = Some(solution.clone());
        }
        if next < LEAST_PSI * start.psi || !solution.converged {
            return Ok(nearest.unwrap_or(solution));
        }
        engine.report("rank", fits, MAX_FITS);
        solution = solver.solve(Penalty { psi: next, ..start })?;
    }
    engine.reached_limit("the search for a `psi` that gives the estimated rank");
    Ok(nearest.unwrap_or(solution))
}
