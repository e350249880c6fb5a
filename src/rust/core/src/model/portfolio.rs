//! The minimum-variance portfolio within bounds.
//!
//! For a multiplier `m`, the weights minimise `w' Sigma w / 2 - m sum(w)` over the box.
//! Block pivoting (Júdice and Pires 1994) finds which bounds hold there, and Newton's
//! method moves `m` until the weights sum to one. Each step is one solve with the
//! model of the free assets, so the answer is exact and no general solver, which would
//! have to factorise `S` whole, is needed.

use faer::prelude::*;

use super::Model;
use crate::dense::product;
use crate::engine::Engine;
use crate::error::{Error, Result};

/// Numerical. Exchanges of whole blocks that may fail to help before single ones, which cannot cycle, take over.
const PATIENCE: usize = 5;
const MAX_MULTIPLIERS: usize = 200;
const TOLERANCE: f64 = 1e-11;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Lower,
    Free,
    Upper,
}

impl Model {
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
        if let Some(only) =
            [lower, upper].iter().find(|bound| (bound.iter().sum::<f64>() - 1.0).abs() <= TOLERANCE)
        {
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
            if excess.abs() <= TOLERANCE * gross || above - below <= f64::EPSILON * multiplier.abs()
            {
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
        let slack = TOLERANCE * (self.size + multiplier.abs());
        for _ in 0..1000 + 100 * self.places.len() {
            engine.check()?;
            let (weights, slope) = self.solve_free(engine, multiplier)?;
            let marginal = self.model.times(engine, weights.as_ref())?;
            let better =
                |j: usize| match (self.places[j], weights[(j, 0)], marginal[(j, 0)] - multiplier) {
                    (Place::Free, weight, _) if weight < self.lower[j] - TOLERANCE => {
                        Some((j, Place::Lower))
                    }
                    (Place::Free, weight, _) if weight > self.upper[j] + TOLERANCE => {
                        Some((j, Place::Upper))
                    }
                    (Place::Lower, _, gradient) if gradient < -slack => Some((j, Place::Free)),
                    (Place::Upper, _, gradient) if gradient > slack => Some((j, Place::Free)),
                    _ => None,
                };
            let mut moves: Vec<(usize, Place)> =
                (0..self.places.len()).filter_map(better).collect();
            match moves.len() {
                0 => return Ok((weights.col_as_slice(0).to_vec(), slope)),
                count if count < fewest => (fewest, patience) = (count, PATIENCE),
                _ if patience > 0 => patience -= 1,
                _ => moves.truncate(1),
            }
            moves.into_iter().for_each(|(j, place)| self.places[j] = place);
        }
        Err(Error::Internal("the bounds that hold were not found".into()))
    }

    /// The best weights with the present bounds holding, and that rate.
    fn solve_free(&self, engine: &Engine, multiplier: f64) -> Result<(Mat<f64>, f64)> {
        let mut weights = Mat::from_fn(self.places.len(), 1, |j, _| match self.places[j] {
            Place::Lower => self.lower[j],
            Place::Free => 0.0,
            Place::Upper => self.upper[j],
        });
        let free: Vec<usize> =
            (0..self.places.len()).filter(|&j| self.places[j] == Place::Free).collect();
        if free.is_empty() {
            return Ok((weights, 0.0));
        }
        let pull = self.model.times(engine, weights.as_ref())?;
        let rhs =
            Mat::from_fn(free.len(), 2, |at, k| if k == 0 { 1.0 } else { pull[(free[at], 0)] });
        let solved = self.model.select(&free).solve(engine, rhs.as_ref())?;
        for (at, &j) in free.iter().enumerate() {
            weights[(j, 0)] = multiplier * solved[(at, 0)] - solved[(at, 1)];
        }
        Ok((weights, solved.col(0).sum()))
    }
}
