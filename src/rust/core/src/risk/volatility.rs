//! Each asset's changing volatility, and the returns with that taken out.

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::moments::Moments;
use crate::data::Table;
use crate::dense::mean;
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::likelihood::shrunk_variances;
use crate::tuned::risk::{ANCHOR, HALT_RISK, HALVING_SIZE};
use crate::tuned::robust::CELL_LIMIT;

/// Conventional. An asset's activity is measured on a month of trading days.
const RECENT_ROWS: usize = 21;

/// Numerical. No row's weight is quite zero, so that every variance is defined.
const LEAST_WEIGHT: f64 = 1e-12;

/// Numerical. No variance is below this share of the typical one, so that the model can be inverted.
const LEAST_SHARE: f64 = 1e-12;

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
}

impl Shocks {
    pub fn of(
        engine: &Engine,
        x: Table<'_>,
        moments: &[Moments],
        half_lives: HalfLives,
    ) -> Result<Self> {
        let (n, p) = x.shape();
        let (market, decay) = (market_variances(engine, x, moments)?, decay(half_lives.volatility));
        // An asset with few returns is about as volatile as the others.
        let relative =
            |buffer: &mut Vec<f64>, j: usize| relative_variance(x.read(j, 0..n, buffer), &market);
        let relative: Vec<f64> = (0..p).into_par_iter().map_init(Vec::new, relative).collect();
        let counts: Vec<f64> = moments.iter().map(|m| m.count as f64).collect();
        let shrunk = shrunk_variances(&relative, &counts, true);
        let typical = mean(&shrunk.iter().map(|own| own.sqrt()).collect::<Vec<_>>()).powi(2);
        let least = LEAST_SHARE * typical;
        let mut values = engine.zeros(Need::Data, n, p)?;
        let columns: Vec<_> = values.col_iter_mut().enumerate().collect();
        let standardise = |buffer: &mut Vec<f64>, (j, mut out): (usize, ColMut<'_, f64>)| {
            let returns = x.read(j, 0..n, buffer);
            // A steady return is no risk, and has no shocks.
            let volatility = if moments[j].count >= RECENT_ROWS.min(n) && relative[j] <= least {
                out.fill(f64::NAN);
                (least * mean(&market)).sqrt()
            } else {
                let halted = typical.clamp(shrunk[j], HALT_RISK.get() * shrunk[j]);
                follow(returns, [shrunk[j], halted], &market, decay, |t, z| out[t] = z)
            };
            engine.check().map(|()| (volatility, activity(returns, &market)))
        };
        let (volatilities, activity) =
            columns.into_par_iter().map_init(Vec::new, standardise).collect::<Result<_>>()?;
        let weights = row_weights(values.as_ref(), half_lives.correlation);
        Ok(Self { values, weights, volatilities, activity })
    }
}

/// An exponentially weighted variance, mixed with the overall one.
struct Recursion {
    recent: f64,
    overall: f64,
    decay: f64,
    anchor: f64,
    most_shock: f64,
}

impl Recursion {
    fn new(overall: f64, decay: f64) -> Self {
        Self { recent: overall, overall, decay, anchor: ANCHOR.get(), most_shock: CELL_LIMIT.get() }
    }

    fn variance(&self) -> f64 {
        (1.0 - self.anchor) * self.recent + self.anchor * self.overall
    }

    fn update(&mut self, square: f64) {
        let winsorised = square.min(self.most_shock * self.most_shock * self.variance());
        self.recent = self.decay * self.recent + (1.0 - self.decay) * winsorised;
    }
}

fn decay(half_life: f64) -> f64 {
    0.5_f64.powf(half_life.recip())
}

/// The mean over the assets of each row's squared returns, each over its asset's variance.
fn market_variances(engine: &Engine, x: Table<'_>, moments: &[Moments]) -> Result<Vec<f64>> {
    let (mut sums, mut buffer) = (vec![[0.0; 2]; x.nrows()], Vec::new());
    // One asset's jump is not the market's, but a crash is many standard deviations for all.
    let most = CELL_LIMIT.get().powi(4);
    for (j, own) in moments.iter().enumerate().filter(|(_, own)| own.variance > 0.0) {
        engine.check()?;
        let cells = sums.iter_mut().zip(x.read(j, 0..x.nrows(), &mut buffer));
        for ([sum, count], value) in cells.filter(|(_, value)| !value.is_nan()) {
            *sum += ((value - own.mean).powi(2) / own.variance).min(most);
            *count += 1.0;
        }
    }
    Ok(sums.iter().map(|[sum, count]| (sum / count.max(1.0)).max(LEAST_WEIGHT)).collect())
}

/// An asset's variance over the market's, on the rows that it has.
fn relative_variance(returns: &[f64], market: &[f64]) -> f64 {
    let Moments { count, variance, .. } = Moments::of(returns);
    let observed = returns.iter().zip(market).filter(|(value, _)| !value.is_nan());
    variance * count as f64 / observed.map(|(_, square)| square).sum::<f64>()
}

/// Gives each standardised return to `record`, and returns the forecast for the next row. Where a
/// return is missing, the variance moves as the market's does, times the asset's `relative` one;
/// or, once trading has been `halted`, times that.
fn follow(
    returns: &[f64],
    [relative, halted]: [f64; 2],
    market: &[f64],
    decay: f64,
    mut record: impl FnMut(usize, f64),
) -> f64 {
    let center = Moments::of(returns).mean;
    let mut forecast = Recursion::new(relative * mean(market), decay);
    let mut last_seen = None;
    for (t, (value, square)) in returns.iter().zip(market).enumerate() {
        let (excess, most) = (value - center, forecast.most_shock);
        record(t, (excess / forecast.variance().sqrt()).clamp(-most, most));
        last_seen = if excess.is_nan() { last_seen } else { Some(t) };
        forecast.update(match last_seen {
            Some(last) if last == t => excess * excess,
            Some(last) if t - last > HALT_ROWS => halted * square,
            _ => relative * square,
        });
    }
    forecast.variance().sqrt()
}

/// The asset's variance relative to the market's on its latest rows, over that on the earlier ones.
/// Or over that on its first rows, since a long collapse makes most of the earlier ones too.
fn activity(returns: &[f64], market: &[f64]) -> f64 {
    let split = returns.len().saturating_sub(RECENT_ROWS);
    let relative =
        |rows: std::ops::Range<usize>| relative_variance(&returns[rows.clone()], &market[rows]);
    relative(split..returns.len()) / relative(0..split).max(relative(0..split.min(RECENT_ROWS)))
}

/// Each row's weight for its age, divided as for Student's t by a constant plus its mean square.
fn row_weights(shocks: MatRef<'_, f64>, half_life: f64) -> Vec<f64> {
    let mut sums = vec![(0.0, 0.0); shocks.nrows()];
    for column in shocks.col_iter() {
        for ((sum, count), shock) in sums.iter_mut().zip(column.iter()).filter(|(_, z)| !z.is_nan())
        {
            (*sum, *count) = (*sum + shock * shock, *count + 1.0);
        }
    }
    let sizes: Vec<f64> = sums.iter().map(|(sum, count)| sum / f64::max(*count, 1.0)).collect();
    let (typical, last) = (HALVING_SIZE.get() * mean(&sizes), sizes.len() - 1);
    let age = |t: usize| decay(half_life).powf((last - t) as f64).max(LEAST_WEIGHT);
    sizes.iter().enumerate().map(|(t, size)| age(t) / (typical + size)).collect()
}
