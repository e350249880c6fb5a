//! The factor model under which a pair's entry of `S` is tested.
//!
//! `L` is the least-squares fit of a fixed rank to the entries off the diagonal and outside the
//! *free* pairs, each weighted by its share of the rows. A pair that is not free gets the score
//! test, and a free one the Wald test. Both allow for how far `L` can stand in for the pair's entry,
//! by a variance inflation factor from the leverages of its two variables.

use faer::prelude::*;
use faer::Side;
use rayon::prelude::*;

use super::evidence::{Evidence, Measured};
use crate::alce::descent::{Descent, Level};
use crate::covariance::Covariance;
use crate::dense::{dot, product, select_rows, squared_row_norms, update};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::sparse::Sparse;
use crate::spectrum::{Operator, Subspace};

/// Numerical. `L` has settled when a step is this share of an entry's standard error.
const TOLERANCE: f64 = 0.05;

/// Numerical. A free entry can make the fit of `L` ill-posed, and then more steps only wander.
const MAX_STEPS: usize = 300;

/// Numerical. A residual variance below this share of its variable's is rounding error.
const ROUNDING: f64 = 1e-13;

pub struct Null {
    pub loadings: Mat<f64>,
    /// The variance inflation factors of the free pairs.
    pub free: Sparse,
    /// The reciprocal standard deviations of the residuals from the projection on the loadings.
    /// Zero where there is only rounding error.
    pub scales: Vec<f64>,
    /// The share of each variable's noise that the projection leaves: one less its leverage.
    kept: Vec<f64>,
    /// The reciprocal roots of the diagonal of `S`.
    own_scales: Vec<f64>,
    /// False if the steps ran out.
    pub converged: bool,
}

impl Null {
    /// From these `loadings`, with the entries of `measured` free at whose position `is_free` holds.
    pub fn fit(
        engine: &Engine,
        evidence: &Evidence,
        measured: &Measured,
        loadings: MatRef<'_, f64>,
        is_free: &[bool],
    ) -> Result<Self> {
        let (covariance, rank) = (&evidence.covariance, loadings.ncols());
        // A free entry of `C - S` follows `L`. Any other does so on the rows that its pair lacks.
        let (mut entries, mut pulls) = (measured.covariances.clone(), measured.covariances.clone());
        pulls.values.fill(1.0);
        let above = (0..entries.dim()).flat_map(|j| measured.covariances.above_span(j));
        for at in above.filter(|&at| !is_free[at]) {
            entries.values[at] = measured.filling[at];
            pulls.values[at] = 1.0 - measured.shares[at];
        }
        let moves = |at: usize| pulls.values[at] > ROUNDING;
        let (entries, pulls) = (entries.filtered(moves), pulls.filtered(moves).values);
        let level = Level::Fixed { psi: 0.0, most: rank };
        let descent = Descent::new(engine, &entries, loadings, level, 0.0)?.weighted(pulls);
        let mut subspace = Subspace::new(engine, covariance, loadings, rank)?;
        let tol = TOLERANCE / evidence.precision.rows.sqrt();
        let stopping = Stopping { tol, max_iter: MAX_STEPS };
        let (low_rank, converged) =
            descent.settle(engine, (covariance, &entries), &mut subspace, stopping)?;

        let (loadings, basis) = (low_rank.loadings(0.0), low_rank.vectors);
        let (totals, common) = (covariance.diagonal(), squared_row_norms(loadings.as_ref()));
        let scales = Residuals::of(engine, covariance, basis.clone(), basis.as_ref())?.scales;
        let own_scale = |j: usize| (totals[j] - common[j]).sqrt().recip().min(scales[j]);
        let own_scales = (0..totals.len()).map(own_scale).collect();
        let free = measured.covariances.filtered(|at| is_free[at]);
        let free = inflation_factors(engine, free, &basis)?;
        let mut kept = squared_row_norms(basis.as_ref());
        update(&mut kept, |leverage| (1.0 - leverage).max(ROUNDING));
        Ok(Self { loadings, free, scales, kept, own_scales, converged })
    }

    /// For a pair whose covariance has this `excess` over `L`: the correlation to test, the
    /// estimate of that in `S`, and the variance inflation factor.
    pub fn judge(&self, i: usize, j: usize, excess: f64) -> [f64; 3] {
        let (kept, found) = (self.kept[i] * self.kept[j], excess * self.scales[i] * self.scales[j]);
        let estimate = excess * self.own_scales[i] * self.own_scales[j];
        match self.free.get(i, j) {
            0.0 => [found, estimate / kept, kept.recip()],
            inflation => [found * (kept / inflation).sqrt(), estimate, inflation],
        }
    }
}

/// The residuals `x - B W' x`, whose covariance is `C - B X' - X B'`.
pub struct Residuals {
    /// `B'` and `X'`.
    sides: [Mat<f64>; 2],
    /// Their reciprocal standard deviations, and zero where there is only rounding error.
    scales: Vec<f64>,
}

impl Residuals {
    pub fn of(
        engine: &Engine,
        covariance: &Covariance<'_>,
        b: Mat<f64>,
        w: MatRef<'_, f64>,
    ) -> Result<Self> {
        let (image, totals) = (covariance.times(engine, w)?, covariance.diagonal());
        let other = &image - &b * product(engine, w.transpose(), image.as_ref())? * 0.5;
        let scale = |j: usize| match totals[j] - 2.0 * (b.row(j) * other.row(j).transpose()) {
            left if left > ROUNDING * totals[j] => left.sqrt().recip(),
            _ => 0.0,
        };
        Ok(Self {
            scales: (0..totals.len()).map(scale).collect(),
            sides: [b, other].map(|side| side.transpose().to_owned()),
        })
    }

    /// For two variables with this `covariance`.
    pub fn correlation(&self, i: usize, j: usize, covariance: f64) -> f64 {
        let taken =
            |i: usize, j: usize| dot(self.sides[0].col_as_slice(i), self.sides[1].col_as_slice(j));
        (covariance - taken(i, j) - taken(j, i)) * self.scales[i] * self.scales[j]
    }
}

/// A variable's loadings are a regression on those of the variables with which it is not free.
/// Their error at one of the others inflates the variance of that pair's entry.
fn inflation_factors(engine: &Engine, mut free: Sparse, basis: &Mat<f64>) -> Result<Sparse> {
    let mut partners = vec![Vec::new(); free.dim()];
    for j in 0..free.dim() {
        partners[j].extend(free.column(j).map(|(i, _)| i));
        for (i, _) in free.above(j) {
            partners[i].push(j);
        }
    }
    let factors = |partners: &Vec<usize>| {
        let mut left_out = select_rows(basis.as_ref(), partners).transpose().to_owned();
        let rank = if partners.len() > 1 { basis.ncols() } else { return Ok(vec![1.0]) };
        let information = Mat::<f64>::identity(rank, rank) - &left_out * left_out.transpose();
        let Ok(root) = information.llt(Side::Lower) else {
            return Ok(vec![f64::INFINITY; partners.len()]);
        };
        root.L().solve_lower_triangular_in_place(left_out.as_mut());
        engine.check().map(|()| left_out.col_iter().map(|v| 1.0 + v.squared_norm_l2()).collect())
    };
    let factors: Vec<Vec<f64>> = partners.par_iter().map(factors).collect::<Result<_>>()?;
    let at = |i: usize, j: usize| factors[i][partners[i].partition_point(|&k| k < j)];
    free.update_columns(engine, |j, rows, values| {
        for (&i, value) in rows.iter().zip(values) {
            *value = at(i as usize, j) * at(j, i as usize);
        }
    })?;
    Ok(free)
}
