//! What the Gaussian likelihood needs of a sample covariance `C`, without the rows.

use faer::prelude::*;
use faer::Side;

use super::{Factorised, Model};
use crate::dense::{chunks, reciprocals};
use crate::engine::Engine;
use crate::error::Result;
use crate::problem::Problem;
use crate::spectrum::Operator;

/// Numerical. A variable of which the others leave less than this share makes `C` singular.
const SINGULAR: f64 = 1e-12;

impl Model {
    /// `trace((L + S)^-1 C)`. The model has the units of the input of the `problem`.
    pub fn relative_trace(&self, engine: &Engine, problem: &Problem<'_>) -> Result<f64> {
        let scales = reciprocals(&problem.units);
        let working = Self::in_units(self.loadings.as_ref(), self.residual.clone(), &scales);
        let factorised = Factorised::new(engine, &working)?;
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
        let root = engine.detach(self.dim() > 800, move || dense.llt(Side::Lower).ok())?;
        let pivots =
            |root: MatRef<'_, f64>| Vec::from_iter((0..self.dim()).map(|j| root[(j, j)].powi(2)));
        let pivots =
            root.map(|root| pivots(root.L())).filter(|all| all.iter().all(|&x| x > SINGULAR));
        Ok(pivots.map(|all| all.iter().map(|pivot| pivot.ln()).sum()))
    }
}
