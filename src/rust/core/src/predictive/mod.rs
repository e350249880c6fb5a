//! The covariance for new rows.
//!
//! Where the model holds, nothing predicts much better than the [refit](crate::refit). Real data
//! seldom obeys it, and there an [`ensemble`] of principal-component fits does best. So the two are
//! mixed, by how far the sample departs from the refit beyond chance.

mod ensemble;

use faer::prelude::*;

use crate::dense::{mean, principal_axes, reciprocals, squared_row_norms};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::noise::out_of_sample;
use crate::problem::Problem;
use crate::sparse::Sparse;
use crate::tuned::predictive::{HALVING_MISFIT, PRIOR_ROWS};
pub use ensemble::Start;
use ensemble::{average, White};

/// Numerical. The rounding error of a squared distance, as a share of the squared norm.
const ROUNDING: f64 = 1e-14;

/// Numerical. A refit with less weight than this changes nothing but the number of entries of `S`.
const LEAST_WEIGHT: f64 = 0.01;

/// In working units, from a first fit with these `loadings`. Without a `refit`, the ensemble alone.
pub fn predict(
    engine: &Engine,
    problem: &Problem<'_>,
    loadings: MatRef<'_, f64>,
    start: &Start,
    refit: Option<Model>,
) -> Result<Model> {
    let white = White::of(engine, problem, loadings)?;
    let sds = &white.sds;
    let mut model = average(engine, problem, &white.covariance, start)?;
    if let Some(Model { loadings, residual }) = refit {
        let mut refit = Model::in_units(loadings.as_ref(), residual, &reciprocals(sds));
        let weight = refit_weight(engine, problem, &white, &refit)?;
        let growth = out_of_sample(refit.rank() as f64, problem.observations());
        refit.residual.values.iter_mut().for_each(|value| *value *= growth);
        if weight > LEAST_WEIGHT {
            model = mixture(engine, [(&refit, weight), (&model, 1.0 - weight)])?;
        }
    }
    let Model { loadings, residual } =
        Model::in_units(model.loadings.as_ref(), model.residual, sds);
    Ok(Model { loadings: principal_axes(engine, loadings.as_ref())?, residual })
}

/// From the refit's *misfit*: its chi-squared statistic less the degrees of freedom, for each
/// parameter of its factors and variances. That is about the divergence from what it leaves out,
/// over that from its sampling error. Pairs excuse nothing, as they were chosen to fit.
fn refit_weight(
    engine: &Engine,
    problem: &Problem<'_>,
    White { covariance: white, sds }: &White,
    refit: &Model,
) -> Result<f64> {
    let (p, rank, n) = (refit.dim() as f64, refit.rank() as f64, problem.observations());
    let parameters = p * (rank + 1.0) - rank * (rank - 1.0) / 2.0;
    let freedom = (p * (p + 1.0) / 2.0 - parameters - refit.residual.pairs() as f64).max(0.0);
    // Its own entries of `S` fit, but for what was done to them since.
    let mut exact = refit.clone();
    white.write_entries(engine, &mut exact.residual)?;
    exact.residual.add_outer(engine, refit.loadings.as_ref(), -1.0)?;
    let squares = exact.distance(engine, white)?.powi(2) + ROUNDING * white.squared_norm(engine)?;
    let variance = entry_variance(problem, refit, sds) / (problem.freedom() - rank).max(1.0);
    let misfit = (squares / (2.0 * variance) - freedom).max(0.0) / parameters;
    // With few rows the ensemble's shrinkage gains, even where the model holds.
    Ok(n / (n + PRIOR_ROWS.get()) / (1.0 + (misfit / HALVING_MISFIT.get()).powi(4)))
}

/// The variance of one row's product of two residuals of the `refit`, whose variables were divided
/// by these `sds`. A filled value lacks the noise of the model that filled it, while any further
/// factors of that model come from fewer rows.
fn entry_variance(problem: &Problem<'_>, refit: &Model, sds: &[f64]) -> f64 {
    let whole = mean(&refit.residual.diagonal()).powi(2);
    let Some((rows, fills)) = problem.sample.as_ref().and_then(|rows| Some((rows, rows.fills()?)))
    else {
        return whole;
    };
    let each = |value: &dyn Fn(usize) -> f64| mean(&(0..sds.len()).map(value).collect::<Vec<_>>());
    let noise = each(&|j| fills.model.variances[j] * (rows.scales()[j] / sds[j]).powi(2));
    let observed = rows.observed();
    let (own, presence) = (whole.min(noise * noise), each(&|j| observed.presence(j)));
    own * presence * presence + (whole - own) / presence
}

/// The weighted sum of two models, at the larger of their ranks. What that cuts off `L` stays on the
/// diagonal.
fn mixture(engine: &Engine, [(one, a), (other, b)]: [(&Model, f64); 2]) -> Result<Model> {
    let both = faer::concat![[&one.loadings * a.sqrt(), &other.loadings * b.sqrt()]];
    let axes = principal_axes(engine, both.as_ref())?;
    let (kept, cut) = axes.split_at_col(one.rank().max(other.rank()));
    let mut residual =
        Sparse::with_capacity(one.residual.values.len() + other.residual.values.len());
    for (j, lost) in squared_row_norms(cut).into_iter().enumerate() {
        let first = one.residual.column(j).map(|(i, value)| (i, a * value));
        let second = other.residual.column(j).map(|(i, value)| (i, b * value));
        let mut entries: Vec<_> = first.chain(second).chain([(j, lost)]).collect();
        entries.sort_by_key(|&(i, _)| i);
        let sum = |same: &[(usize, f64)]| (same[0].0, same.iter().map(|entry| entry.1).sum());
        residual.push_column(entries.chunk_by(|x, y| x.0 == y.0).map(sum));
    }
    Ok(Model { loadings: kept.to_owned(), residual })
}
