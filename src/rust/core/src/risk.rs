//! A forecast of the covariance of returns after their last row.
//!
//! Each return is divided by the deviation that was forecast for it. What is left has
//! slowly changing correlations, which are fitted with old and large rows weighed
//! down. The latest forecasts then give the fit its units.

use faer::prelude::*;
use rayon::prelude::*;

use crate::covariance::survey::Moments;
use crate::covariance::{Input, Problem, Storage, Table, Weighting};
use crate::dense::mean;
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::unalce::{self, Fit, Options, Selection};
use crate::Stopping;

/// A forecast variance has this share of its column's overall variance.
const ANCHOR: f64 = 0.2;

/// A return counts as at most this many forecast deviations, for variances and correlations alike.
const MOST_SHOCK: f64 = 3.5;

/// A row's weight halves when its mean square is this many times the average.
const HALVING_SIZE: f64 = 3.0;

/// In rows. Infinity forgets nothing.
#[derive(Clone, Copy, Debug)]
pub struct HalfLives {
    pub volatility: f64,
    pub correlation: f64,
}

pub struct Forecast {
    pub fit: Fit,
    pub center: Vec<f64>,
    /// The number of equally weighted rows that would hold as much information.
    pub observations: f64,
    pub unobserved: Vec<[usize; 2]>,
}

/// Returns with their changing volatility taken out.
pub struct Shocks {
    pub shocks: Mat<f64>,
    pub weights: Vec<f64>,
    /// The forecasts for the next row.
    pub deviations: Vec<f64>,
    center: Vec<f64>,
}

impl Shocks {
    pub fn of(engine: &Engine, x: Table<'_>, half_lives: HalfLives) -> Result<Self> {
        let (n, p) = x.shape();
        let moments = Moments::of_columns(engine, x)?;
        let mut shocks = engine.zeros(Need::Data, n, p)?;
        let decay = decay(half_lives.volatility);
        let columns: Vec<_> = shocks.col_iter_mut().enumerate().collect();
        let latest = |buffer: &mut Vec<f64>, (j, out): (usize, ColMut<'_, f64>)| {
            engine.check().map(|()| standardise(x.read(j, 0..n, buffer), moments[j], decay, out))
        };
        let deviations =
            columns.into_par_iter().map_init(Vec::new, latest).collect::<Result<_>>()?;
        let weights = row_weights(shocks.as_ref(), half_lives.correlation);
        Ok(Self { shocks, weights, deviations, center: moments.iter().map(|m| m.mean).collect() })
    }
}

/// The rows of `x` are in time order, and may have gaps.
pub fn forecast(
    engine: &Engine,
    x: Table<'_>,
    half_lives: HalfLives,
    storage: Storage,
    stopping: Stopping,
) -> Result<Forecast> {
    let Shocks { shocks, weights, deviations, center } = Shocks::of(engine, x, half_lives)?;
    let weighting = Weighting { weights: Some(&weights), robust: false };
    let input = Input::Data(Table::Dense(shocks.as_ref()), weighting);
    let problem = Problem::new(engine, input, true, storage)?.in_units(deviations);
    let options = Options {
        psi: Vec::new(),
        rho: Vec::new(),
        selection: Selection::Noise,
        unshrink: 1.0,
        refit: false,
        predictive: true,
        ensure_pd: true,
        stopping,
    };
    Ok(Forecast {
        fit: unalce::fit(engine, &problem, &options)?,
        center,
        observations: problem.observations(),
        unobserved: problem.unobserved,
    })
}

fn decay(half_life: f64) -> f64 {
    0.5_f64.powf(half_life.recip())
}

/// Writes each return over its forecast deviation, and returns the forecast for the next row.
fn standardise(returns: &[f64], moments: Moments, decay: f64, out: ColMut<'_, f64>) -> f64 {
    let forecast = |recent: f64| (1.0 - ANCHOR) * recent + ANCHOR * moments.variance;
    let mut recent = moments.variance;
    for (shock, value) in out.iter_mut().zip(returns) {
        let variance = forecast(recent);
        *shock = ((value - moments.mean) / variance.sqrt()).clamp(-MOST_SHOCK, MOST_SHOCK);
        if !shock.is_nan() {
            recent = decay * recent + (1.0 - decay) * variance * shock.powi(2);
        }
    }
    forecast(recent).sqrt()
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
    let (typical, last) = (HALVING_SIZE * mean(&sizes), sizes.len() - 1);
    let age = |t: usize| decay(half_life).powf((last - t) as f64).max(1e-12);
    sizes.iter().enumerate().map(|(t, size)| age(t) / (typical + size)).collect()
}
