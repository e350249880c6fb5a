//! The search for `psi` when a first solution misses the rank.

use crate::alce::{Penalty, Solution, Solver};
use crate::engine::Engine;
use crate::error::Result;

const MAX_FITS: usize = 40;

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
            (Some(_), None) => psi * 1.03_f64.powf(2_f64.powi(fits as i32)),
            _ => psi / 1.03_f64.powf(2_f64.powi(fits as i32)),
        };
        if nearest.as_ref().is_none_or(|best| rank.abs_diff(target) < best.rank().abs_diff(target))
        {
            nearest = Some(solution.clone());
        }
        if next < 1e-4 * start.psi || !solution.converged {
            break;
        }
        engine.report("rank", fits, MAX_FITS);
        solution = solver.solve(Penalty { psi: next, ..start })?;
    }
    Ok(nearest.unwrap_or(solution))
}
