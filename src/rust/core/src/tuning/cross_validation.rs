//! The held-out Gaussian likelihood over a grid of thresholds.

use faer::prelude::*;

use super::path::Grid;
use crate::alce::Stopping;
use crate::covariance::survey::Moments;
use crate::covariance::{Problem, Sample};
use crate::dense::select_rows;
use crate::engine::Engine;
use crate::error::{Need, Result};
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
    engine.afford_matrix(Need::Data, x.nrows(), x.ncols())?;
    let mut means = vec![0.0; grid.psi.len() * grid.rho.len()];
    for fold in 0..folds.count() {
        let (inside, outside) = folds.split(fold);
        let (test, train): (Mat<f64>, Mat<f64>) =
            (select_rows(x, &inside), select_rows(x, &outside));
        let sample = Sample::new(
            train.as_ref(),
            &Moments::of_columns(engine, train.as_ref())?,
            &problem.units,
        );
        let training = problem.resampled(engine, sample)?;
        // A column may be absent from the training rows, and then has no mean there.
        let centers = training.data().center().iter().zip(problem.data().center());
        let center: Vec<f64> =
            centers.map(|(&own, &overall)| if own.is_nan() { overall } else { own }).collect();
        // Or it may be constant there.
        let totals = training.covariance.diagonal().iter().zip(problem.covariance.diagonal());
        let totals: Vec<f64> = totals.map(|(own, overall)| own.max(0.01 * overall)).collect();
        let scores = grid.trace(engine, &training, stopping, |solution| {
            let (loadings, mut residual) =
                solution.unshrink(unshrink, training.covariance.diagonal());
            repair(engine, &mut residual, &totals)?;
            Model::in_units(loadings.as_ref(), residual, &problem.units).log_likelihood(
                engine,
                test.as_ref(),
                &center,
            )
        })?;
        for (mean, score) in means.iter_mut().zip(scores) {
            *mean += score.unwrap_or(f64::NAN) / x.nrows() as f64;
        }
    }
    Ok(means)
}
