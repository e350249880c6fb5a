//! The risk that an optimiser finds in a forecast's own errors.
//!
//! A minimum-variance portfolio leans on the assets whose risk is underestimated, so it is riskier
//! than forecast, and the more so the more assets there are for each row. Adding `k 1 1'` to the
//! covariance raises the variance of every fully invested portfolio by `k`, and so changes no
//! minimum-variance weights, bounded or not.

use faer::prelude::*;

use crate::engine::Engine;
use crate::error::Result;
use crate::model::Model;
use crate::tuned::risk::OPTIMISM;

#[derive(Clone, Copy, Debug)]
pub struct Calibration {
    /// `k`, in the squared units of the returns.
    pub variance: f64,
    /// The volatility of the minimum-variance portfolio with `k`, over that without.
    pub ratio: f64,
}

impl Calibration {
    /// For the `model` of the assets that can be held, from this effective number of `rows`.
    pub(super) fn of(engine: &Engine, model: &Model, rows: f64) -> Result<Self> {
        if model.dim() < 2 {
            return Ok(Self { variance: 0.0, ratio: 1.0 });
        }
        let least = model.solve(engine, Mat::ones(model.dim(), 1).as_ref())?.sum().recip();
        let excess = OPTIMISM.get() * (model.dim() as f64 / rows).sqrt();
        Ok(Self { variance: excess * least, ratio: (1.0 + excess).sqrt() })
    }
}
