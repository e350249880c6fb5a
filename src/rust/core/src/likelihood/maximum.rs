//! Maximum likelihood for `L` and the entries of `S`, from a covariance `C`.
//!
//! For a given `S`, the best `L` comes from the leading eigenpairs of `C` whitened by `S`. The
//! entries of `S` take steps of Fisher scoring on the likelihood that is left (Jöreskog 1967). With
//! `P` the inverse of `S` less its part along the factors, the step `D` makes `P D P` equal
//! `S^-1 (C - L - S) S^-1` on those entries. It is halved until the likelihood rises enough.
//!
//! A faint barrier, `-BARRIER log det(S)`, puts the maximum inside the positive definite matrices
//! even in a Heywood case, so that no step needs to know of a bound.

use faer::prelude::*;

use super::blocks::{Blocks, Set};
use crate::covariance::Covariance;
use crate::dense::{
    add_scaled, dot, largest, product, reciprocals, scale_rows, scattered_by, square_roots,
    squared_row_norms, update, Eigenpairs,
};
use crate::engine::{Engine, Stopping};
use crate::error::{Error, Need, Result};
use crate::model::Model;
use crate::noise::{floored_variances, LEAST_UNIQUENESS, USUAL_FLOOR};
use crate::sparse::Sparse;
use crate::spectrum::{Operator, Subspace};

/// Numerical. Steps of the eigensolver, with so many spare vectors, for each value of `S`.
const EIGEN_STEPS: usize = 2;
const SPARE_VECTORS: usize = 2;

/// Numerical. A Heywood case costs the deviance of a row about this much.
const BARRIER: f64 = 1e-6;

/// Numerical. A step takes at most this share off `S`, in any direction.
const MOST_FALL: f64 = 0.9;

/// Numerical. No residual variance is below this share of its variable's, to stay clear of rounding.
const LEAST_SHARE: f64 = 10.0 * LEAST_UNIQUENESS;

/// Numerical. A step is halved, at most so many times, until it gains this share of what its slope
/// promises. A full step gains half where the model holds.
const MAX_HALVINGS: usize = 12;
const SUFFICIENT_GAIN: f64 = 0.1;

/// Numerical. The rounding error of a deviance, as a share of the whitened variances' sum.
const ROUNDING: f64 = 1e-14;

/// Numerical. Conjugate gradients find a step to this share of its length, in at most so many
/// iterations. A rougher step only needs more to follow it. The ridge keeps it finite where the
/// model is not identified.
const STEP_ACCURACY: f64 = 0.02;
const MOST_ITERATIONS: usize = 20;
const RIDGE: f64 = 1e-3;

/// Numerical. A factor keeps this eigenvalue, so that the rank stays as it is.
const LEAST_SIGNAL: f64 = 1e-6;

/// Derived. `S`, the vectors of conjugate gradients, and the dense blocks of two values of `S`.
const BYTES_PER_ENTRY: f64 = 120.0;
const BYTES_PER_BLOCK_ENTRY: f64 = 88.0;

/// The likelihood of a covariance, as a function of the free entries of `S`.
pub struct Likelihood<'a> {
    engine: &'a Engine,
    covariance: &'a Covariance<'a>,
    /// What is taken from the covariance.
    offset: Sparse,
    sets: Vec<Set>,
    /// What that leaves of the covariance within each set.
    blocks: Vec<Mat<f64>>,
    /// Whether each entry of the pattern is free.
    is_free: Vec<bool>,
}

pub struct Maximum {
    pub model: Model,
    /// Of one row, less a constant.
    pub deviance: f64,
    /// The variance that the other variables leave of each.
    pub unexplained: Vec<f64>,
    /// The variables whose own part of that was raised to the usual floor: Heywood cases.
    pub heywood: Vec<usize>,
    /// False if the steps ran out, or none gained.
    pub converged: bool,
}

