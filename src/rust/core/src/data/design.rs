//! Known covariates: the mean of the rows is an intercept plus `Z A`, for covariates `Z`.

use faer::prelude::*;

use crate::data::combinations::orthonormal_columns;
use crate::data::Weighting;
use crate::dense::{dot, gram_schmidt, product, scale_rows, squared_row_norms, vectorised};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Numerical. A row that the covariates fit exactly counts as keeping this share of its variance.
const LEAST_KEPT: f64 = 1e-6;

/// Numerical. The rows of a column determine a direction of the design if they have this share of it.
const LEAST_SEEN: f64 = 1e-9;

/// The covariates of weighted rows. Any that those rows make collinear get no effect.
pub struct Design {
    /// Orthonormal columns that span the centred covariates, each row times the root of its weight.
    pub basis: Mat<f64>,
    roots: Vec<f64>,
    /// Takes coefficients on the basis to slopes on the covariates.
    to_slopes: Mat<f64>,
    /// For each row, the share of its variance that the covariates leave in its residual.
    pub kept: Vec<f64>,
    /// The degrees of freedom that they take: their number, if the weights are equal.
    pub spent: f64,
}

impl Design {
    pub fn new(
        engine: &Engine,
        covariates: MatRef<'_, f64>,
        weights: &[f64],
        given: Weighting<'_>,
    ) -> Result<Self> {
        let ((n, count), total) = (covariates.shape(), weights.iter().sum::<f64>());
        engine.afford_matrix(Need::Data, n, 4 * count)?;
        let roots: Vec<f64> = weights.iter().map(|w| w.sqrt()).collect();
        let weighted = scale_rows(covariates, &roots);
        let mut all = faer::concat![[ColRef::from_slice(&roots).as_mat(), weighted]];
        let dependent = orthonormal_columns(engine, all.as_mut())?;
        let terms: Vec<usize> = (0..count).filter(|k| !dependent.contains(&(k + 1))).collect();
        let basis = Mat::from_fn(n, terms.len(), |t, k| all[(t, terms[k] + 1)]);

        let along = product(engine, basis.transpose(), weighted.as_ref())?;
        let triangle = Mat::from_fn(terms.len(), terms.len(), |k, l| along[(k, terms[l])]);
        let mut inverse = Mat::identity(terms.len(), terms.len());
        triangle.solve_upper_triangular_in_place(inverse.as_mut());
        let mut to_slopes = Mat::zeros(count, terms.len());
        terms
            .iter()
            .zip(inverse.row_iter())
            .for_each(|(&k, row)| to_slopes.row_mut(k).copy_from(row));

        // The leverage of one observation, of which a counted row has several.
        let mut leverages = squared_row_norms(basis.as_ref());
        leverages.iter_mut().enumerate().for_each(|(t, h)| *h /= given.copies(t).max(1.0));
        let kept = |t: usize| {
            let centred = 1.0 - weights[t] / (given.copies(t).max(1.0) * total);
            (1.0 - leverages[t] / centred).max(LEAST_KEPT)
        };
        let (kept, spent) = ((0..n).map(kept).collect(), dot(weights, &leverages));
        Ok(Self { basis, roots, to_slopes, kept, spent })
    }

    pub fn rank(&self) -> usize {
        self.basis.ncols()
    }

    /// The slopes on the covariates for these `coefficients` on the basis.
    pub fn slopes(&self, coefficients: MatRef<'_, f64>) -> Mat<f64> {
        &self.to_slopes * coefficients
    }

    /// The coefficients of a column's observed `values` about a `center`, and the degrees of freedom
    /// that they take.
    pub fn regress(&self, values: &[f64], center: f64) -> (Col<f64>, f64) {
        let weighted = |(x, root): (&f64, &f64)| if x.is_nan() { 0.0 } else { root * (x - center) };
        let seen: Vec<f64> = values.iter().zip(&self.roots).map(weighted).collect();
        let along =
            Col::from_fn(self.rank(), |k| vectorised!(dot(self.basis.col_as_slice(k), &seen)));
        let missing: Vec<usize> = (0..values.len()).filter(|&t| values[t].is_nan()).collect();
        if missing.is_empty() {
            return (along, self.spent);
        }
        // With the intercept first, the products over all rows are the identity.
        let (size, length) = (self.rank() + 1, dot(&self.roots, &self.roots).sqrt());
        let absent = Mat::from_fn(size, missing.len(), |k, at| match k {
            0 => self.roots[missing[at]] / length,
            _ => self.basis[(missing[at], k - 1)],
        });
        let turn = gram_schmidt(
            Mat::<f64>::identity(size, size) - &absent * absent.transpose(),
            LEAST_SEEN,
        );
        let sums = Col::from_fn(size, |k| {
            if k == 0 {
                dot(&self.roots, &seen) / length
            } else {
                along[k - 1]
            }
        });
        let all = &turn * (turn.transpose() * sums);
        let share = turn.ncols().saturating_sub(1) as f64 / self.rank().max(1) as f64;
        (all.subrows(1, self.rank()).to_owned(), share * self.spent)
    }

    /// The coefficients of a complete column from its `stored` entries, the others being zero.
    pub fn regress_stored(&self, stored: impl Iterator<Item = (usize, f64)>) -> Col<f64> {
        let mut along = Col::zeros(self.rank());
        for (t, value) in stored {
            (0..self.rank()).for_each(|k| along[k] += self.basis[(t, k)] * self.roots[t] * value);
        }
        along
    }

    /// The autocorrelation that the regression gives to white noise, as it does within a batch of
    /// neighbouring rows.
    pub fn autocorrelation(&self, lag: usize) -> f64 {
        let n = self.basis.nrows();
        let lagged = |k: usize| {
            let column = self.basis.col_as_slice(k);
            dot(&column[lag..], &column[..n - lag])
        };
        -(0..self.rank()).map(lagged).sum::<f64>() / (n - self.rank()) as f64
    }
}

/// The mean of each row of a table: the `center`, plus its `covariates` times the `slopes`.
#[derive(Clone, Copy)]
pub struct Means<'a> {
    pub center: &'a [f64],
    pub effects: Option<[MatRef<'a, f64>; 2]>,
}

impl<'a> Means<'a> {
    /// The same in every row.
    pub fn constant(center: &'a [f64]) -> Self {
        Self { center, effects: None }
    }

    #[inline]
    pub(crate) fn at(&self, t: usize, j: usize) -> f64 {
        let effect = |[covariates, slopes]: [MatRef<'_, f64>; 2]| -> f64 {
            (0..slopes.nrows()).map(|k| covariates[(t, k)] * slopes[(k, j)]).sum()
        };
        self.center[j] + self.effects.map_or(0.0, effect)
    }
}
