//! Adding variables with short histories to a fitted model.
//!
//! Each is regressed on the factor scores, under a prior that it is like the variables
//! already there. What stays unknown about its loadings counts as residual variance.

use faer::prelude::*;
use faer::Side;

use super::{Model, Scoring};
use crate::data::Table;
use crate::dense::{mean, scale_rows, squared_row_norms};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::noise::uniqueness_floor;
use crate::sparse::Sparse;
use crate::tuned::short_histories::{MOST_CAUTION, MOST_SHIFT, VARIANCE_PRIOR_ROWS};

/// Numerical. Rounds in which the loadings and the residual variance are fitted to each other.
const ROUNDS: usize = 5;

/// Numerical. The variance of a prior, however alike the variables are. It keeps the prior proper.
const LEAST_SPREAD: f64 = 0.01;

impl Model {
    /// The model and the means of all columns of `x`, given those of all but the ascending `short`.
    /// Unless all have the `same_units`, the others say nothing about the size of those.
    pub fn extended(
        &self,
        engine: &Engine,
        x: Table<'_>,
        center: &[f64],
        short: &[usize],
        same_units: bool,
    ) -> Result<(Self, Vec<f64>)> {
        let (n, p) = x.shape();
        let known: Vec<usize> = (0..p).filter(|j| short.binary_search(j).is_err()).collect();
        let others = x.select(engine, &(0..n).collect::<Vec<_>>(), &known)?;
        let prior = Prior::new(self, same_units);
        // A diagonal residual scores well enough, and is definite whether or not S is.
        let simple = Self {
            loadings: self.loadings.clone(),
            residual: Sparse::from_diagonal(&prior.residuals),
        };
        let scores =
            simple.scores(engine, Table::Dense(others.as_ref()), center, Scoring::Thompson)?;

        let mut model =
            Self { loadings: Mat::zeros(p, self.rank()), residual: Sparse::with_capacity(p) };
        let (mut means, mut buffer) = (Vec::new(), Vec::new());
        for j in 0..p {
            engine.check()?;
            if let Ok(k) = known.binary_search(&j) {
                model.loadings.row_mut(j).copy_from(self.loadings.row(k));
                model
                    .residual
                    .push_column(self.residual.column(k).map(|(i, value)| (known[i], value)));
                means.push(center[k]);
            } else {
                let (loadings, variance, mean) =
                    prior.regress(x.read(j, 0..n, &mut buffer), scores.as_ref())?;
                model.loadings.row_mut(j).copy_from(loadings.transpose());
                model.residual.push_column([(j, variance)]);
                means.push(mean);
            }
        }
        Ok((model, means))
    }
}

/// What the variables of a model are like.
struct Prior {
    residuals: Vec<f64>,
    /// The mean and the variance of their log variances, and whether those say anything of another's.
    log_variance: (f64, f64),
    same_units: bool,
    /// The same for their standardised loadings, factor by factor.
    loadings: Vec<(f64, f64)>,
    uniqueness: f64,
}

impl Prior {
    fn new(model: &Model, same_units: bool) -> Self {
        let common = squared_row_norms(model.loadings.as_ref());
        let pairs = || model.residual.diagonal().into_iter().zip(&common);
        let floor = uniqueness_floor(
            &pairs().map(|(own, common)| own / (own + common)).collect::<Vec<_>>(),
        );
        let residuals: Vec<f64> = pairs().map(|(own, common)| own.max(floor * common)).collect();
        let totals: Vec<f64> = residuals.iter().zip(&common).map(|(a, b)| a + b).collect();
        let weights: Vec<f64> = totals.iter().map(|total| total.sqrt().recip()).collect();
        let standard = scale_rows(model.loadings.as_ref(), &weights);
        Self {
            log_variance: moments(&totals.iter().map(|total| total.ln()).collect::<Vec<_>>()),
            same_units,
            loadings: (0..model.rank()).map(|k| moments(standard.col_as_slice(k))).collect(),
            uniqueness: 1.0 - standard.squared_norm_l2() / totals.len() as f64,
            residuals,
        }
    }

