//! Data that is sparse but for a low-rank part, as `Z = A - U M'`.
//!
//! Centring takes one column of `U` and `M`, residuals take one more for each factor, and the
//! squares of the entries have the same form again.

use std::array::from_fn;

use faer::prelude::*;
use faer::sparse::{SparseColMat, SymbolicSparseColMat};
use faer::Accum;
use rayon::prelude::*;

use crate::dense::{
    chunks, column_mut, multiply, product, scale_rows, select_rows, subtract_product, vectorised,
};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
use crate::sparse::pack;
use crate::tiles::Tile;

pub struct Centred {
    /// `A`, and its transpose for reading it by rows.
    columns: SparseColMat<usize, f64>,
    rows: SparseColMat<usize, f64>,
    /// `U` and `M`.
    left: Mat<f64>,
    right: Mat<f64>,
    /// `K = A' U - M U' U / 2`, so that `Z' Z = A' A - M K' - K M'`.
    correction: Mat<f64>,
}

impl Centred {
    /// `column(j)` gives the stored entries of a column of `A`, by ascending row.
    pub fn new(
        engine: &Engine,
        left: Mat<f64>,
        right: Mat<f64>,
        column: impl Fn(usize) -> Vec<(usize, f64)>,
    ) -> Result<Self> {
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        for j in 0..right.nrows() {
            engine.check()?;
            let entries = column(j);
            if rows.len() + entries.len() > rows.capacity() {
                engine.afford(Need::Data, 48.0 * (rows.len() + entries.len()) as f64)?;
            }
            rows.extend(entries.iter().map(|entry| entry.0));
            values.extend(entries.iter().map(|entry| entry.1));
            starts.push(rows.len());
        }
        let bytes = 32.0 * values.len() as f64;
        engine.afford(Need::Data, bytes)?;
        let pattern =
            SymbolicSparseColMat::new_checked(left.nrows(), right.nrows(), starts, None, rows);
        let columns = SparseColMat::new(pattern, values);
        let rows = columns
            .as_ref()
            .transpose()
            .to_col_major()
            .map_err(|_| Error::Memory { need: Need::Data, bytes })?;
        let mut correction = transposed_product(engine, &columns, left.as_ref())?;
        let within = product(engine, left.transpose(), left.as_ref())? * 0.5;
        subtract_product(engine, correction.as_mut(), right.as_ref(), within.as_ref())?;
        Ok(Self { columns, rows, left, right, correction })
    }

    pub fn shape(&self) -> (usize, usize) {
        self.columns.shape()
    }

    /// The stored entries of a column of `A`.
    fn column(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.columns.row_idx_of_col(j).zip(self.columns.val_of_col(j).iter().copied())
    }

    /// One entry of `U M'`.
    fn low_rank(&self, t: usize, j: usize) -> f64 {
        (0..self.left.ncols()).map(|k| self.left[(t, k)] * self.right[(j, k)]).sum()
    }

    /// With each column multiplied by its weight.
    pub fn weighted(&self, engine: &Engine, weights: &[f64]) -> Result<Self> {
        let column = |j: usize| self.column(j).map(|(t, a)| (t, a * weights[j])).collect();
        Self::new(engine, self.left.clone(), scale_rows(self.right.as_ref(), weights), column)
    }

    /// The data less its projection on the orthonormal `basis`.
    pub fn residuals(&self, engine: &Engine, basis: MatRef<'_, f64>) -> Result<Self> {
        let (n, p) = self.shape();
        engine.afford_matrix(Need::Data, n + 2 * p, self.left.ncols() + basis.ncols())?;
        let (left, right) = (
            faer::concat![[self.left, self.times(engine, basis)?]],
            faer::concat![[self.right, basis]],
        );
        Self::new(engine, left, right, |j| self.column(j).collect())
    }

