//! The risk that an optimiser finds in a forecast's own errors.
//!
//! A minimum-variance portfolio leans on the assets whose risk is underestimated, so it is riskier
//! than forecast. The model is made again at a few earlier rows, and that portfolio's next returns
//! are set against its forecast. Adding `k 1 1'` to the covariance then raises the variance of every
//! fully invested portfolio by `k`, and so changes no minimum-variance weights, bounded or not.

use std::ops::Range;

use faer::prelude::*;
use rayon::prelude::*;

use super::Shocks;
use crate::data::moments::Moments;
use crate::data::{Sample, Table, Weighting};
use crate::dense::chunks;
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::predictive::{Ensemble, Recipe};
use crate::problem::{Input, Problem, Storage};
use crate::tuned::risk::{CHECKED_SHARE, CHECK_MARGIN, MOST_SHOCK, PRIOR_CHECKS};

/// Numerical. The earlier models, each of which costs an eigendecomposition.
const REFITS: usize = 4;

/// Numerical. The fewest rows on which an earlier model is worth making.
const LEAST_ROWS: usize = 30;

/// Conventional. The latest rows that are checked span at most a year of trading days.
const MOST_CHECKED: usize = 252;

#[derive(Clone, Copy, Debug)]
pub struct Calibration {
    /// `k`, in the squared units of the returns.
    pub variance: f64,
    /// The volatility of the minimum-variance portfolio with `k`, over that without.
    pub ratio: f64,
}

impl Calibration {
    /// For the `model` of the returns `x`, which comes from this `ensemble` on their `shocks`.
    /// Those are `filled` where they are missing.
    pub(super) fn of(
        engine: &Engine,
        x: Table<'_>,
        shocks: &Shocks,
        (ensemble, filled): (Ensemble, &Sample<'_>),
        model: &Model,
        tradable: &[usize],
        storage: Storage,
    ) -> Result<Self> {
        if tradable.is_empty() {
            return Ok(Self { variance: 0.0, ratio: 1.0 });
        }
        // The earlier models have no residual covariances, so it is their kind that is corrected.
        let Model { loadings, residual } = ensemble.diagonal_model();
        let simple = Model::in_units(loadings.as_ref(), residual, &shocks.volatilities);
        let expected = (1.0 + tradable.len() as f64 / ensemble.observations()).min(2.0);
        let (recipe, n) = (ensemble.into_recipe(), x.nrows());

        let checked = ((CHECKED_SHARE.get() * n as f64) as usize).min(MOST_CHECKED);
        let checked = checked.min(n.saturating_sub(LEAST_ROWS));
        let all: Vec<usize> = (0..x.ncols()).collect();
        let filled = filled.fills().map(|_| filled.cleaned(engine, &all)).transpose()?;
        let values = Table::Dense(filled.as_ref().unwrap_or(&shocks.values).as_ref());
        let check = |rows: Range<usize>| {
            let rows = rows.start + n - checked..rows.end + n - checked;
            squared_ratios(engine, (x, values), shocks, (&recipe, tradable), rows, storage)
        };
        // Large models take turns for memory.
        let together = if n * x.ncols() <= 1 << 20 { 1 } else { REFITS };
        let stretches =
            chunks(checked, checked.div_ceil(REFITS)).into_par_iter().with_min_len(together);
        let squares = stretches.map(check).collect::<Result<Vec<_>>>()?.concat();
        let prior = PRIOR_CHECKS.get();
        let bias =
            (squares.iter().sum::<f64>() + prior * expected) / (squares.len() as f64 + prior);

        let least =
            |model: &Model| least_variance(engine, &model.select(tradable)).map(|found| found.1);
        let (realised, forecast) = (CHECK_MARGIN.get() * bias * least(&simple)?, least(model)?);
        let variance = (realised - forecast).max(0.0);
        Ok(Self { variance, ratio: (1.0 + variance / forecast).sqrt() })
    }
}

/// The weights of the minimum-variance portfolio, and its variance.
fn least_variance(engine: &Engine, model: &Model) -> Result<(Mat<f64>, f64)> {
    let solved = model.solve(engine, Mat::ones(model.dim(), 1).as_ref())?;
    let variance = solved.sum().recip();
    Ok((solved * variance, variance))
}

/// For the minimum-variance portfolio of the rows before `rows`, each squared return on them, less
/// its mean before, over its forecast variance.
fn squared_ratios(
    engine: &Engine,
    (x, complete_shocks): (Table<'_>, Table<'_>),
    shocks: &Shocks,
    (recipe, tradable): (&Recipe, &[usize]),
    rows: Range<usize>,
    storage: Storage,
) -> Result<Vec<f64>> {
    let (before, mut buffer) = (rows.start, Vec::new());
    // An asset takes part if it varies on most rows before, and has most of the rows after.
    let takes_part = |&j: &usize| {
        let (past, next) = x.read(j, 0..rows.end, &mut buffer).split_at(before);
        let (past, next) = (Moments::of(past), Moments::of(next));
        past.variance > 0.0 && 2 * past.count > before && 2 * next.count > rows.len()
    };
    let assets: Vec<usize> = tradable.iter().copied().filter(takes_part).collect();
    if assets.len() < 2 {
        return Ok(Vec::new());
    }
    let past = complete_shocks.select(engine, &(0..before).collect::<Vec<_>>(), &assets)?;
    let weighting = Weighting::by(&shocks.weights[..before]);
    let problem =
        Problem::new(engine, Input::Data(Table::Dense(past.as_ref()), weighting), true, storage)?;
    let Model { loadings, residual } =
        recipe.select(&assets).apply(engine, &problem)?.diagonal_model();
    let volatility =
        |buffer: &mut Vec<f64>, &j: &usize| shocks.volatility_after(x.read(j, 0..before, buffer));
    let volatilities: Vec<f64> = assets.par_iter().map_init(Vec::new, volatility).collect();
    let (weights, variance) =
        least_variance(engine, &Model::in_units(loadings.as_ref(), residual, &volatilities))?;

    // A row with missing returns would leave the portfolio unhedged, so they count as its mean one.
    let next = x.select(engine, &rows.collect::<Vec<_>>(), &assets)?;
    let most = MOST_SHOCK.get().powi(2);
    let past_mean = |&j: &usize| Moments::of(x.read(j, 0..before, &mut buffer)).mean;
    let means: Vec<f64> = assets.iter().map(past_mean).collect();
    let squared_ratio = |row: RowRef<'_, f64>| {
        let row: Vec<f64> = row.iter().zip(&means).map(|(value, mean)| value - mean).collect();
        let typical = Moments::of(&row).mean;
        let filled = row.iter().map(|&value| if value.is_nan() { typical } else { value });
        let portfolio: f64 = filled.zip(weights.col(0).iter()).map(|(value, w)| value * w).sum();
        portfolio.is_finite().then(|| (portfolio * portfolio / variance).min(most))
    };
    Ok(next.row_iter().filter_map(squared_ratio).collect())
}
