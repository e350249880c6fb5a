//! Rotations of the loadings, by gradient projection (Jennrich 2001, 2002) from several starts.
//!
//! A rotation is a matrix `T`. The rotated loadings are `A T`, and the factors then have the
//! correlations `(T' T)^-1`.

use faer::linalg::solvers::DenseSolveCore;
use faer::prelude::*;

use crate::dense::{
    inner, product, scale_rows, scattered, square_roots, squared_row_norms, update,
};
use crate::engine::Engine;
use crate::error::{Error, Result};

/// Numerical. A descent ends when its projected gradient is this small, on loadings of unit norm.
const TOLERANCE: f64 = 1e-11;
const MAX_STEPS: usize = 5000;

/// Numerical. Random starts guard against local optima: this many, or as many as this many
/// multiply-adds in each step allow.
const RANDOM_STARTS: usize = 10;
const STEP_BUDGET: usize = 1 << 22;

/// Numerical. A start replaces an earlier one only if it ends lower by more than rounding.
const TIE: f64 = 1e-9;

/// Conventional. Promax aims at the varimax loadings to this power, as `stats::promax()` does.
const PROMAX_POWER: i32 = 4;

#[derive(Clone, Copy)]
pub enum Criterion<'a> {
    /// With Kaiser's normalisation.
    Varimax,
    Promax,
    /// Direct quartimin.
    Oblimin,
    /// Least squares, over the entries that are not NaN. For an oblique rotation only the shape of
    /// each column counts: correlating the factors would otherwise serve to match its size.
    Target {
        target: MatRef<'a, f64>,
        oblique: bool,
    },
}

pub struct Rotation {
    pub matrix: Mat<f64>,
    pub converged: bool,
}

/// The best rotation of `loadings`, or with a `start` the optimum that is reached from there.
pub fn rotate(
    engine: &Engine,
    loadings: MatRef<'_, f64>,
    criterion: Criterion<'_>,
    start: Option<MatRef<'_, f64>>,
) -> Result<Rotation> {
    let size = loadings.norm_l2().max(f64::MIN_POSITIVE);
    let (unit, rank) = (loadings / size, loadings.ncols());
    let (loss, oblique, loadings) = match criterion {
        Criterion::Varimax => (Loss::Varimax, false, normalised_rows(unit.as_ref())),
        Criterion::Oblimin => (Loss::Quartimin, true, unit),
        Criterion::Target { target, oblique } => {
            (Loss::Distance { target: target / size, any_size: oblique }, oblique, unit)
        }
        Criterion::Promax => {
            let start = start.map(nearest_orthogonal).transpose()?;
            let varimax =
                rotate(engine, loadings, Criterion::Varimax, start.as_ref().map(Mat::as_ref))?;
            return Ok(Rotation { matrix: promax(unit.as_ref(), varimax.matrix), ..varimax });
        }
    };
    let search = Search { engine, loadings, loss, oblique };
    let starts = match start {
        Some(start) if oblique => vec![start.partial_piv_lu().inverse().transpose().to_owned()],
        Some(start) => vec![start.to_owned()],
        None => {
            let count = RANDOM_STARTS.min(STEP_BUDGET / (search.loadings.nrows() * rank * rank));
            let random =
                (0..count).map(|k| nearest_orthogonal(scattered(rank, rank, k as u64).as_ref()));
            [search.first_start()].into_iter().chain(random).collect::<Result<_>>()?
        }
    };
    let mut best: Option<(f64, Rotation)> = None;
    for (done, start) in starts.iter().enumerate() {
        engine.report("rotation", done, starts.len());
        let (value, rotation) = search.descend(start.clone())?;
        if best.as_ref().is_none_or(|(least, _)| value < least - TIE * least.abs().max(TIE)) {
            best = Some((value, rotation));
        }
    }
    Ok(best.expect("there is a start").1)
}

/// The orthogonal matrix nearest to a square one, or the nearest with orthonormal columns.
pub(crate) fn nearest_orthogonal(matrix: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let svd = matrix
        .thin_svd()
        .map_err(|_| Error::Internal("a decomposition did not converge".into()))?;
    Ok(svd.U() * svd.V().transpose())
}

fn normalised_rows(matrix: MatRef<'_, f64>) -> Mat<f64> {
    let (mut scales, p) = (squared_row_norms(matrix), matrix.nrows() as f64);
    update(&mut scales, |squared| if squared > 0.0 { (squared * p).sqrt().recip() } else { 0.0 });
    scale_rows(matrix, &scales)
}

/// The least-squares fit to a power of the `varimax` loadings, with factors of variance one.
fn promax(loadings: MatRef<'_, f64>, varimax: Mat<f64>) -> Mat<f64> {
    let rotated = loadings * &varimax;
    let powered =
        |i: usize, k: usize| rotated[(i, k)] * rotated[(i, k)].abs().powi(PROMAX_POWER - 1);
    let fitted = rotated.qr().solve_lstsq(Mat::from_fn(rotated.nrows(), rotated.ncols(), powered));
    let variances = squared_row_norms(fitted.partial_piv_lu().inverse().as_ref());
    varimax * scale_rows(fitted.transpose(), &square_roots(&variances)).transpose()
}

enum Loss {
    Varimax,
    Quartimin,
    Distance { target: Mat<f64>, any_size: bool },
}

