//! Bounds on the entries of `C - L`, by which a scan skips most of them.
//!
//! For a symmetric `D`, let `|D|` have its eigenvectors and the sizes of its eigenvalues. Then
//! `D_ij^2 <= |D|_ii |D|_jj`, and such bounds add over the terms of a sum. One term is `C - N`, for
//! the part `N` of `C` that the factors' scores explain. It is the covariance of residuals, and so
//! positive semidefinite. The other is `N - L`, which has low rank.

use faer::prelude::*;

use super::{Covariance, Held};
use crate::dense::{
    evenly_spread, gram_schmidt, orthonormalize, product, quantile, squared_row_norms, update,
    Eigenpairs,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::spectrum::Operator;

/// Numerical. This share of a variance is far above the rounding error of what scores leave of it.
const ROUNDING: f64 = 1e-6;

/// Numerical. So many of the bounds stand for all.
const QUANTILES: usize = 100;

impl Covariance<'_> {
    /// For each variable, a number whose product with another's bounds their entry of `C - L`.
    /// Infinite unless `C` is known to be positive semidefinite.
    pub fn entry_bounds(&self, engine: &Engine, loadings: MatRef<'_, f64>) -> Result<Vec<f64>> {
        if !matches!((&self.held, &self.patch), (Held::Data(_) | Held::Sparse(_), None)) {
            return Ok(vec![f64::INFINITY; self.dim()]);
        }
        let image = self.times(engine, loadings)?;
        let turn = gram_schmidt(product(engine, loadings.transpose(), image.as_ref())?, 0.0);
        let explained = product(engine, image.as_ref(), turn.as_ref())?;
        let common = squared_row_norms(explained.as_ref());
        let low_rank = difference_bounds(engine, loadings, explained.as_ref())?;
        let left = |j: usize| ((1.0 + ROUNDING) * self.diagonal[j] - common[j]).abs();
        Ok((0..self.dim()).map(|j| (left(j) + low_rank[j]).sqrt()).collect())
    }

    /// The cutoff at which those bounds leave a scan about this `share` of the pairs.
    pub fn cutoff_for(
        &self,
        engine: &Engine,
        loadings: MatRef<'_, f64>,
        share: f64,
    ) -> Result<f64> {
        let all = self.entry_bounds(engine, loadings)?;
        let some: Vec<f64> = evenly_spread(&all, QUANTILES).into_iter().map(|j| all[j]).collect();
        let products = some.iter().flat_map(|a| some.iter().map(move |b| (a * b, 1.0)));
        Ok(quantile(products, 1.0 - share))
    }
}

/// The diagonal of `|b b' - a a'|`.
pub fn difference_bounds(
    engine: &Engine,
    a: MatRef<'_, f64>,
    b: MatRef<'_, f64>,
) -> Result<Vec<f64>> {
    // In two blocks, so that however little `b` adds to `a` is kept.
    let mut basis = faer::concat![[a, b]];
    let first = orthonormalize(engine, basis.subcols_mut(0, a.ncols()), 0)?;
    basis.subcols_mut(first, b.ncols()).copy_from(b);
    let width = orthonormalize(engine, basis.subcols_mut(0, first + b.ncols()), first)?;
    let basis = basis.subcols(0, width);
    let outer = |factor: MatRef<'_, f64>| {
        let coordinates = product(engine, basis.transpose(), factor)?;
        product(engine, coordinates.as_ref(), coordinates.transpose())
    };
    let mut difference = Eigenpairs::of(engine, outer(b)? - outer(a)?, width)?;
    update(&mut difference.values, f64::abs);
    let root = product(engine, basis, difference.loadings(0.0).as_ref())?;
    Ok(squared_row_norms(root.as_ref()))
}
