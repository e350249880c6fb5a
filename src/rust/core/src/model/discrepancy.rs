//! What the Gaussian likelihood needs of a sample covariance `C`, without the rows.

use faer::Side;

use super::{Factorised, Model};
use crate::dense::{chunks, reciprocals, LONG_DECOMPOSITION};
use crate::engine::Engine;
use crate::error::Result;
use crate::problem::Problem;
use crate::spectrum::Operator;

/// Numerical. A variable of which the others leave less than this share makes `C` singular.
const SINGULAR: f64 = 1e-12;

impl Model {
    /// `trace((L + S)^-1 C)`. The model has the units of the input of the `problem`.
    pub fn relative_trace(&self, engine: &Engine, problem: &Problem<'_>) -> Result<f64> {
        let factorised = Factorised::new(engine, &self.weighted(&reciprocals(&problem.units)))?;
        let part = |columns: std::ops::Range<usize>| {
            let block = problem.covariance.columns(engine, &Vec::from_iter(columns.clone()))?;
            let solved = factorised.solve(engine, block.as_ref())?;
            Ok(solved.get(columns, ..).diagonal().column_vector().sum())
        };
        chunks(self.dim(), 128).into_iter().map(part).sum()
    }
}

impl Problem<'_> {
    /// That of the covariance in working units, or none if it is singular.
    pub fn log_determinant(&self, engine: &Engine) -> Result<Option<f64>> {
        let dense = self.covariance.to_dense(engine)?;
        let long = self.dim() > LONG_DECOMPOSITION;
        let Ok(root) = engine.detach(long, move || dense.llt(Side::Lower))? else {
            return Ok(None);
        };
        let pivots = || (0..self.dim()).map(|j| root.L()[(j, j)].powi(2));
        Ok(pivots().all(|pivot| pivot > SINGULAR).then(|| pivots().map(f64::ln).sum()))
    }
}
