//! The `psi` that gives a chosen rank.

use crate::alce::Solution;
use crate::engine::Engine;
use crate::error::{Error, Result};

const MAX_FITS: usize = 60;

/// Moves `psi` from `start` until `solve` gives rank `target`.
///
/// It looks at ranks alone, so rounding cannot change the answer. Downward steps
/// start small, because the rank shoots up once `psi` enters the noise.
pub fn search(
    engine: &Engine,
    start: f64,
    target: usize,
    mut solve: impl FnMut(f64) -> Result<Solution>,
) -> Result<Solution> {
    let (mut psi, mut nearest) = (start, usize::MAX);
    let (mut too_low, mut too_high) = (None, None);
    for fits in 0..MAX_FITS {
        engine.report("rank", fits, MAX_FITS);
        let solution = solve(psi)?;
        if solution.rank() == target {
            return Ok(solution);
        }
        nearest = std::cmp::min_by_key(nearest, solution.rank(), |rank| rank.abs_diff(target));
        *(if solution.rank() > target { &mut too_low } else { &mut too_high }) = Some(psi);
        let stride = 1.0 + fits as f64 / 3.0;
        psi = match (too_low, too_high) {
            (Some(low), Some(high)) => f64::sqrt(low * high),
            (Some(_), None) => psi * 1.15_f64.powf(stride),
            _ => psi * 0.9_f64.powf(stride),
        };
        if psi < 1e-6 * start {
            break;
        }
    }
    Err(Error::RankUnreachable { nearest })
}
