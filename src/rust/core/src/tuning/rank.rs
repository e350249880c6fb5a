//! The `psi` that gives a chosen rank.

use crate::alce::{Penalty, Solution, Solver};
use crate::engine::Engine;
use crate::error::{Error, Result};

const MAX_FITS: usize = 60;

/// Moves `psi` from that of `start` until the fit has rank `target`.
///
/// It looks at ranks alone, so rounding cannot change the answer. Downward steps
/// start small, because the rank shoots up once `psi` enters the noise.
pub fn search(
    engine: &Engine,
    solver: &mut Solver<'_>,
    start: Solution,
    target: usize,
) -> Result<Solution> {
    let Penalty { psi: first, rho } = start.penalty;
    let (mut too_low, mut too_high) = (None, None);
    let (mut solution, mut nearest) = (start, usize::MAX);
    for fits in 0..MAX_FITS {
        let (psi, rank) = (solution.penalty.psi, solution.rank());
        if rank == target {
            return Ok(solution);
        }
        nearest = std::cmp::min_by_key(nearest, rank, |rank| rank.abs_diff(target));
        *(if rank > target { &mut too_low } else { &mut too_high }) = Some(psi);
        let psi = match (too_low, too_high) {
            (Some(low), Some(high)) => f64::sqrt(low * high),
            (Some(_), None) => 1.5 * psi,
            _ => psi * 0.9_f64.powf(1.0 + fits as f64 / 4.0),
        };
        if psi < 1e-6 * first {
            break;
        }
        engine.report("rank", fits, MAX_FITS);
        solution = solver.solve(Penalty { psi, rho })?;
    }
    Err(Error::RankUnreachable { nearest })
}
