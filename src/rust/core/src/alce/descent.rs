//! The inner iteration, on a fixed working set.
//!
//! Minimising out `L` leaves a smooth loss in `S` with Lipschitz constant one.
//! Its proximal gradient step is the pair of exact updates
//!
//! ```text
//! L <- the eigenpairs of C - S above psi, each eigenvalue reduced by psi
//! S <- C - L, soft-thresholded at rho off the diagonal
//! ```
//!
//! to which restarted momentum (O'Donoghue and Candès 2015) is added when they crawl.

use faer::prelude::*;

use super::Penalty;
use crate::covariance::Covariance;
use crate::dense::{largest, update, update_with, Eigenpairs};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::sparse::Sparse;
use crate::spectrum::Subspace;
use crate::tuned::thresholds::PSI_CLEARANCE;

/// Numerical. Steps that shrink faster than this gain nothing from momentum.
const FAST_CONTRACTION: f64 = 0.3;

/// Numerical. `psi` stays above this share of the noise level, so that it is never zero.
const LEAST_PSI: f64 = 1e-4;

/// Where the spectrum of `C - S` is cut.
#[derive(Clone, Copy)]
pub enum Level {
    /// At `psi`, keeping at most `most` eigenvalues.
    Fixed { psi: f64, most: usize },
    /// In the eigengap after `rank` eigenvalues, wherever that moves, and if it can be above `noise`.
    InGap { rank: usize, noise: f64 },
}

impl Level {
    /// `psi` for these descending eigenvalues, and the most of them to keep.
    pub fn cut(self, values: &[f64]) -> (f64, usize) {
        match self {
            Self::Fixed { psi, most } => (psi, most),
            Self::InGap { rank, noise } => {
                let (lower, upper) = gap(values, rank);
                let psi = (PSI_CLEARANCE.get() * lower.max(noise)).min(0.5 * (lower + upper));
                (psi.max(LEAST_PSI * noise), rank)
            }
        }
    }
}

/// The values of `psi` between which these eigenvalues give `rank`.
pub fn gap(values: &[f64], rank: usize) -> (f64, f64) {
    let upper = rank.checked_sub(1).map_or(f64::INFINITY, |last| values[last]);
    (values.get(rank).map_or(0.0, |value| value.max(0.0)), upper)
}

pub struct Descent {
    pub level: Level,
    rho: f64,
    /// The `S` of the next step, momentum included.
    point: Sparse,
    /// The values of the last `S`.
    last: Vec<f64>,
    next: Sparse,
    last_change: f64,
    /// Steps since the momentum was last dropped.
    streak: usize,
    /// What each entry of `S` is multiplied by; empty for ones.
    weights: Vec<f64>,
}

impl Descent {
    /// Starts from the best `S` for `L = loadings * loadings'`. `entries` holds `C` on the working set.
    pub fn new(
        engine: &Engine,
        entries: &Sparse,
        loadings: MatRef<'_, f64>,
        level: Level,
        rho: f64,
    ) -> Result<Self> {
        let mut point = entries.clone();
        best_sparse(engine, &mut point, loadings, rho)?;
        let (last, next) = (point.values.clone(), point.clone());
        let (last_change, weights) = (f64::INFINITY, Vec::new());
        Ok(Self { level, rho, point, last, next, last_change, streak: 0, weights })
    }

    /// With each entry of `S` only this share of the best one.
    pub fn weighted(mut self, weights: Vec<f64>) -> Self {
        update_with(&mut self.point.values, &weights, |value, weight| value * weight);
        Self { last: self.point.values.clone(), weights, ..self }
    }

