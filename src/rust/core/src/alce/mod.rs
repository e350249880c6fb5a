//! The ALCE problem:
//!
//! ```text
//! minimise 1/2 |C - L - S|^2 + psi trace(L) + rho sum_{i != j} |S_ij|,  L >= 0
//! ```
//!
//! [`descent`] solves it on a block of eigenvectors and a working set of entries.
//! The [`Solver`] widens both until the [`certificate`] holds for the whole problem.

mod certificate;
pub mod descent;
mod splitting;
pub mod working_set;

use faer::prelude::*;

use crate::covariance::Covariance;
use crate::dense::{squared_row_norms, update, Eigenpairs};
use crate::engine::{Engine, Stopping};
use crate::error::{Error, Result};
use crate::sparse::Sparse;
use crate::spectrum::lanczos::Verdict;
use crate::spectrum::{Operator, Subspace};
use crate::tiles::Room;
use certificate::Gradient;
use descent::{finish, gap, pruned_best, Descent, Level};
use splitting::Splitting;
use working_set::WorkingSet;

/// Numerical. Vectors kept beyond the rank, which show when it grows.
pub const GUARDS: usize = 2;
const FIRST_WIDTH: usize = 8;

/// Numerical. The most steps between two reviews of the block and the working set.
const REVIEW_EVERY: usize = 12;

/// Numerical. A review also comes when the step falls to this share of the thresholds, and then to
/// this share of the step at the last review.
const FIRST_REVIEW: f64 = 0.3;
const NEXT_REVIEW: f64 = 1e-3;

/// Numerical. An eigenvalue within this many last steps of `psi` ties with it.
const TIED_STEPS: f64 = 4.0;

/// Numerical. The descent counts as crawling after this many steps, or two for each variable.
/// Splitting then gets its turn, for at most so many steps.
const PATIENCE: usize = 300;
const SPLITTING_STEPS: usize = 3000;

/// Numerical. A coarse fit ends when its step is below this share of `psi`, or after this many steps.
/// It only proposes thresholds, and the fit at those is solved and certified however it ended.
const COARSE_TOLERANCE: f64 = 0.02;
const COARSE_STEPS: usize = 100;

/// Numerical. Its step must also be below this share of the eigengap.
const EIGENGAP_TOLERANCE: f64 = 0.2;

/// Numerical. A fit at a held rank starts near its solution, so one scan is usual. This is the most.
const MAX_SCANS: usize = 3;

/// Numerical. Steps below this share of the covariance's norm are rounding error.
const ROUNDING: f64 = 2e-14;

/// Numerical. Nothing is certified for a `psi` below this share of that norm.
const LEAST_CERTIFIED: f64 = 100.0 * ROUNDING;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Penalty {
    pub psi: f64,
    pub rho: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Accuracy {
    Certified,
    /// To this tolerance, without a search for a missed factor and so without a certificate.
    Coarse(f64),
}

impl Penalty {
    /// Whether it leaves `S` no pairs, whatever the data.
    pub fn is_diagonal(self) -> bool {
        self.rho == f64::INFINITY
    }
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
        let residual = with_variances(self.sparse.clone(), loadings.as_ref(), variances);
        (loadings, residual)
    }
}

fn with_variances(mut residual: Sparse, loadings: MatRef<'_, f64>, variances: &[f64]) -> Sparse {
    let common = squared_row_norms(loadings);
    residual.update_diagonal(|j, _| variances[j] - common[j]);
    residual
}

