//! Assets that have not been seen lately.
//!
//! Their risk may have changed, and an optimiser turns any underestimate into a large position. So
//! one that looks safer than the typical asset is moved towards it, as far as it was absent.

use faer::prelude::*;

use super::volatility::decay;
use crate::data::Table;
use crate::dense::median;
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::tuned::risk::MOST_RISE;

/// Raises the risk in `model` of the columns of `x` that lack recent values.
pub fn allow_for_absence(
    engine: &Engine,
    model: &mut Model,
    x: Table<'_>,
    half_life: f64,
) -> Result<()> {
    let ((n, p), decay, mut buffer) = (x.shape(), decay(half_life), Vec::new());
    let recency: Vec<f64> = (0..n).map(|t| decay.powf((n - 1 - t) as f64)).collect();
    let (variances, own) = (model.variances(), model.residual.diagonal());
    let (typical_variance, typical_own) = (median(&variances), median(&own));
    let typical = Row::from_fn(model.rank(), |k| model.loadings.col(k).sum() / p as f64);
    for j in 0..p {
        engine.check()?;
        let missing =
            recency.iter().zip(x.read(j, 0..n, &mut buffer)).filter(|(_, value)| value.is_nan());
        // Squared, so that scattered missing values count for next to nothing.
        let absence =
            (missing.map(|(weight, _)| weight).sum::<f64>() / recency.iter().sum::<f64>()).powi(2);
        // A bond fund among stocks does not become a stock.
        let size = (MOST_RISE.get() * (variances[j] / typical_variance).sqrt()).min(1.0);
        let shortfall = &typical * size - model.loadings.row(j);
        if &shortfall * typical.transpose() > 0.0 {
            let mut loadings = model.loadings.row_mut(j);
            loadings += shortfall * absence;
        }
        model
            .residual
            .set_diagonal(j, own[j] + absence * (size * size * typical_own - own[j]).max(0.0));
    }
    Ok(())
}
