//! The `psi` that gives a chosen rank.

use crate::alce::Solution;
use crate::engine::Engine;
use crate::error::{Error, Result};

const MAX_FITS: usize = 60;

/// Moves `psi` from that of `start` until `solve` gives rank `target`.
pub fn search(
    engine: &Engine,
    start: Solution,
    target: usize,
    mut solve: impl FnMut(f64) -> Result<Solution>,
) -> Result<Solution> {
    let floor = 1e-4 * start.penalty.psi;
    let (mut solution, mut nearest) = (start, usize::MAX);
    let (mut too_low, mut too_high) = (None, None);
    for fits in 0..MAX_FITS {
        let (psi, rank) = (solution.penalty.psi, solution.rank());
        if rank == target {
            return Ok(solution);
        }
        nearest = std::cmp::min_by_key(nearest, rank, |rank| rank.abs_diff(target));
        *(if rank > target { &mut too_low } else { &mut too_high }) = Some(psi);
        let next = match (too_low, too_high) {
            (Some(low), Some(high)) => f64::sqrt(low * high),
            // Just past the first eigenvalue that is not wanted.
            (Some(_), None) => 1.1 * (psi + solution.low_rank.values[target]),
            // Small steps at first, because the rank shoots up once psi enters the noise.
            _ => psi * 0.9_f64.powf(1.0 + fits as f64 / 3.0),
        };
        if next < floor {
            break;
        }
        engine.report("rank", fits, MAX_FITS);
        solution = solve(next)?;
    }
    Err(Error::RankUnreachable { nearest })
}
