//! What follows the solver. Fits, forecasts and bootstrap replicates all end here.

use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::model::{repair, Model, Repair};
use crate::pairs::{Discoveries, PairTest, DEFAULT_FDR};
use crate::predictive::{predict, Start};
use crate::problem::Problem;
use crate::refit::{refit, test_pairs, Outcome, Refit};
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
    /// Whether `S` is to have no pairs.
    pub diagonal: bool,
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
    /// That of a refit.
    pub outcome: Option<Outcome>,
}

impl Finish {
    /// From the solver's unshrunk `model`.
    pub fn of(&self, engine: &Engine, problem: &Problem<'_>, mut model: Model) -> Result<Finished> {
        let Self { ensure_pd, diagonal, fixed_rank, autocorrelation, .. } = *self;
        let plain = |model, repair| Finished { model, repair, discoveries: None, outcome: None };
        let for_new_rows = |refit: Option<Model>| {
            let (rank, keeps_factors) = (model.rank(), self.variant == Variant::Ensemble);
            let start = Start { rank, fixed_rank, keeps_factors, diagonal, autocorrelation };
            let model = predict(engine, problem, model.loadings.as_ref(), &start, refit)?;
            Ok(plain(model, Some(Repair::NONE)))
        };
        let test = || (!diagonal).then(|| test_pairs(engine, problem, &model)).transpose();
        match self.variant {
            Variant::Plain => {
                let totals = problem.covariance.diagonal();
                let repair = ensure_pd.then(|| repair(engine, &mut model.residual, totals));
                Ok(plain(model, repair.transpose()?))
            }
            Variant::Refit => self.refit(engine, problem, &model, test()?, ensure_pd),
            Variant::Ensemble => for_new_rows(None),
            Variant::Predictive => match test()? {
                // With so many pairs the model does not hold, and its refit would get no weight.
                Some(test) if test.pairs_per_variable(DEFAULT_FDR) > MOST_ENTRIES.get() => {
                    for_new_rows(None)
                }
                test => for_new_rows(Some(self.refit(engine, problem, &model, test, true)?.model)),
            },
        }
    }

    /// With the pairs that pass any `test` of the `first` fit.
    fn refit(
        &self,
        engine: &Engine,
        problem: &Problem<'_>,
        first: &Model,
        test: Option<PairTest>,
        ensure_pd: bool,
    ) -> Result<Finished> {
        let (start, discoveries) = match test {
            Some(test) => {
                let (pairs, census) = (test.significant(engine, DEFAULT_FDR)?, test.census());
                let model = first.weighted(&problem.units);
                (test.into_model(&pairs), Some(Discoveries { model, pairs, census }))
            }
            None => (first.clone(), None),
        };
        let pairs = discoveries.as_ref().map_or(&[][..], |found| &found.pairs);
        let Refit { model, repair, outcome } =
            refit(engine, problem, &start, pairs, ensure_pd, self.stopping)?;
        Ok(Finished { model, repair, discoveries, outcome: Some(outcome) })
    }
}
