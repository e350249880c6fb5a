//! Finding the large entries of `C - L`.
//!
//! The variables are sorted by their [bounds](super::bounds), so that the entries which can be
//! large gather in a few tiles. Through dense data a tile is a Gram product, which runs twice as
//! fast in single precision. The scan then only screens: what it keeps is computed again exactly.

use faer::linalg::matmul::matmul;
use faer::prelude::*;
use faer::{unzip, zip, Accum, Par};

use crate::covariance::{Covariance, Held};
use crate::data::Uncertainty;
use crate::dense::{largest, select_columns, select_rows, squared_row_norms};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;
use crate::spectrum::Operator;
use crate::tiles::{collect_bounded, Room, Tile};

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
        let all = self.entry_bounds(engine, loadings)?;
        let top = largest(&all);
        let mut order: Vec<usize> = (0..self.dim()).filter(|&j| all[j] * top > cutoff).collect();
        order.sort_by(|&i, &j| all[j].total_cmp(&all[i]));
        let bounds: Vec<f64> = order.iter().map(|&j| all[j]).collect();
        if let Some((data, error)) = self.screenable(loadings, cutoff) {
            let screen = self.screen(engine, data, loadings, &order)?;
            let (found, cutoff) = collect_bounded(engine, &bounds, cutoff, room, screen)?;
            let mut entries = found.spread(&order, self.dim());
            self.write_entries(engine, &mut entries)?;
            return Ok(LargeEntries { entries, cutoff, error });
        }
        let scan = |part: &Covariance<'_>, loadings: MatRef<'_, f64>, bounds: &[f64]| {
            collect_bounded(engine, bounds, cutoff, room, |tile, out| {
                part.residual_tile(engine, loadings, tile, out)
            })
        };
        let (mut entries, cutoff) = match self.select(engine, &order)? {
            Some(part) => {
                let (found, cutoff) = scan(&part, select_rows(loadings, &order).as_ref(), &bounds)?;
                (found.spread(&order, self.dim()), cutoff)
            }
            None => scan(self, loadings, &vec![f64::INFINITY; self.dim()])?,
        };
        entries.add_outer(engine, loadings, 1.0)?;
        entries.update_diagonal(|j, _| self.diagonal[j]);
        Ok(LargeEntries { entries, cutoff, error: 0.0 })
    }

    /// The covariance of these `variables`, if it is plain data.
    fn select(&self, engine: &Engine, variables: &[usize]) -> Result<Option<Covariance<'static>>> {
        let held = match (&self.held, &self.patch, &self.uncertainty) {
            (Held::Data(data), None, None) => {
                engine.afford_matrix(Need::Data, data.nrows(), variables.len())?;
                Held::Data(select_columns(data.as_ref(), variables))
            }
            (Held::Sparse(data), ..) => {
                Held::Sparse(Box::new(data.select_columns(engine, variables)?))
            }
            _ => return Ok(None),
        };
        Ok(Some(Covariance::new(held, variables.len(), self.factor)))
    }

    /// What writes a tile in single precision, for the variables in this `order`. With a patch all
    /// bounds are infinite, so the order is their own.
    fn screen<'b>(
        &'b self,
        engine: &'b Engine,
        data: MatRef<'_, f64>,
        loadings: MatRef<'_, f64>,
        order: &[usize],
    ) -> Result<impl Fn(&Tile, MatMut<'_, f64>) -> Result<()> + Sync + 'b> {
        engine.afford(Need::Data, 4.0 * (data.nrows() * order.len()) as f64)?;
        let rounded = |matrix: MatRef<'_, f64>, scale: f64| {
            Mat::from_fn(matrix.nrows(), order.len(), |i, k| (scale * matrix[(i, order[k])]) as f32)
        };
        let terms =
            [(rounded(data, self.factor.sqrt()), 1.0), (rounded(loadings.transpose(), 1.0), -1.0)];
        Ok(move |Tile { rows, cols }: &Tile, mut out: MatMut<'_, f64>| {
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
        })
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