    /// Updates `low_rank`, then `S`. Returns how far from a fixed point they were.
    pub fn step(
        &mut self,
        engine: &Engine,
        covariance: &Covariance<'_>,
        entries: &Sparse,
        subspace: &mut Subspace,
        low_rank: &mut Eigenpairs,
    ) -> Result<f64> {
        let residuals = subspace.improve(engine, covariance, Some(&self.point))?;
        let ritz = subspace.pairs();
        let (psi, most) = self.level.cut(&ritz.values);
        let shrunk = ritz.values.iter().take(most).map(|value| value - psi);
        low_rank.values = shrunk.take_while(|&value| value > 0.0).collect();
        low_rank.vectors = ritz.vectors.subcols(0, low_rank.rank()).to_owned();

        self.next.values.copy_from_slice(&entries.values);
        best_sparse(engine, &mut self.next, low_rank.loadings(0.0).as_ref(), self.rho)?;
        update_with(&mut self.next.values, &self.weights, |value, weight| value * weight);
        Ok(self.advance().max(largest(&residuals[..low_rank.rank()])))
    }

    /// Takes steps from the start of the `subspace` until one is below `stopping.tol`. Returns `L`,
    /// and whether one was.
    pub fn settle(
        mut self,
        engine: &Engine,
        (covariance, entries): (&Covariance<'_>, &Sparse),
        subspace: &mut Subspace,
        stopping: Stopping,
    ) -> Result<(Eigenpairs, bool)> {
        let mut low_rank = Eigenpairs::none(entries.dim());
        for _ in 0..stopping.max_iter {
            if self.step(engine, covariance, entries, subspace, &mut low_rank)? <= stopping.tol {
                return Ok((low_rank, true));
            }
        }
        Ok((low_rank, false))
    }

    /// Moves to `next` and on by the momentum. Returns the length of the plain step.
    fn advance(&mut self) -> f64 {
        let (mut squared_change, mut agreement) = (0.0, 0.0);
        for ((next, point), last) in self.next.values.iter().zip(&self.point.values).zip(&self.last)
        {
            squared_change += (next - point) * (next - point);
            agreement += (next - point) * (next - last);
        }
        let change = f64::sqrt(squared_change);
        let restart = agreement <= 0.0 || change < FAST_CONTRACTION * self.last_change;
        self.streak = if restart { 0 } else { self.streak + 1 };
        self.last_change = change;
        let momentum = self.streak.saturating_sub(1) as f64 / (self.streak + 2) as f64;
        for ((&next, point), last) in
            self.next.values.iter().zip(&mut self.point.values).zip(&mut self.last)
        {
            *point = next + momentum * (next - *last);
            *last = next;
        }
        change
    }
}

/// Turns entries of `C` into those of the best `S` for the given `L`.
fn best_sparse(
    engine: &Engine,
    entries: &mut Sparse,
    loadings: MatRef<'_, f64>,
    rho: f64,
) -> Result<()> {
    entries.add_outer(engine, loadings, -1.0)?;
    for j in 0..entries.dim() {
        let span = entries.above_span(j);
        update(&mut entries.values[span], |value| value - value.clamp(-rho, rho));
    }
    Ok(())
}

/// The non-zeros of the best `S` for the given `L`, among these `entries` of `C`.
pub fn pruned_best(
    engine: &Engine,
    entries: &Sparse,
    loadings: MatRef<'_, f64>,
    rho: f64,
) -> Result<Sparse> {
    let mut sparse = entries.clone();
    best_sparse(engine, &mut sparse, loadings, rho)?;
    Ok(sparse.pruned())
}

/// Makes the last `L` accurate for negligible variables too.
pub fn finish(
    engine: &Engine,
    covariance: &Covariance<'_>,
    entries: &Sparse,
    low_rank: &mut Eigenpairs,
    Penalty { psi, rho }: Penalty,
) -> Result<()> {
    if covariance.has_negligible(low_rank, psi) {
        let sparse = pruned_best(engine, entries, low_rank.loadings(0.0).as_ref(), rho)?;
        covariance.sharpen(engine, low_rank, psi, Some(&sparse))?;
    }
    Ok(())
}
