//! The top of a spectrum, by the Lanczos process from a fresh start.
//!
//! faer's Krylov solver picks eigenvalues by magnitude, cannot be interrupted, and does not
//! show the polynomial on which the certificate rests.

use faer::prelude::*;

use super::Operator;
use crate::dense::{product, project_out, scattered, update, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Numerical. The chance, over start vectors, that [`search_above`] overlooks an eigenvalue.
const MISS_CHANCE: f64 = 1e-6;

/// Numerical. A bound on the work, far above what is usually needed.
const MAX_STEPS: usize = 600;

/// Numerical. The Ritz values are computed after this many steps, or a sixth of those so far.
const LOOK_EVERY: usize = 8;

/// Numerical. A new vector below this share of the operator's norm is rounding error.
const ROUNDING: f64 = 1e-14;

/// Numerical. The basis grows by this many vectors at once.
const GROWTH: usize = 32;

pub enum Verdict {
    /// No eigenvalue is above the level.
    Below,
    /// A unit vector whose Rayleigh quotient reaches the level.
    Above(Mat<f64>),
    /// The steps ran out.
    Undecided,
}

/// Looks for an eigenvalue above `level`, orthogonal to the columns of `known`.
///
/// The Lanczos polynomials satisfy `|q(A) v| = 1` and increase beyond their roots.
/// An eigenvalue above `level` therefore has a weight of at most `1 / q(level)` in
/// the start `v`, which a random start makes unlikely once `q(level)` is large.
/// If `q(level)` changes sign, a Ritz value has passed the level.
pub fn search_above(
    engine: &Engine,
    operator: &impl Operator,
    known: MatRef<'_, f64>,
    level: f64,
) -> Result<Verdict> {
    if known.ncols() == operator.dim() {
        return Ok(Verdict::Below);
    }
    let enough = (operator.dim() as f64).sqrt() / MISS_CHANCE;
    let mut process = Lanczos::new(engine, known, level.to_bits())?;
    let (mut previous, mut current, mut last_beta) = (0.0, 1.0, 0.0);
    for _ in 0..MAX_STEPS {
        let (alpha, beta) = process.step(engine, operator)?;
        let scaled = (level - alpha) * current - last_beta * previous;
        if scaled <= 0.0 {
            let (_, _, direction) = process.top(engine)?;
            return Ok(Verdict::Above(direction));
        }
        if scaled >= enough * beta {
            return Ok(Verdict::Below);
        }
        previous = current;
        current = scaled / beta;
        last_beta = beta;
    }
    Ok(Verdict::Undecided)
}

/// The largest eigenvalue, or an estimate from above if the steps run out, which errs on the safe
/// side for a duality gap and for a repair. The residual of its vector is within `tolerance` of the norm.
pub fn largest_eigenvalue(
    engine: &Engine,
    operator: &impl Operator,
    tolerance: f64,
) -> Result<f64> {
    let mut process = Lanczos::new(engine, Mat::zeros(operator.dim(), 0).as_ref(), 1)?;
    let mut from_above = f64::INFINITY;
    while process.alphas.len() < MAX_STEPS {
        for _ in 0..(process.alphas.len() / 6).max(LOOK_EVERY) {
            let (_, beta) = process.step(engine, operator)?;
            if beta == 0.0 {
                break;
            }
        }
        let (value, residual, _) = process.top(engine)?;
        // The error of a Ritz value is of the order of its squared residual.
        if residual <= tolerance * process.size {
            return Ok(value);
        }
        from_above = value + residual;
    }
    Ok(from_above)
}

struct Lanczos {
    /// The known vectors, then the Lanczos vectors.
    basis: Mat<f64>,
    known: usize,
    alphas: Vec<f64>,
    betas: Vec<f64>,
    /// The largest coefficient so far, as a measure of the operator's norm.
    size: f64,
}

impl Lanczos {
    fn new(engine: &Engine, known: MatRef<'_, f64>, seed: u64) -> Result<Self> {
        let (basis, alphas, betas) = (known.to_owned(), Vec::new(), Vec::new());
        let mut process = Self { basis, known: known.ncols(), alphas, betas, size: 0.0 };
        process.extend(engine, scattered(known.nrows(), 1, seed))?;
        Ok(process)
    }

    /// Adds the new part of `vector` to the basis and returns its norm, zero if there is none.
    fn extend(&mut self, engine: &Engine, mut vector: Mat<f64>) -> Result<f64> {
        let (dim, width) = self.basis.shape();
        for _ in 0..2 {
            project_out(engine, self.basis.as_ref(), vector.as_mut())?;
        }
        let norm = vector.norm_l2();
        if width == dim || norm <= ROUNDING * self.size {
            return Ok(0.0);
        }
        if (width - self.known) % GROWTH == 0 {
            engine.afford_matrix(Need::Eigenvectors, dim, width + GROWTH)?;
            self.basis.reserve(dim, width + GROWTH);
        }
        update(vector.col_as_slice_mut(0), |x| x / norm);
        self.basis.push_col(vector.col(0));
        Ok(norm)
    }

    /// The next diagonal and off-diagonal coefficients. The latter is zero at the end.
    fn step(&mut self, engine: &Engine, operator: &impl Operator) -> Result<(f64, f64)> {
        let last = self.basis.subcols(self.basis.ncols() - 1, 1);
        let image = operator.times(engine, last)?;
        let alpha = last.col(0).transpose() * image.col(0);
        self.size = self.size.max(alpha.abs());
        let beta = self.extend(engine, image)?;
        self.size = self.size.max(beta);
        self.alphas.push(alpha);
        self.betas.push(beta);
        Ok((alpha, beta))
    }

    /// The largest Ritz value, the norm of its residual, and its vector.
    fn top(&self, engine: &Engine) -> Result<(f64, f64, Mat<f64>)> {
        let steps = self.alphas.len();
        let tridiagonal = Mat::from_fn(steps, steps, |i, j| match i.abs_diff(j) {
            0 => self.alphas[i],
            1 => self.betas[i.min(j)],
            _ => 0.0,
        });
        let ritz = Eigenpairs::of(engine, tridiagonal, 1)?;
        let residual = self.betas[steps - 1] * ritz.vectors[(steps - 1, 0)].abs();
        let direction =
            product(engine, self.basis.subcols(self.known, steps), ritz.vectors.as_ref())?;
        Ok((ritz.values[0], residual, direction))
    }
}
