//! A forecast of the covariance of returns after their last row.
//!
//! Each return is divided by the volatility that was forecast for it ([`volatility`]). What is left
//! has slowly changing correlations, which are fitted with old and large rows down-weighted. The
//! latest forecasts then give the fit its units, and [`calibration`] allows for its errors.

mod calibration;
mod volatility;

use crate::data::{Sample, Table, Weighting};
use crate::engine::Engine;
use crate::error::Result;
use crate::impute::Imputation;
use crate::model::{Estimate, Repair};
use crate::predictive::predict;
use crate::problem::{Input, Storage};
use crate::unalce::{Fit, Options, Selection, Solved};
use crate::Stopping;
pub use calibration::Calibration;
pub use volatility::{HalfLives, Shocks};

/// Numerical. The ALCE step only gives the rank and the weights of what follows. On yield curves a
/// smaller tolerance takes thousands of steps, and changes no forecast.
const TOLERANCE: f64 = 1e-3;

pub struct Forecast {
    /// Without the variance that the calibration adds.
    pub fit: Fit,
    pub calibration: Calibration,
    /// The assets that are modelled as regressions on the others.
    pub hedged: Vec<usize>,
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
        refit: false,
        predictive: true,
        ensure_pd: true,
        stopping: Stopping { tol: stopping.tol.max(TOLERANCE), ..stopping },
    };
    let solved = Solved::new(engine, &problem, &options)?;
    let start = solved.model(engine, &problem, &options)?;
    let (mut model, ensemble) = predict(engine, &problem, &solved.start(&start, &options))?;
    // A hedge holds among the returns themselves, which each have a volatility of their own.
    let scales: Vec<f64> =
        shocks.volatilities.iter().map(|volatility| volatility.recip()).collect();
    let returns = Sample::new(engine, x, weighting)?.weighted(&scales);
    let hedged = model.sharpen_hedges(engine, &returns)?;
    // The model is definite as it stands, and a repair would blur the hedges again.
    let estimate = Estimate::of(engine, &problem, model, Some(Repair::NONE))?;
    let calibration = Calibration::of(
        engine,
        x,
        &shocks,
        (ensemble, problem.data()),
        &estimate.model,
        tradable,
        storage,
    )?;
    Ok(Forecast {
        fit: solved.into_fit(&problem, estimate),
        calibration,
        hedged,
        observations: problem.observations(),
        imputation: problem.imputation(),
        center: shocks.center.clone(),
        activity: shocks.activity.clone(),
    })
}
