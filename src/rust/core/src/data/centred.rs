//! Data that is sparse but for a low-rank part, as `Z = A - U M'`.
//!
//! Centring takes one column of `U` and `M`, residuals take one more for each factor, and the
//! squares of the entries have the same form again.

use faer::prelude::*;
use faer::sparse::{SparseColMat, SymbolicSparseColMat};
use faer::Accum;
use rayon::prelude::*;

use crate::data::sparse_products::{self, transposed_product};
use crate::dense::{multiply, product, scale_rows, select_rows, subtract_product};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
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
        let rows = columns.as_ref().transpose().to_col_major();
        let rows = rows.map_err(|_| Error::Memory { need: Need::Data, bytes })?;
        Self::from_parts(engine, [columns, rows], &left, &right)
    }

    fn from_parts(
        engine: &Engine,
        [columns, rows]: [SparseColMat<usize, f64>; 2],
        left: &Mat<f64>,
        right: &Mat<f64>,
    ) -> Result<Self> {
        let mut correction = transposed_product(engine, &columns, left.as_ref())?;
        let within = product(engine, left.transpose(), left.as_ref())? * 0.5;
        subtract_product(engine, correction.as_mut(), right.as_ref(), within.as_ref())?;
        Ok(Self { columns, rows, left: left.clone(), right: right.clone(), correction })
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
        let left = faer::concat![[self.left, self.times(engine, basis)?]];
        let right = faer::concat![[self.right, basis]];
        Self::new(engine, left, right, |j| self.column(j).collect())
    }

    /// The square of every entry, times its row's scale. A rank of `k` becomes one of `k (k + 1) / 2`.
    pub fn squared(&self, engine: &Engine, scales: &[f64]) -> Result<Self> {
        let terms: Vec<(usize, usize)> =
            (0..self.left.ncols()).flat_map(|l| (0..=l).map(move |k| (k, l))).collect();
        let (n, p) = self.shape();
        engine.afford_matrix(Need::Data, n + 2 * p, terms.len())?;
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

    /// `Z'`.
    pub fn transposed(&self, engine: &Engine) -> Result<Self> {
        engine.afford(Need::Data, 32.0 * self.columns.val().len() as f64)?;
        Self::from_parts(
            engine,
            [&self.rows, &self.columns].map(Clone::clone),
            &self.right,
            &self.left,
        )
    }

    /// One entry of `Z' Z`.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let shift = |k: usize| {
            self.right[(i, k)] * self.correction[(j, k)]
                + self.correction[(i, k)] * self.right[(j, k)]
        };
        sparse_products::entry(&self.columns, i, j)
            - (0..self.right.ncols()).map(shift).sum::<f64>()
    }

    /// Writes or adds one tile of `factor * Z' Z`.
    pub fn tile(
        &self,
        Tile { rows, cols }: &Tile,
        out: MatMut<'_, f64>,
        accum: Accum,
        factor: f64,
    ) {
        let [rows, cols] = [rows, cols].map(|range| Vec::from_iter(range.clone()));
        self.products([&rows, &cols], out, accum, factor);
    }

    /// The same for any `rows` and `cols` of it.
    pub fn products(
        &self,
        [rows, cols]: [&[usize]; 2],
        mut out: MatMut<'_, f64>,
        accum: Accum,
        factor: f64,
    ) {
        for (accum, left, right) in
            [(accum, &self.right, &self.correction), (Accum::Add, &self.correction, &self.right)]
        {
            let (left, right) =
                (select_rows(left.as_ref(), rows), select_rows(right.as_ref(), cols));
            multiply(out.rb_mut(), accum, left.as_ref(), right.transpose(), -factor);
        }
        sparse_products::add_block(&self.columns, [rows, cols], out, factor);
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
            let mut sum = self.right.row(j) * image.row(j).transpose();
            let mut last = (usize::MAX, 0.0);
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
