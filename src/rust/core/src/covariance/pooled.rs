//! The moments of data that comes in parts.

use faer::prelude::*;

use crate::covariance::Covariance;
use crate::data::{Sample, Table, Weighting};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::spectrum::Operator;

/// The number of rows, their means, and their sums of products about those means.
pub struct Scatter {
    pub count: f64,
    pub center: Vec<f64>,
    pub products: Mat<f64>,
}

impl Scatter {
    /// Of at least one row, without missing values.
    pub fn of(engine: &Engine, x: Table<'_>) -> Result<Self> {
        let sample = Sample::new(engine, x, Weighting::default())?;
        let products = Covariance::of(engine, &sample, 1.0, false)?.to_dense(engine)?;
        Ok(Self { count: x.nrows() as f64, center: sample.center().to_vec(), products })
    }

    /// Of two `parts`, each with these three moments, by the update of Chan, Golub and LeVeque.
    /// Only the difference of the means enters, so large means cost no precision.
    pub fn merged(engine: &Engine, parts: [(f64, &[f64], MatRef<'_, f64>); 2]) -> Result<Self> {
        let [(count, center, products), (added, other, more)] = parts;
        let (p, share) = (center.len(), added / (count + added));
        engine.afford_matrix(Need::Covariance, p, p)?;
        let shift = |j: usize| other[j] - center[j];
        let sum = |i, j| products[(i, j)] + more[(i, j)] + count * share * (shift(i) * shift(j));
        let center = (0..p).map(|j| center[j] + share * shift(j)).collect();
        Ok(Self { count: count + added, center, products: Mat::from_fn(p, p, sum) })
    }
}
