//! The sample covariance as an operator: a dense matrix, or implicit in the data.

mod bounds;
mod components;
pub(crate) mod gram;
mod large_entries;
mod pairwise;
pub mod pooled;

use std::sync::OnceLock;

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use crate::data::{Centred, Sample, Uncertainty};
use crate::dense::{
    chunks, column, column_mut, column_panels, columns_mut, dot, inner, mirror, product,
    select_columns, update, update_with, vectorised, write_product,
};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;
use crate::spectrum::Operator;
use crate::tiles::{map_panels, Tile};
pub use bounds::difference_bounds;
pub use large_entries::LargeEntries;

/// `factor * M` for a dense symmetric `M`, or `factor * Z' Z` for centred data `Z`.
pub struct Covariance<'a> {
    held: Held<'a>,
    factor: f64,
    /// Added to that, in the units of the result: the pairwise covariances' departure from it.
    patch: Option<Sparse>,
    /// Added too: what filled values leave out of the expected covariance.
    uncertainty: Option<Uncertainty>,
    diagonal: Vec<f64>,
    squared_norm: OnceLock<f64>,
}

enum Held<'a> {
    Borrowed(MatRef<'a, f64>),
    Matrix(Mat<f64>),
    Data(Mat<f64>),
    Sparse(Box<Centred>),
}

impl Held<'_> {
    /// One entry of `M` or `Z' Z`.
    #[inline(always)]
    fn entry(&self, i: usize, j: usize) -> f64 {
        match self {
            Self::Borrowed(matrix) => matrix[(i, j)],
            Self::Matrix(matrix) => matrix[(i, j)],
            Self::Data(data) => dot(data.col_as_slice(i), data.col_as_slice(j)),
            Self::Sparse(data) => data.entry(i, j),
        }
    }
}

impl<'a> Covariance<'a> {
    fn new(held: Held<'a>, dim: usize, factor: f64) -> Self {
        let diagonal = (0..dim).map(|j| factor * held.entry(j, j)).collect();
        let squared_norm = OnceLock::new();
        Self { held, factor, patch: None, uncertainty: None, diagonal, squared_norm }
    }

    /// This covariance, which has neither yet, with a `patch` and an `uncertainty` added.
    fn plus(self, patch: Option<Sparse>, uncertainty: Option<Uncertainty>) -> Self {
        let mut sum = Self { patch, uncertainty, ..self };
        sum.diagonal = (0..sum.dim()).map(|j| sum.diagonal[j] + sum.added(j, j)).collect();
        sum
    }

    #[inline(always)]
    fn added(&self, i: usize, j: usize) -> f64 {
        self.patch.as_ref().map_or(0.0, |patch| patch.get(i, j))
            + self.uncertainty.as_ref().map_or(0.0, |uncertainty| uncertainty.entry(i, j))
    }

    #[inline(always)]
    fn entry(&self, i: usize, j: usize) -> f64 {
        self.factor * self.held.entry(i, j) + self.added(i, j)
    }

    /// The entries among these `variables`.
    pub fn block(&self, variables: &[usize]) -> Mat<f64> {
        let mut block = Mat::zeros(variables.len(), variables.len());
        vectorised!(for (b, &j) in variables.iter().enumerate() {
            for (a, &i) in variables[..=b].iter().enumerate() {
                block[(a, b)] = self.entry(i, j);
                block[(b, a)] = block[(a, b)];
            }
        });
        block
    }

    /// Adds one tile of the patch and of the uncertainty.
    fn add_tile(&self, Tile { rows, cols }: &Tile, mut out: MatMut<'_, f64>) {
        if let Some(patch) = &self.patch {
            patch.add_block(rows.clone(), cols.clone(), out.rb_mut());
        }
        if let Some(uncertainty) = &self.uncertainty {
            uncertainty.add_block(rows.clone(), cols.clone(), out);
        }
    }

    pub fn borrowed(matrix: MatRef<'a, f64>, factor: f64) -> Self {
        Self::new(Held::Borrowed(matrix), matrix.ncols(), factor)
    }

    pub fn dense(matrix: Mat<f64>, factor: f64) -> Self {
        let dim = matrix.ncols();
        Self::new(Held::Matrix(matrix), dim, factor)
    }