impl Loss {
    /// Its value at these loadings, and its gradient. Fourth powers are scaled to the order of one.
    fn at(&self, rotated: &Mat<f64>) -> (f64, Mat<f64>) {
        let (p, rank) = rotated.shape();
        let times = |term: &dyn Fn(usize, usize, f64) -> f64| {
            let entry = |i: usize, k: usize| {
                p as f64 * rotated[(i, k)] * term(i, k, rotated[(i, k)].powi(2))
            };
            let gradient = Mat::from_fn(p, rank, entry);
            (0.25 * inner(gradient.as_ref(), rotated.as_ref()), gradient)
        };
        match self {
            Self::Varimax => {
                let means: Vec<f64> =
                    rotated.col_iter().map(|b| b.squared_norm_l2() / p as f64).collect();
                times(&|_, k, square| means[k] - square)
            }
            Self::Quartimin => {
                let sums = squared_row_norms(rotated.as_ref());
                times(&|i, _, square| sums[i] - square)
            }
            Self::Distance { target, any_size } => {
                let along = |other: &Mat<f64>, k: usize| -> f64 {
                    (0..p).map(|i| zero_if_free(target[(i, k)]) * zero_if_free(other[(i, k)])).sum()
                };
                let best_size = |k| along(rotated, k) / along(target, k).max(f64::MIN_POSITIVE);
                let sizes =
                    if *any_size { (0..rank).map(best_size).collect() } else { vec![1.0; rank] };
                let error = Mat::from_fn(p, rank, |i, k| {
                    zero_if_free(rotated[(i, k)] - sizes[k] * target[(i, k)])
                });
                (0.5 * error.squared_norm_l2(), error)
            }
        }
    }
}

fn zero_if_free(value: f64) -> f64 {
    if value.is_nan() {
        0.0
    } else {
        value
    }
}

/// The descent moves `U`, which is `T` itself if orthogonal, and else `T^-T`, with columns of length one.
struct Search<'a> {
    engine: &'a Engine,
    loadings: Mat<f64>,
    loss: Loss,
    oblique: bool,
}

impl Search<'_> {
    /// The orthogonal Procrustes rotation to a target, varimax for oblimin, and else no rotation.
    fn first_start(&self) -> Result<Mat<f64>> {
        let (p, rank) = self.loadings.shape();
        match &self.loss {
            Loss::Varimax => Ok(Mat::identity(rank, rank)),
            Loss::Quartimin => {
                Ok(rotate(self.engine, self.loadings.as_ref(), Criterion::Varimax, None)?.matrix)
            }
            Loss::Distance { target, .. } => {
                let known = Mat::from_fn(p, rank, |i, k| zero_if_free(target[(i, k)]));
                nearest_orthogonal((self.loadings.transpose() * known).as_ref())
            }
        }
    }

    /// `T`, the loss, and its gradient in `U` along the constraint.
    fn evaluate(&self, axes: &Mat<f64>) -> Result<(Mat<f64>, f64, Mat<f64>)> {
        let matrix = if self.oblique {
            axes.partial_piv_lu().inverse().transpose().to_owned()
        } else {
            axes.clone()
        };
        let (value, gradient) =
            self.loss.at(&product(self.engine, self.loadings.as_ref(), matrix.as_ref())?);
        let in_matrix = product(self.engine, self.loadings.transpose(), gradient.as_ref())?;
        let projected = if self.oblique {
            let gradient = -(&matrix * in_matrix.transpose() * &matrix);
            let along: Vec<f64> =
                (0..axes.ncols()).map(|k| axes.col(k).transpose() * gradient.col(k)).collect();
            gradient - scale_rows(axes.transpose(), &along).transpose()
        } else {
            0.5 * (&in_matrix - axes * in_matrix.transpose() * axes)
        };
        Ok((matrix, value, projected))
    }

    fn constrained(&self, axes: Mat<f64>) -> Result<Mat<f64>> {
        if !self.oblique {
            return nearest_orthogonal(axes.as_ref());
        }
        let scales: Vec<f64> = axes.col_iter().map(|axis| axis.norm_l2().recip()).collect();
        Ok(scale_rows(axes.transpose(), &scales).transpose().to_owned())
    }

    /// Steps of Barzilai and Borwein's length, halved until the loss falls.
    fn descend(&self, mut axes: Mat<f64>) -> Result<(f64, Rotation)> {
        let (mut matrix, mut value, mut gradient) = self.evaluate(&axes)?;
        let (mut length, mut steps) = (1.0, 0);
        // Near the optimum the loss changes by less than its rounding error.
        let rounding = 16.0 * f64::EPSILON * value.abs().max(1.0);
        while gradient.norm_l2() > TOLERANCE && steps < MAX_STEPS {
            steps += 1;
            let trial = self.constrained(&axes - length * &gradient)?;
            let next = self.evaluate(&trial)?;
            if next.1 <= value + rounding {
                let moved = &trial - &axes;
                let curvature = inner(moved.as_ref(), (&next.2 - &gradient).as_ref());
                length = if curvature > 0.0 {
                    moved.squared_norm_l2() / curvature
                } else {
                    2.0 * length
                };
                axes = trial;
                (matrix, value, gradient) = next;
            } else {
                length *= 0.5;
            }
        }
        Ok((value, Rotation { matrix, converged: gradient.norm_l2() <= TOLERANCE.sqrt() }))
    }
}
