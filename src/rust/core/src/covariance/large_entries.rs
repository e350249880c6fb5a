//! Finding the large entries of `C - L`.
//!
//! Through dense data that takes a Gram product, which runs twice as fast in single
//! precision. The scan then only screens: what it keeps is computed again exactly.

use faer::linalg::matmul::matmul;
use faer::prelude::*;
use faer::{unzip, zip, Accum, Par};

use crate::covariance::{Covariance, Held};
use crate::data::Uncertainty;
use crate::dense::{largest, squared_row_norms};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;
use crate::spectrum::Operator;
use crate::tiles::{collect, Room, Tile};

/// Numerical. Single precision is used if its worst error is below this share of the cutoff.
const TOLERATED_ERROR: f64 = 0.05;

/// Numerical. A single product must end soon enough for an interrupt to be seen.
const MOST_ROWS: usize = 1 << 16;

pub struct LargeEntries {
    /// `C` on its diagonal and wherever the scan showed `|C - L| > cutoff`.
    pub entries: Sparse,
    pub cutoff: f64,
    /// A bound on the error of what it showed.
    pub error: f64,
}

impl Covariance<'_> {
    pub fn large_entries(
        &self,
        engine: &Engine,
        loadings: MatRef<'_, f64>,
        cutoff: f64,
        room: Room,
    ) -> Result<LargeEntries> {
        let Some((data, error)) = self.screenable(loadings, cutoff) else {
            let (mut entries, cutoff) = collect(engine, self.dim(), cutoff, room, |tile, out| {
                self.residual_tile(engine, loadings, tile, out)
            })?;
            entries.add_outer(engine, loadings, 1.0)?;
            return Ok(LargeEntries { entries, cutoff, error: 0.0 });
        };
        engine.afford(Need::Data, 4.0 * (data.nrows() * data.ncols()) as f64)?;
        let rounded = |matrix: MatRef<'_, f64>, scale: f64| {
            Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| (scale * matrix[(i, j)]) as f32)
        };
        let terms =
            [(rounded(data, self.factor.sqrt()), 1.0), (rounded(loadings.transpose(), 1.0), -1.0)];
        let screen = |Tile { rows, cols }: &Tile, mut out: MatMut<'_, f64>| {
            let mut sum = Mat::<f32>::zeros(rows.len(), cols.len());
            for (matrix, sign) in &terms {
                let (left, right) = (matrix.get(.., rows.clone()), matrix.get(.., cols.clone()));
                matmul(sum.as_mut(), Accum::Add, left.transpose(), right, *sign, Par::Seq);
            }
            zip!(out.rb_mut(), &sum).for_each(|unzip!(out, value)| *out = f64::from(*value));
            if let Some(patch) = &self.patch {
                patch.add_block(rows.clone(), cols.clone(), out);
            }
            engine.check()
        };
        let (mut entries, cutoff) = collect(engine, self.dim(), cutoff, room, screen)?;
        self.write_entries(engine, &mut entries)?;
        Ok(LargeEntries { entries, cutoff, error })
    }

    /// The data and the error of an entry in single precision, if that is good enough.
    fn screenable(&self, loadings: MatRef<'_, f64>, cutoff: f64) -> Option<(MatRef<'_, f64>, f64)> {
        let Held::Data(data) = &self.held else { return None };
        // Each term of a dot product adds at most one rounding of the sum of their sizes. The
        // uncertainty of filled values is left out, and so counts as error too.
        let squares: Vec<f64> =
            data.col_iter().map(|z| self.factor * z.squared_norm_l2()).collect();
        let size = largest(&squares) + largest(&squared_row_norms(loadings));
        let terms = (data.nrows() + loadings.ncols() + 4) as f64;
        let error = terms * 0.5 * f64::from(f32::EPSILON) * size
            + self.uncertainty.as_ref().map_or(0.0, Uncertainty::largest_covariance);
        (error <= TOLERATED_ERROR * cutoff && data.nrows() <= MOST_ROWS)
            .then(|| (data.as_ref(), error))
    }
}
