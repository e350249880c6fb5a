//! Proof of optimality.
//!
//! With `S` the best for `L`, the matrix `G = C - L - S` has a zero diagonal and
//! entries within `rho`. The pair is optimal exactly when `G U = psi U` on the
//! eigenvectors of `L` and no eigenvalue of `G` is above `psi`. Scaling `G` into
//! that last condition gives a dual point, and so a duality gap.

use faer::prelude::*;

use super::descent::{finish, pruned_best};
use super::{Penalty, Solution};
use crate::covariance::Covariance;
use crate::dense::{product, project_out, subtract_product, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::sparse::Sparse;
use crate::spectrum::lanczos::{largest_eigenvalue, search_above, Verdict};
use crate::spectrum::Operator;

/// Numerical. The error of an eigenvalue is of the order of the square of this.
const EIGENVALUE_TOLERANCE: f64 = 1e-6;

/// `G` as an operator.
pub struct Gradient<'a> {
    covariance: &'a Covariance<'a>,
    penalty: Penalty,
    low_rank: Eigenpairs,
    loadings: Mat<f64>,
    sparse: Sparse,
}

impl<'a> Gradient<'a> {
    /// `entries` holds `C` on a working set that covers `low_rank`.
    pub fn new(
        engine: &Engine,
        covariance: &'a Covariance<'a>,
        entries: &Sparse,
        mut low_rank: Eigenpairs,
        penalty: Penalty,
    ) -> Result<Self> {
        finish(engine, covariance, entries, &mut low_rank, penalty)?;
        let loadings = low_rank.loadings(0.0);
        let sparse = pruned_best(engine, entries, loadings.as_ref(), penalty.rho)?;
        Ok(Self { covariance, penalty, low_rank, loadings, sparse })
    }

    /// Looks for a factor that `L` has missed.
    pub fn search_above(&self, engine: &Engine, level: f64) -> Result<Verdict> {
        search_above(engine, self, self.low_rank.vectors.as_ref(), level)
    }

    /// The pair as it is, of which nothing has been shown.
    pub fn into_coarse(self, iterations: usize) -> Solution {
        let Self { penalty, low_rank, sparse, .. } = self;
        let (objective, gap) = (f64::NAN, f64::NAN);
        Solution { penalty, low_rank, sparse, objective, gap, converged: false, iterations }
    }

    /// `ceiling` is what [`Self::search_above`] has shown, if the run converged.
    pub fn into_solution(
        self,
        engine: &Engine,
        ceiling: Option<f64>,
        iterations: usize,
    ) -> Result<Solution> {
        let (Penalty { psi, rho }, basis) = (self.penalty, self.low_rank.vectors.as_ref());
        let mut image = self.times(engine, basis)?;
        let within = product(engine, basis.transpose(), image.as_ref())?;
        let along: f64 =
            self.low_rank.values.iter().enumerate().map(|(k, d)| d * within[(k, k)]).sum();
        // |C - L|^2, with the inner product of C and L from C = G + L + S.
        let own: f64 = self.low_rank.values.iter().map(|d| d * d).sum();
        let cross = along + own + self.sparse.quadratic_form(engine, self.loadings.as_ref())?;
        let distance = self.covariance.squared_norm(engine)? - 2.0 * cross + own;
        let top = match ceiling {
            Some(ceiling) => {
                // Weyl's inequality for G in blocks, along and across the eigenvectors.
                project_out(engine, basis, image.as_mut())?;
                let top_within =
                    Eigenpairs::of(engine, within, self.low_rank.rank().min(1))?.trace();
                ceiling.max(top_within) + image.norm_l2()
            }
            None => largest_eigenvalue(engine, &self, EIGENVALUE_TOLERANCE)?,
        };

        // Summed entry by entry, as an infinite `rho` leaves none.
        let penalty = self.sparse.sum(|i, j, value| if i == j { 0.0 } else { rho * value.abs() });
        // C - L = G + S, and G is rho * sign(S) wherever S is not zero off the diagonal.
        let taken = self.sparse.sum(|_, _, value| value * value) + 2.0 * penalty;
        let squared_norm = (distance - taken).max(0.0);
        let trace = self.low_rank.trace();
        let objective = 0.5 * squared_norm + psi * trace + penalty;
        let t = psi / top.max(psi);
        let gap = 0.5 * (1.0 - t).powi(2) * squared_norm
            + (psi * trace - t * along)
            + (1.0 - t) * penalty;
        Ok(Solution {
            penalty: self.penalty,
            low_rank: self.low_rank,
            sparse: self.sparse,
            objective,
            gap: if objective > 0.0 { gap.max(0.0) / objective } else { 0.0 },
            converged: ceiling.is_some(),
            iterations,
        })
    }
}

impl Operator for Gradient<'_> {
    fn dim(&self) -> usize {
        self.covariance.dim()
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        self.covariance.apply(engine, out.rb_mut(), vectors)?;
        let along = product(engine, self.loadings.transpose(), vectors)?;
        subtract_product(engine, out.rb_mut(), self.loadings.as_ref(), along.as_ref())?;
        self.sparse.multiply_add(engine, out, vectors, -1.0)
    }
}
