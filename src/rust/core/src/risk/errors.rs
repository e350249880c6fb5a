//! Wrong prices. One makes a huge return and its reversal, which would be most of an asset's variance.

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::Table;
use crate::dense::{columns_mut, median};
use crate::engine::Engine;
use crate::error::Result;
use crate::tuned::robust::CELL_LIMIT;

/// Derived. A wrong price makes two wrong returns, and long series may have one for every so many.
const WRONG_RETURNS: usize = 2;
const ROWS_PER_ERROR: usize = 250;

/// Numerical. With fewer returns than this, the largest is far above the third by chance.
const FEWEST_ROWS: usize = 10;

/// A copy of the returns, in which the few that dwarf all others of their asset are winsorised.
pub struct Screened {
    pub values: Mat<f64>,
    /// For each column, the rows where that happened.
    errors: Vec<Vec<usize>>,
}

impl Screened {
    pub fn of(engine: &Engine, x: Table<'_>) -> Result<Self> {
        let (rows, columns) = (Vec::from_iter(0..x.nrows()), Vec::from_iter(0..x.ncols()));
        let mut values = x.select(engine, &rows, &columns)?;
        let screen = |returns: &mut [f64]| engine.check().map(|()| winsorise(returns));
        let errors = columns_mut(&mut values).into_par_iter().map(screen).collect::<Result<_>>()?;
        Ok(Self { values, errors })
    }

    /// With those returns missing, since even a winsorised one would spoil a close hedge.
    pub fn without_errors(mut self) -> Mat<f64> {
        for (j, rows) in self.errors.iter().enumerate() {
            rows.iter().for_each(|&t| self.values[(t, j)] = f64::NAN);
        }
        self.values
    }
}

fn winsorise(returns: &mut [f64]) -> Vec<usize> {
    let mut sizes: Vec<f64> = returns.iter().copied().filter(|value| !value.is_nan()).collect();
    if sizes.len() < FEWEST_ROWS {
        return Vec::new();
    }
    let (middle, spared) = (median(&sizes), WRONG_RETURNS * sizes.len().div_ceil(ROWS_PER_ERROR));
    sizes.iter_mut().for_each(|value| *value = (*value - middle).abs());
    let limit = CELL_LIMIT.get() * *sizes.select_nth_unstable_by(spared, |a, b| b.total_cmp(a)).1;
    let is_error = |&t: &usize| limit > 0.0 && (returns[t] - middle).abs() > limit;
    let errors: Vec<usize> = (0..returns.len()).filter(is_error).collect();
    errors.iter().for_each(|&t| returns[t] = returns[t].clamp(middle - limit, middle + limit));
    errors
}
