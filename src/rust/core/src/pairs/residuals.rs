//! The residuals of a regression on the factor scores: their correlations, and how well each is known.

use faer::prelude::*;

use super::sample_residuals::SampleResiduals;
use super::Evidence;
use crate::covariance::Covariance;
use crate::dense::{product, scale_rows, squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::sparse::Sparse;
use crate::spectrum::Operator;
use crate::tiles::Tile;

/// Numerical. A residual variance below this share of its variable's is rounding error.
pub const ROUNDING: f64 = 1e-13;

/// Derived. A partial correlation `r` given `k` factors has `n - 2 - k` degrees of freedom, and with
/// half of one less, `-(n - 2.5 - k) log(1 - r^2)` is chi-squared to the second order.
pub const LOST_ROWS: f64 = 2.5;

/// What the expected correlations depend on, in the units of the weighted variables.
pub struct Regression {
    /// `V`, orthonormal. The scores of a row `z` are `V' z`.
    pub basis: Mat<f64>,
    /// `C V`.
    pub image: Mat<f64>,
    /// Those of the residuals, and zero where there is only rounding error.
    pub variances: Vec<f64>,
    /// With missing values, the share by which the observed variables weigh more in the scores.
    pub excess_leverage: f64,
}

/// The correlations on a pattern, and for each its degrees of freedom.
pub struct Measured {
    pub correlations: Sparse,
    /// Zero on the diagonal, and where nothing is known.
    pub freedom: Vec<f64>,
}

pub enum Residuals {
    Rows(SampleResiduals),
    /// The correlations are `scaled - removed removed'`.
    Matrix {
        scaled: Covariance<'static>,
        removed: Mat<f64>,
        freedom: f64,
    },
}

impl Residuals {
    /// Of the variables times their `weights`, on their scores along `basis`.
    pub fn new(
        engine: &Engine,
        evidence: Evidence<'_>,
        weights: &[f64],
        basis: Mat<f64>,
    ) -> Result<(Self, Regression)> {
        let (covariance, n) = match evidence {
            Evidence::Matrix(covariance, n) => (covariance.weighted(engine, weights)?, n),
            Evidence::Rows(sample) => {
                let (rows, regression) =
                    SampleResiduals::new(engine, &sample.weighted(weights), basis)?;
                return Ok((Self::Rows(rows), regression));
            }
        };
        let (rank, image) = (basis.ncols(), covariance.times(engine, basis.as_ref())?);
        let mut axes =
            Eigenpairs::of(engine, product(engine, basis.transpose(), image.as_ref())?, rank)?;
        axes.values
            .iter_mut()
            .for_each(|value| *value = if *value > 0.0 { value.recip() } else { 0.0 });
        let removed = product(engine, image.as_ref(), axes.loadings(0.0).as_ref())?;
        let left = |(total, common): (&f64, f64)| beyond_rounding(total - common, *total);
        let variances: Vec<f64> = covariance
            .diagonal()
            .iter()
            .zip(squared_row_norms(removed.as_ref()))
            .map(left)
            .collect();
        let scales: Vec<f64> =
            variances.iter().map(|&v| if v > 0.0 { v.sqrt().recip() } else { 0.0 }).collect();
        let residuals = Self::Matrix {
            scaled: covariance.into_weighted(engine, &scales)?,
            removed: scale_rows(removed.as_ref(), &scales),
            freedom: (n - LOST_ROWS - rank as f64).max(0.0),
        };
        Ok((residuals, Regression { basis, image, variances, excess_leverage: 0.0 }))
    }

    pub fn dim(&self) -> usize {
        match self {
            Self::Rows(rows) => rows.dim(),
            Self::Matrix { scaled, .. } => scaled.dim(),
        }
    }

    pub fn measure(&self, engine: &Engine, mut pattern: Sparse) -> Result<Measured> {
        let mut freedom = match self {
            Self::Rows(rows) => rows.measure(engine, &mut pattern)?,
            Self::Matrix { scaled, removed, freedom } => {
                scaled.write_entries(engine, &mut pattern)?;
                pattern.add_outer(engine, removed.as_ref(), -1.0)?;
                vec![*freedom; pattern.values.len()]
            }
        };
        for j in 0..pattern.dim() {
            pattern.set_diagonal(j, 1.0);
            freedom[pattern.diagonal_at(j)] = 0.0;
        }
        Ok(Measured { correlations: pattern, freedom })
    }

    /// Writes a tile of the correlations, and returns upper bounds on their `freedom`.
    pub fn tile(&self, engine: &Engine, tile: &Tile, out: MatMut<'_, f64>) -> Result<Mat<f64>> {
        match self {
            Self::Rows(rows) => rows.tile(engine, tile, out),
            Self::Matrix { scaled, removed, freedom } => {
                scaled.residual_tile(engine, removed.as_ref(), tile, out)?;
                Ok(Mat::full(tile.rows.len(), tile.cols.len(), *freedom))
            }
        }
    }
}

/// A residual `variance`, or zero if it is lost in the rounding of the `total`.
pub fn beyond_rounding(variance: f64, total: f64) -> f64 {
    if variance > ROUNDING * total {
        variance
    } else {
        0.0
    }
}
