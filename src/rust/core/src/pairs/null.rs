//! The correlation that two residuals are expected to have if their entry of `S` is zero.
//!
//! The scores are `V' z` for an orthonormal `V`, and `P = V V'`. With `A = C V`, the residuals of
//! a regression on them have the covariance `C - A (V' A)^-1 A'`. If `C = L + S`, that is
//!
//! ```text
//! (I - P) S (I - P) + T(A - S V) - T(A),   where T(A) = (I - P) A (V' A)^-1 A' (I - P).
//! ```
//!
//! Off the support of `S` it has low rank. `S` is estimated by matching the formula to the
//! residuals on the diagonal and at the pairs that were found.

use faer::prelude::*;
use faer::Accum;

use super::residuals::Regression;
use crate::dense::{
    mean, multiply, product, project_out, scale_rows, squared_row_norms, Eigenpairs,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::sparse::Sparse;
use crate::tiles::Tile;

/// Numerical. Steps in each match. One leaves about twice the leverage of the error before it.
const STEPS: usize = 5;

pub struct Null {
    regression: Regression,
    leverages: Vec<f64>,
    /// The estimate of `S`.
    known: Sparse,
    /// The expected correlations off its support are `added added' - removed removed'`.
    added: Mat<f64>,
    removed: Mat<f64>,
}

impl Null {
    /// Starts from a diagonal `S`.
    pub fn new(engine: &Engine, regression: Regression) -> Result<Self> {
        let p = regression.variances.len();
        let mut null = Self {
            leverages: squared_row_norms(regression.basis.as_ref()),
            known: Sparse::from_diagonal(&regression.variances),
            added: Mat::zeros(p, 0),
            removed: Mat::zeros(p, 0),
            regression,
        };
        null.learn(engine, Sparse::from_diagonal(&vec![1.0; p]))?;
        Ok(null)
    }

    pub fn known(&self) -> &Sparse {
        &self.known
    }

    /// Estimates `S` on the support of these residual `correlations`.
    pub fn learn(&mut self, engine: &Engine, correlations: Sparse) -> Result<()> {
        let sds: Vec<f64> = self.regression.variances.iter().map(|v| v.sqrt()).collect();
        for _ in 0..STEPS {
            self.factorise(engine)?;
            self.known = correlations.clone();
            self.known.add_outer(engine, self.added.as_ref(), -1.0)?;
            self.known.add_outer(engine, self.removed.as_ref(), 1.0)?;
            self.known.scale(&sds);
        }
        self.factorise(engine)
    }

    /// Sets `added` and `removed` for the present `S`.
    fn factorise(&mut self, engine: &Engine) -> Result<()> {
        let Regression { basis, image, variances, excess_leverage } = &self.regression;
        let mut sparse_image = Mat::zeros(basis.nrows(), basis.ncols());
        self.known.multiply_add(engine, sparse_image.as_mut(), basis.as_ref(), 1.0)?;
        // (I - P) S (I - P) - S = -(V X' + X V'), which is a difference of two outer products.
        let noise = mean(&self.known.diagonal()).max(f64::MIN_POSITIVE);
        let within = product(engine, basis.transpose(), sparse_image.as_ref())?;
        let x = (&sparse_image - basis * within * 0.5) / noise + basis * (0.5 * excess_leverage);
        let half = (0.5 * noise).sqrt();
        let common = self.outside(engine, image - &sparse_image, noise)?;
        let total = self.outside(engine, image.clone(), noise)?;
        let scales: Vec<f64> =
            variances.iter().map(|&v| if v > 0.0 { v.sqrt().recip() } else { 0.0 }).collect();
        self.added = scale_rows(faer::concat![[(basis - &x) * half, common]].as_ref(), &scales);
        self.removed = scale_rows(faer::concat![[(basis + &x) * half, total]].as_ref(), &scales);
        Ok(())
    }

    /// A root of `T(image)`. A factor weaker than the `noise` counts as that strong.
    fn outside(&self, engine: &Engine, mut image: Mat<f64>, noise: f64) -> Result<Mat<f64>> {
        let basis = self.regression.basis.as_ref();
        let within = product(engine, basis.transpose(), image.as_ref())?;
        let mut axes = Eigenpairs::of(engine, (&within + within.transpose()) * 0.5, basis.ncols())?;
        axes.values.iter_mut().for_each(|value| *value = value.max(noise).recip());
        project_out(engine, basis, image.as_mut())?;
        product(engine, image.as_ref(), axes.loadings(0.0).as_ref())
    }

    /// The share of a pair's entry of `S` that shows in the covariance of its residuals.
    fn visibility(&self, i: usize, j: usize) -> f64 {
        let basis = &self.regression.basis;
        let shared: f64 = basis.row(i) * basis.row(j).transpose();
        (1.0 - self.leverages[i]) * (1.0 - self.leverages[j]) + shared * shared
    }

    /// The expected correlations at the entries of `pattern`, each with its own entry of `S` zero.
    pub fn expected(&self, engine: &Engine, pattern: &Sparse) -> Result<Sparse> {
        let mut expected = pattern.clone();
        expected.update_columns(engine, |j, rows, values| {
            values.fill(0.0);
            let variances = &self.regression.variances;
            for (i, covariance) in self.known.above(j) {
                if let Ok(at) = rows.binary_search(&(i as u32)) {
                    let hidden = covariance * (1.0 - self.visibility(i, j));
                    values[at] = hidden / (variances[i] * variances[j]).sqrt();
                }
            }
        })?;
        expected.add_outer(engine, self.added.as_ref(), 1.0)?;
        expected.add_outer(engine, self.removed.as_ref(), -1.0)?;
        Ok(expected)
    }

    /// Subtracts the expected values, as they are off the support of `S`, from a tile.
    pub fn subtract_from(&self, tile: &Tile, mut out: MatMut<'_, f64>) {
        for (root, sign) in [(&self.added, -1.0), (&self.removed, 1.0)] {
            let (rows, cols) = (root.get(tile.rows.clone(), ..), root.get(tile.cols.clone(), ..));
            multiply(out.rb_mut(), Accum::Add, rows, cols.transpose(), sign);
        }
    }

    /// The correlation in `S` that gives two residuals this `excess` over their expected one.
    pub fn undistorted(&self, i: usize, j: usize, excess: f64) -> f64 {
        let kept = |j: usize| {
            let left = self.regression.variances[j];
            left / self.known.values[self.known.diagonal_at(j)].max(left)
        };
        let correlation = excess * (kept(i) * kept(j)).sqrt() / self.visibility(i, j);
        if correlation.is_finite() {
            correlation.clamp(-1.0, 1.0)
        } else {
            0.0
        }
    }
}
