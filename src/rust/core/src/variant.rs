//! What follows the solver. Fits, forecasts and bootstrap replicates all end here.

use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::model::{repair, Model, Repair};
use crate::pairs::{Discoveries, DEFAULT_FDR};
use crate::predictive::{predict, Start};
use crate::problem::Problem;
use crate::refit::{refit, test_pairs, Refit};
use crate::tuned::thresholds::MOST_ENTRIES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// The paper's estimator.
    Plain,
    /// Maximum likelihood at that rank, with the pairs that pass the test.
    Refit,
    /// An average of principal-component fits, for returns.
    Ensemble,
    /// The last two mixed, for new rows.
    Predictive,
}

/// The steps after the solver.
pub(crate) struct Finish {
    pub variant: Variant,
    pub ensure_pd: bool,
    /// Whether the result must keep the solver's rank.
    pub fixed_rank: bool,
    /// The lag-one autocorrelation of the residuals.
    pub autocorrelation: f64,
    pub stopping: Stopping,
}

/// In working units.
pub(crate) struct Finished {
    pub model: Model,
    /// What was done to make `S` positive definite, if that was asked for.
    pub repair: Option<Repair>,
    /// The pairs of `S`, if a test chose them.
    pub discoveries: Option<Discoveries>,
}

impl Finish {
    /// From the solver's unshrunk `model`.
    pub fn of(&self, engine: &Engine, problem: &Problem<'_>, mut model: Model) -> Result<Finished> {
        let Self { ensure_pd, fixed_rank, autocorrelation, stopping, .. } = *self;
        let for_new_rows = |refit: Option<Model>| {
            let start = Start { rank: model.rank(), fixed_rank, autocorrelation };
            let model = predict(engine, problem, model.loadings.as_ref(), &start, refit)?;
            Ok(Finished { model, repair: Some(Repair::NONE), discoveries: None })
        };
        match self.variant {
            Variant::Plain => {
                let totals = problem.covariance.diagonal();
                let repair = ensure_pd.then(|| repair(engine, &mut model.residual, totals));
                Ok(Finished { repair: repair.transpose()?, model, discoveries: None })
            }
            Variant::Refit => {
                let Refit { model, repair, discoveries } = refit(
                    engine,
                    problem,
                    test_pairs(engine, problem, &model)?,
                    ensure_pd,
                    stopping,
                )?;
                Ok(Finished { model, repair, discoveries: Some(discoveries) })
            }
            Variant::Ensemble => for_new_rows(None),
            Variant::Predictive => {
                // With so many pairs the model does not hold, and its refit would get no weight.
                let test = test_pairs(engine, problem, &model)?;
                let pairs = 0.5 * test.discovery_share(DEFAULT_FDR) * model.dim() as f64;
                let sparse = Some(test).filter(|_| pairs <= MOST_ENTRIES.get());
                let refit = sparse.map(|test| refit(engine, problem, test, true, stopping));
                for_new_rows(refit.transpose()?.map(|found| found.model))
            }
        }
    }
}
