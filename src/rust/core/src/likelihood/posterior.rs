//! The distribution of a row's factors given its observed cells `o`, under a diagonal residual `D`:
//!
//! ```text
//! V = (I + B_o' D_o^-1 B_o)^-1        its covariance
//! f = V B_o' D_o^-1 (x_o - means_o)   its mean
//! ```
//!
//! Unlike least squares on those cells, it stays bounded however few they are.

use faer::prelude::*;
use faer::Side;
use rayon::prelude::*;

use crate::data::{complement, DiagonalModel, Patterns};
use crate::dense::{
    add_scaled, column, gather, product, reciprocals, scale_rows, square_roots, vectorised,
};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};

/// Incomplete rows, each multiplied by the root of its weight.
#[derive(Clone)]
pub struct Rows {
    /// Zero where a value is missing.
    pub values: Mat<f64>,
    pub roots: Vec<f64>,
    /// The weights, less the part of each that covariates take.
    pub shares: Vec<f64>,
    pub patterns: Patterns,
}

pub struct Posterior {
    /// For each row `(f, 1)`, times the root of its weight.
    pub means: Mat<f64>,
    /// For each pattern, `V` times the shares of its rows.
    pub covariances: Vec<Mat<f64>>,
    /// For each pattern, the expected products of `(f, 1)` over its rows, as a packed triangle.
    moments: Vec<Vec<f64>>,
    total: Vec<f64>,
    /// What the factors and the means add to the deviance of the residuals' variances alone.
    pub deviance: f64,
}

/// What the rows of one pattern give.
struct Part {
    means: Mat<f64>,
    covariance: Mat<f64>,
    moments: Vec<f64>,
    deviance: f64,
}

impl Posterior {
    /// A column with an infinite variance in `model` says nothing about the factors.
    pub fn of(engine: &Engine, rows: &Rows, model: &DiagonalModel) -> Result<Self> {
        let (patterns, (p, rank)) = (&rows.patterns, model.loadings.shape());
        engine.afford_matrix(Need::Data, patterns.rows.len(), 2 * (rank + 2).pow(2))?;
        let scales = reciprocals(&square_roots(&model.variances));
        let means = ColRef::from_slice(&model.means).as_mat();
        let white = scale_rows(faer::concat![[model.loadings, means]].as_ref(), &scales);
        let along =
            product(engine, rows.values.as_ref(), scale_rows(white.as_ref(), &scales).as_ref())?;
        let white = white.transpose().to_owned();
        let complete = product(engine, white.as_ref(), white.transpose())?;
        let part = |buffer: &mut Mat<f64>, g: usize| {
            engine.check()?;
            let missing = &patterns.missing[g];
            let mut products = |columns: &[u32]| {
                let picked = gather(white.as_ref(), columns, buffer);
                picked * picked.transpose()
            };
            let information = match 2 * missing.len() <= p {
                true => &complete - products(missing),
                false => products(&complement(missing, p).map(|j| j as u32).collect::<Vec<_>>()),
            };
            Part::of(information, along.as_ref(), &patterns.rows[g], rows)
        };
        let buffer = || Mat::zeros(rank + 1, p / 2 + 1);
        let parts: Vec<Part> = (0..patterns.rows.len())
            .into_par_iter()
            .map_init(buffer, part)
            .collect::<Result<_>>()?;

        let (mut means, mut total) = (along, vec![0.0; (rank + 1) * (rank + 2) / 2]);
        for (part, rows) in parts.iter().zip(&patterns.rows) {
            for (&t, f) in rows.iter().zip(part.means.col_iter()) {
                means.row_mut(t).copy_from(f.transpose());
            }
            add_scaled(&mut total, &part.moments, 1.0);
        }
        let deviance = parts.iter().map(|part| part.deviance).sum();
        let (covariances, moments) = parts.into_iter().map(|p| (p.covariance, p.moments)).unzip();
        Ok(Self { means, covariances, moments, total, deviance })
    }

    /// The same `model` for factors that have mean zero and unit covariance over the rows, whose
    /// sums of products have this `divisor`.
    pub fn absorbed(&self, mut model: DiagonalModel, divisor: f64) -> Result<DiagonalModel> {
        let (products, rank) = (self.products_without(&[]), model.loadings.ncols());
        let sums = products.get(..rank, rank);
        let shift = sums / products[(rank, rank)];
        let covariance = (products.get(..rank, ..rank) - &shift * sums.transpose()) / divisor;
        let root = covariance.llt(Side::Lower).map_err(|_| Error::Collinear)?;
        let moved = &model.loadings * shift;
        add_scaled(&mut model.means, column(moved.as_mat(), 0), 1.0);
        Ok(DiagonalModel { loadings: &model.loadings * root.L(), ..model })
    }

