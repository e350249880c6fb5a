//! The residuals of the principal components, or their squares, as dense or sparse as the data.

use faer::prelude::*;
use faer::Accum;

use crate::data::{Centred, Sample};
use crate::dense::{columns_mut, select_rows, update, update_with};
use crate::engine::Engine;
use crate::error::Result;
use crate::tiles::Tile;

pub enum Residuals {
    Dense(Mat<f64>),
    Sparse(Box<Centred>),
}

/// The scales under which the products of two squared residuals in these `rows` sum as those of
/// plain observations would.
pub fn square_scales(sample: &Sample<'_>, rows: impl Iterator<Item = usize>) -> Vec<f64> {
    rows.map(|t| (sample.given().copies(t) * sample.kept(t)).sqrt().recip()).collect()
}

impl Residuals {
    /// The data less its projection on `basis`. Incomplete columns are scaled up, so that the
    /// products of two columns still average to their covariance.
    pub fn of(engine: &Engine, sample: &Sample<'_>, basis: MatRef<'_, f64>) -> Result<Self> {
        // The squares of sparse residuals take this many dense columns.
        let terms = basis.ncols() + sample.shape().0 - sample.dimensions();
        let width = terms * (terms + 1) / 2;
        if 4 * width < sample.shape().0.min(sample.shape().1) {
            if let Some(data) = sample.centred(engine)? {
                return Ok(Self::Sparse(Box::new(data.residuals(engine, basis)?)));
            }
        }
        let mut residuals = sample.residuals(engine, basis)?;
        for j in (0..sample.shape().1).filter(|&j| sample.presence(j) < 1.0) {
            let share = sample.presence(j);
            update(residuals.col_as_slice_mut(j), |u| u / share);
        }
        Ok(Self::Dense(residuals))
    }

    /// The squares, each row times its scale.
    pub fn squared(self, engine: &Engine, scales: &[f64]) -> Result<Self> {
        Ok(match self {
            Self::Dense(mut matrix) => {
                for column in columns_mut(&mut matrix) {
                    update_with(column, scales, |u, scale| u.powi(2) * scale);
                }
                Self::Dense(matrix)
            }
            Self::Sparse(data) => Self::Sparse(Box::new(data.squared(engine, scales)?)),
        })
    }

    /// The ascending `rows`.
    pub fn select(&self, engine: &Engine, rows: &[usize]) -> Result<Self> {
        Ok(match self {
            Self::Dense(matrix) => Self::Dense(select_rows(matrix.as_ref(), rows)),
            Self::Sparse(data) => Self::Sparse(Box::new(data.select_rows(engine, rows)?)),
        })
    }

    /// The sum of the squares of each column.
    pub fn sums_of_squares(&self) -> Vec<f64> {
        match self {
            Self::Dense(matrix) => matrix.col_iter().map(|u| u.squared_norm_l2()).collect(),
            Self::Sparse(data) => (0..data.shape().1).map(|j| data.entry(j, j)).collect(),
        }
    }

    /// Writes or adds one tile of the sums of products.
    pub fn cross(
        &self,
        engine: &Engine,
        tile: &Tile,
        out: MatMut<'_, f64>,
        accum: Accum,
    ) -> Result<()> {
        match self {
            Self::Dense(matrix) => tile.cross(engine, matrix.as_ref(), out, accum, 1.0),
            Self::Sparse(data) => engine.check().map(|()| data.tile(tile, out, accum, 1.0)),
        }
    }
}
