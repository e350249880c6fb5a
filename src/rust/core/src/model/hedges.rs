//! Variables that others nearly replicate: a fund and its basket, or two classes of one share.
//!
//! Shrinkage, which helps everywhere else, gives the difference several times its true variance.
//! So such a variable is modelled as its regression on the others, `x_j = b' x + e`. Its loadings
//! are `b' B` and its row of `S` is `S b`, which keeps the model low rank plus sparse and definite.

use faer::prelude::*;
use faer::Side;
use rayon::prelude::*;

use super::Model;
use crate::data::Sample;
use crate::dense::{principal_axes, select_rows, squared_row_norms};
use crate::engine::Engine;
use crate::error::Result;
use crate::noise::{LEAST_UNIQUENESS, ROWS_PER_FACTOR};
use crate::sparse::Sparse;
use crate::tuned::hedges::{BLUR, SUSPECT_SHARE};

/// Numerical. The most variables that are looked at, the most precise first, and the most
/// regressors for each. They bound the cost and the entries added to `S`.
const MOST_SUSPECTS: usize = 100;
const MOST_REGRESSORS: usize = 128;

/// Numerical. An exact copy keeps this share of its regressors' residual variance as its own noise,
/// so that `S` can be factorised.
const LEAST_NOISE: f64 = 1e-7;

/// One variable as a combination of others, plus noise.
struct Hedge {
    variable: usize,
    /// Ascending, with their coefficients.
    regressors: Vec<(usize, f64)>,
    noise: f64,
}

impl Model {
    /// Replaces each variable whose hedge the model blurs by its regression in `sample`, which has
    /// the model's units. Returns those variables.
    pub(crate) fn sharpen_hedges(
        &mut self,
        engine: &Engine,
        sample: &Sample<'_>,
    ) -> Result<Vec<usize>> {
        let totals = self.variances();
        let suspects = self.suspects(&totals);
        // A variable is never a regressor for a less precise one, so no hedge depends on itself.
        let hedge =
            |(k, &j): (usize, &usize)| self.hedge(engine, sample, &totals, j, &suspects[..k]);
        let found: Vec<_> = suspects.par_iter().enumerate().map(hedge).collect::<Result<_>>()?;
        let mut hedged = Vec::new();
        for hedge in found.into_iter().flatten().rev() {
            self.substitute(engine, &hedge)?;
            hedged.push(hedge.variable);
        }
        if !hedged.is_empty() {
            self.loadings = principal_axes(engine, self.loadings.as_ref())?;
        }
        hedged.sort_unstable();
        Ok(hedged)
    }

    pub(crate) fn variances(&self) -> Vec<f64> {
        let common = squared_row_norms(self.loadings.as_ref());
        common.iter().zip(self.residual.diagonal()).map(|(common, own)| common + own).collect()
    }

    /// Those of which the factors and their closest partner in `S` leave little, the least first.
    fn suspects(&self, totals: &[f64]) -> Vec<usize> {
        let own = self.residual.diagonal();
        let mut left = own.clone();
        for j in 0..self.dim() {
            for (i, value) in self.residual.above(j) {
                left[i] = left[i].min(own[i] - value * value / own[j]);
                left[j] = left[j].min(own[j] - value * value / own[i]);
            }
        }
        let (share, most) = (|j: usize| left[j] / totals[j], SUSPECT_SHARE.get());
        let mut suspects: Vec<usize> = (0..self.dim()).filter(|&j| share(j) < most).collect();
        suspects.sort_by(|&i, &j| share(i).total_cmp(&share(j)));
        suspects.truncate(MOST_SUSPECTS);
        suspects
    }

