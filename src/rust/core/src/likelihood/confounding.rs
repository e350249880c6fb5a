//! The effects of covariates on the factors (Wang, Zhao, Hastie and Owen 2017).
//!
//! A covariate's effects on the variables are the loadings times its effects on the factors, plus
//! direct effects on some variables. Those are outliers in the regression of the one on the other,
//! which is therefore an MM-estimate (Yohai 1987).

use faer::prelude::*;
use rayon::prelude::*;

use crate::dense::{gram_schmidt, mean, median, reciprocals, scale_rows, square_roots};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::noise::NORMAL_MEDIAN;

/// Conventional. Where Tukey's biweight ends, for a breakdown point of 50% and an efficiency of 85%.
const RESISTANT: f64 = 1.548;
const EFFICIENT: f64 = 3.44;

/// Numerical. A stage ends when the residuals move by this share of their scale, or after so many
/// steps. Each lowers its loss, so the last will do.
const TOLERANCE: f64 = 1e-6;
const MAX_STEPS: usize = 200;

/// Numerical. In least absolute deviations, a residual counts as at least this share of the scale.
const LEAST_RESIDUAL: f64 = 0.01;

impl Model {
    /// A row for each row of `effects`, which has a column for each variable, NaN where unknown.
    pub fn effects_on_factors(
        &self,
        engine: &Engine,
        effects: MatRef<'_, f64>,
    ) -> Result<Mat<f64>> {
        let weights = reciprocals(&square_roots(&self.floored_variances()));
        let regress = |k: usize| {
            let known: Vec<usize> =
                (0..self.dim()).filter(|&j| !effects[(k, j)].is_nan()).collect();
            let x = Mat::from_fn(known.len(), self.rank(), |at, l| {
                weights[known[at]] * self.loadings[(known[at], l)]
            });
            let y = Col::from_fn(known.len(), |at| weights[known[at]] * effects[(k, known[at])]);
            Regression { engine, x, y }.mm_estimate()
        };
        let found: Vec<Col<f64>> =
            (0..effects.nrows()).into_par_iter().map(regress).collect::<Result<_>>()?;
        Ok(Mat::from_fn(found.len(), self.rank(), |k, l| found[k][l]))
    }
}

/// Of `y` on `x`, without an intercept.
struct Regression<'a> {
    engine: &'a Engine,
    x: Mat<f64>,
    y: Col<f64>,
}

impl Regression<'_> {
    /// Least absolute deviations start an S-estimate, whose scale the last stage keeps.
    fn mm_estimate(&self) -> Result<Col<f64>> {
        let start = self.least_squares(&vec![1.0; self.y.nrows()]);
        if self.y.nrows() <= self.x.ncols() {
            return Ok(start);
        }
        let typical = |sizes: &[f64], _| median(sizes) / NORMAL_MEDIAN;
        let (start, scale) =
            self.reweight(start, 0.0, typical, |size| size.max(LEAST_RESIDUAL).recip())?;
        let resistant = |sizes: &[f64], scale: f64| {
            let loss = |size: &f64| 1.0 - taper(size / scale / RESISTANT).powi(3);
            scale * (2.0 * mean(&sizes.iter().map(loss).collect::<Vec<_>>())).sqrt()
        };
        let (start, scale) =
            self.reweight(start, scale, resistant, |size| taper(size / RESISTANT).powi(2))?;
        Ok(self.reweight(start, scale, |_, scale| scale, |size| taper(size / EFFICIENT).powi(2))?.0)
    }

    /// Iteratively reweighted least squares. Each step takes `next_scale` of the residuals' sizes
    /// and the last scale, and then the `weight` of each size in that unit.
    fn reweight(
        &self,
        mut coefficients: Col<f64>,
        mut scale: f64,
        next_scale: impl Fn(&[f64], f64) -> f64,
        weight: impl Fn(f64) -> f64,
    ) -> Result<(Col<f64>, f64)> {
        for _ in 0..MAX_STEPS {
            self.engine.check()?;
            let sizes: Vec<f64> =
                (&self.y - &self.x * &coefficients).iter().map(|r| r.abs()).collect();
            scale = next_scale(&sizes, scale).max(f64::MIN_POSITIVE);
            let weights: Vec<f64> = sizes.iter().map(|size| weight(size / scale)).collect();
            let before = std::mem::replace(&mut coefficients, self.least_squares(&weights));
            if (&self.x * (&coefficients - before)).norm_max() <= TOLERANCE * scale {
                break;
            }
        }
        Ok((coefficients, scale))
    }

    fn least_squares(&self, weights: &[f64]) -> Col<f64> {
        let weighted = scale_rows(self.x.as_ref(), weights);
        let turn = gram_schmidt(weighted.transpose() * &self.x, 0.0);
        &turn * (turn.transpose() * (weighted.transpose() * &self.y))
    }
}

/// `1 - u^2`, and zero beyond one. Its square is Tukey's biweight.
fn taper(u: f64) -> f64 {
    (1.0 - u * u).max(0.0)
}
