//! A forecast of the covariance of returns after their last row.
//!
//! Each return is divided by the volatility that was forecast for it ([`volatility`]). What is left
//! has slowly changing correlations, which are fitted with old and large rows down-weighted. The
//! latest forecasts then give the fit its units, and [`calibration`] allows for its errors.
//! Assets without market risk stay out of all that ([`cash`]).

mod calibration;
mod cash;
mod volatility;

use crate::data::moments::Moments;
use crate::data::{Sample, Table, Weighting};
use crate::engine::Engine;
use crate::error::Result;
use crate::impute::Imputation;
use crate::model::{Estimate, Repair};
use crate::problem::{Input, Storage};
use crate::unalce::{solve, Fit, Options, Selection};
use crate::{Stopping, Variant};
pub use calibration::Calibration;
use cash::Cash;
pub use volatility::HalfLives;
use volatility::Shocks;

/// Numerical. The ALCE step only gives the rank and the weights of what follows. On yield curves a
/// smaller tolerance takes thousands of steps, and changes no forecast.
const TOLERANCE: f64 = 1e-3;

pub struct Forecast {
    /// Without the variance that the calibration adds.
    pub fit: Fit,
    pub calibration: Calibration,
    /// The assets that are modelled as regressions on the others.
    pub hedged: Vec<usize>,
    /// The assets that take no part in the allowance.
    pub cash: Vec<usize>,
    /// See [`crate::Problem::imputation`].
    pub imputation: Option<(usize, bool)>,
    pub center: Vec<f64>,
    /// The number of equally weighted rows that would hold as much information.
    pub observations: f64,
    /// For each asset, its latest variance over what its past and the market's would suggest.
    pub activity: Vec<f64>,
}

/// The rows of `x` are in time order, and may have missing values. The `tradable` columns ascend.
pub fn forecast(
    engine: &Engine,
    x: Table<'_>,
    tradable: &[usize],
    half_lives: HalfLives,
    storage: Storage,
    stopping: Stopping,
) -> Result<Forecast> {
    let (whole, moments) = (x, Moments::of_columns(engine, x)?);
    let cash = Cash::of(engine, x, &moments)?;
    let kept: Vec<usize> = (0..x.ncols()).filter(|j| !cash.apart.contains(j)).collect();
    let copy = || x.select(engine, &(0..x.nrows()).collect::<Vec<_>>(), &kept);
    let copy = (!cash.apart.is_empty()).then(copy).transpose()?;
    let x = copy.as_ref().map_or(x, |copy| Table::Dense(copy.as_ref()));
    let risky = |k: &usize| !cash.all.contains(&kept[*k]);
    let tradable: Vec<usize> =
        tradable.iter().filter_map(|j| kept.binary_search(j).ok()).filter(risky).collect();

    let shocks = Shocks::of(engine, x, half_lives)?;
    let weighting = Weighting::by(&shocks.weights);
    let input = Input::Data(Table::Dense(shocks.values.as_ref()), weighting);
    let imputation = Imputation { same_units: true, ..Imputation::of_all(x.ncols(), stopping) };
    let problem = imputation.problem(engine, input, true, storage)?;
    let problem = problem.in_units(shocks.volatilities.clone());
    let options = Options {
        psi: Vec::new(),
        rho: Vec::new(),
        selection: Selection::Noise,
        unshrink: 1.0,
        variant: Variant::Ensemble,
        ensure_pd: true,
        stopping: Stopping { tol: stopping.tol.max(TOLERANCE), ..stopping },
    };
    let solved = solve(engine, &problem, &options)?;
    let mut model = solved.finish(engine, &problem, &options)?.model;
    // A hedge holds among the returns themselves, which each have a volatility of their own.
    let scales: Vec<f64> =
        shocks.volatilities.iter().map(|volatility| volatility.recip()).collect();
    let returns = Sample::new(engine, x, weighting)?.weighted(&scales);
    let hedged = model.sharpen_hedges(engine, &returns)?;
    // The model is definite as it stands, and a repair would blur the hedges again.
    let mut estimate = Estimate::of(engine, &problem, model, Some(Repair::NONE))?;
    let held = estimate.model.select(&tradable);
    let calibration = Calibration::of(engine, &held, problem.observations())?;
    estimate.model = cash.join(engine, whole, half_lives, (&estimate.model, &kept))?;
    let activity = |j: usize| kept.binary_search(&j).map_or(1.0, |k| shocks.activity[k]);
    Ok(Forecast {
        fit: solved.into_fit(&problem, estimate),
        calibration,
        hedged: hedged.into_iter().map(|k| kept[k]).collect(),
        cash: cash.all.clone(),
        observations: problem.observations(),
        imputation: problem.imputation(),
        center: moments.iter().map(|own| if own.count > 0 { own.mean } else { 0.0 }).collect(),
        activity: (0..whole.ncols()).map(activity).collect(),
    })
}

#[cfg(test)]
mod tests;