    /// The best regression of `j` on the variables most correlated with it, if the model blurs it.
    fn hedge(
        &self,
        engine: &Engine,
        sample: &Sample<'_>,
        totals: &[f64],
        j: usize,
        barred: &[usize],
    ) -> Result<Option<Hedge>> {
        let covariances = self.times(engine, self.portfolio(&[(j, 1.0)]).as_ref())?;
        let closeness = |i: usize| covariances[(i, 0)].powi(2) / totals[i];
        let mut others: Vec<usize> =
            (0..self.dim()).filter(|i| *i != j && !barred.contains(i)).collect();
        others.sort_by(|&a, &b| closeness(b).total_cmp(&closeness(a)));
        others.truncate(MOST_REGRESSORS);
        let (columns, products, rows) = sample.complete_products(engine, j, &others)?;
        let Some((coefficients, share)) = best_regression(&products, rows) else { return Ok(None) };

        let mut regressors: Vec<(usize, f64)> =
            columns.into_iter().zip(coefficients.iter().copied()).collect();
        regressors.sort_by_key(|&(i, _)| i);
        let mut error = self.portfolio(&regressors);
        error[(j, 0)] = -1.0;
        let modelled: f64 = error.col(0).transpose() * self.times(engine, error.as_ref())?.col(0);
        let noise = share * products[(products.nrows() - 1, products.nrows() - 1)] / (rows - 1.0);
        let growth = out_of_sample(regressors.len(), rows);
        let blurred = modelled / totals[j] > BLUR.get() * share * growth;
        Ok(blurred.then_some(Hedge { variable: j, regressors, noise: noise * growth.sqrt() }))
    }

    fn portfolio(&self, weights: &[(usize, f64)]) -> Mat<f64> {
        let mut all = Mat::zeros(self.dim(), 1);
        weights.iter().for_each(|&(j, weight)| all[(j, 0)] = weight);
        all
    }

    fn substitute(&mut self, engine: &Engine, hedge: &Hedge) -> Result<()> {
        let (j, weights) = (hedge.variable, self.portfolio(&hedge.regressors));
        let (used, coefficients): (Vec<usize>, Vec<f64>) = hedge.regressors.iter().copied().unzip();
        let loadings =
            RowRef::from_slice(&coefficients) * select_rows(self.loadings.as_ref(), &used);
        self.loadings.row_mut(j).copy_from(loadings);

        let mut row = Mat::zeros(self.dim(), 1);
        self.residual.multiply_add(engine, row.as_mut(), weights.as_ref(), 1.0)?;
        let own = self.residual.diagonal();
        let gross: f64 = hedge.regressors.iter().map(|&(i, b)| b * b * own[i]).sum();
        row[(j, 0)] =
            weights.col(0).transpose() * row.col(0) + hedge.noise.max(LEAST_NOISE * gross);
        let mut residual = Sparse::with_capacity(self.residual.values.len() + self.dim());
        for k in 0..self.dim() {
            let mut entries: Vec<(usize, f64)> = match k == j {
                true => (0..=j).map(|i| (i, row[(i, 0)])).collect(),
                false => self.residual.column(k).filter(|&(i, _)| i != j).collect(),
            };
            if k > j {
                entries.insert(entries.partition_point(|&(i, _)| i < j), (j, row[(k, 0)]));
            }
            residual.push_column(entries.into_iter().filter(|&(i, value)| i == k || value != 0.0));
        }
        self.residual = residual;
        Ok(())
    }
}

/// How much larger a regression's squared error is on new rows than on its own.
fn out_of_sample(regressors: usize, rows: f64) -> f64 {
    (rows + regressors as f64) / (rows - 1.0 - regressors as f64)
}

/// Of the regressions of the last variable on the first few, the one that predicts best: its
/// coefficients, and the share of the variance that it leaves.
fn best_regression(products: &Mat<f64>, rows: f64) -> Option<(Col<f64>, f64)> {
    let last = products.nrows() - 1;
    let most = last.min((rows / ROWS_PER_FACTOR) as usize);
    let mut gram = products.get(..most, ..most).to_owned();
    (0..most).for_each(|k| gram[(k, k)] *= 1.0 + LEAST_UNIQUENESS);
    let root = gram.llt(Side::Lower).ok()?;
    let mut along = products.get(..most, last..).to_owned();
    root.L().solve_lower_triangular_in_place(along.as_mut());
    let shares = along.col(0).iter().scan(1.0, |left, part| {
        *left -= part * part / products[(last, last)];
        Some(f64::max(*left, 100.0 * LEAST_UNIQUENESS))
    });
    // Squared, to favour few regressors: a share class needs one.
    let error = |&(count, share): &(usize, f64)| share * out_of_sample(count, rows).powi(2);
    let (count, share) = (1..).zip(shares).min_by(|a, b| error(a).total_cmp(&error(b)))?;
    along.truncate(count, 1);
    root.L().get(..count, ..count).transpose().solve_upper_triangular_in_place(along.as_mut());
    Some((along.col(0).to_owned(), share))
}