    /// The standard deviation of a variable that showed `variance` on `count` rows. The `error` is
    /// the variance of a log variance: the trigamma function at `(count - 1) / 2`, to first order.
    fn standard_deviation(&self, variance: f64, count: f64) -> f64 {
        let ((typical, spread), error) = (self.log_variance, 2.0 / (count - 1.5).max(0.5));
        let (own, trust) = (variance.ln(), error / (error + spread));
        if !own.is_finite() {
            return (0.5 * typical).exp();
        }
        let most = if self.same_units { MOST_SHIFT.get() * error.sqrt() } else { 0.0 };
        (0.5 * (own + (trust * (typical - own)).clamp(-most, most))).exp()
    }

    /// A calm spell says little about the `unseen` share of the rows, and too low a residual
    /// variance is the costly error. So a low one moves towards the others', as far as they are alike.
    fn cautious(&self, variance: f64, unit: f64, unseen: f64) -> f64 {
        let (typical, unlike) = match self.same_units {
            true => (mean(&self.residuals), self.log_variance.1.max(1.0)),
            false => (self.uniqueness * unit * unit, 1.0),
        };
        variance * (typical / variance).clamp(1.0, MOST_CAUTION.get()).powf(unseen / unlike)
    }

    /// The loadings, residual variance and mean of a column with missing values.
    fn regress(&self, column: &[f64], scores: MatRef<'_, f64>) -> Result<(Col<f64>, f64, f64)> {
        let rows: Vec<usize> = (0..column.len()).filter(|&t| !column[t].is_nan()).collect();
        let values: Vec<f64> = rows.iter().map(|&t| column[t]).collect();
        let (count, rank) = (rows.len().max(1) as f64, self.loadings.len());
        let level = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - level).powi(2)).sum();
        let unit = self.standard_deviation(squares / (count - 1.0), count);
        let y = Col::from_fn(rows.len(), |t| (values[t] - level) / unit);
        let drift =
            Col::from_fn(rank, |k| rows.iter().map(|&t| scores[(t, k)]).sum::<f64>() / count);
        let f = Mat::from_fn(rows.len(), rank, |t, k| scores[(rows[t], k)] - drift[k]);

        let (gram, along) = (f.transpose() * &f, f.transpose() * &y);
        let expected = Col::from_fn(rank, |k| self.loadings[k].0 / self.loadings[k].1);
        let (mut loadings, mut noise, mut unknown) = (Col::zeros(rank), self.uniqueness, 0.0);
        // The posterior of the loadings and the residual variance depend on each other.
        let prior_rows = VARIANCE_PRIOR_ROWS.get();
        for _ in 0..ROUNDS {
            let mut precision = &gram * Scale(noise.recip());
            (0..rank).for_each(|k| precision[(k, k)] += self.loadings[k].1.recip());
            let root = precision.llt(Side::Lower).map_err(|_| Error::Collinear)?;
            let spread = root.solve(Mat::<f64>::identity(rank, rank));
            loadings = &spread * (&along * Scale(noise.recip()) + &expected);
            let misfit = (&y - &f * &loadings).squared_norm_l2()
                + (&gram * &spread).diagonal().column_vector().sum();
            noise = (prior_rows * self.uniqueness + misfit) / (prior_rows + count - 1.0);
            unknown = spread.diagonal().column_vector().sum();
        }
        // The variance of Student's t, which is how a new row is distributed.
        let freedom = prior_rows + count - 1.0;
        let variance = noise * freedom / (freedom - 2.0) * (1.0 + count.recip()) + unknown;
        let variance =
            self.cautious(unit * unit * variance, unit, 1.0 - count / column.len() as f64);
        let center = level - unit * (drift.transpose() * &loadings);
        Ok((loadings * Scale(unit), variance, center))
    }
}

/// The mean, and a variance that is never quite zero.
fn moments(values: &[f64]) -> (f64, f64) {
    let middle = mean(values);
    (
        middle,
        LEAST_SPREAD
            + values.iter().map(|x| (x - middle).powi(2)).sum::<f64>() / values.len() as f64,
    )
}