impl<'a> Likelihood<'a> {
    /// For `S` with the entries of `pattern`. A connected set of more than `largest_set` variables
    /// is cut into pieces, and the pairs between them are held at their values there.
    /// `correction` has the same entries, and is added to the covariance.
    pub fn new(
        engine: &'a Engine,
        covariance: &'a Covariance<'a>,
        pattern: &Sparse,
        mut correction: Sparse,
        largest_set: usize,
    ) -> Result<Self> {
        let mut correlations = pattern.clone();
        correlations.scale(&reciprocals(&square_roots(&pattern.diagonal())));
        let (sets, is_free) = Set::all(&correlations, largest_set);
        let dense: usize = sets.iter().map(|set| set.members.len().pow(2)).sum();
        let bytes = BYTES_PER_ENTRY * is_free.len() as f64 + BYTES_PER_BLOCK_ENTRY * dense as f64;
        engine.afford(Need::Residual, bytes)?;
        let within = correction.filtered(|at| is_free[at]);
        let block = |set: &Set| covariance.block(&set.members) + set.block(&within);
        let blocks = sets.iter().map(block).collect();
        for (at, value) in correction.values.iter_mut().enumerate() {
            *value = if is_free[at] { -*value } else { pattern.values[at] - *value };
        }
        Ok(Self { engine, covariance, offset: correction.pruned(), sets, blocks, is_free })
    }

    /// Whether any pair is held.
    pub fn holds_pairs(&self) -> bool {
        self.is_free.contains(&false)
    }

    /// A matrix with the pattern's entries, with zeros in place of those that are held.
    pub fn free_part(&self, mut matrix: Sparse) -> Sparse {
        for (value, &is_free) in matrix.values.iter_mut().zip(&self.is_free) {
            *value *= f64::from(is_free);
        }
        matrix
    }

    /// The number of variables in the largest set or piece.
    pub fn largest_set(&self) -> usize {
        self.sets.iter().map(|set| set.members.len()).max().unwrap_or(1)
    }

    /// From a `start` with the pattern's entries, until the root mean square of a step is below
    /// `stopping.tol` standard errors of one row.
    pub fn maximise(&self, start: &Model, stopping: Stopping) -> Result<Maximum> {
        let mut point = self.first_point(start)?;
        let goal = stopping.tol.powi(2) * point.residual.values.len() as f64;
        for _ in 0..stopping.max_iter {
            let slope = self.slope(&point)?;
            let step = point.scoring_step(self.engine, slope.clone())?;
            let promise = inner(&slope, &self.limited(&point, &step, 1.0)).abs();
            if promise <= goal && point.error <= stopping.tol {
                return Ok(self.maximum(point, start, true));
            }
            match self.search(&point, &slope, &step)? {
                Some(better) => point = better,
                None => break,
            }
        }
        Ok(self.maximum(point, start, false))
    }

