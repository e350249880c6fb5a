//! Wrong prices. One makes a large return and its reversal, whereas a loss stays.

use faer::prelude::*;
use rayon::prelude::*;

use super::volatility::{decay, market_variances, relative_variance, RECENT_ROWS};
use crate::data::Table;
use crate::dense::{columns_mut, median};
use crate::engine::Engine;
use crate::error::Result;
use crate::tuned::robust::CELL_LIMIT;

/// Derived. A wrong price makes two wrong returns, and long series may have one for every so many.
const WRONG_RETURNS: usize = 2;
const ROWS_PER_ERROR: usize = 250;

/// Numerical. With fewer returns than this, the largest is far above the third by chance.
const FEWEST_ROWS: usize = 10;

/// Conventional. A price comes back if, within a week of trading days, it keeps less than this
/// share of its move, and what it keeps is not huge. It is calm if it keeps as little of its variance.
const SOON: usize = 5;
const KEPT_MOVE: f64 = 0.25;

/// Conventional. What a jump adds to a variance halves in two months.
const JUMP_HALF_LIFE: f64 = 42.0;

/// A copy of the returns, with the median in place of the few that dwarf all others and reverse.
pub struct Screened {
    pub values: Mat<f64>,
    /// For each column, the rows where that happened.
    pub errors: Vec<Vec<usize>>,
    /// And the variance that such returns add if they do not reverse.
    pub jumps: Vec<f64>,
}

impl Screened {
    pub fn of(engine: &Engine, x: Table<'_>) -> Result<Self> {
        let (rows, columns) = (Vec::from_iter(0..x.nrows()), Vec::from_iter(0..x.ncols()));
        let mut values = x.select(engine, &rows, &columns)?;
        let market = market_variances(engine, x, CELL_LIMIT.get())?;
        let each = |own: &mut [f64]| engine.check().map(|()| screen(own, &market, x.ncols()));
        let (errors, jumps) =
            columns_mut(&mut values).into_par_iter().map(each).collect::<Result<_>>()?;
        Ok(Self { values, errors, jumps })
    }

    /// With those returns missing, since any other value would spoil a close hedge.
    pub fn without_errors(mut self) -> Mat<f64> {
        for (j, rows) in self.errors.iter().enumerate() {
            for &t in rows {
                self.values[(t, j)] = f64::NAN;
            }
        }
        self.values
    }
}

/// The nearby row whose return undoes that of row `t`, or is undone by it: the fall to a wrong
/// price is smaller than the rise from it. The returns may be logarithmic, or simple ones in
/// shares or per cent.
fn reversal(returns: &[f64], t: usize, huge: f64) -> Option<usize> {
    let as_logs: [fn(f64) -> f64; 3] = [|r| r, f64::ln_1p, |r| (0.01 * r).ln_1p()];
    let later = (t + 1..returns.len()).take(SOON);
    later.chain((0..t).rev().take(SOON)).find(|&other| {
        let span = returns[t.min(other)..=t.max(other)].iter().filter(|r| !r.is_nan());
        as_logs.iter().any(|&log| {
            let kept: f64 = span.clone().map(|&r| log(r)).sum();
            kept.abs() < (KEPT_MOVE * log(returns[t]).abs()).min(log(huge))
        })
    })
}

/// The distance from their `middle` beyond which one of these `returns` is huge.
fn huge(returns: &[f64], middle: f64) -> f64 {
    let mut sizes: Vec<f64> = returns.iter().map(|value| (value - middle).abs()).collect();
    if sizes.len() < FEWEST_ROWS {
        return f64::INFINITY;
    }
    let spared = WRONG_RETURNS * sizes.len().div_ceil(ROWS_PER_ERROR);
    CELL_LIMIT.get() * *sizes.select_nth_unstable_by(spared, |a, b| b.total_cmp(a)).1
}

/// Returns the errors and the jumps' variance. On a wild day of the `market` of so many `assets`, a
/// return must be that much larger. What a jump has beyond the limit counts as one of a month's returns.
fn screen(returns: &mut [f64], market: &[f64], assets: usize) -> (Vec<usize>, f64) {
    let seen: Vec<f64> = returns.iter().copied().filter(|value| !value.is_nan()).collect();
    let (middle, p, fading) = (median(&seen), assets as f64, decay(JUMP_HALF_LIFE));
    // The market is taken without the most that the asset itself can have added.
    let wildness = |t: usize| ((p * market[t] - CELL_LIMIT.get().powi(2)) / (p - 1.0)).max(1.0);
    let beyond = |r: f64, t: usize, limit: f64| (r - middle).powi(2) - limit * limit * wildness(t);
    let (limit, mut errors) = (huge(&seen, middle), Vec::new());
    for t in 0..returns.len() {
        let is_huge = beyond(returns[t], t, limit) > 0.0;
        if let Some(other) = is_huge.then(|| reversal(returns, t, limit)).flatten() {
            errors.extend([t, other]);
            (returns[t], returns[other]) = (middle, middle);
        }
    }
    // A collapse over several rows would set that limit itself, but not that of the first half.
    let (limit, mut jumps) = (limit.min(huge(&seen[..seen.len() / 2], middle)), 0.0);
    for (t, &r) in returns.iter().enumerate() {
        let jump = beyond(r, t, limit);
        jumps *= fading;
        let stays = jump > jumps && reversal(returns, t, limit).is_none();
        if stays && (r < middle || !is_calm_after(returns, market, t)) {
            jumps += (jump - jumps) / RECENT_ROWS as f64;
        }
    }
    (errors, jumps)
}

/// Whether the asset has moved far less since row `t` than before, as after a takeover bid.
fn is_calm_after(returns: &[f64], market: &[f64], t: usize) -> bool {
    let before = relative_variance(&returns[..t], &market[..t]);
    t + SOON < returns.len()
        && relative_variance(&returns[t + 1..], &market[t + 1..]) < KEPT_MOVE * before
}
