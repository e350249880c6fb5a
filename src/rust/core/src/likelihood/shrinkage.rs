//! How far the scores of new rows shrink (Lee, Zou and Wright 2010; Dey and Lee 2019).
//!
//! Estimated loadings hold the noise of the fitted rows, which adds to those rows' scores and to no
//! others. With each variable divided by its residual standard deviation, let `l` be an eigenvalue
//! of the factors and `d` those of the noise. Along that eigenvector, a new row's score must be
//! multiplied by `1 + sum(d / (l - d)) / (n - 1)` to be on the scale of the fitted ones.

use faer::prelude::*;

use super::{Em, Scoring};
use crate::data::{DiagonalModel, Sample, Table, Weighting};
use crate::dense::{mean, product, reciprocals, scale_rows, square_roots, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::noise::out_of_sample;
use crate::problem::Problem;
use crate::spectrum::{Operator, PowerSums, SpectrumSummary};

/// Derived. An eigenvalue of `n` rows of noise passes the next by a share of that one's distance from
/// their mean which falls as `n^(-2/3)` (Tracy and Widom). One that was fitted as a factor lowers the
/// residual variances beneath it, and reaches about this multiple of that.
const CHANCE_GAP: f64 = 7.0;

/// Matrices that multiply a column of scores.
pub struct Shrinkage {
    /// Puts a new row on the scale of the fitted ones, but along factors without an eigengap.
    pub rescaling: Mat<f64>,
    /// Widens the errors by as much, and for the error of the residual variances. It takes such a
    /// factor as having the least eigengap.
    pub widening: Mat<f64>,
    /// The number of those factors.
    pub without_gap: usize,
}

impl Model {
    /// For a model that was fitted to these rows.
    pub fn shrinkage(
        &self,
        engine: &Engine,
        x: Table<'_>,
        given: Weighting<'_>,
        method: Scoring,
    ) -> Result<Shrinkage> {
        let sample = &Sample::new(engine, x, given)?;
        let (rank, variances) = (self.rank(), self.floored_variances());
        let sds = match method {
            Scoring::Ols => vec![mean(&variances).sqrt(); self.dim()],
            _ => square_roots(&variances),
        };
        let white =
            Problem::for_spectrum(engine, self.filled(engine, sample, variances)?.in_units(&sds))?;
        let loadings = scale_rows(self.loadings.as_ref(), &reciprocals(&sds));
        let axes = Eigenpairs::of(
            engine,
            product(engine, loadings.transpose(), loadings.as_ref())?,
            rank,
        )?;
        if axes.values.iter().any(|&value| value <= 0.0) {
            return Err(Error::Collinear);
        }
        // What takes a row's coordinates on an orthonormal basis of the loadings to its scores.
        let weighted = |weight: fn(f64) -> f64| {
            Mat::from_fn(rank, rank, |k, l| axes.vectors[(k, l)] * weight(axes.values[l]))
        };
        let basis = &loadings * weighted(|value| value.sqrt().recip());
        let (to_scores, from_scores) = match method {
            Scoring::Thompson => {
                (weighted(|v| v.sqrt() / (1.0 + v)), weighted(|v| (1.0 + v) / v.sqrt()))
            }
            _ => (weighted(|v| v.sqrt().recip()), weighted(f64::sqrt)),
        };
        let within = basis.transpose() * white.covariance.times(engine, basis.as_ref())?;
        let factors = Eigenpairs::of(engine, within, rank)?;

        let presence = mean(&Vec::from_iter((0..self.dim()).map(|j| sample.presence(j))));
        let noise =
            Noise::after(rank, &white.covariance.summary(engine, white.spectrum_size())?, presence);
        let least = noise.least_factor(white.dimensions());
        let growth = |value: f64| 1.0 + noise.pull_on(value.max(least)) / white.dimensions();
        let along = |growth: &dyn Fn(f64) -> f64| {
            let sizes: Vec<f64> = factors.values.iter().map(|&value| growth(value)).collect();
            &to_scores
                * &factors.vectors
                * scale_rows(factors.vectors.transpose(), &sizes)
                * from_scores.transpose()
        };
        Ok(Shrinkage {
            rescaling: along(&|value| if value < least { 1.0 } else { growth(value) }),
            widening: along(&growth) * out_of_sample(rank as f64, white.observations()).sqrt(),
            without_gap: factors.values.iter().filter(|&&value| value < least).count(),
        })
    }

    /// The `sample` with what the factors, and these residual `variances`, expect of missing values.
    fn filled<'a>(
        &self,
        engine: &Engine,
        sample: &Sample<'a>,
        variances: Vec<f64>,
    ) -> Result<Sample<'a>> {
        if !sample.has_missing() {
            return Ok(sample.clone());
        }
        let mut em = Em::new(engine, sample, false)?;
        let (means, loadings) = (sample.center().to_vec(), self.loadings.clone());
        em.start_from(&DiagonalModel { means, loadings, variances });
        em.filled(engine, |_| true)
    }
}

/// The eigenvalues after the factors: the `leading` ones, and the `rest` in summary.
struct Noise {
    leading: Vec<f64>,
    rest: PowerSums,
    /// The share of the cells that are observed.
    presence: f64,
}

impl Noise {
    fn after(rank: usize, summary: &SpectrumSummary, presence: f64) -> Self {
        let leading = summary.pairs.values.iter().skip(rank).map(|value| value.max(0.0)).collect();
        Self { leading, rest: summary.remainders()[summary.pairs.rank()], presence }
    }

    /// The least eigenvalue that has an eigengap, in `n` rows.
    fn least_factor(&self, n: f64) -> f64 {
        let PowerSums([count, sum, ..]) = self.rest;
        let mean =
            (self.leading.iter().sum::<f64>() + sum) / (self.leading.len() as f64 + count).max(1.0);
        let top = self.leading.first().copied().unwrap_or(mean);
        (top + CHANCE_GAP * n.powf(-2.0 / 3.0) * (top - mean))
            .max(top * (1.0 + f64::EPSILON.sqrt()))
    }

    /// The sum of `d / (value - d)`, with the rest by its power series. Filled values lack their noise,
    /// while loadings from fewer rows have more.
    fn pull_on(&self, value: f64) -> f64 {
        let rest: f64 = (1..4).map(|power| self.rest.0[power] / value.powi(power as i32)).sum();
        (self.leading.iter().map(|d| d / (value - d)).sum::<f64>() + rest) / self.presence.powi(2)
    }
}
