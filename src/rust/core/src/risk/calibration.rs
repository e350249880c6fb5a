//! The risk that an optimiser finds in a forecast's own errors.
//!
//! A minimum-variance portfolio leans on the assets whose risk is underestimated, so it is riskier
//! than forecast. Let `w` be that of the forecast `V` among the assets with market risk. The
//! allowance is `excess (V w) (V w)' / (w' V w)`. Those assets bear it alike, and any other by its
//! covariance with `w`. By Cauchy and Schwarz, it adds at most `excess` times any portfolio's variance.

use faer::prelude::*;

use super::volatility::typical;
use crate::dense::{dot, quantile, square_roots};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::noise::NEXT_TO_NOTHING;
use crate::tuned::risk::{MARKET_CORRELATION, OPTIMISM, STOCK_SHARE};

/// Conventional. Among hundreds, a correlation is significant beyond this many standard errors.
const SIGNIFICANT: f64 = 3.0;

/// Conventional. The quietest stocks are at this quantile.
const QUIETEST: f64 = 0.05;

/// Numerical. With this many times the typical variance added, an asset counts for nothing.
const MOST_HANDICAP: f64 = 1e8;

#[derive(Clone, Debug)]
pub struct Calibration {
    /// What is added to the variance of `w`, and the ratio by which that raises its volatility.
    pub variance: f64,
    pub ratio: f64,
    /// Each asset's loading on the allowance.
    pub loadings: Vec<f64>,
}

impl Calibration {
    /// For a `model` from this effective number of `rows`. Only the ascending `free` assets can count.
    pub(super) fn of(engine: &Engine, model: &Model, free: &[usize], rows: f64) -> Result<Self> {
        if free.len() < 2 {
            return Ok(Self { variance: 0.0, ratio: 1.0, loadings: vec![0.0; model.dim()] });
        }
        let (mut held, ones) = (model.select(free), Mat::ones(free.len(), 1));
        let variances = held.variances();
        let sds = square_roots(&variances);
        let usual = typical(&sds);
        // The market is a sum in which quiet assets count little, and wild ones as a typical one.
        let in_market = Mat::from_fn(free.len(), 1, |j, _| {
            (sds[j] / (STOCK_SHARE.get() * usual)).powi(4).min(1.0) * (usual / sds[j]).min(1.0)
        });
        let correlations = held.correlations_with_others(engine, &in_market)?;
        let clarity = |j: usize| rows.sqrt() * correlations[j] / SIGNIFICANT;
        let is_stock =
            |&j: &usize| clarity(j) > 1.0 && variances[j] > NEXT_TO_NOTHING * usual * usual;
        let stocks = (0..free.len()).filter(is_stock).map(|j| (sds[j], 1.0));
        let quiet = STOCK_SHARE.get()
            * Some(quantile(stocks, QUIETEST)).filter(|&sd| sd > 0.0).unwrap_or(usual);
        // With variance added, `w` holds less of an asset that is quieter than any stock, or moves
        // against the market. A fourth power, as above, is a steep cut-off that is still continuous.
        let handicap = |j: usize| {
            let oddity = (quiet / sds[j]).max(-clarity(j));
            usual * usual * (oddity.powi(4) - 1.0).clamp(0.0, MOST_HANDICAP)
        };
        held.residual.update_diagonal(|j, own| own + handicap(j));
        let counts: Vec<f64> =
            (0..free.len()).map(|j| variances[j] / (variances[j] + handicap(j))).collect();
        let counted: f64 = counts.iter().sum();
        let market =
            (dot(&counts, &correlations) / counted / MARKET_CORRELATION.get()).clamp(0.0, 1.0);
        let excess = OPTIMISM.get() * (counted / rows).sqrt() * market * market;

        let (solved, mut weights) =
            (held.solve(engine, ones.as_ref())?, Mat::zeros(model.dim(), 1));
        for (&j, weight) in free.iter().zip(solved.col_as_slice(0)) {
            weights[(j, 0)] = *weight;
        }
        let covariances = model.times(engine, weights.as_ref())?;
        let least = dot(weights.col_as_slice(0), covariances.col_as_slice(0));
        let loadings = covariances.col(0).iter().map(|c| c * (excess / least).sqrt()).collect();
        Ok(Self {
            variance: excess * least / solved.sum().powi(2),
            ratio: (1.0 + excess).sqrt(),
            loadings,
        })
    }
}
