//! Each asset's changing volatility, and the returns with that taken out.

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::moments::Moments;
use crate::data::Table;
use crate::dense::{mean, quantile, square_roots};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::likelihood::shrunk_variances;
use crate::tuned::risk::{ANCHOR, HALT_RISK};
use crate::tuned::robust::{CELL_LIMIT, ROW_LIMIT};

/// Conventional. An asset's activity is measured on a month of trading days.
pub const RECENT_ROWS: usize = 21;

/// Numerical. No row's weight is quite zero, so that every variance is defined.
const LEAST_WEIGHT: f64 = 1e-12;

/// Conventional. A week of trading days without a return is longer than any market's holidays.
const HALT_ROWS: usize = 5;

/// In rows. Infinity forgets nothing.
#[derive(Clone, Copy, Debug)]
pub struct HalfLives {
    pub volatility: f64,
    pub correlation: f64,
}

/// Returns over the volatilities that were forecast for them.
pub struct Shocks {
    pub values: Mat<f64>,
    pub weights: Vec<f64>,
    /// The forecasts for the next row.
    pub volatilities: Vec<f64>,
    pub(super) activity: Vec<f64>,
    pub(super) center: Vec<f64>,
}

impl Shocks {
    pub fn of(engine: &Engine, x: Table<'_>, half_lives: HalfLives) -> Result<Self> {
        let ((n, p), moments) = (x.shape(), Moments::of_columns(engine, x)?);
        // A crash is many standard deviations for all assets.
        let market = market_variances(engine, x, CELL_LIMIT.get().powi(2))?;
        let decay = decay(half_lives.volatility);
        // An asset with few returns is about as volatile as the others.
        let relative =
            |buffer: &mut Vec<f64>, j: usize| relative_variance(x.read(j, 0..n, buffer), &market);
        let relative: Vec<f64> = (0..p).into_par_iter().map_init(Vec::new, relative).collect();
        let counts: Vec<f64> = moments.iter().map(|m| m.count as f64).collect();
        let shrunk = shrunk_variances(&relative, &counts, true);
        let usual = typical(&square_roots(&shrunk)).powi(2);
        let mut values = engine.zeros(Need::Data, n, p)?;
        let columns: Vec<_> = values.col_iter_mut().enumerate().collect();
        let standardise = |buffer: &mut Vec<f64>, (j, mut out): (usize, ColMut<'_, f64>)| {
            let returns = x.read(j, 0..n, buffer);
            let halted = usual.clamp(shrunk[j], HALT_RISK.get() * shrunk[j]);
            let volatility =
                follow(returns, [shrunk[j], halted], &market, decay, |t, z| out[t] = z);
            engine.check().map(|()| (volatility, activity(returns, &market)))
        };
        let (volatilities, activity) =
            columns.into_par_iter().map_init(Vec::new, standardise).collect::<Result<_>>()?;
        let weights = row_weights(engine, Table::Dense(values.as_ref()), half_lives.correlation)?;
        let center = moments.iter().map(|own| own.mean).collect();
        Ok(Self { values, weights, volatilities, activity, center })
    }
}

/// Each row's weight for its age, divided as for Student's t by a constant plus its mean square.
fn row_weights(engine: &Engine, shocks: Table<'_>, half_life: f64) -> Result<Vec<f64>> {
    let sizes = market_variances(engine, shocks, f64::INFINITY)?;
    let (halving, last) = (ROW_LIMIT.get() * mean(&sizes), sizes.len() - 1);
    let age = |t: usize| decay(half_life).powf((last - t) as f64).max(LEAST_WEIGHT);
    Ok((0..=last).map(|t| age(t) / (halving + sizes[t])).collect())
}

/// The median of these volatilities, each weighted by itself, so that cash and bonds hardly move it.
/// None weighs more than the third largest, so that two wild assets do not either.
pub fn typical(volatilities: &[f64]) -> f64 {
    let mut descending = volatilities.to_vec();
    descending.sort_by(|a, b| b.total_cmp(a));
    let most = descending.get(2).copied().unwrap_or(f64::INFINITY);
    quantile(volatilities.iter().map(|&own| (own, own.min(most))), 0.5)
}

pub fn decay(half_life: f64) -> f64 {
    0.5_f64.powf(half_life.recip())
}

/// The mean over the assets of each row's squared returns, each over its asset's variance. A
/// return counts as at most `limit` standard deviations.
pub fn market_variances(engine: &Engine, x: Table<'_>, limit: f64) -> Result<Vec<f64>> {
    let moments = Moments::of_columns(engine, x)?;
    let (mut sums, mut buffer) = (vec![[0.0; 2]; x.nrows()], Vec::new());
    for (j, own) in moments.iter().enumerate().filter(|(_, own)| own.variance > 0.0) {
        engine.check()?;
        let cells = sums.iter_mut().zip(x.read(j, 0..x.nrows(), &mut buffer));
        for ([sum, count], value) in cells.filter(|(_, value)| !value.is_nan()) {
            *sum += ((value - own.mean).powi(2) / own.variance).min(limit * limit);
            *count += 1.0;
        }
    }
    Ok(sums.iter().map(|[sum, count]| (sum / count.max(1.0)).max(LEAST_WEIGHT)).collect())
}

/// An asset's variance over the market's, on the rows that it has.
pub fn relative_variance(returns: &[f64], market: &[f64]) -> f64 {
    let Moments { count, variance, .. } = Moments::of(returns);
    let observed = returns.iter().zip(market).filter(|(value, _)| !value.is_nan());
    variance * count as f64 / observed.map(|(_, square)| square).sum::<f64>()
}

/// Gives each standardised return to `record`, and returns the forecast for the next row: an
/// exponentially weighted variance, mixed with the overall one. Where a return is missing, the variance
/// moves as the market's does, times the asset's `relative` one; or, once trading has been `halted`, that.
fn follow(
    returns: &[f64],
    [relative, halted]: [f64; 2],
    market: &[f64],
    decay: f64,
    mut record: impl FnMut(usize, f64),
) -> f64 {
    let (center, overall) = (Moments::of(returns).mean, relative * mean(market));
    let (anchor, most) = (ANCHOR.get(), CELL_LIMIT.get());
    let volatility = |recent: f64| ((1.0 - anchor) * recent + anchor * overall).sqrt();
    let (mut recent, mut last_seen) = (overall, None);
    for (t, (value, square)) in returns.iter().zip(market).enumerate() {
        let (excess, sd) = (value - center, volatility(recent));
        let shock = (excess / sd).clamp(-most, most);
        record(t, shock);
        last_seen = if excess.is_nan() { last_seen } else { Some(t) };
        let square = match last_seen {
            Some(last) if last == t => (shock * sd).powi(2),
            Some(last) if t - last > HALT_ROWS => halted * square,
            _ => relative * square,
        };
        recent = decay * recent + (1.0 - decay) * square;
    }
    volatility(recent)
}

/// The asset's variance relative to the market's on its latest rows, over that on the earlier ones.
/// Or over that on its first rows, since a long collapse makes most of the earlier ones too.
fn activity(returns: &[f64], market: &[f64]) -> f64 {
    let split = returns.len().saturating_sub(RECENT_ROWS);
    let relative =
        |rows: std::ops::Range<usize>| relative_variance(&returns[rows.clone()], &market[rows]);
    relative(split..returns.len()) / relative(0..split).max(relative(0..split.min(RECENT_ROWS)))
}