    /// The expected covariance of a sample, which is pairwise where values are missing and not
    /// filled. It is a matrix unless `implicit`.
    pub fn expected(
        engine: &Engine,
        sample: &Sample<'_>,
        implicit: bool,
    ) -> Result<Covariance<'static>> {
        let (p, factor) = (sample.shape().1, sample.freedom().recip());
        let mut found = match (sample.has_missing(), implicit) {
            (true, true) => Covariance::pairwise(engine, sample)?,
            (true, false) => {
                Covariance::dense(gram::pairwise(engine, sample, &Vec::from_iter(0..p))?, 1.0)
            }
            (false, _) => Covariance::of(engine, sample, factor, implicit)?,
        };
        let Some(uncertainty) = sample.uncertainty() else { return Ok(found) };
        let Held::Matrix(matrix) = &mut found.held else {
            let (patch, held) = (found.patch, Covariance::new(found.held, p, found.factor));
            return Ok(held.plus(patch, Some(uncertainty.scaled(&vec![factor.sqrt(); p]))));
        };
        let uncertainty = uncertainty.scaled(&vec![(factor / found.factor).sqrt(); p]);
        column_panels(matrix.as_mut(), 96).into_par_iter().try_for_each(|(cols, panel)| {
            engine.check().map(|()| uncertainty.add_block(0..cols.end, cols, panel))
        })?;
        mirror(engine, matrix.as_mut())?;
        Ok(Covariance::new(found.held, p, found.factor))
    }

    /// `factor` times the products of a sample without missing values.
    pub fn of(engine: &Engine, sample: &Sample<'_>, factor: f64, implicit: bool) -> Result<Self> {
        let dim = sample.shape().1;
        Ok(match (sample.centred(engine)?, implicit) {
            (None, false) => Self::dense(gram::of_sample(engine, sample)?, factor),
            (None, true) => Self::new(Held::Data(sample.to_matrix(engine)?), dim, factor),
            (Some(data), false) => Self::dense(gram::of_sparse(engine, &data)?, factor),
            (Some(data), true) => Self::new(Held::Sparse(Box::new(data)), dim, factor),
        })
    }

    pub fn diagonal(&self) -> &[f64] {
        &self.diagonal
    }

    /// A copy with every variable multiplied by its weight.
    pub fn weighted(&self, engine: &Engine, weights: &[f64]) -> Result<Covariance<'static>> {
        let scaled = |need: Need, matrix: MatRef<'_, f64>, row_weights: &[f64]| {
            let mut copy = engine.zeros(need, matrix.nrows(), matrix.ncols())?;
            columns_mut(&mut copy).into_par_iter().enumerate().try_for_each(|(j, out)| {
                let entries = column(matrix, j).iter().zip(row_weights);
                for (out, (value, other)) in out.iter_mut().zip(entries) {
                    *out = value * (weights[j] * other);
                }
                engine.check()
            })?;
            Ok(copy)
        };
        let held = match &self.held {
            Held::Borrowed(matrix) => Held::Matrix(scaled(Need::Covariance, *matrix, weights)?),
            Held::Matrix(own) => Held::Matrix(scaled(Need::Covariance, own.as_ref(), weights)?),
            Held::Data(z) => Held::Data(scaled(Need::Data, z.as_ref(), &vec![1.0; z.nrows()])?),
            Held::Sparse(data) => Held::Sparse(Box::new(data.weighted(engine, weights)?)),
        };
        let mut patch = self.patch.clone();
        if let Some(patch) = &mut patch {
            patch.scale(weights);
        }
        let uncertainty = self.uncertainty.as_ref().map(|all| all.scaled(weights));
        Ok(Covariance::new(held, weights.len(), self.factor).plus(patch, uncertainty))
    }

    /// Becomes [`Self::weighted`], without a second copy of wide data.
    pub fn scale(&mut self, engine: &Engine, weights: &[f64]) -> Result<()> {
        let (Held::Data(data), None) = (&mut self.held, &self.patch) else {
            return self.weighted(engine, weights).map(|copy| *self = copy);
        };
        for (j, weight) in weights.iter().enumerate() {
            update(data.col_as_slice_mut(j), |z| z * weight);
            self.diagonal[j] *= weight * weight;
        }
        self.uncertainty = self.uncertainty.as_ref().map(|all| all.scaled(weights));
        self.squared_norm = OnceLock::new();
        Ok(())
    }

    /// Writes one tile of `C - loadings * loadings'`.
    pub fn residual_tile(
        &self,
        engine: &Engine,
        loadings: MatRef<'_, f64>,
        tile: &Tile,
        mut out: MatMut<'_, f64>,
    ) -> Result<()> {
        let mut copy = |matrix: MatRef<'_, f64>| {
            for (k, j) in tile.cols.clone().enumerate() {
                let entries = &column(matrix, j)[tile.rows.clone()];
                update_with(column_mut(out.rb_mut(), k), entries, |_, value| self.factor * value);
            }
        };
        match &self.held {
            Held::Borrowed(matrix) => copy(*matrix),
            Held::Matrix(matrix) => copy(matrix.as_ref()),
            Held::Data(data) => {
                tile.cross(engine, data.as_ref(), out.rb_mut(), Accum::Replace, self.factor)?
            }
            Held::Sparse(data) => data.tile(tile, out.rb_mut(), Accum::Replace, self.factor),
        }
        self.add_tile(tile, out.rb_mut());
        tile.cross(engine, loadings.transpose(), out, Accum::Add, -1.0)
    }

    /// These columns of `C`.
    pub fn columns(&self, engine: &Engine, wanted: &[usize]) -> Result<Mat<f64>> {
        let mut out = engine.zeros(Need::Eigenvectors, self.dim(), wanted.len())?;
        let whole = |j: usize| Tile { rows: 0..self.dim(), cols: j..j + 1 };
        match &self.held {
            Held::Borrowed(matrix) => out.copy_from(select_columns(*matrix, wanted) * self.factor),
            Held::Matrix(own) => out.copy_from(select_columns(own.as_ref(), wanted) * self.factor),
            Held::Data(data) => {
                engine.afford_matrix(Need::Data, data.nrows(), wanted.len())?;
                let picked = select_columns(data.as_ref(), wanted);
                write_product(
                    engine,
                    out.as_mut(),
                    data.transpose(),
                    picked.as_ref(),
                    self.factor,
                )?;
            }
            Held::Sparse(data) => {
                let (all, mut flipped) =
                    (Vec::from_iter(0..self.dim()), out.transpose().to_owned());
                data.products([wanted, &all], flipped.as_mut(), Accum::Replace, self.factor);
                out.copy_from(flipped.transpose());
            }
        }
        for (k, &j) in wanted.iter().enumerate() {
            self.add_tile(&whole(j), out.subcols_mut(k, 1));
        }
        Ok(out)
    }

    /// The columns of `C` for the `count` largest variances. They lean towards the
    /// leading eigenvectors, and so are a step ahead of a random start.
    pub fn largest_columns(&self, engine: &Engine, count: usize) -> Result<Mat<f64>> {
        let mut order: Vec<usize> = (0..self.dim()).collect();
        order.sort_by(|&i, &j| self.diagonal[j].total_cmp(&self.diagonal[i]));
        self.columns(engine, &order[..count.min(self.dim())])
    }

    /// Replaces the stored values of `pattern` by the entries of `C` there.
    pub fn write_entries(&self, engine: &Engine, pattern: &mut Sparse) -> Result<()> {
        pattern.update_columns(engine, |j, rows, values| {
            vectorised!({
                for (&i, value) in rows.iter().zip(values) {
                    *value = self.entry(i as usize, j);
                }
            });
        })
    }

    /// The squared Frobenius norm.
    pub fn squared_norm(&self, engine: &Engine) -> Result<f64> {
        if let Some(&known) = self.squared_norm.get() {
            return Ok(known);
        }
        let across =
            self.held_across_rows(engine)?.map(|all| all.squared_norm(engine)).transpose()?;
        let norm = match (&self.held, across, &self.patch, &self.uncertainty) {
            (Held::Borrowed(matrix), ..) => self.factor * inner(*matrix, *matrix) * self.factor,
            (Held::Matrix(matrix), ..) => {
                self.factor * inner(matrix.as_ref(), matrix.as_ref()) * self.factor
            }
            (_, Some(held), None, None) => held,
            (_, Some(held), Some(patch), None) => {
                held + 2.0 * self.inner(engine, patch)? - patch.sum(|_, _, value| value * value)
            }
            (Held::Data(data), Some(held), None, Some(uncertainty)) => {
                let cross = self.factor * uncertainty.quadratic_form(engine, data.as_ref())?;
                held + 2.0 * cross + uncertainty.squared_norm(engine)?
            }
            _ => self.sum_of_squares(engine)?,
        };
        Ok(*self.squared_norm.get_or_init(|| norm))
    }

    /// The same from all the tiles.
    fn sum_of_squares(&self, engine: &Engine) -> Result<f64> {
        let none = Mat::zeros(self.dim(), 0);
        let tile_sum = |tile: &Tile| {
            let mut values = tile.zeros();
            self.residual_tile(engine, none.as_ref(), tile, values.as_mut())?;
            Ok(values.squared_norm_l2() * if tile.rows == tile.cols { 1.0 } else { 2.0 })
        };
        let panel_sum = |tiles: &[Tile]| tiles.iter().map(tile_sum).sum::<Result<f64>>();
        Ok(map_panels(engine, self.dim(), panel_sum)?.iter().sum())
    }

    /// `|C - loadings * loadings'|^2` in the Frobenius norm.
    pub fn squared_distance(&self, engine: &Engine, loadings: MatRef<'_, f64>) -> Result<f64> {
        let cross = inner(loadings, self.times(engine, loadings)?.as_ref());
        let own = product(engine, loadings.transpose(), loadings)?.squared_norm_l2();
        Ok(self.squared_norm(engine)? - 2.0 * cross + own)
    }

    /// The sum of the entrywise products with `sparse`.
    pub fn inner(&self, engine: &Engine, sparse: &Sparse) -> Result<f64> {
        // By blocks of variables, whose data then stays in cache. Few entries need few blocks.
        let run_sum = |run: std::ops::Range<usize>| {
            let mut rest: Vec<_> = run.clone().map(|j| sparse.above(j).peekable()).collect();
            let mut sum: f64 =
                run.clone().map(|j| sparse.values[sparse.diagonal_at(j)] * self.diagonal[j]).sum();
            let entries: usize = run.clone().map(|j| sparse.above_span(j).len()).sum();
            for block in chunks(run.end, (run.end * run.len() / (entries + 1)).max(64)) {
                engine.check()?;
                vectorised!(for (j, entries) in run.clone().zip(&mut rest) {
                    while let Some((i, value)) = entries.next_if(|&(i, _)| i < block.end) {
                        sum += 2.0 * value * self.entry(i, j);
                    }
                });
            }
            Ok(sum)
        };
        let sums: Vec<f64> = chunks(self.dim(), 96)
            .into_par_iter()
            .with_max_len(4)
            .map(run_sum)
            .collect::<Result<_>>()?;
        Ok(sums.iter().sum())
    }

    /// `out = factor * matrix' * right`.
    fn apply_transposed(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        matrix: MatRef<'_, f64>,
        right: MatRef<'_, f64>,
    ) -> Result<()> {
        if right.ncols() == 1 {
            return write_product(engine, out, matrix.transpose(), right, self.factor);
        }
        // As (right' M)', the kernels read M once and in order: two to three times faster.
        let mut flipped = Mat::zeros(right.ncols(), self.dim());
        let left = right.transpose().to_owned();
        write_product(engine, flipped.as_mut(), left.as_ref(), matrix, self.factor)?;
        out.copy_from(flipped.transpose());
        Ok(())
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
        match &self.held {
            // A dense matrix is its own transpose.
            Held::Borrowed(matrix) => self.apply_transposed(engine, out, *matrix, vectors),
            Held::Matrix(matrix) => self.apply_transposed(engine, out, matrix.as_ref(), vectors),
            Held::Data(data) => {
                let halfway = product(engine, data.as_ref(), vectors)?;
                self.apply_transposed(engine, out.rb_mut(), data.as_ref(), halfway.as_ref())?;
                if let Some(patch) = &self.patch {
                    patch.multiply_add(engine, out.rb_mut(), vectors, 1.0)?;
                }
                self.uncertainty
                    .as_ref()
                    .map_or(Ok(()), |all| all.multiply_add(engine, out, vectors))
            }
            Held::Sparse(data) => {
                for panel in chunks(vectors.ncols(), 16) {
                    let halfway = data.times(engine, vectors.get(.., panel.clone()))?;
                    let image = data.transpose_times(engine, halfway.as_ref())?;
                    out.rb_mut().get_mut(.., panel).copy_from(image * Scale(self.factor));
                }
                Ok(())
            }
        }
    }

    fn to_dense(&self, engine: &Engine) -> Result<Mat<f64>> {
        engine.afford_matrix(Need::Eigenvectors, self.dim(), 3 * self.dim())?;
        let (mut dense, none) = (Mat::zeros(self.dim(), self.dim()), Mat::zeros(self.dim(), 0));
        for cols in chunks(self.dim(), 64) {
            let band = Tile { rows: 0..self.dim(), cols: cols.clone() };
            self.residual_tile(engine, none.as_ref(), &band, dense.get_mut(.., cols))?;
        }
        Ok(dense)
    }
}

#[cfg(test)]
mod tests;
