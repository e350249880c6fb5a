//! The inverse and the determinant of `B B' + S`, through `I + B' S^-1 B`.

use faer::linalg::solvers::Llt;
use faer::prelude::*;
use faer::Side;

use super::residual_solver::{self, Cholesky};
use super::Model;
use crate::dense::{chunks, mirror, product, subtract_product};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};

struct Woodbury {
    /// `S^-1 B`.
    weighted: Mat<f64>,
    /// `I + B' S^-1 B`.
    capacitance: Llt<f64>,
}

impl Woodbury {
    fn new(engine: &Engine, loadings: MatRef<'_, f64>, weighted: Mat<f64>) -> Result<Self> {
        let rank = loadings.ncols();
        let capacitance = product(engine, loadings.transpose(), weighted.as_ref())?
            + Mat::<f64>::identity(rank, rank);
        let capacitance = capacitance.llt(Side::Lower).map_err(|_| Error::NotDefinite)?;
        Ok(Self { weighted, capacitance })
    }

    /// Turns `S^-1 rhs` into `(B B' + S)^-1 rhs`.
    fn correct(
        &self,
        engine: &Engine,
        rhs: MatRef<'_, f64>,
        solution: MatMut<'_, f64>,
    ) -> Result<()> {
        let scores = self.capacitance.solve(product(engine, self.weighted.transpose(), rhs)?);
        subtract_product(engine, solution, self.weighted.as_ref(), scores.as_ref())
    }
}

/// A model factorised for many solves.
pub(crate) struct Factorised {
    residual: Cholesky,
    woodbury: Woodbury,
}

impl Factorised {
    pub(crate) fn new(engine: &Engine, model: &Model) -> Result<Self> {
        let residual = Cholesky::new(engine, &model.residual)?;
        let loadings = model.loadings.as_ref();
        let woodbury = Woodbury::new(engine, loadings, residual.solve(engine, loadings)?)?;
        Ok(Self { residual, woodbury })
    }

    pub(crate) fn solve(&self, engine: &Engine, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let mut solution = self.residual.solve(engine, rhs)?;
        self.woodbury.correct(engine, rhs, solution.as_mut())?;
        Ok(solution)
    }

    pub(crate) fn log_determinant(&self) -> f64 {
        let root = self.woodbury.capacitance.L().diagonal().column_vector();
        self.residual.log_determinant() + 2.0 * root.iter().map(|pivot| pivot.ln()).sum::<f64>()
    }
}

impl Model {
    /// `S^-1 rhs`.
    pub(crate) fn solve_residual(&self, engine: &Engine, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
        residual_solver::solve(engine, &self.residual, rhs)
    }

    /// `(L + S)^-1 rhs`.
    pub fn solve(&self, engine: &Engine, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
        engine.afford_matrix(Need::DenseResult, self.dim(), 6 * (self.rank() + rhs.ncols()))?;
        let both = self.solve_residual(engine, faer::concat![[self.loadings, rhs]].as_ref())?;
        let (weighted, solution) = both.split_at_col(self.rank());
        let mut solution = solution.to_owned();
        let woodbury = Woodbury::new(engine, self.loadings.as_ref(), weighted.to_owned())?;
        woodbury.correct(engine, rhs, solution.as_mut())?;
        Ok(solution)
    }

    /// Writes `(L + S)^-1`, exactly symmetric.
    pub fn write_inverse(&self, engine: &Engine, mut out: MatMut<'_, f64>) -> Result<()> {
        let factorised = Factorised::new(engine, self)?;
        for cols in chunks(self.dim(), 128) {
            engine.report("inverse", cols.start, self.dim());
            let identity =
                Mat::from_fn(self.dim(), cols.len(), |i, k| f64::from(i == cols.start + k));
            out.rb_mut().get_mut(.., cols).copy_from(factorised.solve(engine, identity.as_ref())?);
        }
        mirror(engine, out)
    }

    pub fn log_determinant(&self, engine: &Engine) -> Result<f64> {
        Ok(Factorised::new(engine, self)?.log_determinant())
    }
}
