//! The held-out Gaussian likelihood over a grid of thresholds.

use rayon::prelude::*;

use super::path::{is_small, Grid};
use crate::alce::Stopping;
use crate::covariance::{Problem, Sample, Table, Weighting};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::{repair, Model};

/// The fold of each row, counted from zero. Every fold has a row.
#[derive(Clone, Debug)]
pub struct Folds(pub Vec<usize>);

impl Folds {
    pub(crate) fn count(&self) -> usize {
        self.0.iter().max().map_or(0, |last| last + 1)
    }

    /// The rows inside and outside one fold.
    pub(crate) fn split(&self, fold: usize) -> (Vec<usize>, Vec<usize>) {
        (0..self.0.len()).partition(|&row| self.0[row] == fold)
    }
}

/// For each grid point, the mean log-likelihood of a held-out row; NaN if a fold failed there.
pub fn held_out_likelihood(
    engine: &Engine,
    problem: &Problem<'_>,
    grid: &Grid,
    folds: &Folds,
    unshrink: f64,
    stopping: Stopping,
) -> Result<Vec<f64>> {
    let x = problem.data().raw();
    let all: Vec<usize> = (0..x.ncols()).collect();
    let score_fold = |fold: usize| {
        let (inside, outside) = folds.split(fold);
        let (test, train) = (x.select(engine, &inside, &all)?, x.select(engine, &outside, &all)?);
        let (test, train) = (Table::Dense(test.as_ref()), Table::Dense(train.as_ref()));
        let given = problem.data().given();
        let weights: Option<Vec<f64>> =
            given.weights.map(|all| outside.iter().map(|&t| all[t]).collect());
        let sample =
            Sample::new(engine, train, Weighting { weights: weights.as_deref(), ..given })?;
        let test_weights: Vec<f64> = inside.iter().map(|&t| problem.data().weight(t)).collect();
        let training = problem.resampled(engine, sample)?;
        // A column may be absent from the training rows, and then has no mean there.
        let centers = training.data().center().iter().zip(problem.data().center());
        let center: Vec<f64> =
            centers.map(|(&own, &overall)| if own.is_nan() { overall } else { own }).collect();
        // Or it may be constant there.
        let totals = training.covariance.diagonal().iter().zip(problem.covariance.diagonal());
        let totals: Vec<f64> = totals.map(|(own, overall)| own.max(0.01 * overall)).collect();
        grid.trace(engine, &training, stopping, |solution| {
            let (loadings, mut residual) =
                solution.unshrink(unshrink, training.covariance.diagonal());
            repair(engine, &mut residual, &totals)?;
            let model = Model::in_units(loadings.as_ref(), residual, &problem.units);
            model.log_likelihood(engine, test, &center, Some(&test_weights))
        })
    };
    // Small folds run side by side. Large ones share the threads, and take turns for memory.
    let together = if is_small(problem) { 1 } else { folds.count() };
    let scores: Vec<_> = (0..folds.count())
        .into_par_iter()
        .with_min_len(together)
        .map(score_fold)
        .collect::<Result<_>>()?;
    let mean = |at: usize| {
        let score = |fold: &Vec<Result<f64>>| *fold[at].as_ref().unwrap_or(&f64::NAN);
        scores.iter().map(score).sum::<f64>() / problem.observations()
    };
    Ok((0..grid.psi.len() * grid.rho.len()).map(mean).collect())
}
