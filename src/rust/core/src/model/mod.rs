//! A fitted covariance `B B' + S`, and all that is computed from it.

mod definite;
mod discrepancy;
mod estimate;
mod hedges;
mod portfolio;
mod residual_solver;
mod woodbury;

use faer::prelude::*;
use faer::Accum;

use crate::dense::{mirror, scale_rows, select_rows, squared_row_norms, write_product};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::noise::floored_variances;
use crate::sparse::Sparse;
use crate::tiles::{map_panels, Tile};
pub use definite::{is_sound, repair, repair_keeps, Repair};
pub use estimate::Estimate;
use residual_solver::Cholesky;
pub(crate) use woodbury::Factorised;

#[derive(Clone, Debug)]
pub struct Model {
    /// `B`, with one column for each factor.
    pub loadings: Mat<f64>,
    /// `S`.
    pub residual: Sparse,
}

/// The paper's summary statistics.
#[derive(Clone, Copy, Debug)]
pub struct Shares {
    /// `trace(L) / trace(L + S)`.
    pub latent_variance: f64,
    /// `sum |S_ij| / (sum |S_ij| + sum |L_ij|)` off the diagonal.
    pub residual_covariance: f64,
    /// The share of non-zero entries in `S` off the diagonal.
    pub nonzero: f64,
}

impl Model {
    /// The model with each variable multiplied by its unit.
    pub fn in_units(loadings: MatRef<'_, f64>, mut residual: Sparse, units: &[f64]) -> Self {
        residual.scale(units);
        Self { loadings: scale_rows(loadings, units), residual }
    }

    /// A copy with each variable multiplied by its weight.
    pub fn weighted(&self, weights: &[f64]) -> Self {
        Self::in_units(self.loadings.as_ref(), self.residual.clone(), weights)
    }

    /// The diagonal of `L + S`.
    pub(crate) fn variances(&self) -> Vec<f64> {
        let common = squared_row_norms(self.loadings.as_ref());
        common.iter().zip(self.residual.diagonal()).map(|(common, own)| common + own).collect()
    }

    /// The diagonal of `S`, raised to where it is safe to divide by.
    pub(crate) fn floored_variances(&self) -> Vec<f64> {
        floored_variances(&self.variances(), &self.residual.diagonal())
    }

    pub fn dim(&self) -> usize {
        self.loadings.nrows()
    }

    pub fn rank(&self) -> usize {
        self.loadings.ncols()
    }

    /// The model of the variables `kept`, which ascend.
    pub(crate) fn select(&self, kept: &[usize]) -> Self {
        Self {
            loadings: select_rows(self.loadings.as_ref(), kept),
            residual: self.residual.select(kept),
        }
    }

    /// Writes `L`, exactly symmetric.
    pub fn write_common(&self, engine: &Engine, mut out: MatMut<'_, f64>) -> Result<()> {
        let loadings = self.loadings.as_ref();
        write_product(engine, out.rb_mut(), loadings, loadings.transpose(), 1.0)?;
        mirror(engine, out)
    }

    /// Writes `L + S`, exactly symmetric.
    pub fn write_total(&self, engine: &Engine, mut out: MatMut<'_, f64>) -> Result<()> {
        self.write_common(engine, out.rb_mut())?;
        self.residual.add_block(0..self.dim(), 0..self.dim(), out);
        Ok(())
    }

    /// Turns columns of `rank + dim` independent standard normals into draws with this covariance.
    pub fn colour(&self, engine: &Engine, normals: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let (factors, errors) = normals.split_at_row(self.rank());
        let mut draws = engine.zeros(Need::DenseResult, self.dim(), normals.ncols())?;
        write_product(engine, draws.as_mut(), self.loadings.as_ref(), factors, 1.0)?;
        Cholesky::new(engine, &self.residual)?.add_root_times(engine, draws.as_mut(), errors)?;
        Ok(draws)
    }

    pub fn shares(&self, engine: &Engine) -> Result<Shares> {
        let (dim, b) = (self.dim(), self.loadings.as_ref());
        let common_in = |tiles: &[Tile]| {
            let (mut sum, mut values) = (0.0, tiles[0].zeros());
            for tile in tiles {
                let out = values.subrows_mut(0, tile.rows.len());
                tile.cross(engine, b.transpose(), out, Accum::Replace, 1.0)?;
                let above = |(k, j): (usize, usize)| {
                    values.col(k).subrows(0, tile.height_above(j)).norm_l1()
                };
                sum += tile.cols.clone().enumerate().map(above).sum::<f64>();
            }
            Ok(2.0 * sum)
        };
        let residual: f64 = self.residual.radii().iter().sum();
        let share_of = |common: Vec<f64>| residual / (residual + common.iter().sum::<f64>());
        let residual_covariance =
            if residual > 0.0 { share_of(map_panels(engine, dim, common_in)?) } else { 0.0 };
        let latent = b.squared_norm_l2();
        Ok(Shares {
            latent_variance: latent / (latent + self.residual.diagonal().iter().sum::<f64>()),
            residual_covariance,
            nonzero: 2.0 * self.residual.pairs() as f64 / (dim * (dim - 1)) as f64,
        })
    }
}

#[cfg(test)]
mod tests;
