//! The sample covariance as an operator: a dense matrix, or implicit in the data.

mod gram;
pub mod noise;
mod problem;
mod sample;
pub mod scan;
pub mod survey;

use std::sync::OnceLock;

use faer::prelude::*;
use faer::Accum;

use crate::dense::{
    chunks, column, column_mut, inner, par_multiply, product, scale_rows, transposed, Eigenpairs,
};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;
use crate::spectrum::{leading, Operator, Outline};
pub use problem::{Input, Problem, Storage};
pub use sample::Sample;
use scan::Tile;

/// `factor * M` for a dense symmetric `M`, or `factor * M' M` for centred data `M`.
pub struct Covariance<'a> {
    matrix: Held<'a>,
    implicit: bool,
    factor: f64,
    diagonal: Vec<f64>,
    squared_norm: OnceLock<f64>,
}

enum Held<'a> {
    Borrowed(MatRef<'a, f64>),
    Owned(Mat<f64>),
}

impl Held<'_> {
    fn view(&self) -> MatRef<'_, f64> {
        match self {
            Self::Borrowed(matrix) => *matrix,
            Self::Owned(matrix) => matrix.as_ref(),
        }
    }
}

impl<'a> Covariance<'a> {
    fn new(matrix: Held<'a>, implicit: bool, factor: f64) -> Self {
        let view = matrix.view();
        let entry = |j: usize| if implicit { view.col(j).squared_norm_l2() } else { view[(j, j)] };
        let diagonal = (0..view.ncols()).map(|j| factor * entry(j)).collect();
        Self { matrix, implicit, factor, diagonal, squared_norm: OnceLock::new() }
    }

    pub fn borrowed(matrix: MatRef<'a, f64>, factor: f64) -> Self {
        Self::new(Held::Borrowed(matrix), false, factor)
    }

    pub fn dense(matrix: Mat<f64>, factor: f64) -> Self {
        Self::new(Held::Owned(matrix), false, factor)
    }

    pub fn implicit(data: Mat<f64>, factor: f64) -> Self {
        Self::new(Held::Owned(data), true, factor)
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// A copy with every variable multiplied by its weight.
    pub fn weighted(&self, engine: &Engine, weights: &[f64]) -> Result<Covariance<'static>> {
        let view = self.matrix.view();
        let need = if self.implicit { Need::Data } else { Need::Covariance };
        let mut copy = engine.zeros(need, view.nrows(), view.ncols())?;
        for (j, weight) in weights.iter().enumerate() {
            engine.check()?;
            for (i, (target, value)) in
                copy.col_as_slice_mut(j).iter_mut().zip(column(view, j)).enumerate()
            {
                *target = value * weight * if self.implicit { 1.0 } else { weights[i] };
            }
        }
        Ok(Covariance::new(Held::Owned(copy), self.implicit, self.factor))
    }

