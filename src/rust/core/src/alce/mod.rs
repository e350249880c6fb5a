//! The ALCE problem:
//!
//! ```text
//! minimise 1/2 |C - L - S|^2 + psi trace(L) + rho sum_{i != j} |S_ij|,  L >= 0
//! ```
//!
//! [`descent`] solves it on a block of eigenvectors and a working set of entries.
//! The [`Solver`] widens both until the [`certificate`] holds for the whole problem.

mod certificate;
mod descent;
pub mod refit;
mod working_set;

use faer::prelude::*;

use crate::covariance::scan::Allowance;
use crate::covariance::Covariance;
use crate::dense::{squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::sparse::Sparse;
use crate::spectrum::lanczos::Verdict;
use crate::spectrum::{Operator, Subspace};
use certificate::Gradient;
use descent::Descent;
use working_set::WorkingSet;

/// Vectors kept beyond the rank, which show when it grows.
const GUARDS: usize = 2;
const FIRST_WIDTH: usize = 8;

/// The most steps between two reviews of the block and the working set.
const REVIEW_EVERY: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Penalty {
    pub psi: f64,
    pub rho: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Stopping {
    /// The largest last step, relative to `psi`.
    pub tol: f64,
    pub max_iter: usize,
}

#[derive(Clone)]
pub struct Solution {
    pub penalty: Penalty,
    pub low_rank: Eigenpairs,
    pub sparse: Sparse,
    pub objective: f64,
    /// The duality gap relative to the objective.
    pub gap: f64,
    pub converged: bool,
    pub iterations: usize,
}

impl Solution {
    pub fn rank(&self) -> usize {
        self.low_rank.rank()
    }

    /// UNALCE: loadings with `share * psi` given back to every eigenvalue, and `S`
    /// with the diagonal that keeps `diag(L + S)` equal to `variances`.
    pub fn unshrink(&self, share: f64, variances: &[f64]) -> (Mat<f64>, Sparse) {
        let loadings = self.low_rank.loadings(share * self.penalty.psi);
        let mut residual = self.sparse.clone();
        for (j, common) in squared_row_norms(loadings.as_ref()).into_iter().enumerate() {
            residual.set_diagonal(j, variances[j] - common);
        }
        (loadings, residual)
    }
}

/// Solves for one covariance under many penalties, each from the last solution.
pub struct Solver<'a> {
    engine: &'a Engine,
    covariance: &'a Covariance<'a>,
    stopping: Stopping,
    subspace: Subspace,
    set: WorkingSet,
    low_rank: Eigenpairs,
}

impl<'a> Solver<'a> {
    pub fn new(
        engine: &'a Engine,
        covariance: &'a Covariance<'a>,
        stopping: Stopping,
    ) -> Result<Self> {
        let low_rank = Eigenpairs::none(covariance.dim());
        let subspace = Subspace::new(engine, covariance, low_rank.vectors.as_ref(), FIRST_WIDTH)?;
        Ok(Self {
            engine,
            covariance,
            stopping,
            subspace,
            set: WorkingSet::diagonal(covariance),
            low_rank,
        })
    }

    pub fn solve(&mut self, penalty: Penalty) -> Result<Solution> {
        let norm = self.covariance.squared_norm(self.engine)?.sqrt();
        let tolerance = (self.stopping.tol * penalty.psi.min(norm)).max(2e-14 * norm);
        // No row of G can then sum to psi, so L = 0 is optimal. Steps would only creep there.
        if penalty.rho * (self.covariance.dim() - 1) as f64 <= penalty.psi {
            self.low_rank = Eigenpairs::none(self.covariance.dim());
            self.cover(penalty.rho, self.engine.max_memory())?;
        }
        let mut descent = self.restart(penalty)?;
        // The first review comes once L is near enough for a scan to stay valid.
        let mut review_at =
            0.3 * penalty.psi.min(penalty.rho * (self.covariance.dim() as f64).sqrt());
        let mut ceiling = penalty.psi;
        for iteration in 1..=self.stopping.max_iter {
            let change = descent.step(
                self.engine,
                self.covariance,
                self.set.entries(),
                &mut self.subspace,
                &mut self.low_rank,
            )?;
            if change > review_at.max(tolerance) && iteration % REVIEW_EVERY != 0 {
                continue;
            }
            if self.review(penalty.rho)? {
                descent = self.restart(penalty)?;
            } else if change > tolerance {
                review_at = 1e-3 * change;
            } else {
                let gradient = self.gradient(penalty)?;
                let shown = match gradient.search_above(self.engine, ceiling)? {
                    Verdict::Below => Some(ceiling),
                    Verdict::Undecided => None,
                    Verdict::Above(direction) => {
                        self.admit(direction)?;
                        // An eigenvalue that ties with psi would be found for ever.
                        ceiling = penalty.psi + 4.0 * tolerance;
                        continue;
                    }
                };
                return gradient.into_solution(self.engine, shown, iteration);
            }
        }
        self.cover(penalty.rho, self.engine.max_memory())?;
        self.gradient(penalty)?.into_solution(self.engine, None, self.stopping.max_iter)
    }

    fn restart(&self, penalty: Penalty) -> Result<Descent> {
        Descent::new(
            self.engine,
            self.set.entries(),
            self.low_rank.loadings(0.0).as_ref(),
            penalty,
            usize::MAX,
        )
    }

    fn gradient(&self, penalty: Penalty) -> Result<Gradient<'a>> {
        Gradient::new(
            self.engine,
            self.covariance,
            self.set.entries(),
            self.low_rank.clone(),
            penalty,
        )
    }

    /// Brings the working set, or else the block, into line with `L`. Returns
    /// whether the descent must start afresh.
    fn review(&mut self, rho: f64) -> Result<bool> {
        let (rank, width, dim) =
            (self.low_rank.rank(), self.subspace.width(), self.covariance.dim());
        // A full block means more factors, or entries that S has yet to take over.
        // Try a modest scan first: if factors are missing, it comes out dense.
        let full = rank == width && width < dim;
        let limit = self.engine.max_memory();
        match self.cover(rho, if full { WorkingSet::modest_bytes(dim).min(limit) } else { limit }) {
            Ok(true) => return Ok(true),
            Err(Error::Memory { .. }) if full => {}
            other => drop(other?),
        }
        let wanted = if full { 2 * width } else { (rank + GUARDS).next_multiple_of(4) };
        if wanted.min(dim) > width
            || (2 * wanted + FIRST_WIDTH < width && 5 * (wanted + GUARDS) <= dim)
        {
            self.subspace = Subspace::new(
                self.engine,
                self.covariance,
                self.subspace.pairs().vectors.as_ref(),
                wanted,
            )?;
        }
        Ok(full)
    }

    /// Scans for a new working set unless this one is still complete. Returns whether it did.
    fn cover(&mut self, rho: f64, bytes: f64) -> Result<bool> {
        let loadings = self.low_rank.loadings(0.0);
        if self.set.covers(self.engine, loadings.as_ref(), rho)? {
            return Ok(false);
        }
        let allowance = Allowance { bytes, bytes_per_entry: WorkingSet::BYTES_PER_ENTRY };
        self.set = WorkingSet::scan(self.engine, self.covariance, loadings, rho, allowance)?;
        Ok(true)
    }

    /// Takes a direction that the certificate found into the block.
    fn admit(&mut self, direction: Mat<f64>) -> Result<()> {
        let mut start = self.low_rank.vectors.clone();
        start.push_col(direction.col(0));
        let width = self.subspace.width().max(start.ncols() + GUARDS);
        self.subspace = Subspace::new(self.engine, self.covariance, start.as_ref(), width)?;
        Ok(())
    }
}