    /// The variances of the `start`, and as much of its pairs as a step from those may take.
    fn first_point(&self, start: &Model) -> Result<Point<'_>> {
        let totals = self.covariance.diagonal();
        let variances = floored_variances(totals, &start.residual.diagonal());
        let sds = square_roots(&variances);
        let mut pairs = start.residual.filtered(|at| self.is_free[at]);
        pairs.scale(&reciprocals(&sds));
        pairs.update_diagonal(|_, _| 0.0);
        let mut room = pairs.zeros();
        room.update_diagonal(|_, _| MOST_FALL);
        let mut residual = self.within(&room, pairs);
        residual.update_diagonal(|_, _| 1.0);
        residual.scale(&sds);
        // Random vectors that follow the variables, so that their order does not matter.
        let shares: Vec<f64> = variances.iter().zip(totals).map(|(own, all)| own / all).collect();
        let spare = scale_rows(scattered_by(&shares, SPARE_VECTORS).as_ref(), &sds);
        self.at(residual, &faer::concat![[start.loadings, spare]], start.rank())
    }

    /// The first of the `step` and its halves that gains enough.
    fn search<'b>(
        &'b self,
        from: &Point<'b>,
        slope: &Sparse,
        step: &Sparse,
    ) -> Result<Option<Point<'b>>> {
        for halvings in 0..MAX_HALVINGS {
            let mut change = self.limited(from, step, 0.5_f64.powi(halvings as i32));
            let promise = inner(slope, &change).max(0.0);
            change.scale(&from.sds);
            add(&mut change, &from.residual, 1.0);
            let point = self.at(change, &from.directions, from.signals.len())?;
            if point.deviance <= from.deviance - SUFFICIENT_GAIN * promise + from.rounding {
                return Ok(Some(point));
            }
        }
        Ok(None)
    }

    /// This `share` of a `step`, and less of it where `S` would fall too far.
    fn limited(&self, from: &Point<'_>, step: &Sparse, share: f64) -> Sparse {
        let (mut room, mut step) = (from.residual.clone(), step.clone());
        room.update_diagonal(|j, own| own - LEAST_SHARE * self.covariance.diagonal()[j]);
        room.scale(&reciprocals(&from.sds));
        update(&mut room.values, |value| MOST_FALL * value);
        update(&mut step.values, |value| share * value);
        self.within(&room, step)
    }

    /// Halves each set's part of the `step` until that plus the `room` is positive definite.
    fn within(&self, room: &Sparse, mut step: Sparse) -> Sparse {
        step.update_diagonal(|j, change| change.max(-MOST_FALL * room.get(j, j)));
        for set in &self.sets {
            let (own_room, own) = (set.block(room), set.block(&step));
            let fits = |share: &f64| (&own_room + &own * *share).llt(faer::Side::Lower).is_ok();
            let share = (0..MAX_HALVINGS).map(|k| 0.5_f64.powi(k as i32)).find(fits);
            for at in set.positions() {
                step.values[at] *= share.unwrap_or(0.0);
            }
        }
        step
    }

    /// The best `L` of this `rank` for the `residual`, which is sought near the `directions`.
    fn at(&self, residual: Sparse, directions: &Mat<f64>, rank: usize) -> Result<Point<'_>> {
        let (sds, p) = (square_roots(&residual.diagonal()), residual.dim());
        let (weights, mut standard) = (reciprocals(&sds), residual.clone());
        standard.scale(&weights);
        let correlations = Blocks::of(&self.sets, &standard);
        let root = correlations.root().ok_or(Error::Internal("a step left S indefinite".into()))?;
        let whitener = root.inverse();
        let precision = whitener.map(|block| block.transpose() * block);
        let transposed = whitener.map(|block| block.transpose().to_owned());
        let white = Whitened { likelihood: self, weights, whitener, transposed };
        let (found, error) = white.eigenpairs(directions, rank)?;

        let mut sample = residual.zeros();
        sample.update_diagonal(|j, _| self.covariance.diagonal()[j] / (sds[j] * sds[j]));
        let sample = precision.sandwich_by(sample, |k, block| {
            let weights: Vec<f64> =
                self.sets[k].members.iter().map(|&j| white.weights[j]).collect();
            let image = &self.blocks[k] * scale_rows(block.as_ref(), &weights);
            scale_rows(image.as_ref(), &weights)
        });
        // The trace of `S^-1 C` is that of `S` times `S^-1 C S^-1`.
        let trace = inner(&standard, &sample);
        let volume: f64 =
            root.diagonal(p).iter().zip(&sds).map(|(r, sd)| 2.0 * (r * sd).ln()).sum();
        let values = &found.values[..rank];
        let signals: Vec<f64> =
            values.iter().map(|value| (value - 1.0).max(LEAST_SIGNAL)).collect();
        let gain = |(value, signal): (&f64, &f64)| value * signal / (1.0 + signal) - signal.ln_1p();
        let gain: f64 = values.iter().zip(&signals).map(gain).sum();
        Ok(Point {
            deviance: (1.0 - BARRIER) * volume + trace - gain,
            rounding: ROUNDING * trace * largest(&precision.diagonal(p)),
            basis: white.transposed.times(found.vectors.subcols(0, rank).to_owned()),
            directions: scale_rows(root.times(found.vectors).as_ref(), &sds),
            residual,
            sds,
            standard,
            correlations,
            precision,
            sample,
            signals,
            error,
        })
    }

    /// The rate at which the deviance falls with each entry of `S`.
    fn slope(&self, point: &Point<'_>) -> Result<Sparse> {
        let mut slope = point.sample.clone();
        add(&mut slope, &point.precision.sandwich(&point.standard), BARRIER - 1.0);
        slope.add_outer(self.engine, point.along(|signal| signal).as_ref(), -1.0)?;
        Ok(slope)
    }

    fn maximum(&self, point: Point<'_>, start: &Model, converged: bool) -> Maximum {
        let mut residual = start.residual.clone();
        let free = residual.values.iter_mut().zip(&self.is_free).filter(|(_, &is_free)| is_free);
        for ((value, _), found) in free.zip(&point.residual.values) {
            *value = *found;
        }
        let (own_shares, precisions) = (point.own_shares(), point.precision.diagonal(start.dim()));
        let unexplained = |j: usize| point.sds[j].powi(2) / (own_shares[j] * precisions[j]);
        let unexplained: Vec<f64> = (0..start.dim()).map(unexplained).collect();
        let lacking = |j: usize| (USUAL_FLOOR - own_shares[j]).max(0.0);
        residual.update_diagonal(|j, own| own + lacking(j) * unexplained[j]);
        let heywood = (0..start.dim()).filter(|&j| lacking(j) > 0.0).collect();
        let vectors = point.directions.subcols(0, start.rank()).to_owned();
        let loadings = Eigenpairs { values: point.signals, vectors }.loadings(0.0);
        let model = Model { loadings, residual };
        Maximum { model, deviance: point.deviance, unexplained, heywood, converged }
    }
}

