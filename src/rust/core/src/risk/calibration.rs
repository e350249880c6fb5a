//! The risk that an optimiser finds in a forecast's own errors.
//!
//! A minimum-variance portfolio leans on the assets whose risk is underestimated, so it is riskier
//! than forecast, and the more so the more assets there are for each row. Adding `k 1 1'` to the
//! covariance raises the variance of every fully invested portfolio by `k`, and so changes no
//! minimum-variance weights, bounded or not.
//!
//! That suits assets with market risk. One that has little, by its volatility or by its correlation,
//! counts for less in `k`; and one whose volatility is near the root of `k` or below it bears less
//! of it. Both fade smoothly.

use faer::prelude::*;

use crate::dense::mean;
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::tuned::risk::{CASH_SHARE, MOST_ALLOWANCE, OPTIMISM};

/// Conventional. A correlation is significant beyond this many standard errors.
const SIGNIFICANT: f64 = 2.0;

/// Numerical. With this many times the typical variance added, an asset counts for nothing.
const MOST_HANDICAP: f64 = 1e8;

#[derive(Clone, Debug)]
pub struct Calibration {
    /// `k`, in the squared units of the returns.
    pub variance: f64,
    /// The least volatility of the assets with market risk with `k`, over that without.
    pub ratio: f64,
    /// Each asset's loading on the allowance: at most the root of `k`.
    pub loadings: Vec<f64>,
}

impl Calibration {
    /// For a `model` from this effective number of `rows`. The `tradable` assets ascend.
    pub(super) fn of(
        engine: &Engine,
        model: &Model,
        tradable: &[usize],
        rows: f64,
    ) -> Result<Self> {
        if tradable.len() < 2 {
            return Ok(Self { variance: 0.0, ratio: 1.0, loadings: vec![0.0; model.dim()] });
        }
        let mut held = model.select(tradable);
        let (variances, own) = (held.variances(), held.residual.diagonal());
        let handicaps = handicaps(engine, &held, rows)?;
        (0..own.len()).for_each(|j| held.residual.set_diagonal(j, own[j] + handicaps[j]));
        let counted: f64 =
            variances.iter().zip(handicaps).map(|(own, added)| own / (own + added)).sum();

        let least = held.solve(engine, Mat::ones(held.dim(), 1).as_ref())?.sum().recip();
        let excess = OPTIMISM.get() * (counted / rows).sqrt();
        let (root, most) = ((excess * least).sqrt(), MOST_ALLOWANCE.get());
        let loadings = model.variances().iter().map(|own| root.min(most * own / root)).collect();
        Ok(Self { variance: excess * least, ratio: (1.0 + excess).sqrt(), loadings })
    }
}

/// The variance that is added to each asset, so that a portfolio of least variance holds it only as
/// far as it has market risk. The market is the sum of the other assets.
fn handicaps(engine: &Engine, model: &Model, rows: f64) -> Result<Vec<f64>> {
    let (variances, sums) =
        (model.variances(), model.times(engine, Mat::ones(model.dim(), 1).as_ref())?);
    let typical = mean(&variances.iter().map(|own| own.sqrt()).collect::<Vec<_>>()).powi(2);
    let whole = sums.sum();
    let handicap = |(&own, &sum): (&f64, &f64)| {
        let squared = (sum - own).powi(2) / (own * (whole - 2.0 * sum + own).abs());
        let apart = SIGNIFICANT.powi(2) / (rows * squared);
        let quiet = (2.0 * CASH_SHARE.get()).powi(2) * typical / own;
        typical * (apart.max(quiet) - 1.0).clamp(0.0, MOST_HANDICAP)
    };
    Ok(variances.iter().zip(sums.col_as_slice(0)).map(handicap).collect())
}
