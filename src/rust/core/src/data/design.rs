//! Weighted least squares on known [covariates](super::covariates).
//!
//! The groups are absorbed by taking out their means, as panel estimators do. Every value here is
//! multiplied by the root of its row's weight.

use faer::prelude::*;

use crate::data::combinations::{orthonormal_columns, COLLINEAR};
use crate::data::{Covariates, Weighting};
use crate::dense::{
    add_scaled, columns_mut, dot, gram_schmidt, product, scale_rows, select_columns, square_roots,
    squared_row_norms, vectorised,
};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Numerical. A row that the covariates fit exactly counts as keeping this share of its variance.
pub const LEAST_KEPT: f64 = 1e-9;

/// Numerical. The rows of a column determine a direction of the design if they have this share of it.
const LEAST_SEEN: f64 = 1e-9;

/// The covariates of weighted rows. A term that those rows make collinear gets no effect.
pub struct Design {
    pub roots: Vec<f64>,
    /// The weight of one observation of each row, of which a counted row has several.
    units: Vec<f64>,
    groups: Vec<usize>,
    /// The weight of each group.
    totals: Vec<f64>,
    /// Orthonormal columns that span the terms within the groups.
    basis: Mat<f64>,
    /// Takes coefficients on the basis to slopes.
    to_slopes: Mat<f64>,
    /// For each row, the share of its variance about the mean that stays in its residual.
    pub kept: Vec<f64>,
    /// What the basis takes from the [`Self::freedom`].
    spent_on_terms: f64,
    /// `trace(M)` and `trace(M^2)`, for the matrix `M` of the residuals' weighted sum of squares.
    pub freedom: f64,
    pub squared_freedom: f64,
}

/// The regression of one column.
pub struct Regression {
    pub effects: Vec<f64>,
    /// Of its observed rows: `trace(M)`, and whether they determine as much as all rows do.
    pub freedom: f64,
    pub is_determined: bool,
}

impl Design {
    pub fn new(
        engine: &Engine,
        covariates: Covariates<'_>,
        weights: &[f64],
        given: Weighting<'_>,
    ) -> Result<Self> {
        let (n, count) = covariates.terms.shape();
        engine.afford_matrix(Need::Data, n + covariates.levels, 4 * count)?;
        let mut design = Self {
            roots: square_roots(weights),
            units: (0..n).map(|t| weights[t] / given.copies(t).max(1.0)).collect(),
            groups: covariates.groups.to_vec(),
            totals: vec![0.0; covariates.levels],
            basis: Mat::zeros(n, 0),
            to_slopes: Mat::zeros(count, 0),
            kept: Vec::new(),
            spent_on_terms: 0.0,
            freedom: 0.0,
            squared_freedom: 0.0,
        };
        design.totals = design.group_sums(|t| weights[t]);
        design.span_terms(engine, covariates.terms)?;
        design.count_freedom(engine, weights)?;
        Ok(design)
    }

    fn span_terms(&mut self, engine: &Engine, terms: MatRef<'_, f64>) -> Result<()> {
        let mut within = scale_rows(terms, &self.roots);
        for column in columns_mut(&mut within) {
            let square = dot(column, column);
            self.take_out_means(column, &self.totals);
            if dot(column, column) <= COLLINEAR * COLLINEAR * square {
                column.fill(0.0);
            }
        }
        let mut all = within.clone();
        let dependent = orthonormal_columns(engine, all.as_mut())?;
        let free: Vec<usize> = (0..terms.ncols()).filter(|k| !dependent.contains(k)).collect();
        self.basis = select_columns(all.as_ref(), &free);

        let along = product(engine, self.basis.transpose(), within.as_ref())?;
        let triangle = select_columns(along.as_ref(), &free);
        let mut inverse = Mat::identity(free.len(), free.len());
        triangle.solve_upper_triangular_in_place(inverse.as_mut());
        self.to_slopes = Mat::zeros(terms.ncols(), free.len());
        for (&k, row) in free.iter().zip(inverse.row_iter()) {
            self.to_slopes.row_mut(k).copy_from(row);
        }
        Ok(())
    }

    /// With `Q` an orthonormal basis of groups and terms, `h` the leverages and `U` the units,
    /// `trace(M^2)` is `sum(w u) - 2 sum(u^2 h) + |Q' U Q|^2`.
    fn count_freedom(&mut self, engine: &Engine, weights: &[f64]) -> Result<()> {
        let (units, total) = (&self.units, weights.iter().sum::<f64>());
        let mut leverages = squared_row_norms(self.basis.as_ref());
        self.spent_on_terms = dot(units, &leverages);
        for (t, h) in leverages.iter_mut().enumerate() {
            *h += share(weights[t], self.totals[self.groups[t]]);
        }
        let kept = |t: usize| {
            let own = share(units[t], weights[t]) * leverages[t];
            ((1.0 - own) / (1.0 - units[t] / total)).max(LEAST_KEPT)
        };
        self.kept = (0..weights.len()).map(kept).collect();
        self.freedom = total - dot(units, &leverages);

        let stretched = scale_rows(self.basis.as_ref(), units);
        let mut square =
            product(engine, self.basis.transpose(), stretched.as_ref())?.squared_norm_l2();
        let sums = self.group_sums(|t| weights[t] * units[t]);
        square += per_group(&sums, &self.totals).map(|mean| mean * mean).sum::<f64>();
        for column in stretched.col_iter() {
            let sums = self.group_sums(|t| self.roots[t] * column[t]);
            square +=
                2.0 * per_group(&sums, &self.totals).zip(&sums).map(|(a, b)| a * b).sum::<f64>();
        }
        let own = |t: usize| units[t] * (weights[t] - 2.0 * units[t] * leverages[t]);
        self.squared_freedom = square + (0..weights.len()).map(own).sum::<f64>();
        Ok(())
    }