/// One value of `S`, with the best `L` for it. But for the first three, its parts are those of the
/// variables divided by their residual standard deviations.
struct Point<'a> {
    residual: Sparse,
    sds: Vec<f64>,
    /// Those of the loadings, and some spare ones.
    directions: Mat<f64>,
    /// `S`, on its entries and in blocks; `S^-1`; and `S^-1 C S^-1`.
    standard: Sparse,
    correlations: Blocks<'a>,
    precision: Blocks<'a>,
    sample: Sparse,
    /// The eigenvalues of `S^-1 L`, and its eigenvectors `A`, with `A' S A = I`.
    signals: Vec<f64>,
    basis: Mat<f64>,
    /// A bound on what their error adds to an entry of `L`.
    error: f64,
    /// With the barrier, and its rounding error.
    deviance: f64,
    rounding: f64,
}

impl Point<'_> {
    /// A root of `A diag(weight(signals)) A'`.
    fn along(&self, weight: fn(f64) -> f64) -> Mat<f64> {
        let values = self.signals.iter().copied().map(weight).collect();
        Eigenpairs { values, vectors: self.basis.clone() }.loadings(0.0)
    }

    /// The diagonal of the inverse of `L + S`, over that of `S`.
    fn own_shares(&self) -> Vec<f64> {
        let common = squared_row_norms(self.along(|signal| signal / (1.0 + signal)).as_ref());
        let share = |(common, all): (&f64, f64)| (1.0 - common / all).max(LEAST_UNIQUENESS);
        common.iter().zip(self.precision.diagonal(common.len())).map(share).collect()
    }

    /// The `D` for which `P D P` is the `slope` on its entries, by conjugate gradients.
    fn scoring_step(&self, engine: &Engine, mut slope: Sparse) -> Result<Sparse> {
        // The information on a variance is the square of its own share, plus the barrier's.
        let mut sizes = self.own_shares();
        update(&mut sizes, |share| (share * share + BARRIER).sqrt());
        let (basis, scales) = (self.basis.as_ref(), reciprocals(&square_roots(&sizes)));
        let scaled = |mut matrix: Sparse, scales: &[f64]| {
            matrix.scale(scales);
            matrix
        };
        let preconditioned = |slope: &Sparse| {
            scaled(self.correlations.sandwich(&scaled(slope.clone(), &scales)), &scales)
        };
        // P D P = S^-1 D S^-1 - A Y' - Y A', and the last two are a difference of squares.
        let image = |step: &Sparse| -> Result<Sparse> {
            let along = step.times(engine, basis)?;
            let within = product(engine, basis.transpose(), along.as_ref())?;
            let other = self.precision.times(along) - basis * within * 0.5;
            let mut image = self.precision.sandwich(step);
            update(&mut image.values, |value| (1.0 + BARRIER) * value);
            add(&mut image, &scaled(step.clone(), &sizes), RIDGE);
            image.add_outer(engine, (basis + &other).as_ref(), -0.5)?;
            image.add_outer(engine, (basis - &other).as_ref(), 0.5)?;
            Ok(image)
        };
        // The step is found at unit length, or its square would be lost beside that of the basis.
        let length = inner(&slope, &slope).sqrt().max(f64::MIN_POSITIVE);
        update(&mut slope.values, |value| value / length);
        let (mut step, mut direction) = (slope.zeros(), preconditioned(&slope));
        let mut size = inner(&slope, &direction);
        let goal = STEP_ACCURACY * STEP_ACCURACY * size;
        for _ in 0..MOST_ITERATIONS {
            let moved = image(&direction)?;
            let curvature = inner(&direction, &moved);
            if size <= goal || curvature <= 0.0 {
                break;
            }
            add(&mut step, &direction, length * size / curvature);
            add(&mut slope, &moved, -size / curvature);
            let mut next = preconditioned(&slope);
            let before = std::mem::replace(&mut size, inner(&slope, &next));
            add(&mut next, &direction, size / before);
            direction = next;
        }
        Ok(step)
    }
}

