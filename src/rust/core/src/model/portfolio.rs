//! The minimum-variance portfolio within bounds.
//!
//! For a multiplier `m`, the weights minimise `w' Sigma w / 2 - m sum(w)` over the box.
//! Block pivoting (Júdice and Pires 1994) finds which bounds hold there, or among nearly collinear
//! assets the active-set method, which always descends. Newton's
//! method moves `m` until the weights sum to one. Each step is one solve with the
//! model of the free assets, so the answer is exact and no general solver, which would
//! have to factorise `S` whole, is needed.

use faer::prelude::*;

use super::Model;
use crate::dense::{dot, product, update_with};
use crate::engine::Engine;
use crate::error::{Error, Result};

/// Numerical. Exchanges of whole blocks that may fail to help before single ones take over.
const PATIENCE: usize = 5;

/// Numerical. Bounds far above what either search takes, beyond which it fails. The exchanges have
/// so many, and so many more for each asset.
const MAX_MULTIPLIERS: usize = 200;
const MAX_EXCHANGES: [usize; 2] = [1000, 100];

/// Numerical. A weight or a sum of weights within this of its bound meets it.
const TOLERANCE: f64 = 1e-11;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Lower,
    Free,
    Upper,
}

impl Model {
    /// Each asset's correlation with the portfolio that has these `weights` on the others.
    pub(crate) fn correlations_with_others(
        &self,
        engine: &Engine,
        weights: &Mat<f64>,
    ) -> Result<Vec<f64>> {
        let (sums, weights) = (self.times(engine, weights.as_ref())?, weights.col_as_slice(0));
        let whole = dot(sums.col_as_slice(0), weights);
        let correlation = |(j, own): (usize, &f64)| {
            let (sum, w) = (sums[(j, 0)], weights[j]);
            (sum - w * own) / (own * (whole - 2.0 * w * sum + w * w * own)).abs().sqrt()
        };
        Ok(self.variances().iter().enumerate().map(correlation).collect())
    }

    /// `(L + S) vectors`.
    pub fn times(&self, engine: &Engine, vectors: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let exposures = product(engine, self.loadings.transpose(), vectors)?;
        let mut image = product(engine, self.loadings.as_ref(), exposures.as_ref())?;
        self.residual.multiply_add(engine, image.as_mut(), vectors, 1.0)?;
        Ok(image)
    }

    /// The weights of least variance that sum to one. Some must meet the bounds.
    pub fn min_variance(&self, engine: &Engine, lower: &[f64], upper: &[f64]) -> Result<Vec<f64>> {
        let free = self.solve(engine, Mat::ones(self.dim(), 1).as_ref())?;
        let size = free.sum().recip();
        let weights: Vec<f64> = free.col(0).iter().map(|weight| size * weight).collect();
        if (0..self.dim()).all(|j| lower[j] <= weights[j] && weights[j] <= upper[j]) {
            return Ok(weights);
        }
        let sums_to_one = |bound: &&[f64]| (bound.iter().sum::<f64>() - 1.0).abs() <= TOLERANCE;
        if let Some(only) = [lower, upper].into_iter().find(sums_to_one) {
            return Ok(only.to_vec());
        }
        let mut bounded =
            Bounded { model: self, lower, upper, places: vec![Place::Free; self.dim()], size };
        let (mut multiplier, mut below, mut above) = (size, f64::NEG_INFINITY, f64::INFINITY);
        for _ in 0..MAX_MULTIPLIERS {
            let (weights, slope) = bounded.minimise(engine, multiplier)?;
            let excess = weights.iter().sum::<f64>() - 1.0;
            let newton = multiplier - excess / slope;
            let gross: f64 = weights.iter().map(|weight| weight.abs()).sum();
            let bracket_closed = above - below <= f64::EPSILON * multiplier.abs();
            if excess.abs() <= TOLERANCE * gross || bracket_closed {
                return Ok((0..self.dim()).map(|j| weights[j].clamp(lower[j], upper[j])).collect());
            }
            *(if excess > 0.0 { &mut above } else { &mut below }) = multiplier;
            multiplier = match (below < newton && newton < above, (above - below).is_finite()) {
                (true, _) => newton,
                (false, true) => 0.5 * (below + above),
                (false, false) => multiplier - (size + multiplier.abs()).copysign(excess),
            };
        }
        Err(Error::Internal("the bounded weights did not converge".into()))
    }
}

struct Bounded<'a> {
    model: &'a Model,
    lower: &'a [f64],
    upper: &'a [f64],
    places: Vec<Place>,
    /// The variance without bounds, as the scale of a multiplier.
    size: f64,
}