    /// The square of every entry, times its row's scale. A rank of `k` becomes one of `k (k + 1) / 2`.
    pub fn squared(&self, engine: &Engine, scales: &[f64]) -> Result<Self> {
        let terms: Vec<(usize, usize)> =
            (0..self.left.ncols()).flat_map(|l| (0..=l).map(move |k| (k, l))).collect();
        engine.afford_matrix(
            Need::Data,
            self.left.nrows() + 2 * self.right.nrows(),
            terms.len(),
        )?;
        let products = |side: &Mat<f64>, sign: f64, cross: f64| {
            let term = |i: usize, (k, l): (usize, usize)| {
                sign * side[(i, k)] * side[(i, l)] * if k == l { 1.0 } else { cross }
            };
            Mat::from_fn(side.nrows(), terms.len(), |i, at| term(i, terms[at]))
        };
        let column = |j: usize| {
            self.column(j)
                .map(|(t, a)| (t, scales[t] * a * (a - 2.0 * self.low_rank(t, j))))
                .collect()
        };
        let left = scale_rows(products(&self.left, 1.0, 1.0).as_ref(), scales);
        Self::new(engine, left, products(&self.right, -1.0, 2.0), column)
    }

    /// The ascending rows `kept`.
    pub fn select_rows(&self, engine: &Engine, kept: &[usize]) -> Result<Self> {
        let renumber = |(t, a): (usize, f64)| Some((kept.binary_search(&t).ok()?, a));
        let left = select_rows(self.left.as_ref(), kept);
        Self::new(engine, left, self.right.clone(), |j| {
            self.column(j).filter_map(renumber).collect()
        })
    }

    pub fn select_columns(&self, engine: &Engine, kept: &[usize]) -> Result<Self> {
        let right = select_rows(self.right.as_ref(), kept);
        Self::new(engine, self.left.clone(), right, |k| self.column(kept[k]).collect())
    }

