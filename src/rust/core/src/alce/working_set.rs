//! The entries of `S` that may be non-zero.

use faer::prelude::*;

use crate::covariance::{difference_bounds, Covariance, LargeEntries};
use crate::dense::largest;
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;
use crate::spectrum::Operator;
use crate::tiles::Room;

/// Numerical. A scan keeps the entries above this share of `rho`, so that it outlasts small moves of `L`.
pub const MARGIN: f64 = 0.8;

pub struct WorkingSet {
    /// `C` on the set.
    entries: Sparse,
    /// The loadings at the last scan.
    anchor: Mat<f64>,
    /// Outside the set, `|C - L| <= cutoff` held at that scan. Negative if nothing is outside.
    cutoff: f64,
}

impl WorkingSet {
    /// Derived. The set, the iterates on it, the solution, and an old set during a scan.
    const BYTES_PER_ENTRY: f64 = 80.0;

    pub fn room(bytes: f64) -> Room {
        Room::Bytes { all: bytes, each: Self::BYTES_PER_ENTRY }
    }

    /// Room for a set that is still sparse.
    pub fn modest_bytes(dim: usize) -> f64 {
        Self::BYTES_PER_ENTRY * dim as f64 * (30.0 + 0.02 * dim as f64)
    }

    pub fn diagonal(covariance: &Covariance<'_>) -> Self {
        let entries = Sparse::from_diagonal(covariance.diagonal());
        Self { entries, anchor: Mat::zeros(covariance.dim(), 0), cutoff: f64::INFINITY }
    }

    /// Becomes the set for `rho` at `anchor`. Returns the least threshold from `rho` up that has `room`.
    pub fn scan(
        &mut self,
        engine: &Engine,
        covariance: &Covariance<'_>,
        anchor: Mat<f64>,
        rho: f64,
        room: Room,
    ) -> Result<f64> {
        let (dim, least) = (covariance.dim(), if rho > 0.0 { MARGIN * rho } else { -1.0 });
        let LargeEntries { entries, cutoff, error } =
            covariance.large_entries(engine, anchor.as_ref(), least, room)?;
        engine.afford(Need::Residual, Self::BYTES_PER_ENTRY * entries.pairs() as f64)?;
        let whole = entries.pairs() == dim * (dim - 1) / 2;
        *self = Self { entries, anchor, cutoff: if whole { -1.0 } else { cutoff + error } };
        Ok(cutoff / MARGIN)
    }

    /// Drops the entries that a threshold of `rho` has no use for near these loadings.
    pub fn narrow(&mut self, engine: &Engine, loadings: Mat<f64>, rho: f64) -> Result<()> {
        if self.cutoff + drift(engine, self.anchor.as_ref(), loadings.as_ref())? < MARGIN * rho {
            let mut residual = self.entries.clone();
            residual.add_outer(engine, loadings.as_ref(), -1.0)?;
            self.anchor = loadings;
            self.cutoff = MARGIN * rho;
            self.entries = self.entries.filtered(|at| residual.values[at].abs() > self.cutoff);
        }
        Ok(())
    }

    pub fn entries(&self) -> &Sparse {
        &self.entries
    }

    /// Whether `|C - L| <= rho` is certain outside the set.
    pub fn covers(&self, engine: &Engine, loadings: MatRef<'_, f64>, rho: f64) -> Result<bool> {
        Ok(self.cutoff < 0.0
            || rho == f64::INFINITY
            || (self.cutoff < rho
                && self.cutoff + drift(engine, self.anchor.as_ref(), loadings)? <= rho))
    }
}

/// A bound on the entries of `b b' - a a'`.
fn drift(engine: &Engine, a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Result<f64> {
    let is_same = a.shape() == b.shape() && a == b;
    Ok(if is_same { 0.0 } else { largest(&difference_bounds(engine, a, b)?) })
}
