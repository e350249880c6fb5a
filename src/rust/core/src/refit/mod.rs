//! A second pass at a fixed rank that removes the bias of soft thresholding.
//!
//! The support of `S` comes from the [test of the pairs](crate::pairs). On that the model is fitted
//! by [maximum likelihood](crate::likelihood), and `S` is then made as well conditioned as the
//! likelihood says.

mod conditioning;

use crate::data::Sample;
use crate::dense::{principal_axes, scale_rows};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::likelihood::{Maximum, Pairs};
use crate::model::{Model, Repair};
use crate::noise::LEAST_UNIQUENESS;
use crate::pairs::{Discoveries, Pair, PairTest, Source, DEFAULT_FDR};
use crate::problem::Problem;

/// Numerical. The worst entry of `S` is found to a share of its standard error in this range, which
/// starts far below what `factanal()` prints. The more entries there are, the less that one matters.
const ACCURACY: [f64; 2] = [0.005, 0.2];
const ACCURACY_PER_ENTRY: f64 = 1e-5;

/// Numerical. A free entry can make the fit ill-posed, and then more steps only wander.
const MAX_STEPS: usize = 60;

pub struct Refit {
    pub model: Model,
    /// What was done to keep `S` positive definite, if that was asked for.
    pub repair: Option<Repair>,
    /// The pairs of `S`.
    pub discoveries: Discoveries,
}

/// The test of the pairs under the `model` of a first fit, in working units.
pub fn test_pairs(engine: &Engine, problem: &Problem<'_>, model: &Model) -> Result<PairTest> {
    let matrix = Source::Matrix(&problem.covariance, problem.observations());
    engine.report("refit", 0, 2);
    PairTest::new(engine, problem.sample.as_ref().map_or(matrix, Source::Rows), model)
}

pub fn refit(
    engine: &Engine,
    problem: &Problem<'_>,
    test: PairTest,
    ensure_pd: bool,
    stopping: Stopping,
) -> Result<Refit> {
    let (covariance, n) = (&problem.covariance, problem.observations());
    let discoveries = test.discoveries(engine, DEFAULT_FDR)?;
    let start = test.into_model(&discoveries.pairs);
    engine.report("refit", 1, 2);
    let accuracy =
        (ACCURACY_PER_ENTRY * start.residual.values.len() as f64).clamp(ACCURACY[0], ACCURACY[1]);
    let tol = stopping.tol.max(accuracy / n.sqrt());
    let stopping = Stopping { tol, max_iter: stopping.max_iter.min(MAX_STEPS) };
    let Maximum { mut model, bounded } =
        Maximum::of(engine, covariance, start, Pairs::Free, stopping)?;

    if let Some(sample) = problem.sample.as_ref().filter(|rows| !rows.has_missing()) {
        undilute(engine, sample, &discoveries.pairs, &mut model)?;
    }
    // At the maximum the variances are the sample's, but for a bound or a last step.
    let ratios = covariance.diagonal().iter().zip(model.variances());
    let units: Vec<f64> =
        ratios.map(|(found, fitted)| (found / fitted).sqrt().max(LEAST_UNIQUENESS)).collect();
    let mut model = Model::in_units(model.loadings.as_ref(), model.residual, &units);
    let repair =
        ensure_pd.then(|| conditioning::shrink(engine, covariance, &mut model)).transpose()?;
    model.loadings = principal_axes(engine, model.loadings.as_ref())?;
    Ok(Refit { model, repair: repair.map(|done| Repair { floored: bounded, ..done }), discoveries })
}

/// A filled value has no residual, so the covariance of one of these `pairs` departs from that of
/// the model that filled it only by the pair's share of the rows. Gives `S` the rest.
fn undilute(engine: &Engine, sample: &Sample<'_>, pairs: &[Pair], model: &mut Model) -> Result<()> {
    let Some(fills) = sample.fills() else { return Ok(()) };
    let mut departures = model.residual.clone();
    departures.add_outer(engine, model.loadings.as_ref(), 1.0)?;
    let filling = scale_rows(fills.model.loadings.as_ref(), sample.scales());
    departures.add_outer(engine, filling.as_ref(), -1.0)?;
    for (at, pair) in (0..model.dim()).flat_map(|j| departures.above_span(j)).zip(pairs) {
        model.residual.values[at] += departures.values[at] * (pair.share.recip() - 1.0);
    }
    Ok(())
}
