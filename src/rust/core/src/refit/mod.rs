//! A second pass at a fixed rank that removes the bias of soft thresholding.
//!
//! Each round takes the support of `S` from the [test of the pairs](crate::pairs), divides the
//! variables by their residual standard deviations, and fits `L` to the entries outside it.

use faer::prelude::*;

use crate::alce::descent::{best_sparse, Descent, Level};
use crate::alce::GUARDS;
use crate::covariance::Covariance;
use crate::dense::{principal_axes, reciprocals, scale_rows};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::model::Model;
use crate::noise::residual_variances;
use crate::pairs::{PairTest, Source, DEFAULT_FDR};
use crate::problem::Problem;
use crate::sparse::Sparse;
use crate::spectrum::Subspace;

/// Numerical. The support has nearly always settled after three.
const MAX_ROUNDS: usize = 8;

/// Numerical. A free entry can make the fit of `L` ill-posed, and then more steps only wander.
const MAX_STEPS: usize = 500;

/// From the `model` of a first fit, in working units.
pub fn refit(
    engine: &Engine,
    problem: &Problem<'_>,
    mut model: Model,
    stopping: Stopping,
) -> Result<Model> {
    let matrix = Source::Matrix(&problem.covariance, problem.observations());
    let source = problem.sample.as_ref().map_or(matrix, Source::Rows);
    for round in 0..MAX_ROUNDS {
        engine.report("refit", round, MAX_ROUNDS);
        let shares = PairTest::new(engine, source, &model)?.support(engine, DEFAULT_FDR)?;
        let mut entries = shares.zeros();
        let settled = round > 0 && entries.rows == model.residual.rows;
        let variances = residual_variances(problem, model.loadings.as_ref());
        let sds: Vec<f64> = variances.iter().map(|v| v.sqrt()).collect();
        let weights = reciprocals(&sds);
        let weighted = problem.covariance.weighted(engine, &weights)?;
        let start = scale_rows(model.loadings.as_ref(), &weights);

        weighted.write_entries(engine, &mut entries)?;
        let loadings = fit_outside(engine, &weighted, &entries, start.as_ref(), stopping)?;
        best_sparse(engine, &mut entries, loadings.as_ref(), 0.0)?;
        if problem.sample.as_ref().is_some_and(|rows| !rows.has_missing()) {
            // A filled value has no residual, so an entry has only its pair's share of the rows.
            entries
                .values
                .iter_mut()
                .zip(&shares.values)
                .for_each(|(value, share)| *value /= share);
        }
        model = Model::in_units(loadings.as_ref(), entries, &sds);
        if settled {
            break;
        }
    }
    Ok(Model { loadings: principal_axes(engine, model.loadings.as_ref())?, ..model })
}

/// Loadings of the same rank that fit `covariance` best outside `entries`.
fn fit_outside(
    engine: &Engine,
    covariance: &Covariance<'_>,
    entries: &Sparse,
    start: MatRef<'_, f64>,
    stopping: Stopping,
) -> Result<Mat<f64>> {
    let rank = start.ncols();
    let mut subspace = Subspace::new(engine, covariance, start, rank + GUARDS)?;
    let level = Level::Fixed { psi: 0.0, most: rank };
    let descent = Descent::new(engine, entries, start, level, 0.0)?;
    let stopping = Stopping { max_iter: stopping.max_iter.min(MAX_STEPS), ..stopping };
    Ok(descent.settle(engine, (covariance, entries), &mut subspace, stopping)?.loadings(0.0))
}
