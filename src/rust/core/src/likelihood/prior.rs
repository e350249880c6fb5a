//! The regression of a column on the factors, by least squares or under an empirical Bayes prior.
//!
//! The prior is that the standardised column is like those that have many rows. It decides for one
//! that has few, and fades as rows are added.

use faer::linalg::solvers::DenseSolveCore;
use faer::prelude::*;
use faer::Side;

use crate::data::DiagonalModel;
use crate::dense::{inner, median};
use crate::error::{Error, Result};
use crate::noise::{LEAST_UNIQUENESS, NORMAL_MEDIAN};
use crate::tuned::missing::VARIANCE_PRIOR_ROWS;

/// Numerical. Rounds in which the loadings and the residual variance are fitted to each other.
const ROUNDS: usize = 4;

/// The sums over a column's rows: the expected `products` of `(f, 1)`, those `along` the column,
/// its `squares`, and the `count` of the rows.
pub struct Regression<'a> {
    pub products: Mat<f64>,
    pub along: ColRef<'a, f64>,
    pub squares: f64,
    pub count: f64,
}

impl Regression<'_> {
    /// The coefficients, with the intercept last, and the residual variance.
    pub fn least_squares(&self) -> Result<(Col<f64>, f64)> {
        let root = self.products.llt(Side::Lower).map_err(|_| Error::Collinear)?;
        let coefficients = root.solve(self.along);
        let variance = self.misfit(&coefficients) / self.count;
        Ok((coefficients, variance))
    }

    fn misfit(&self, coefficients: &Col<f64>) -> f64 {
        let slope = &self.products * coefficients - self.along - self.along;
        (self.squares + coefficients.transpose() * slope).max(0.0)
    }
}

pub struct Prior {
    /// The precision of the coefficients, and that times their mean.
    precision: Mat<f64>,
    pull: Col<f64>,
    uniqueness: f64,
}

impl Prior {
    /// From the columns of `model` whose variance is finite, and one more that could load on
    /// anything, which keeps the prior proper however alike they are.
    pub fn of(model: &DiagonalModel) -> Result<Self> {
        let known: Vec<usize> =
            (0..model.means.len()).filter(|&j| model.variances[j].is_finite()).collect();
        let (rank, count) = (model.loadings.ncols(), known.len() as f64 + 1.0);
        let total = |&j: &usize| model.loadings.row(j).squared_norm_l2() + model.variances[j];
        let totals: Vec<f64> = known.iter().map(total).collect();
        let standard = Mat::from_fn(known.len(), rank + 1, |at, k| match k < rank {
            true => model.loadings[(known[at], k)] / totals[at].sqrt(),
            false => 0.0,
        });
        let center = Col::from_fn(rank + 1, |k| standard.col(k).sum() / count);
        let mut spread = standard.transpose() * &standard / count - &center * center.transpose();
        for k in 0..rank {
            spread[(k, k)] += (count * rank as f64).recip();
        }
        // The mean of a centred column is within about a standard deviation of zero.
        spread[(rank, rank)] = 1.0;
        let precision = spread.llt(Side::Lower).map_err(|_| Error::Collinear)?.inverse();
        let shares: Vec<f64> =
            known.iter().zip(totals).map(|(&j, total)| model.variances[j] / total).collect();
        let uniqueness = if shares.is_empty() { 1.0 } else { median(&shares) };
        Ok(Self { pull: &precision * center, precision, uniqueness })
    }

    /// The posterior mean of the coefficients, and the variance of a missing value about what they
    /// predict. That includes what stays unknown about them.
    pub fn regress(&self, sums: Regression<'_>) -> Result<(Col<f64>, f64)> {
        let (prior_rows, size) = (VARIANCE_PRIOR_ROWS.get(), self.pull.nrows());
        let (mut coefficients, mut noise, mut unknown) = (Col::zeros(size), self.uniqueness, 0.0);
        for _ in 0..ROUNDS {
            let precision = &sums.products / noise + &self.precision;
            let root = precision.llt(Side::Lower).map_err(|_| Error::Collinear)?;
            let spread = root.inverse();
            coefficients = root.solve(sums.along / noise + &self.pull);
            let misfit =
                sums.misfit(&coefficients) + inner(sums.products.as_ref(), spread.as_ref());
            noise = (prior_rows * self.uniqueness + misfit) / (prior_rows + sums.count);
            noise = noise.max(LEAST_UNIQUENESS);
            unknown = spread.diagonal().column_vector().sum();
        }
        Ok((coefficients, noise + unknown))
    }
}

/// Conventional. Beyond this many standard deviations from the others, a variance is of another kind.
const OUTLYING: f64 = 3.0;

/// The `variances` from these `counts` of rows, each shrunk towards the median in logarithm by
/// its sampling error if they have the `same_units`. One that is unknown gets that median.
pub fn shrunk_variances(variances: &[f64], counts: &[f64], same_units: bool) -> Vec<f64> {
    let mut logs: Vec<f64> =
        variances.iter().map(|v| v.ln()).filter(|log| log.is_finite()).collect();
    logs.extend(logs.is_empty().then_some(0.0));
    let typical = median(&logs);
    let distances: Vec<f64> = logs.iter().map(|log| (log - typical).abs()).collect();
    let spread = (median(&distances) / NORMAL_MEDIAN).powi(2);
    let shrunk = |(variance, count): (&f64, &f64)| {
        // The trigamma function at (count - 1) / 2, to first order.
        let (own, error) = (variance.ln(), 2.0 / (count - 1.5).max(0.5));
        let spread = spread.max(((own - typical) / OUTLYING).powi(2) - error);
        match (own.is_finite(), same_units) {
            (false, _) => typical.exp(),
            (true, false) => *variance,
            (true, true) => (own + error / (error + spread) * (typical - own)).exp(),
        }
    };
    variances.iter().zip(counts).map(shrunk).collect()
}