/// A fit of a chosen rank that is neither exact nor certified.
pub struct CoarseFit {
    pub psi: f64,
    /// About the values of `psi` between which the rank holds.
    pub gap: (f64, f64),
    /// The two eigenvalues of `C - S` that follow the factors.
    pub left_out: [f64; 2],
    /// Unshrunk.
    pub loadings: Mat<f64>,
    /// Their columns, of length one.
    pub basis: Mat<f64>,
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
        let start = covariance.largest_columns(engine, FIRST_WIDTH - 1)?;
        Self::starting_from(engine, covariance, stopping, start.as_ref(), 0)
    }

    /// With room for `rank` factors, which are first sought in the span of `start`.
    pub fn starting_from(
        engine: &'a Engine,
        covariance: &'a Covariance<'a>,
        stopping: Stopping,
        start: MatRef<'_, f64>,
        rank: usize,
    ) -> Result<Self> {
        let low_rank = Eigenpairs::none(covariance.dim());
        let subspace = Subspace::new(engine, covariance, start, Self::width_for(rank))?;
        let set = WorkingSet::diagonal(covariance);
        Ok(Self { engine, covariance, stopping, subspace, set, low_rank })
    }

    /// The size of a block for `rank` factors.
    pub fn width_for(rank: usize) -> usize {
        (rank + GUARDS).next_multiple_of(4).max(FIRST_WIDTH)
    }

    /// Moves `psi` along with the iterates, so that it stays in the eigengap after `rank`
    /// eigenvalues. `noise` gives the least `psi` worth having, from the loadings.
    pub fn fit_coarsely(
        &mut self,
        rank: usize,
        rho: f64,
        noise: impl Fn(MatRef<'_, f64>) -> f64,
    ) -> Result<CoarseFit> {
        self.cover(rho, self.engine.max_memory())?;
        let (engine, entries) = (self.engine, self.set.entries());
        let mut loadings = self.low_rank.loadings(0.0);
        let level = |loadings: &Mat<f64>| Level::InGap { rank, noise: noise(loadings.as_ref()) };
        let mut descent = Descent::new(engine, entries, loadings.as_ref(), level(&loadings), rho)?;
        let mut psi = f64::INFINITY;
        for step in 0..COARSE_STEPS {
            engine.report("thresholds", step, COARSE_STEPS);
            let change = self.step(&mut descent)?;
            let values = &self.subspace.pairs().values;
            let previous_psi = psi;
            psi = descent.level.cut(values).0;
            loadings = self.low_rank.loadings(psi);
            descent.level = level(&loadings);
            // A narrow eigengap must be known better.
            let (lower, upper) = gap(values, rank);
            let tolerance = (COARSE_TOLERANCE * psi).min(EIGENGAP_TOLERANCE * (upper - lower));
            if change.max((psi - previous_psi).abs()) <= tolerance {
                break;
            }
        }
        if rho.is_finite() {
            self.set.narrow(engine, self.low_rank.loadings(0.0), rho)?;
        }
        let basis = self.low_rank.vectors.clone();
        let values = &self.subspace.pairs().values;
        let left_out = [rank, rank + 1].map(|k| gap(values, k.min(values.len())).0);
        Ok(CoarseFit { psi, gap: gap(values, rank), left_out, loadings, basis })
    }

    /// The shrunk eigenpairs at `penalty` with the rank held at that of the nearby
    /// `start`. Neither exact nor certified, and an eigenvalue may fall below zero by `psi`.
    pub fn at_rank(
        engine: &'a Engine,
        covariance: &'a Covariance<'a>,
        start: MatRef<'_, f64>,
        Penalty { psi, rho }: Penalty,
        stopping: Stopping,
    ) -> Result<Eigenpairs> {
        let rank = start.ncols();
        let mut subspace = Subspace::new(engine, covariance, start, rank + GUARDS)?;
        let room = WorkingSet::room(engine.max_memory());
        let mut set = WorkingSet::diagonal(covariance);
        let mut settle = |entries: &Sparse, from: MatRef<'_, f64>, tol: f64| -> Result<_> {
            let level = Level::Fixed { psi, most: rank };
            let descent = Descent::new(engine, entries, from, level, rho)?;
            let stopping = Stopping { tol: psi * tol, ..stopping };
            let (low_rank, converged) =
                descent.settle(engine, (covariance, entries), &mut subspace, stopping)?;
            Ok((low_rank.loadings(0.0), converged))
        };
        // First with a diagonal S, since a scan is of use only once L is near.
        let tol = if rho.is_finite() { COARSE_TOLERANCE } else { stopping.tol };
        let (mut loadings, mut converged) = settle(set.entries(), start, tol)?;
        for _ in 0..MAX_SCANS {
            if set.covers(engine, loadings.as_ref(), rho)? {
                break;
            }
            set.scan(engine, covariance, loadings.clone(), rho, room)?;
            (loadings, converged) = settle(set.entries(), loadings.as_ref(), stopping.tol)?;
        }
        if !(converged && set.covers(engine, loadings.as_ref(), rho)?) {
            engine.reached_limit("the solver in a bootstrap replicate");
        }
        let mut pairs = subspace.pairs().first(rank);
        update(&mut pairs.values, |value| value - psi);
        finish(engine, covariance, set.entries(), &mut pairs, Penalty { psi, rho })?;
        Ok(pairs)
    }

    /// The threshold at which a scan looks at about this `share` of the pairs. Infinite if it can
    /// skip none.
    pub fn threshold_for(&self, share: f64) -> Result<f64> {
        let loadings = self.low_rank.loadings(0.0);
        Ok(self.covariance.cutoff_for(self.engine, loadings.as_ref(), share)? / working_set::MARGIN)
    }

    /// The least threshold from `rho` up at which the working set has at most `most` entries.
    pub fn sparse_enough(&mut self, rho: f64, most: usize) -> Result<f64> {
        let anchor = self.low_rank.loadings(0.0);
        self.set.scan(self.engine, self.covariance, anchor, rho, Room::Entries(most))
    }

    /// The best `S` for the present `L`, with the diagonal that `loadings` leave.
    pub fn residual(&mut self, rho: f64, loadings: MatRef<'_, f64>) -> Result<Sparse> {
        self.cover(rho, self.engine.max_memory())?;
        let shrunk = self.low_rank.loadings(0.0);
        self.set.narrow(self.engine, shrunk.clone(), rho)?;
        let sparse = pruned_best(self.engine, self.set.entries(), shrunk.as_ref(), rho)?;
        Ok(with_variances(sparse, loadings, self.covariance.diagonal()))
    }

    pub fn solve(&mut self, penalty: Penalty) -> Result<Solution> {
        self.solve_to(penalty, Accuracy::Certified)
    }

    /// After a failure the solver starts afresh.
    pub fn solve_to(&mut self, penalty: Penalty, accuracy: Accuracy) -> Result<Solution> {
        self.run(penalty, accuracy).or_else(|error| {
            *self = Self::new(self.engine, self.covariance, self.stopping)?;
            Err(error)
        })
    }

    fn run(&mut self, penalty: Penalty, accuracy: Accuracy) -> Result<Solution> {
        let norm = self.covariance.squared_norm(self.engine)?.sqrt();
        let share = match accuracy {
            Accuracy::Certified => self.stopping.tol,
            Accuracy::Coarse(tol) => tol,
        };
        let tolerance = (share * penalty.psi.min(norm)).max(ROUNDING * norm);
        // No row of G can then sum to psi, so L = 0 is optimal. Steps would only creep there.
        if penalty.rho * (self.covariance.dim() - 1) as f64 <= penalty.psi {
            self.low_rank = Eigenpairs::none(self.covariance.dim());
            self.cover(penalty.rho, self.engine.max_memory())?;
        }
        let mut descent = self.restart(penalty)?;
        // The first review comes once L is near enough for a scan to stay valid.
        let mut review_at =
            FIRST_REVIEW * penalty.psi.min(penalty.rho * (self.covariance.dim() as f64).sqrt());
        let mut ceiling = penalty.psi;
        let mut iteration = 0;
        while iteration < self.stopping.max_iter {
            iteration += 1;
            if iteration == PATIENCE.max(2 * self.covariance.dim()) {
                iteration += self.split(penalty, tolerance, self.stopping.max_iter - iteration)?;
                descent = self.restart(penalty)?;
            }
            let change = self.step(&mut descent)?;
            if change > review_at.max(tolerance) && iteration % REVIEW_EVERY != 0 {
                continue;
            }
            // A full block is reviewed again at once. A scan is not, or an `L` that creeps would
            // have one at every step.
            if self.low_rank.rank() < self.subspace.width() {
                review_at = NEXT_REVIEW * change;
            }
            if self.review(penalty.rho)? {
                descent = self.restart(penalty)?;
            } else if change <= tolerance {
                let gradient = self.gradient(penalty)?;
                if accuracy != Accuracy::Certified {
                    return Ok(gradient.into_coarse(iteration));
                }
                let shown = match gradient.search_above(self.engine, ceiling)? {
                    Verdict::Below => Some(ceiling),
                    Verdict::Undecided => None,
                    Verdict::Above(direction) => {
                        self.admit(direction)?;
                        // An eigenvalue that ties with psi would be found for ever.
                        ceiling = penalty.psi + TIED_STEPS * tolerance;
                        continue;
                    }
                };
                let mut solution = gradient.into_solution(self.engine, shown, iteration)?;
                solution.converged &= penalty.psi >= LEAST_CERTIFIED * norm;
                return Ok(solution);
            }
        }
        self.cover(penalty.rho, self.engine.max_memory())?;
        self.gradient(penalty)?.into_solution(self.engine, None, self.stopping.max_iter)
    }

    /// Hands `L` to splitting where that helps. Returns the steps taken, at most `steps`.
    fn split(&mut self, penalty: Penalty, tolerance: f64, steps: usize) -> Result<usize> {
        let Some(splitting) = Splitting::new(self.engine, self.covariance, penalty)? else {
            return Ok(0);
        };
        let steps = steps.min(SPLITTING_STEPS);
        let taken = splitting.run(self.engine, &mut self.low_rank, tolerance, steps)?;
        let width = Self::width_for(self.low_rank.rank());
        self.subspace = self.block(self.low_rank.vectors.as_ref(), width)?;
        self.cover(penalty.rho, self.engine.max_memory())?;
        Ok(taken)
    }

    fn block(&self, start: MatRef<'_, f64>, width: usize) -> Result<Subspace> {
        Subspace::new(self.engine, self.covariance, start, width)
    }

    fn step(&mut self, descent: &mut Descent) -> Result<f64> {
        let Self { engine, covariance, set, subspace, low_rank, .. } = self;
        descent.step(engine, covariance, set.entries(), subspace, low_rank)
    }

    fn restart(&self, Penalty { psi, rho }: Penalty) -> Result<Descent> {
        let level = Level::Fixed { psi, most: usize::MAX };
        let loadings = self.low_rank.loadings(0.0);
        Descent::new(self.engine, self.set.entries(), loadings.as_ref(), level, rho)
    }

    fn gradient(&self, penalty: Penalty) -> Result<Gradient<'a>> {
        let low_rank = self.low_rank.clone();
        Gradient::new(self.engine, self.covariance, self.set.entries(), low_rank, penalty)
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
        let too_narrow = wanted.min(dim) > width;
        let too_wide = 2 * wanted + FIRST_WIDTH < width && Subspace::is_thin(wanted + GUARDS, dim);
        if too_narrow || too_wide {
            self.subspace = self.block(self.subspace.pairs().vectors.as_ref(), wanted)?;
        }
        Ok(full)
    }

    /// Scans for a new working set unless this one is still complete. Returns whether it did.
    fn cover(&mut self, rho: f64, bytes: f64) -> Result<bool> {
        let loadings = self.low_rank.loadings(0.0);
        if self.set.covers(self.engine, loadings.as_ref(), rho)? {
            return Ok(false);
        }
        self.set.scan(self.engine, self.covariance, loadings, rho, WorkingSet::room(bytes))?;
        Ok(true)
    }

    /// Takes a direction that the certificate found into the block.
    fn admit(&mut self, direction: Mat<f64>) -> Result<()> {
        let mut start = self.low_rank.vectors.clone();
        start.push_col(direction.col(0));
        let width = self.subspace.width().max(start.ncols() + GUARDS);
        self.subspace = self.block(start.as_ref(), width)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests;
