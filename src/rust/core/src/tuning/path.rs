//! Fits over a grid of thresholds, and the paper's MC criterion.

use crate::alce::{Penalty, Solution};
use crate::dense::{largest, update_with};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::tuned::mc::REACH;

/// Numerical. Criteria that differ by this share are tied. It is ten times the default tolerance.
pub(crate) const TIE: f64 = 1e-7;

/// Conventional. The paper's grid has this many points on each axis.
const MC_POINTS: usize = 20;

/// Numerical. The part of the held-out likelihood that a path shows, in multiples of the default
/// thresholds. A fit searches beyond it.
const CV_PSI: [f64; 2] = [0.75, 4.0];
const CV_RHO: [f64; 2] = [0.7, 5.0];
const CV_POINTS: usize = 8;

/// Every pair of a `psi` and a `rho`, with `psi` varying fastest.
pub(crate) struct Grid {
    pub psi: Vec<f64>,
    pub rho: Vec<f64>,
}

impl Grid {
    pub fn for_mc(noise: Penalty) -> Self {
        Self {
            psi: axis(noise.psi, [1.0, REACH.get()], MC_POINTS),
            rho: axis(noise.rho, [REACH.get().recip(), REACH.get().powi(2)], MC_POINTS),
        }
    }

    /// Coarser, as it is fitted once for each fold, and reaching into the noise.
    pub fn for_cross_validation(noise: Penalty) -> Self {
        Self { psi: axis(noise.psi, CV_PSI, CV_POINTS), rho: axis(noise.rho, CV_RHO, CV_POINTS) }
    }

    /// This grid, with any empty axis from the `default`.
    pub fn or(self, default: Self) -> Self {
        let or =
            |given: Vec<f64>, default: Vec<f64>| if given.is_empty() { default } else { given };
        Self { psi: or(self.psi, default.psi), rho: or(self.rho, default.rho) }
    }

    pub fn penalty(&self, at: usize) -> Penalty {
        Penalty { psi: self.psi[at % self.psi.len()], rho: self.rho[at / self.psi.len()] }
    }
}

/// `size` multiples of `level`, evenly spaced in logarithm.
fn axis(level: f64, [low, high]: [f64; 2], size: usize) -> Vec<f64> {
    (0..size).map(|k| level * low * (high / low).powf(k as f64 / (size - 1) as f64)).collect()
}

/// What a path keeps of one fit.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub rank: usize,
    /// `trace(L) / trace(L + S)`.
    pub theta: f64,
    /// Non-zero entries of `S` above the diagonal.
    pub pairs: usize,
    /// NaN where the criterion is not defined, as at rank zero.
    pub mc: f64,
    /// Its two terms.
    pub(crate) terms: [f64; 2],
    /// NaN for a coarse fit, which only served to rule the point out or to score it.
    pub gap: f64,
    pub converged: bool,
}

impl Point {
    pub(crate) fn new(problem: &Problem<'_>, solution: &Solution, unshrink: f64) -> Self {
        let (Penalty { psi, rho }, rank) = (solution.penalty, solution.rank());
        let variances = problem.covariance.diagonal();
        let (loadings, residual) = solution.unshrink(unshrink, variances);
        let theta = loadings.squared_norm_l2() / variances.iter().sum::<f64>();
        let mut row_sums = residual.radii();
        update_with(&mut row_sums, &residual.diagonal(), |radius, own| radius + own.abs());
        let terms = if rank > 0 && theta < 1.0 {
            let low_rank_term = rank as f64 * loadings.col(0).squared_norm_l2() / theta;
            [low_rank_term, largest(&row_sums) / (rho / psi * (1.0 - theta))]
                .map(|term| problem.threshold_unit * term)
        } else {
            [f64::NAN; 2]
        };
        let Solution { gap, converged, .. } = *solution;
        let mc = terms[0].max(terms[1]);
        Self { rank, theta, pairs: residual.pairs(), mc, terms, gap, converged }
    }
}

/// The fits over a grid, `psi` varying fastest.
pub struct Path {
    pub psi: Vec<f64>,
    pub rho: Vec<f64>,
    /// None where a search had no need of the fit.
    pub points: Vec<Option<Result<Point>>>,
    /// The mean held-out log-likelihood of a row, if cross-validated.
    pub held_out: Option<Vec<f64>>,
}

impl Path {
    /// The position of the best point. Only converged points compete, if there are any.
    pub fn best(&self) -> Result<usize> {
        let loss = |at: usize, point: &Point| {
            self.held_out.as_ref().map_or(point.mc, |scores| -scores[at])
        };
        let fitted = |at: usize| Some((at, self.points[at].as_ref()?.as_ref().ok()?));
        let mut candidates: Vec<_> = (0..self.points.len()).filter_map(fitted).collect();
        if candidates.is_empty() {
            let first_failure = self.points.iter().flatten().find_map(|point| point.clone().err());
            return Err(first_failure.unwrap_or(Error::NothingToSelect));
        }
        candidates.retain(|&(at, point)| loss(at, point).is_finite());
        if candidates.iter().any(|(_, point)| point.converged) {
            candidates.retain(|(_, point)| point.converged);
        }
        let least =
            candidates.iter().map(|&(at, point)| loss(at, point)).fold(f64::INFINITY, f64::min);
        // Once S is diagonal a larger rho changes nothing but rounding: take the first of the ties.
        let best =
            candidates.iter().find(|&&(at, point)| loss(at, point) <= least + TIE * least.abs());
        best.map(|&(at, _)| at).ok_or(Error::NothingToSelect)
    }
}