    /// The expected products of `(f, 1)` over all rows but those of the `lacking` patterns.
    pub fn products_without(&self, lacking: &[u32]) -> Mat<f64> {
        let mut sum = self.total.clone();
        vectorised!(if 2 * lacking.len() <= self.moments.len() {
            for &g in lacking {
                add_scaled(&mut sum, &self.moments[g as usize], -1.0);
            }
        } else {
            sum.fill(0.0);
            for g in complement(lacking, self.moments.len()) {
                add_scaled(&mut sum, &self.moments[g], 1.0);
            }
        });
        let size = self.means.ncols();
        Mat::from_fn(size, size, |k, l| sum[k.max(l) * (k.max(l) + 1) / 2 + k.min(l)])
    }
}

impl Part {
    /// With `A = (B, means)`: `information` is `A_o' D_o^-1 A_o`, and `along` has `x_o' D_o^-1 A_o`.
    fn of(
        information: Mat<f64>,
        along: MatRef<'_, f64>,
        rows: &[usize],
        Rows { roots, shares, .. }: &Rows,
    ) -> Result<Self> {
        let rank = information.nrows() - 1;
        let mut covariance = information.get(..rank, ..rank).to_owned();
        for k in 0..rank {
            covariance[(k, k)] += 1.0;
        }
        let volume = invert(&mut covariance)?;
        let pull = |k: usize, t: usize| along[(t, k)] - roots[t] * information[(k, rank)];
        let mut means = Mat::zeros(rank + 1, rows.len());
        vectorised!(for (at, &t) in rows.iter().enumerate() {
            let f = means.col_as_slice_mut(at);
            for k in 0..rank {
                add_scaled(f, covariance.col_as_slice(k), pull(k, t));
            }
            f[rank] = roots[t];
        });

        let weight: f64 = rows.iter().map(|&t| shares[t]).sum();
        let explained = |(at, &t): (usize, &usize)| {
            (0..=rank).map(|k| means[(k, at)] * pull(k, t)).sum::<f64>()
                + roots[t] * along[(t, rank)]
        };
        let deviance = weight * volume - rows.iter().enumerate().map(explained).sum::<f64>();

        covariance *= Scale(weight);
        let mut moments = Vec::with_capacity((rank + 1) * (rank + 2) / 2);
        for l in 0..rank {
            moments.extend_from_slice(&covariance.col_as_slice(l)[..=l]);
        }
        moments.extend((0..=rank).map(|_| 0.0));
        vectorised!(for f in (0..rows.len()).map(|at| means.col_as_slice(at)) {
            for l in 0..rank + 1 {
                add_scaled(&mut moments[l * (l + 1) / 2..], &f[..=l], f[l]);
            }
        });
        Ok(Self { means, covariance, moments, deviance })
    }
}

/// Inverts a positive definite matrix by the sweep operator, and returns its log-determinant. For
/// thousands of matrices this small, faer's blocked routines take several times as long.
fn invert(matrix: &mut Mat<f64>) -> Result<f64> {
    /// Numerical. The numbers in a vector register.
    const LANES: usize = 4;
    // The upper triangle, each column in whole registers.
    let (size, mut volume) = (matrix.ncols(), 0.0);
    let height = size.div_ceil(LANES);
    let (mut upper, mut swept) = (vec![[0.0; LANES]; height * size], vec![[0.0; LANES]; height]);
    let at = |i: usize, j: usize| i.max(j) * height * LANES + i.min(j);
    for j in 0..size {
        upper.as_flattened_mut()[at(0, j)..=at(j, j)]
            .copy_from_slice(&matrix.col_as_slice(j)[..=j]);
    }
    vectorised!({
        for k in 0..size {
            for i in 0..size {
                swept.as_flattened_mut()[i] = upper.as_flattened()[at(i, k)];
            }
            let (column, scale) = (swept.as_flattened(), swept.as_flattened()[k].recip());
            for (j, own) in upper.chunks_exact_mut(height).enumerate() {
                let factor = column[j] * scale;
                for (own, other) in own[..=j / LANES].iter_mut().zip(&swept) {
                    *own = std::array::from_fn(|lane| own[lane] - factor * other[lane]);
                }
            }
            for (i, entry) in column[..size].iter().enumerate() {
                upper.as_flattened_mut()[at(i, k)] = entry * scale;
            }
            upper.as_flattened_mut()[at(k, k)] = -scale;
            volume -= scale.ln();
        }
    });
    for j in 0..size {
        for (i, entry) in matrix.col_as_slice_mut(j).iter_mut().enumerate() {
            *entry = -upper.as_flattened()[at(i, j)];
        }
    }
    Some(volume).filter(|volume| volume.is_finite()).ok_or(Error::Collinear)
}
