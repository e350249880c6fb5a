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
use crate::dense::{principal_axes, select_rows};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::noise::{LEAST_UNIQUENESS, NEXT_TO_NOTHING, ROWS_PER_FACTOR};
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

/// The variables that may be hedged, the most precise first, and what [`Model::partners`] gives.
pub(crate) struct Suspects {
    variables: Vec<usize>,
    partners: Vec<(usize, f64)>,
}

impl Model {
    /// Replaces each of the `suspects` whose hedge the model blurs by its regression in `sample`,
    /// which has the model's units. Returns those variables.
    pub(crate) fn sharpen_hedges(
        &mut self,
        engine: &Engine,
        sample: &Sample<'_>,
        Suspects { variables: suspects, partners }: &Suspects,
    ) -> Result<Vec<usize>> {
        let totals = self.variances();
        // A variable is never a regressor for a less precise one, so no hedge depends on itself.
        let hedge = |(k, &j): (usize, &usize)| {
            self.hedge(engine, sample, &totals, (j, partners[j].0), &suspects[..k])
        };
        let found: Vec<_> = suspects.par_iter().enumerate().map(hedge).collect::<Result<_>>()?;
        let hedges: Vec<Hedge> = found.into_iter().flatten().rev().collect();
        hedges.iter().try_for_each(|hedge| self.substitute(engine, hedge))?;
        if !hedges.is_empty() {
            self.loadings = principal_axes(engine, self.loadings.as_ref())?;
        }
        let mut hedged: Vec<usize> = hedges.iter().map(|hedge| hedge.variable).collect();
        hedged.sort_unstable();
        Ok(hedged)
    }

    /// Those of the `hedged` variables that the others leave next to nothing of, as a fund's basket does.
    pub(crate) fn replicated(&self, engine: &Engine, hedged: &[usize]) -> Result<Vec<usize>> {
        let picks = Mat::from_fn(self.dim(), hedged.len(), |i, k| f64::from(i == hedged[k]));
        let (precisions, totals) = (self.solve(engine, picks.as_ref())?, self.variances());
        let is_close =
            |&(k, &j): &(usize, &usize)| precisions[(j, k)] * totals[j] > NEXT_TO_NOTHING.recip();
        Ok(hedged.iter().enumerate().filter(is_close).map(|(_, &j)| j).collect())
    }

    /// Each variable's closest other, and their squared correlation on the rows that they share. For
    /// a complete variable `S` names the candidates. Missing values can hide them from it.
    fn partners(&self, engine: &Engine, sample: &Sample<'_>) -> Result<Vec<(usize, f64)>> {
        let (own, p) = (self.residual.diagonal(), self.dim());
        let mut strongest = vec![(0, 0.0); p];
        let offer = |best: &mut [(usize, f64)], i: usize, j: usize, closeness: f64| {
            for (one, other) in [(i, j), (j, i)] {
                if closeness > best[one].1 {
                    best[one] = (other, closeness);
                }
            }
        };
        for j in 0..p {
            for (i, v) in self.residual.above(j) {
                offer(&mut strongest, i, j, v * v / (own[i] * own[j]));
            }
        }
        let candidates = (0..p).filter(|&j| strongest[j].1 > 0.0).map(|j| (strongest[j].0, j));
        let candidates: Vec<_> = candidates.chain(sample.closest_to_incomplete(engine)?).collect();
        let measure = |&(i, j): &(usize, usize)| -> Result<f64> {
            let (taken, sums, _) = sample.complete_products(engine, j, &[i])?;
            if taken.is_empty() {
                return Ok(0.0);
            }
            Ok(sums[(0, 1)].powi(2) / (sums[(0, 0)] * sums[(1, 1)]))
        };
        let found: Vec<f64> = candidates.par_iter().map(measure).collect::<Result<_>>()?;
        let mut partners: Vec<(usize, f64)> = (0..p).map(|j| (j, 0.0)).collect();
        for (&(i, j), squared) in candidates.iter().zip(found) {
            offer(&mut partners, i, j, squared);
        }
        Ok(partners)
    }