/// The covariance of the variables once each is multiplied by its weight, and all by the `whitener`.
struct Whitened<'a> {
    likelihood: &'a Likelihood<'a>,
    weights: Vec<f64>,
    whitener: Blocks<'a>,
    transposed: Blocks<'a>,
}

impl Whitened<'_> {
    /// Some more than `rank` eigenpairs, from `directions` that are not yet whitened. Also a bound
    /// on what their error adds to an entry of `L`.
    fn eigenpairs(&self, directions: &Mat<f64>, rank: usize) -> Result<(Eigenpairs, f64)> {
        let engine = self.likelihood.engine;
        let start = self.whitener.times(scale_rows(directions.as_ref(), &self.weights));
        let mut subspace = Subspace::new(engine, self, start.as_ref(), rank + SPARE_VECTORS)?;
        let mut error = f64::INFINITY;
        for _ in 0..EIGEN_STEPS {
            if error > 0.0 {
                error = largest(&subspace.improve(engine, self, None)?[..rank]);
            }
        }
        let found = subspace.pairs().first(subspace.width().min(rank + SPARE_VECTORS));
        Ok((found, error / self.dim() as f64))
    }
}

impl Operator for Whitened<'_> {
    fn dim(&self) -> usize {
        self.weights.len()
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        let Likelihood { covariance, offset, .. } = self.likelihood;
        let plain = scale_rows(self.transposed.times(vectors.to_owned()).as_ref(), &self.weights);
        let mut image = covariance.times(engine, plain.as_ref())?;
        offset.multiply_add(engine, image.as_mut(), plain.as_ref(), -1.0)?;
        out.copy_from(self.whitener.times(scale_rows(image.as_ref(), &self.weights)));
        Ok(())
    }
}

/// `sum += times * other`, for two matrices with the same entries.
fn add(sum: &mut Sparse, other: &Sparse, times: f64) {
    add_scaled(&mut sum.values, &other.values, times);
}

/// The sum of the entrywise products of two such matrices.
fn inner(a: &Sparse, b: &Sparse) -> f64 {
    let upper = dot(&a.values, &b.values);
    2.0 * upper - dot(&a.diagonal(), &b.diagonal())
}
