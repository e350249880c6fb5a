//! Sparse data less its means, which stays sparse as `Z = A - u m'`.

use faer::prelude::*;
use faer::sparse::linalg::matmul::sparse_dense_matmul;
use faer::sparse::{SparseColMat, SymbolicSparseColMat};
use faer::{Accum, Par};
use rayon::prelude::*;

use super::scan::Tile;
use crate::dense::{column_mut, multiply};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};

#[derive(Clone)]
pub struct Centred {
    /// `A`, and its transpose for reading it by rows.
    columns: SparseColMat<usize, f64>,
    rows: SparseColMat<usize, f64>,
    /// `u`: the scale of each row.
    scales: Mat<f64>,
    /// `m`.
    means: Mat<f64>,
    /// `A' u - (u' u) m / 2`, so that `Z' Z = A' A - m c' - c m'`.
    correction: Vec<f64>,
}

impl Centred {
    /// `column(j)` gives the stored entries of a column of `A`, and its entry of `m`.
    pub fn new(
        engine: &Engine,
        scales: &[f64],
        width: usize,
        column: impl Fn(usize) -> (Vec<(usize, f64)>, f64),
    ) -> Result<Self> {
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        let (mut means, mut correction) = (Mat::zeros(width, 1), Vec::new());
        let total: f64 = scales.iter().map(|u| u * u).sum();
        for j in 0..width {
            engine.check()?;
            let (entries, mean) = column(j);
            if rows.len() + entries.len() > rows.capacity() {
                engine.afford(Need::Data, 48.0 * (rows.len() + entries.len()) as f64)?;
            }
            means[(j, 0)] = mean;
            correction.push(
                entries.iter().map(|&(t, a)| a * scales[t]).sum::<f64>() - 0.5 * total * mean,
            );
            rows.extend(entries.iter().map(|entry| entry.0));
            values.extend(entries.iter().map(|entry| entry.1));
            starts.push(rows.len());
        }
        let bytes = 32.0 * values.len() as f64;
        engine.afford(Need::Data, bytes)?;
        let pattern = SymbolicSparseColMat::new_checked(scales.len(), width, starts, None, rows);
        let columns = SparseColMat::new(pattern, values);
        let rows = columns
            .as_ref()
            .transpose()
            .to_col_major()
            .map_err(|_| Error::Memory { need: Need::Data, bytes })?;
        let scales = Mat::from_fn(scales.len(), 1, |t, _| scales[t]);
        Ok(Self { columns, rows, scales, means, correction })
    }

    pub fn shape(&self) -> (usize, usize) {
        self.columns.shape()
    }

    pub fn stored(&self) -> usize {
        self.columns.val().len()
    }

    /// Multiplies each column by its weight.
    pub fn scale(&mut self, weights: &[f64]) {
        for (j, weight) in weights.iter().enumerate() {
            self.columns.rb_mut().val_of_col_mut(j).iter_mut().for_each(|a| *a *= weight);
            self.means[(j, 0)] *= weight;
            self.correction[j] *= weight;
        }
        let (pattern, values) = self.rows.parts_mut();
        values.iter_mut().zip(pattern.row_idx()).for_each(|(a, &j)| *a *= weights[j]);
    }

    /// `Z * vectors`.
    pub fn times(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<Mat<f64>> {
        shifted_product(engine, &self.columns, &self.scales, &self.means, vectors)
    }

    /// `Z' * vectors`.
    pub fn transpose_times(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<Mat<f64>> {
        shifted_product(engine, &self.rows, &self.means, &self.scales, vectors)
    }

    /// One entry of `Z' Z`.
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        let (rows, values) = (self.columns.row_idx_of_col_raw(i), self.columns.val_of_col(i));
        let shared = |(t, a): (usize, &f64)| Some(a * values[rows.binary_search(&t).ok()?]);
        let entries = self.columns.row_idx_of_col(j).zip(self.columns.val_of_col(j));
        entries.filter_map(shared).sum::<f64>() - self.shift(i, j)
    }

    fn shift(&self, i: usize, j: usize) -> f64 {
        self.means[(i, 0)] * self.correction[j] + self.correction[i] * self.means[(j, 0)]
    }

    /// Writes one tile of `factor * Z' Z`.
    pub fn tile(&self, tile: &Tile, mut out: MatMut<'_, f64>, factor: f64) {
        for (k, j) in tile.cols.clone().enumerate() {
            let target = column_mut(out.rb_mut(), k);
            target
                .iter_mut()
                .zip(tile.rows.clone())
                .for_each(|(z, i)| *z = -factor * self.shift(i, j));
            for (t, a) in self.columns.row_idx_of_col(j).zip(self.columns.val_of_col(j)) {
                let (variables, values) =
                    (self.rows.row_idx_of_col_raw(t), self.rows.val_of_col(t));
                let first = variables.partition_point(|&i| i < tile.rows.start);
                let entries = variables[first..].iter().zip(&values[first..]);
                for (i, b) in entries.take_while(|(&i, _)| i < tile.rows.end) {
                    target[i - tile.rows.start] += factor * a * b;
                }
            }
        }
    }
}

/// `(matrix - left right') * vectors`.
fn shifted_product(
    engine: &Engine,
    matrix: &SparseColMat<usize, f64>,
    left: &Mat<f64>,
    right: &Mat<f64>,
    vectors: MatRef<'_, f64>,
) -> Result<Mat<f64>> {
    let mut out = engine.zeros(Need::Eigenvectors, matrix.nrows(), vectors.ncols())?;
    let panels: Vec<_> = out.col_iter_mut().zip(vectors.col_iter()).collect();
    panels.into_par_iter().try_for_each(|(out, vector)| {
        let product = || {
            sparse_dense_matmul(
                out.as_mat_mut(),
                Accum::Add,
                matrix.as_ref(),
                vector.as_mat(),
                1.0,
                Par::Seq,
            )
        };
        engine.check().map(|()| product())
    })?;
    multiply(out.as_mut(), Accum::Add, left.as_ref(), (right.transpose() * vectors).as_ref(), -1.0);
    Ok(out)
}
