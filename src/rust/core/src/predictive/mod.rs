//! The covariance for new rows.
//!
//! Where the model holds, nothing predicts much better than the [refit](crate::refit). Real data
//! seldom obeys it, and there an [`ensemble`] of principal-component fits does best. So the two are
//! mixed, by how far the sample departs from the refit beyond chance.

mod ensemble;

use faer::prelude::*;

use crate::dense::{mean, principal_axes, reciprocals, squared_row_norms, update};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::noise::out_of_sample;
use crate::problem::Problem;
use crate::sparse::Sparse;
use crate::tuned::predictive::PRIOR_ROWS;
pub use ensemble::Start;
use ensemble::{average, White};

/// Numerical. The rounding error of a squared distance, as a share of the squared norm. It counts
/// against the refit: yield curves that fit as closely as that can change, and then need the ensemble.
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
    let refit = refit.map(|refit| refit.weighted(&reciprocals(sds)));
    let judge = |refit: &Model| belief_in(engine, problem, &white, refit);
    let belief = refit.as_ref().map_or(Ok(0.0), judge)?;
    let mut model = average(engine, problem, &white.covariance, start, 1.0 - belief)?;
    // With few rows the ensemble's shrinkage gains, even where the model holds.
    let weight = belief / (1.0 + PRIOR_ROWS.get() / problem.observations());
    if let Some(mut refit) = refit.filter(|_| weight > LEAST_WEIGHT) {
        let growth = out_of_sample(refit.rank() as f64, problem.observations());
        update(&mut refit.residual.values, |value| value * growth);
        model = mixture(engine, [(&refit, weight), (&model, 1.0 - weight)])?;
    }
    let Model { loadings, residual } =
        Model::in_units(model.loadings.as_ref(), model.residual, sds);
    Ok(Model { loadings: principal_axes(engine, loadings.as_ref())?, residual })
}

/// How far the refit's model holds, from zero to one.
///
/// It follows from the *misfit*: the chi-squared statistic less the degrees of freedom, for each
/// parameter of its factors and variances. That is about the divergence from what it leaves out,
/// over that from its sampling error, so belief halves at one. Pairs excuse nothing, as they were
/// chosen to fit.
fn belief_in(
    engine: &Engine,
    problem: &Problem<'_>,
    White { covariance: white, sds }: &White,
    refit: &Model,
) -> Result<f64> {
    let (p, rank) = (refit.dim() as f64, refit.rank() as f64);
    let parameters = p * (rank + 1.0) - rank * (rank - 1.0) / 2.0;
    let freedom = (p * (p + 1.0) / 2.0 - parameters - refit.residual.pairs() as f64).max(0.0);
    // Its own entries of `S` fit, but for what was done to them since.
    let mut exact = refit.clone();
    white.write_entries(engine, &mut exact.residual)?;
    exact.residual.add_outer(engine, refit.loadings.as_ref(), -1.0)?;
    let squares = exact.distance(engine, white)?.powi(2) + ROUNDING * white.squared_norm(engine)?;
    let variance = entry_variance(problem, refit, sds) / (problem.freedom() - rank).max(1.0);
    let misfit = (squares / (2.0 * variance) - freedom).max(0.0) / parameters;
    Ok(1.0 / (1.0 + misfit.powi(4)))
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