    /// The number of dimensions that it takes from the rows, beyond that of their mean.
    pub fn rank(&self) -> usize {
        (self.basis.ncols() + count_positive(&self.totals)).saturating_sub(1)
    }

    fn group_sums(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.totals.len()];
        for (t, &group) in self.groups.iter().enumerate() {
            sums[group] += value(t);
        }
        sums
    }

    /// The weighted mean of each group's values that are not NaN, which have these `totals` of weight.
    fn means(&self, values: &[f64], totals: &[f64]) -> Vec<f64> {
        let sums =
            self.group_sums(|t| if values[t].is_nan() { 0.0 } else { self.roots[t] * values[t] });
        per_group(&sums, totals).collect()
    }

    /// Leaves zeros in place of NaN.
    fn take_out_means(&self, values: &mut [f64], totals: &[f64]) {
        let means = self.means(values, totals);
        for ((value, root), &group) in values.iter_mut().zip(&self.roots).zip(&self.groups) {
            *value = if value.is_nan() { 0.0 } else { *value - root * means[group] };
        }
    }

    /// Of the `values` that are not NaN. The offsets have a weighted mean of zero, and are zero for
    /// a group that has no value.
    pub fn regress(&self, covariates: Covariates<'_>, values: &[f64]) -> Regression {
        let seen = |t: usize| if values[t].is_nan() { 0.0 } else { self.roots[t] * self.roots[t] };
        let totals = self.group_sums(seen);
        let mut left = values.to_vec();
        self.take_out_means(&mut left, &totals);
        let mut along = Col::from_fn(self.basis.ncols(), |k| {
            vectorised!(dot(self.basis.col_as_slice(k), &left))
        });
        let mut rank = along.nrows();
        if values.iter().any(|value| value.is_nan()) {
            let turn = gram_schmidt(self.observed_products(values, &totals), LEAST_SEEN);
            along = &turn * (turn.transpose() * along);
            rank = turn.ncols();
        }
        let slopes = &self.to_slopes * along;
        let fitted = covariates.terms * &slopes;
        for (t, value) in left.iter_mut().enumerate() {
            *value = values[t] - self.roots[t] * fitted[t];
        }
        let mut offsets = self.means(&left, &totals);
        let overall = share(dot(&offsets, &totals), totals.iter().sum());
        for (offset, total) in offsets.iter_mut().zip(&totals) {
            *offset -= if *total > 0.0 { overall } else { 0.0 };
        }

        let on_groups: f64 =
            per_group(&self.group_sums(|t| seen(t) * self.units[t]), &totals).sum();
        let on_terms = self.spent_on_terms * share(rank as f64, self.basis.ncols() as f64);
        Regression {
            effects: slopes.iter().copied().chain(offsets).collect(),
            freedom: totals.iter().sum::<f64>() - on_groups - on_terms,
            is_determined: rank + count_positive(&totals) > self.rank(),
        }
    }

    /// Of the basis within the groups, on the rows that have `values`. On all rows they are the identity.
    fn observed_products(&self, values: &[f64], totals: &[f64]) -> Mat<f64> {
        let missing: Vec<usize> = (0..values.len()).filter(|&t| values[t].is_nan()).collect();
        let size = self.basis.ncols();
        let absent = Mat::from_fn(size, missing.len(), |k, at| self.basis[(missing[at], k)]);
        let mut shifts = Mat::zeros(size, totals.len());
        for (at, &t) in missing.iter().enumerate() {
            let weight = share(self.roots[t], totals[self.groups[t]].sqrt());
            add_scaled(shifts.col_as_slice_mut(self.groups[t]), absent.col_as_slice(at), weight);
        }
        Mat::<f64>::identity(size, size)
            - &absent * absent.transpose()
            - &shifts * shifts.transpose()
    }

    /// The autocorrelation that the regression gives to white noise, as it does within a batch of
    /// neighbouring rows. The overall mean is left out, as it is without covariates.
    pub fn autocorrelation(&self, lag: usize) -> f64 {
        let (n, total) = (self.roots.len(), self.totals.iter().sum::<f64>());
        let lagged = |k: usize| {
            let column = self.basis.col_as_slice(k);
            dot(&column[lag..], &column[..n - lag])
        };
        let grouped = |t: usize| {
            let (group, both) = (self.groups[t], self.roots[t] * self.roots[t - lag]);
            f64::from(group == self.groups[t - lag]) * share(both, self.totals[group])
                - both / total
        };
        let taken = (0..self.basis.ncols()).map(lagged).chain((lag..n).map(grouped));
        -taken.sum::<f64>() / n.saturating_sub(self.rank()).max(1) as f64
    }
}

/// Zero if there is no `whole`.
fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 {
        part / whole
    } else {
        0.0
    }
}

fn per_group<'a>(sums: &'a [f64], totals: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    sums.iter().zip(totals).map(|(&sum, &total)| share(sum, total))
}

fn count_positive(values: &[f64]) -> usize {
    values.iter().filter(|&&value| value > 0.0).count()
}
