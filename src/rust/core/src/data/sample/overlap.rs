//! What columns with missing values show on the rows that they share.

use faer::prelude::*;

use super::Sample;
use crate::dense::{dot, product, select_columns, update_with};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Conventional. A correlation wants this many rows.
const FEWEST_SHARED: usize = 20;

/// Numerical. The incomplete columns that are set against all the others at once.
const PANEL: usize = 128;

impl Sample<'_> {
    /// The sums of products of some of the `others` and then of `target`, over the rows that have
    /// them all. One is passed over if it would leave under half of the weight that `target` has,
    /// unless it is the first and leaves enough rows for a regression.
    /// Returns those that are taken, the sums, and the effective number of rows behind them.
    pub fn complete_products(
        &self,
        engine: &Engine,
        target: usize,
        others: &[usize],
    ) -> Result<(Vec<usize>, Mat<f64>, f64)> {
        let (n, mut buffer) = (self.x.nrows(), Vec::new());
        let mut without_missing = |weights: &[f64], j: usize| -> Vec<f64> {
            let cells = weights.iter().zip(self.x.read(j, 0..n, &mut buffer));
            cells.map(|(&w, x)| if x.is_nan() { 0.0 } else { w }).collect()
        };
        let mut weights =
            without_missing(&(0..n).map(|t| self.weight(t)).collect::<Vec<_>>(), target);
        let (least, mut taken) = (0.5 * weights.iter().sum::<f64>(), Vec::new());
        for &j in others {
            let left = without_missing(&weights, j);
            let first =
                taken.is_empty() && left.iter().filter(|&&w| w > 0.0).count() >= FEWEST_SHARED;
            if first || left.iter().sum::<f64>() >= least {
                weights = left;
                taken.push(j);
            }
        }
        let mut values = engine.zeros(Need::Data, n, taken.len() + 1)?;
        let total: f64 = weights.iter().sum();
        let roots: Vec<f64> = weights.iter().map(|w| (w / total).sqrt()).collect();
        for (k, &j) in taken.iter().chain([&target]).enumerate() {
            self.fill_part(0..n, j..j + 1, values.subcols_mut(k, 1));
            let level = dot(values.col_as_slice(k), &roots);
            let centred = |z, root| if root > 0.0 { z - level * root } else { 0.0 };
            update_with(values.col_as_slice_mut(k), &roots, centred);
        }
        let rows = total * total / self.given.squared_weight(&weights);
        Ok((taken, product(engine, values.transpose(), values.as_ref())? * (rows / total), rows))
    }

    /// For each incomplete column, the other that it correlates with most, and then that column.
    pub fn closest_to_incomplete(&self, engine: &Engine) -> Result<Vec<(usize, usize)>> {
        let ((n, p), mut found) = (self.shape(), Vec::new());
        let incomplete: Vec<usize> = (0..p).filter(|&j| self.presence(j) < 1.0).collect();
        if incomplete.is_empty() {
            return Ok(found);
        }
        let values = self.to_matrix(engine)?;
        let mut squares = engine.zeros(Need::Data, n, p)?;
        for j in 0..p {
            update_with(squares.col_as_slice_mut(j), values.col_as_slice(j), |_, z| z.powi(2));
        }
        for columns in incomplete.chunks(PANEL) {
            let own = select_columns(values.as_ref(), columns);
            let present = Mat::from_fn(n, columns.len(), |t, k| f64::from(own[(t, k)] != 0.0));
            let sums = product(engine, values.transpose(), own.as_ref())?;
            let lengths = product(engine, squares.transpose(), present.as_ref())?;
            for (k, &j) in columns.iter().enumerate() {
                let closeness =
                    |i: usize| sums[(i, k)].powi(2) / lengths[(i, k)].max(f64::MIN_POSITIVE);
                let closest = (0..p)
                    .filter(|&i| i != j)
                    .max_by(|&a, &b| closeness(a).total_cmp(&closeness(b)));
                found.extend(closest.map(|i| (i, j)));
            }
        }
        Ok(found)
    }
}
