//! A forecast of the covariance of returns after their last row.
//!
//! Each return is divided by the volatility that was forecast for it ([`volatility`]). What is left
//! has slowly changing correlations, which are fitted with old and large rows down-weighted. The
//! latest forecasts then give the fit its units, and [`calibration`] allows for its errors.

mod absence;
mod calibration;
mod volatility;

use faer::Mat;

use crate::data::{Sample, Table, Weighting};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
use crate::impute::{impute, Factors};
use crate::model::{Estimate, Repair};
use crate::predictive::predict;
use crate::problem::{Input, Problem, Storage};
use crate::unalce::{Fit, Options, Selection, Solved};
use crate::Stopping;
pub use absence::allow_for_absence;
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
    /// The number of factors that filled missing values, if pairwise covariances did not fit in memory.
    pub imputed: Option<usize>,
    pub center: Vec<f64>,
    /// The number of equally weighted rows that would hold as much information.
    pub observations: f64,
    pub unobserved: Vec<[usize; 2]>,
    /// For each row, the market's volatility after the last row over its volatility then.
    pub updating: Vec<f64>,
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
    let incomplete = Table::Dense(shocks.values.as_ref());
    let problem_of = |x| Problem::new(engine, Input::Data(x, weighting), true, storage);
    let mut filled = None;
    let problem = match problem_of(incomplete) {
        Err(Error::Memory { need: Need::Pairwise, .. }) => {
            let (x, _) =
                filled.insert(impute(engine, incomplete, weighting, Factors::Estimated(0))?);
            problem_of(Table::Dense(Mat::as_ref(x)))
        }
        pairwise => pairwise,
    };
    let problem = problem?.in_units(shocks.volatilities.clone());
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
    let factors = start.loadings.ncols();
    let calibration = Calibration::of(
        engine,
        x,
        &shocks,
        (ensemble, factors),
        &estimate.model,
        tradable,
        storage,
    )?;
    Ok(Forecast {
        fit: solved.into_fit(&problem, estimate),
        calibration,
        hedged,
        observations: problem.observations(),
        unobserved: problem.unobserved,
        imputed: filled.map(|(_, rank)| rank),
        updating: shocks.updating(),
        center: shocks.center,
        activity: shocks.activity,
    })
}
