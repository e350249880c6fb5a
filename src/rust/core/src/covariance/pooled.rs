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

    /// Adds the rows behind other moments, by the update of Chan, Golub and LeVeque.
    /// Only the difference of the means enters, so large means cost no precision.
    pub fn merge(&mut self, count: f64, center: &[f64], products: MatRef<'_, f64>) {
        let shift: Vec<f64> = center.iter().zip(&self.center).map(|(new, old)| new - old).collect();
        let share = count / (self.count + count);
        let weight = self.count * share;
        for (j, step) in shift.iter().enumerate() {
            for (i, sum) in self.products.col_as_slice_mut(j).iter_mut().enumerate() {
                *sum += products[(i, j)] + weight * (shift[i] * step);
            }
            self.center[j] += share * step;
        }
        self.count += count;
    }

    /// From moments that were computed elsewhere.
    pub fn from_parts(
        engine: &Engine,
        count: f64,
        center: Vec<f64>,
        products: MatRef<'_, f64>,
    ) -> Result<Self> {
        Ok(Self { count, center, products: engine.copy(Need::Covariance, products)? })
    }
}
