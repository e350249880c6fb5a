//! Where values are missing, and regressions on those that are there.

use faer::prelude::*;
use faer::Side;
use rayon::prelude::*;

use crate::data::Sample;
use crate::dense::{orthonormalize, product};
use crate::engine::Engine;
use crate::error::{Error, Result};

/// Numerical. Keeps a regression on too few observed entries solvable.
const RIDGE: f64 = 1e-9;

/// Where the values are missing: the columns in each row, and the rows in each column.
pub struct MissingCells {
    pub by_row: Vec<Vec<u32>>,
    pub by_column: Vec<Vec<u32>>,
}

impl MissingCells {
    pub fn of(sample: &Sample<'_>) -> Self {
        let (n, p) = sample.shape();
        let (mut by_row, mut by_column) = (vec![Vec::new(); n], vec![Vec::new(); p]);
        sample.for_each_missing(0..n, |t, j| {
            by_row[t].push(j as u32);
            by_column[j].push(t as u32);
        });
        Self { by_row, by_column }
    }
}

/// The least-squares coefficients of each row of `values` on the orthonormal columns of `basis`,
/// over the entries that are not `missing`. Those hold zeros.
pub fn regress(
    engine: &Engine,
    values: MatRef<'_, f64>,
    basis: MatRef<'_, f64>,
    missing: &[Vec<u32>],
) -> Result<Mat<f64>> {
    let (mut coefficients, rank) = (product(engine, values, basis)?, basis.ncols());
    let rows: Vec<_> =
        coefficients.row_iter_mut().zip(missing).filter(|(_, m)| !m.is_empty()).collect();
    rows.into_par_iter().try_for_each(|(row, missing)| {
        engine.check()?;
        let absent = Mat::from_fn(missing.len(), rank, |at, k| basis[(missing[at] as usize, k)]);
        let gram = Mat::<f64>::identity(rank, rank) * (1.0 + RIDGE) - absent.transpose() * &absent;
        gram.llt(Side::Lower)
            .map_err(|_| Error::Collinear)?
            .solve_in_place(row.transpose_mut().as_mat_mut());
        Ok(())
    })?;
    Ok(coefficients)
}

/// A basis nearer to the leading principal components, with missing values filled from this one.
pub fn power_step(
    engine: &Engine,
    values: &Mat<f64>,
    basis: &Mat<f64>,
    missing: &[Vec<u32>],
) -> Result<Mat<f64>> {
    let scores = regress(engine, values.as_ref(), basis.as_ref(), missing)?;
    let mut next = product(engine, values.transpose(), scores.as_ref())?;
    for (row, missing) in scores.row_iter().zip(missing) {
        for j in missing.iter().map(|&j| j as usize) {
            let filled: f64 = row * basis.row(j).transpose();
            next.row_mut(j)
                .iter_mut()
                .zip(row.iter())
                .for_each(|(sum, score)| *sum += filled * score);
        }
    }
    let width = orthonormalize(engine, next.as_mut(), 0)?;
    next.truncate(basis.nrows(), width);
    Ok(next)
}
