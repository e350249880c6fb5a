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
use crate::tiles::{collect, collect_largest, Allowance, Tile};

/// Numerical. Single precision is used if its worst error is below this share of the cutoff.
const TOLERATED_ERROR: f64 = 0.05;

/// Numerical. A single product must end soon enough for an interrupt to be seen.
const MOST_ROWS: usize = 1 << 16;

pub struct Screen<'a> {
    covariance: &'a Covariance<'a>,
    loadings: MatRef<'a, f64>,
    /// The data times the root of the factor, and the transposed loadings.
    single: Option<[Mat<f32>; 2]>,
    cutoff: f64,
    /// A bound on the error of an entry.
    pub error: f64,
}

impl<'a> Screen<'a> {
    /// In double precision.
    fn exact(covariance: &'a Covariance<'a>, loadings: MatRef<'a, f64>, cutoff: f64) -> Self {
        Self { covariance, loadings, single: None, cutoff, error: 0.0 }
    }

    /// In single precision where that is quicker and good enough.
    pub fn quick(
        engine: &Engine,
        covariance: &'a Covariance<'a>,
        loadings: MatRef<'a, f64>,
        cutoff: f64,
    ) -> Result<Self> {
        let exact = Self::exact(covariance, loadings, cutoff);
        let Held::Data(data) = &covariance.held else { return Ok(exact) };
        // Each term of a dot product adds at most one rounding of the sum of their sizes. The
        // uncertainty of filled values is left out, and so counts as error too.
        let squares: Vec<f64> =
            data.col_iter().map(|z| covariance.factor * z.squared_norm_l2()).collect();
        let size = largest(&squares) + largest(&squared_row_norms(loadings));
        let terms = (data.nrows() + loadings.ncols() + 4) as f64;
        let error = terms * 0.5 * f64::from(f32::EPSILON) * size
            + covariance.uncertainty.as_ref().map_or(0.0, Uncertainty::largest_covariance);
        if error > TOLERATED_ERROR * cutoff || data.nrows() > MOST_ROWS {
            return Ok(exact);
        }
        engine.afford(Need::Data, 4.0 * (data.nrows() * data.ncols()) as f64)?;
        let rounded = |matrix: MatRef<'_, f64>, scale: f64| {
            Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| (scale * matrix[(i, j)]) as f32)
        };
        let single =
            [rounded(data.as_ref(), covariance.factor.sqrt()), rounded(loadings.transpose(), 1.0)];
        Ok(Self { single: Some(single), error, ..exact })
    }

    /// `C` on its diagonal and wherever the screen shows `|C - L| > cutoff`.
    pub fn entries(&self, engine: &Engine, allowance: Allowance) -> Result<Sparse> {
        let fill = |tile: &Tile, out: MatMut<'_, f64>| self.fill(engine, tile, out);
        self.finish(engine, collect(engine, self.covariance.dim(), self.cutoff, allowance, fill)?)
    }

    /// The same with the cutoff raised as far as keeps at most `most` entries, and that cutoff.
    pub fn largest_entries(&self, engine: &Engine, most: usize) -> Result<(Sparse, f64)> {
        let fill = |tile: &Tile, out: MatMut<'_, f64>| self.fill(engine, tile, out);
        let (found, cutoff) =
            collect_largest(engine, self.covariance.dim(), self.cutoff, most, fill)?;
        Ok((self.finish(engine, found)?, cutoff))
    }

    fn fill(&self, engine: &Engine, tile: &Tile, mut out: MatMut<'_, f64>) -> Result<()> {
        let Some([data, loadings]) = &self.single else {
            return self.covariance.residual_tile(engine, self.loadings, tile, out);
        };
        engine.check()?;
        let mut sum = Mat::<f32>::zeros(tile.rows.len(), tile.cols.len());
        for (matrix, sign) in [(data, 1.0), (loadings, -1.0)] {
            let (left, right) =
                (matrix.get(.., tile.rows.clone()), matrix.get(.., tile.cols.clone()));
            matmul(sum.as_mut(), Accum::Add, left.transpose(), right, sign, Par::Seq);
        }
        zip!(out.rb_mut(), &sum).for_each(|unzip!(out, value)| *out = f64::from(*value));
        if let Some(patch) = &self.covariance.patch {
            patch.add_block(tile.rows.clone(), tile.cols.clone(), out);
        }
        Ok(())
    }

    fn finish(&self, engine: &Engine, mut found: Sparse) -> Result<Sparse> {
        match self.single {
            Some(_) => self.covariance.write_entries(engine, &mut found)?,
            None => found.add_outer(engine, self.loadings, 1.0)?,
        }
        Ok(found)
    }
}
