//! Leading eigenpairs of symmetric operators.

pub mod lanczos;
mod subspace;
mod summary;

use faer::prelude::*;

use crate::dense::Eigenpairs;
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;
pub use subspace::Subspace;
pub use summary::{PowerSums, SpectrumSummary};

/// Numerical. Eigenpairs are exact once their residuals are this share of the largest eigenvalue.
const WORKING_PRECISION: f64 = 1e-13;

/// Numerical. The block gets at least this many steps before a full decomposition takes over.
const FEWEST_STEPS: usize = 20;

/// A symmetric matrix, known by its size and its products.
pub trait Operator: Sync {
    fn dim(&self) -> usize;

    /// `out = self * vectors`.
    fn apply(&self, engine: &Engine, out: MatMut<'_, f64>, vectors: MatRef<'_, f64>) -> Result<()>;

    fn times(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let mut out = engine.zeros(Need::Eigenvectors, self.dim(), vectors.ncols())?;
        self.apply(engine, out.as_mut(), vectors)?;
        Ok(out)
    }

    fn to_dense(&self, engine: &Engine) -> Result<Mat<f64>> {
        engine.afford_matrix(Need::Eigenvectors, self.dim(), 3 * self.dim())?;
        self.times(engine, Mat::identity(self.dim(), self.dim()).as_ref())
    }
}

impl Operator for Sparse {
    fn dim(&self) -> usize {
        Sparse::dim(self)
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        out.fill(0.0);
        self.multiply_add(engine, out, vectors, 1.0)
    }
}

/// The `count` algebraically largest eigenpairs, to working precision.
pub fn leading(engine: &Engine, operator: &impl Operator, count: usize) -> Result<Eigenpairs> {
    let dim = operator.dim();
    let width = count + count / 4 + 3;
    let mut subspace = Subspace::new(engine, operator, Mat::zeros(dim, 0).as_ref(), width)?;
    // Clustered eigenvalues converge slowly. Give up on them once the steps have
    // cost about as much as a full decomposition.
    for _ in 0..(dim / width).max(FEWEST_STEPS) {
        let residuals = subspace.improve(engine, operator, None)?;
        let pairs = subspace.pairs();
        let tolerance = WORKING_PRECISION * pairs.values[0].abs();
        if residuals[..count].iter().all(|&residual| residual <= tolerance) {
            return Ok(pairs.first(count));
        }
    }
    Eigenpairs::of(engine, operator.to_dense(engine)?, count)
}

#[cfg(test)]
mod tests;