    /// Multiplies every variable by its weight, in place unless the matrix is borrowed.
    pub fn into_weighted(self, engine: &Engine, weights: &[f64]) -> Result<Covariance<'static>> {
        let Held::Owned(mut matrix) = self.matrix else { return self.weighted(engine, weights) };
        for (j, weight) in weights.iter().enumerate() {
            engine.check()?;
            for (i, value) in matrix.col_as_slice_mut(j).iter_mut().enumerate() {
                *value *= weight * if self.implicit { 1.0 } else { weights[i] };
            }
        }
        Ok(Covariance::new(Held::Owned(matrix), self.implicit, self.factor))
    }

    /// Writes one tile of `C - loadings * loadings'`.
    pub fn residual_tile(
        &self,
        engine: &Engine,
        loadings: MatRef<'_, f64>,
        tile: &Tile,
        mut out: MatMut<'_, f64>,
    ) -> Result<()> {
        let view = self.matrix.view();
        if self.implicit {
            tile.cross(engine, view, out.rb_mut(), Accum::Replace, self.factor)?;
        } else {
            for (k, j) in tile.cols.clone().enumerate() {
                for (target, value) in
                    column_mut(out.rb_mut(), k).iter_mut().zip(&column(view, j)[tile.rows.clone()])
                {
                    *target = self.factor * value;
                }
            }
        }
        tile.cross(engine, loadings.transpose(), out, Accum::Add, -1.0)
    }

    /// The squared Frobenius norm.
    pub fn squared_norm(&self, engine: &Engine) -> Result<f64> {
        if let Some(&known) = self.squared_norm.get() {
            return Ok(known);
        }
        let across = self.implicit.then(|| self.across_rows(engine)).transpose()?;
        let matrix = across.as_ref().map_or(self.matrix.view(), Mat::as_ref);
        Ok(*self.squared_norm.get_or_init(|| self.factor * inner(matrix, matrix) * self.factor))
    }

    /// `M M'`, which has the non-zero eigenvalues of `M' M`.
    fn across_rows(&self, engine: &Engine) -> Result<Mat<f64>> {
        let data = self.matrix.view();
        gram::of_matrix(engine, data.transpose())
    }

    /// `|C - loadings * loadings'|^2` in the Frobenius norm.
    pub fn squared_distance(&self, engine: &Engine, loadings: MatRef<'_, f64>) -> Result<f64> {
        let cross = inner(loadings, self.times(engine, loadings)?.as_ref());
        let own = product(engine, loadings.transpose(), loadings)?.squared_norm_l2();
        Ok(self.squared_norm(engine)? - 2.0 * cross + own)
    }

    /// The sum of the entrywise products with `sparse`.
    pub fn inner(&self, engine: &Engine, sparse: &Sparse) -> Result<f64> {
        let view = self.matrix.view();
        if !self.implicit {
            return Ok(sparse.sum(|i, j, value| self.factor * view[(i, j)] * value));
        }
        let mut sum = 0.0;
        for rows in chunks(view.nrows(), 8) {
            sum += sparse.quadratic_form(engine, transposed(view.get(rows, ..)).as_ref())?;
        }
        Ok(self.factor * sum)
    }

    /// The `count` leading principal components, from the smaller side of the data.
    /// Those without variance are left out.
    pub fn components(&self, engine: &Engine, count: usize) -> Result<Eigenpairs> {
        if count == 0 {
            return Ok(Eigenpairs::none(self.dim()));
        }
        let pairs = match self.across_if_wide(engine)? {
            Some(across) => leading(engine, &across, count.min(across.dim()))?,
            None => leading(engine, self, count)?,
        };
        self.among_variables(engine, &pairs, count)
    }

    /// The `size` largest eigenvalues in outline, from the smaller side of the data.
    pub fn outline(&self, engine: &Engine, size: usize) -> Result<Outline> {
        match self.across_if_wide(engine)? {
            Some(across) => Outline::of(engine, &across, size),
            None => Outline::of(engine, self, size),
        }
    }

    fn across_if_wide(&self, engine: &Engine) -> Result<Option<Covariance<'static>>> {
        let wide = self.matrix.view().nrows() < self.dim();
        wide.then(|| Ok(Covariance::dense(self.across_rows(engine)?, self.factor))).transpose()
    }

    /// The first `count` of `pairs` from either side, with a row for each variable.
    /// Those without variance are left out.
    pub fn among_variables(
        &self,
        engine: &Engine,
        pairs: &Eigenpairs,
        count: usize,
    ) -> Result<Eigenpairs> {
        let negligible = 1e-12 * pairs.values[0];
        let values = pairs.values.iter().copied().take(count);
        let values: Vec<f64> = values.take_while(|&value| value > negligible).collect();
        let vectors = pairs.vectors.subcols(0, values.len());
        if vectors.nrows() == self.dim() {
            return Ok(Eigenpairs { values, vectors: vectors.to_owned() });
        }
        let lengths: Vec<f64> = values.iter().map(|value| (self.factor / value).sqrt()).collect();
        let coefficients = scale_rows(vectors.transpose(), &lengths);
        let vectors = product(engine, self.matrix.view().transpose(), coefficients.transpose())?;
        Ok(Eigenpairs { values, vectors })
    }
}

impl Operator for Covariance<'_> {
    fn dim(&self) -> usize {
        self.diagonal.len()
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        let view = self.matrix.view();
        // A dense matrix is its own transpose, so both cases end in M' times something.
        let halfway = self.implicit.then(|| product(engine, view, vectors)).transpose()?;
        let right = halfway.as_ref().map_or(vectors, Mat::as_ref);
        if right.ncols() == 1 {
            return par_multiply(engine, out, Accum::Replace, view.transpose(), right, self.factor);
        }
        // As (right' M)', the kernels read M once and in order: two to three times faster.
        let mut flipped = Mat::zeros(right.ncols(), self.dim());
        par_multiply(
            engine,
            flipped.as_mut(),
            Accum::Replace,
            right.transpose().to_owned().as_ref(),
            view,
            self.factor,
        )?;
        out.copy_from(flipped.transpose());
        Ok(())
    }

    fn to_dense(&self, engine: &Engine) -> Result<Mat<f64>> {
        engine.afford_matrix(Need::Eigenvectors, self.dim(), 3 * self.dim())?;
        let whole = Tile { rows: 0..self.dim(), cols: 0..self.dim() };
        let (mut dense, none) = (whole.zeros(), Mat::zeros(self.dim(), 0));
        self.residual_tile(engine, none.as_ref(), &whole, dense.as_mut())?;
        Ok(dense)
    }
}