    /// Those of which the factors or their partner leave little. Partners are sought in the
    /// standardised `shocks`, as in a crash all the banks of a market look like twins.
    pub(crate) fn suspects(&self, engine: &Engine, shocks: &Sample<'_>) -> Result<Suspects> {
        let (totals, partners) = (self.variances(), self.partners(engine, shocks)?);
        let (own, most) = (self.residual.diagonal(), SUSPECT_SHARE.get());
        let share = |j: usize| (own[j] / totals[j]).min(1.0 - partners[j].1);
        let mut suspects: Vec<usize> = (0..self.dim()).filter(|&j| share(j) < most).collect();
        suspects.sort_by(|&i, &j| share(i).total_cmp(&share(j)));
        suspects.truncate(MOST_SUSPECTS);
        Ok(Suspects { variables: suspects, partners })
    }

    /// The best regression of `j` on the variables most correlated with it, if the model blurs it.
    fn hedge(
        &self,
        engine: &Engine,
        sample: &Sample<'_>,
        totals: &[f64],
        (j, partner): (usize, usize),
        barred: &[usize],
    ) -> Result<Option<Hedge>> {
        let covariances = self.times(engine, self.portfolio(&[(j, 1.0)]).as_ref())?;
        let explained = |i: usize| covariances[(i, 0)].powi(2) / totals[i];
        let closeness = |i: usize| if i == partner { f64::INFINITY } else { explained(i) };
        let mut others: Vec<usize> =
            (0..self.dim()).filter(|i| *i != j && !barred.contains(i)).collect();
        others.sort_by(|&a, &b| closeness(b).total_cmp(&closeness(a)));
        others.truncate(MOST_REGRESSORS);
        // A fund on a basket with the variable in it can spoil the whole regression, but not its twin's.
        match self.regression(engine, sample, totals, j, &others)? {
            None if others.len() > 1 => self.regression(engine, sample, totals, j, &others[..1]),
            found => Ok(found),
        }
    }

    /// That on the first few of these `others`.
    fn regression(
        &self,
        engine: &Engine,
        sample: &Sample<'_>,
        totals: &[f64],
        j: usize,
        others: &[usize],
    ) -> Result<Option<Hedge>> {
        let (columns, products, rows) = sample.complete_products(engine, j, others)?;
        let Some((coefficients, share)) = best_regression(&products, rows) else { return Ok(None) };

        let mut regressors: Vec<(usize, f64)> =
            columns.into_iter().zip(coefficients.iter().copied()).collect();
        regressors.sort_by_key(|&(i, _)| i);
        let mut error = self.portfolio(&regressors);
        // One stock as a fund less all the others would get the sum of their errors.
        let implied: f64 = error.col(0).transpose() * self.times(engine, error.as_ref())?.col(0);
        if implied > BLUR.get() * totals[j] {
            return Ok(None);
        }
        error[(j, 0)] = -1.0;
        let modelled: f64 = error.col(0).transpose() * self.times(engine, error.as_ref())?.col(0);
        let noise = share * products[(products.nrows() - 1, products.nrows() - 1)] / (rows - 1.0);
        let growth = out_of_sample(regressors.len(), rows);
        let blurred = modelled / totals[j] > BLUR.get() * share * growth;
        Ok(blurred.then_some(Hedge { variable: j, regressors, noise: noise * growth.sqrt() }))
    }

    fn portfolio(&self, weights: &[(usize, f64)]) -> Mat<f64> {
        let mut all = Mat::zeros(self.dim(), 1);
        for &(j, weight) in weights {
            all[(j, 0)] = weight;
        }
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
        let size = self.residual.values.len() + self.dim();
        engine.afford(Need::Residual, 24.0 * size as f64)?;
        let mut residual = Sparse::with_capacity(size);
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
    for k in 0..most {
        gram[(k, k)] *= 1.0 + LEAST_UNIQUENESS;
    }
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
