//! A forecast of the covariance of returns after their last row.
//!
//! Each return is divided by the volatility that was forecast for it ([`volatility`]). What is left
//! has slowly changing correlations, which are fitted with old and large rows down-weighted. The
//! latest forecasts then give the fit its units, and [`calibration`] allows for its errors.
//! Wrong prices are screened first ([`errors`]).

mod calibration;
mod errors;
mod volatility;

use crate::data::{Sample, Table, Weighting};
use crate::dense::reciprocals;
use crate::engine::Engine;
use crate::error::Result;
use crate::impute::Imputation;
use crate::model::{Estimate, Repair};
use crate::noise::NEXT_TO_NOTHING;
use crate::problem::{Input, Storage};
use crate::unalce::{solve, Fit, Options, Selection};
use crate::{Stopping, Variant};
pub use calibration::Calibration;
use errors::Screened;
pub use volatility::HalfLives;
use volatility::{typical, Shocks};

/// Numerical. The ALCE step only gives the rank and the weights of what follows. On yield curves a
/// smaller tolerance takes thousands of steps, and changes no forecast.
const TOLERANCE: f64 = 1e-3;

pub struct Forecast {
    /// Without the variance that the calibration adds.
    pub fit: Fit,
    pub calibration: Calibration,
    /// The assets that are modelled as regressions on the others.
    pub hedged: Vec<usize>,
    /// The assets whose volatility is that of a deposit or a bill fund.
    pub cash: Vec<usize>,
    /// The assets that had a wrong price.
    pub screened: Vec<usize>,
    /// See [`crate::Problem::imputation`].
    pub imputation: Option<(usize, bool)>,
    pub center: Vec<f64>,
    /// The number of equally weighted rows that would hold as much information.
    pub observations: f64,
    /// For each asset, its latest variance over what its past and the market's would suggest.
    pub activity: Vec<f64>,
}

/// The rows of `x` are in time order, and may have missing values. Every column varies, and the
/// `tradable` ones ascend.
pub fn forecast(
    engine: &Engine,
    x: Table<'_>,
    tradable: &[usize],
    half_lives: HalfLives,
    storage: Storage,
    stopping: Stopping,
) -> Result<Forecast> {
    let screened = Screened::of(engine, x)?;
    let shocks = Shocks::of(engine, Table::Dense(screened.values.as_ref()), half_lives)?;
    let jumps = screened.jumps.clone();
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
    let suspects = model.suspects(engine, &problem.data().observed())?;
    // A jump is the asset's own. Were it to raise the loadings too, the asset would be sold short.
    model.residual.update_diagonal(|j, own| own + jumps[j] / shocks.volatilities[j].powi(2));
    // A hedge holds among the returns themselves, which each have a volatility of their own.
    let wrong = (0..x.ncols()).filter(|&j| !screened.errors[j].is_empty()).collect();
    let (returns, scales) = (screened.without_errors(), reciprocals(&shocks.volatilities));
    let returns = Sample::new(engine, Table::Dense(returns.as_ref()), weighting)?.weighted(&scales);
    let hedged = model.sharpen_hedges(engine, &returns, &suspects)?;
    // The model is definite as it stands, and a repair would blur the hedges again.
    let estimate = Estimate::of(engine, &problem, model, Some(Repair::NONE))?;
    let funds = estimate.model.replicated(engine, &hedged)?;
    let free: Vec<usize> = tradable.iter().copied().filter(|j| !funds.contains(j)).collect();
    let calibration = Calibration::of(engine, &estimate.model, &free, problem.observations())?;
    let cash_below = NEXT_TO_NOTHING * typical(&shocks.volatilities).powi(2);
    let is_cash = |&j: &usize| shocks.volatilities[j].powi(2) + jumps[j] < cash_below;
    Ok(Forecast {
        fit: solved.into_fit(&problem, estimate),
        calibration,
        hedged,
        screened: wrong,
        cash: (0..x.ncols()).filter(is_cash).collect(),
        observations: problem.observations(),
        imputation: problem.imputation(),
        center: shocks.center.clone(),
        activity: shocks.activity.clone(),
    })
}

#[cfg(test)]
mod tests;