impl Bounded<'_> {
    /// The best weights for `multiplier`, and the rate at which their sum grows with it.
    fn minimise(&mut self, engine: &Engine, multiplier: f64) -> Result<(Vec<f64>, f64)> {
        let (mut fewest, mut patience) = (usize::MAX, PATIENCE);
        // Each round lowers one of those two, so this ends.
        while patience > 0 {
            let (weights, slope) = self.solve_free(engine, multiplier)?;
            let leaving = self.leaving(&self.gradient(engine, &weights, multiplier)?, multiplier);
            let mut moves = self.crossings(&weights);
            moves.extend(leaving.into_iter().map(|j| (j, Place::Free)));
            if moves.is_empty() {
                return Ok((weights, slope));
            }
            patience = if moves.len() < fewest { PATIENCE } else { patience - 1 };
            fewest = fewest.min(moves.len());
            for (j, place) in moves {
                self.places[j] = place;
            }
        }
        self.descend(engine, multiplier)
    }

    /// The same by single exchanges, which stay within the bounds and lower the objective.
    fn descend(&mut self, engine: &Engine, multiplier: f64) -> Result<(Vec<f64>, f64)> {
        let (mut weights, _) = self.solve_free(engine, multiplier)?;
        for (j, place) in self.crossings(&weights) {
            self.places[j] = place;
            weights[j] = self.bound(j, place);
        }
        let mut lowest = f64::INFINITY;
        for _ in 0..MAX_EXCHANGES[0] + MAX_EXCHANGES[1] * self.places.len() {
            let (best, slope) = self.solve_free(engine, multiplier)?;
            let share = |(j, place)| (self.bound(j, place) - weights[j]) / (best[j] - weights[j]);
            let crossings = self.crossings(&best).into_iter().map(|at| (share(at), at));
            if let Some((share, (j, place))) = crossings.min_by(|a, b| a.0.total_cmp(&b.0)) {
                update_with(&mut weights, &best, |old, new| old + share * (new - old));
                self.places[j] = place;
                continue;
            }
            weights = best;
            let gradient = self.gradient(engine, &weights, multiplier)?;
            let objective = dot(&weights, &gradient) - multiplier * weights.iter().sum::<f64>();
            let by_gain = |&i: &usize, &j: &usize| gradient[i].abs().total_cmp(&gradient[j].abs());
            match self.leaving(&gradient, multiplier).into_iter().max_by(by_gain) {
                Some(j) if objective < lowest => self.places[j] = Place::Free,
                // Only rounding error can keep an exchange from gaining.
                _ => return Ok((weights, slope)),
            }
            lowest = objective;
        }
        Err(Error::Internal("the bounds that hold were not found".into()))
    }

    fn gradient(&self, engine: &Engine, weights: &[f64], multiplier: f64) -> Result<Vec<f64>> {
        let marginal = self.model.times(engine, ColRef::from_slice(weights).as_mat())?;
        Ok(marginal.col(0).iter().map(|risk| risk - multiplier).collect())
    }

    /// The assets whose `weights` are beyond a bound, and which that is.
    fn crossings(&self, weights: &[f64]) -> Vec<(usize, Place)> {
        let crossing = |(j, &weight): (usize, &f64)| match weight {
            _ if weight < self.lower[j] - TOLERANCE => Some((j, Place::Lower)),
            _ if weight > self.upper[j] + TOLERANCE => Some((j, Place::Upper)),
            _ => None,
        };
        weights.iter().enumerate().filter_map(crossing).collect()
    }

    /// The assets that would gain by leaving their bound.
    fn leaving(&self, gradient: &[f64], multiplier: f64) -> Vec<usize> {
        let slack = TOLERANCE * (self.size + multiplier.abs());
        let gains = |&j: &usize| match self.places[j] {
            Place::Lower => gradient[j] < -slack,
            Place::Free => false,
            Place::Upper => gradient[j] > slack,
        };
        (0..gradient.len()).filter(gains).collect()
    }

    /// The weight of asset `j` at a `place`; zero if it is free.
    fn bound(&self, j: usize, place: Place) -> f64 {
        match place {
            Place::Lower => self.lower[j],
            Place::Free => 0.0,
            Place::Upper => self.upper[j],
        }
    }

    /// The best weights with the present bounds holding, and that rate.
    fn solve_free(&self, engine: &Engine, multiplier: f64) -> Result<(Vec<f64>, f64)> {
        engine.check()?;
        let mut weights: Vec<f64> =
            self.places.iter().enumerate().map(|(j, &place)| self.bound(j, place)).collect();
        let free: Vec<usize> =
            (0..self.places.len()).filter(|&j| self.places[j] == Place::Free).collect();
        if free.is_empty() {
            return Ok((weights, 0.0));
        }
        let pull = self.gradient(engine, &weights, 0.0)?;
        let rhs = Mat::from_fn(free.len(), 2, |at, k| if k == 0 { 1.0 } else { pull[free[at]] });
        let solved = self.model.select(&free).solve(engine, rhs.as_ref())?;
        for (at, &j) in free.iter().enumerate() {
            weights[j] = multiplier * solved[(at, 0)] - solved[(at, 1)];
        }
        Ok((weights, solved.col(0).sum()))
    }
}
