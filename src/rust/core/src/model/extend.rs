//! Adding variables with short histories to a fitted model.
//!
//! Each is regressed on the factor scores, under a prior that it is like the variables
//! already there. What stays unknown about its loadings counts as residual variance.

use faer::prelude::*;
use faer::Side;

use super::{Model, Scoring};
use crate::covariance::noise::uniqueness_floor;
use crate::covariance::Table;
use crate::dense::{mean, scale_rows, squared_row_norms};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::sparse::Sparse;

/// The prior on a residual variance is worth this many rows.
const PRIOR_ROWS: f64 = 4.0;

/// The prior moves a log variance by at most this many of its standard errors, since
/// the variable may be in other units than the rest.
const MOST_SHIFT: f64 = 3.0;

impl Model {
    /// The model and the means of all columns of `x`, given those of all but the ascending `short`.
    pub fn extended(
        &self,
        engine: &Engine,
        x: Table<'_>,
        center: &[f64],
        short: &[usize],
    ) -> Result<(Self, Vec<f64>)> {
        let (n, p) = x.shape();
        let known: Vec<usize> = (0..p).filter(|j| short.binary_search(j).is_err()).collect();
        let others = x.select(engine, &(0..n).collect::<Vec<_>>(), &known)?;
        let prior = Prior::new(self);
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
    /// The mean and the variance of their log variances.
    log_variance: (f64, f64),
    /// The same for their standardised loadings, factor by factor.
    loadings: Vec<(f64, f64)>,
    uniqueness: f64,
}

impl Prior {
    fn new(model: &Model) -> Self {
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
            loadings: (0..model.rank()).map(|k| moments(standard.col_as_slice(k))).collect(),
            uniqueness: 1.0 - standard.squared_norm_l2() / totals.len() as f64,
            residuals,
        }
    }

    /// The standard deviation of a variable that showed `variance` on `count` rows.
    fn deviation(&self, variance: f64, count: f64) -> f64 {
        let ((typical, spread), error) = (self.log_variance, 2.0 / (count - 1.5).max(0.5));
        let (own, trust) = (variance.ln(), error / (error + spread));
        if !own.is_finite() {
            return (0.5 * typical).exp();
        }
        let most = MOST_SHIFT * error.sqrt();
        (0.5 * (own + (trust * (typical - own)).clamp(-most, most))).exp()
    }

    /// A calm spell says little about the `unseen` share of the rows, and too low a residual
    /// variance is the costly error. So a low one moves towards the others', as far as they are alike.
    fn cautious(&self, variance: f64, unseen: f64) -> f64 {
        let shortfall = (mean(&self.residuals) / variance).clamp(1.0, 10.0);
        variance * shortfall.powf(unseen / self.log_variance.1.max(1.0))
    }

    /// The loadings, residual variance and mean of a column with gaps.
    fn regress(&self, column: &[f64], scores: MatRef<'_, f64>) -> Result<(Col<f64>, f64, f64)> {
        let rows: Vec<usize> = (0..column.len()).filter(|&t| !column[t].is_nan()).collect();
        let values: Vec<f64> = rows.iter().map(|&t| column[t]).collect();
        let (count, rank) = (rows.len().max(1) as f64, self.loadings.len());
        let level = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - level).powi(2)).sum();
        let unit = self.deviation(squares / (count - 1.0), count);
        let y = Col::from_fn(rows.len(), |t| (values[t] - level) / unit);
        let drift =
            Col::from_fn(rank, |k| rows.iter().map(|&t| scores[(t, k)]).sum::<f64>() / count);
        let f = Mat::from_fn(rows.len(), rank, |t, k| scores[(rows[t], k)] - drift[k]);

        let (gram, along) = (f.transpose() * &f, f.transpose() * &y);
        let expected = Col::from_fn(rank, |k| self.loadings[k].0 / self.loadings[k].1);
        let (mut loadings, mut noise, mut unknown) = (Col::zeros(rank), self.uniqueness, 0.0);
        // The posterior of the loadings and the residual variance depend on each other.
        for _ in 0..5 {
            let mut precision = &gram * Scale(noise.recip());
            (0..rank).for_each(|k| precision[(k, k)] += self.loadings[k].1.recip());
            let root = precision.llt(Side::Lower).map_err(|_| Error::Collinear)?;
            let spread = root.solve(Mat::<f64>::identity(rank, rank));
            loadings = &spread * (&along * Scale(noise.recip()) + &expected);
            let misfit = (&y - &f * &loadings).squared_norm_l2()
                + (&gram * &spread).diagonal().column_vector().sum();
            noise = (PRIOR_ROWS * self.uniqueness + misfit) / (PRIOR_ROWS + count - 1.0);
            unknown = spread.diagonal().column_vector().sum();
        }
        // The variance of Student's t, which is how a new row is distributed.
        let freedom = PRIOR_ROWS + count - 1.0;
        let variance = noise * freedom / (freedom - 2.0) * (1.0 + count.recip()) + unknown;
        let variance = self.cautious(unit * unit * variance, 1.0 - count / column.len() as f64);
        let center = level - unit * (drift.transpose() * &loadings);
        Ok((loadings * Scale(unit), variance, center))
    }
}

/// The mean, and a variance that is never quite zero.
fn moments(values: &[f64]) -> (f64, f64) {
    let middle = mean(values);
    (middle, 0.01 + values.iter().map(|x| (x - middle).powi(2)).sum::<f64>() / values.len() as f64)
}