    /// `Z * vectors`.
    pub fn times(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<Mat<f64>> {
        shifted_product(engine, &self.rows, &self.left, &self.right, vectors)
    }

    /// `Z' * vectors`.
    pub fn transpose_times(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<Mat<f64>> {
        shifted_product(engine, &self.columns, &self.right, &self.left, vectors)
    }

    /// One entry of `Z' Z`.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let (rows, values) = (self.columns.row_idx_of_col_raw(i), self.columns.val_of_col(i));
        let shared = |(t, a): (usize, f64)| Some(a * values[rows.binary_search(&t).ok()?]);
        let shift = |k: usize| {
            self.right[(i, k)] * self.correction[(j, k)]
                + self.correction[(i, k)] * self.right[(j, k)]
        };
        self.column(j).filter_map(shared).sum::<f64>()
            - (0..self.right.ncols()).map(shift).sum::<f64>()
    }

    /// Writes or adds one tile of `factor * Z' Z`.
    pub fn tile(&self, tile: &Tile, mut out: MatMut<'_, f64>, accum: Accum, factor: f64) {
        for (accum, left, right) in
            [(accum, &self.right, &self.correction), (Accum::Add, &self.correction, &self.right)]
        {
            let (left, right) = (left.get(tile.rows.clone(), ..), right.get(tile.cols.clone(), ..));
            multiply(out.rb_mut(), accum, left, right.transpose(), -factor);
        }
        // Most rows of `A` have no entry in the tile, so its own entries are indexed by row.
        // Each has a linked list of (previous link, position in the tile, value). Link 0 ends it.
        let (mut last, mut links) = (vec![0u32; self.shape().0], vec![(0, 0, 0.0)]);
        for (at, i) in tile.rows.clone().enumerate() {
            for (t, b) in self.column(i) {
                links.push((std::mem::replace(&mut last[t], links.len() as u32), at as u32, b));
            }
        }
        for (k, j) in tile.cols.clone().enumerate() {
            let target = column_mut(out.rb_mut(), k);
            for (t, a) in self.column(j) {
                let mut link = last[t];
                while link != 0 {
                    let (previous, at, b) = links[link as usize];
                    target[at as usize] += factor * a * b;
                    link = previous;
                }
            }
        }
    }

    /// The sum of the squares of each row.
    pub fn row_squares(&self, engine: &Engine) -> Result<Vec<f64>> {
        let within = product(engine, self.right.transpose(), self.right.as_ref())?;
        let image = product(engine, self.left.as_ref(), within.as_ref())?;
        let sum = |t: usize| {
            let stored = self.rows.row_idx_of_col(t).zip(self.rows.val_of_col(t));
            let own: f64 = stored.map(|(j, a)| a * (a - 2.0 * self.low_rank(t, j))).sum();
            f64::max(own + self.left.row(t) * image.row(t).transpose(), 0.0)
        };
        Ok((0..self.left.nrows()).into_par_iter().map(sum).collect())
    }

    /// The lag-one autocorrelation of each column.
    pub fn autocorrelations(&self, engine: &Engine) -> Result<Vec<f64>> {
        let n = self.left.nrows();
        let lagged =
            product(engine, self.left.get(1.., ..).transpose(), self.left.get(..n - 1, ..))?;
        let image = product(engine, self.right.as_ref(), lagged.as_ref())?;
        let autocorrelation = |j: usize| {
            let (mut sum, mut last) =
                (self.right.row(j) * image.row(j).transpose(), (usize::MAX, 0.0));
            for (t, a) in self.column(j) {
                let neighbours = [t.wrapping_sub(1), t + 1].into_iter().filter(|&s| s < n);
                sum -= a * neighbours.map(|s| self.low_rank(s, j)).sum::<f64>();
                sum += if last.0 == t.wrapping_sub(1) { a * last.1 } else { 0.0 };
                last = (t, a);
            }
            sum / self.entry(j, j).max(f64::MIN_POSITIVE)
        };
        Ok((0..self.right.nrows()).into_par_iter().map(autocorrelation).collect())
    }
}

/// `(matrix' - left right') * vectors`.
fn shifted_product(
    engine: &Engine,
    matrix: &SparseColMat<usize, f64>,
    left: &Mat<f64>,
    right: &Mat<f64>,
    vectors: MatRef<'_, f64>,
) -> Result<Mat<f64>> {
    let mut out = transposed_product(engine, matrix, vectors)?;
    let along = product(engine, right.transpose(), vectors)?;
    subtract_product(engine, out.as_mut(), left.as_ref(), along.as_ref())?;
    Ok(out)
}

/// `matrix' * vectors`, eight vectors at a time so that each stored entry reads one cache line.
fn transposed_product(
    engine: &Engine,
    matrix: &SparseColMat<usize, f64>,
    vectors: MatRef<'_, f64>,
) -> Result<Mat<f64>> {
    let mut out = engine.zeros(Need::Eigenvectors, matrix.ncols(), vectors.ncols())?;
    for panel in chunks(vectors.ncols(), 8) {
        engine.check()?;
        let (out, vectors) = (out.get_mut(.., panel.clone()), vectors.get(.., panel).to_owned());
        match vectors.ncols() {
            1 => gather::<1>(matrix, vectors.as_ref(), out),
            _ => gather::<8>(matrix, vectors.as_ref(), out),
        }
    }
    Ok(out)
}

fn gather<const N: usize>(
    matrix: &SparseColMat<usize, f64>,
    vectors: MatRef<'_, f64>,
    mut out: MatMut<'_, f64>,
) {
    let (packed, mut sums) = (pack::<N>(vectors), vec![[0.0; N]; matrix.ncols()]);
    sums.par_chunks_mut(256).enumerate().for_each(|(run, sums)| {
        vectorised!({
            for (sum, j) in sums.iter_mut().zip(256 * run..) {
                for (&i, a) in matrix.row_idx_of_col_raw(j).iter().zip(matrix.val_of_col(j)) {
                    *sum = from_fn(|lane| sum[lane] + a * packed[i][lane]);
                }
            }
        });
    });
    for lane in 0..out.ncols() {
        column_mut(out.rb_mut(), lane).iter_mut().zip(&sums).for_each(|(to, sum)| *to = sum[lane]);
    }
}
