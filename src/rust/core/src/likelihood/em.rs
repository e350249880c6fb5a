//! Maximum likelihood for a factor model with a diagonal residual, from the observed cells alone.
//!
//! This is the EM algorithm of Rubin and Thayer with Liu, Rubin and Wu's parameter expansion. Each
//! step regresses every column on the [posterior](super::posterior) factors over its own rows, and
//! then moves the factors' mean and covariance into the means and the loadings. The effects of
//! covariates take a step of their own, and the residual variances allow for what they spend.

use std::sync::Arc;

use faer::prelude::*;
use rayon::prelude::*;

use super::posterior::{Posterior, Rows};
use super::prior::{shrunk_variances, Prior, Regression};
use crate::data::{DiagonalModel, Fills, Patterns, Sample, Table, Uncertainty, Weighting};
use crate::dense::{
    add_scaled, columns_mut, dot, median, product, reciprocals, scale_rows, square_roots,
    update_with,
};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::noise::{uniqueness_floor, ROWS_PER_FACTOR, USUAL_FLOOR};

/// Numerical. EM has converged when a step adds less than this times `tol` to the log-likelihood
/// of a cell. At the default, that is a change in the standardised loadings of about 0.001.
const GAIN_PER_TOLERANCE: f64 = 100.0;

/// EM on one sample, with each column divided by its standard deviation.
#[derive(Clone)]
pub struct Em<'a> {
    sample: Sample<'a>,
    rows: Arc<Rows>,
    sds: Vec<f64>,
    /// For each column, the weight of its rows, that less what covariates take, and its sum of squares.
    counts: Vec<f64>,
    freedoms: Vec<f64>,
    squares: Vec<f64>,
    /// What has been taken from the `rows` since the start, as effects of the covariates.
    shifts: Mat<f64>,
    model: DiagonalModel,
    converged: bool,
    /// The mean log-likelihood of a standardised cell before the last step, less a constant.
    likelihood: f64,
}

impl<'a> Em<'a> {
    /// Starts without factors. Unless the columns have the `same_units`, the others say nothing
    /// about the size of one with few rows.
    pub fn new(engine: &Engine, sample: &Sample<'a>, same_units: bool) -> Result<Self> {
        let (sample, (n, p)) = (sample.observed(), sample.shape());
        let patterns = Patterns::of(engine, sample.raw())?;
        let weight = |rows: &Vec<usize>| rows.iter().map(|&t| sample.weight(t)).sum::<f64>();
        let (weights, all): (Vec<f64>, _) =
            (patterns.rows.iter().map(weight).collect(), sample.total_weight());
        let count = |lacking: &Vec<u32>| {
            (all - lacking.iter().map(|&g| weights[g as usize]).sum::<f64>()).max(0.0)
        };
        let counts: Vec<f64> = patterns.lacking.iter().map(count).collect();
        let freedoms: Vec<f64> = match sample.effects() {
            Some(effects) => effects.freedoms.iter().map(|freedom| freedom + 1.0).collect(),
            None => counts.clone(),
        };
        let variances = shrunk_variances(sample.variances(), &freedoms, same_units);
        let sds = square_roots(&variances);
        let mut values = sample.in_units(&sds).to_matrix(engine)?;
        // A column whose rows have no weight has no mean either.
        for column in columns_mut(&mut values) {
            if column.iter().any(|z| z.is_nan()) {
                column.fill(0.0);
            }
        }
        let roots = (0..n).map(|t| sample.weight(t).sqrt()).collect();
        let shares = (0..n).map(|t| sample.share_of(t)).collect();
        let (means, variances) = (vec![0.0; p], vec![1.0; p]);
        Ok(Self {
            squares: values.col_iter().map(|z| z.squared_norm_l2()).collect(),
            rows: Arc::new(Rows { values, roots, shares, patterns }),
            model: DiagonalModel { means, loadings: Mat::zeros(p, 0), variances },
            shifts: Mat::zeros(sample.given().covariates.map_or(0, |all| all.size()), p),
            converged: true,
            likelihood: -0.5,
            sample,
            sds,
            counts,
            freedoms,
        })
    }

    pub fn rank(&self) -> usize {
        self.model.loadings.ncols()
    }

    pub fn likelihood(&self) -> f64 {
        self.likelihood
    }

    /// The most factors for which half of the columns have enough rows.
    pub fn most_factors(&self) -> usize {
        ((median(&self.freedoms) / ROWS_PER_FACTOR) as usize).saturating_sub(1)
    }

    /// The share of the cells that are missing, by weight.
    pub fn missing_share(&self) -> f64 {
        let cells = self.sample.total_weight() * self.counts.len() as f64;
        1.0 - self.counts.iter().sum::<f64>() / cells
    }

    /// Whether a column has the rows for a regression on the factors without a prior.
    fn takes_part(&self, j: usize) -> bool {
        self.freedoms[j] >= ROWS_PER_FACTOR * (self.rank() + 1) as f64 && self.squares[j] > 0.0
    }

    /// Goes on from a `model` in the units of the data.
    pub fn start_from(&mut self, model: &DiagonalModel) {
        let scales = reciprocals(&self.sds);
        let each = |value: &dyn Fn(usize) -> f64| (0..scales.len()).map(value).collect();
        self.model = DiagonalModel {
            means: each(&|j| (model.means[j] - self.center(j)) * scales[j]),
            loadings: scale_rows(model.loadings.as_ref(), &scales),
            variances: each(&|j| model.variances[j] * scales[j] * scales[j]),
        };
    }

    fn center(&self, j: usize) -> f64 {
        Some(self.sample.center()[j]).filter(|center| center.is_finite()).unwrap_or(0.0)
    }

    /// Takes steps until the likelihood settles. Returns the mean log-likelihood of a standardised
    /// cell before each, less a constant.
    pub fn run(&mut self, engine: &Engine, stopping: Stopping) -> Result<Vec<f64>> {
        let (mut history, mut floor) = (Vec::new(), USUAL_FLOOR);
        self.converged = false;
        while !self.converged && history.len() < stopping.max_iter {
            engine.report("impute", history.len(), history.len() + 10);
            self.shift(engine)?;
            let posterior = self.posterior(engine)?;
            self.likelihood = self.likelihood_at(&posterior);
            let gain = self.likelihood - history.last().unwrap_or(&f64::NEG_INFINITY);
            self.converged = gain <= GAIN_PER_TOLERANCE * stopping.tol;
            history.push(self.likelihood);
            self.maximise(engine, &posterior, &mut floor)?;
        }
        Ok(history)
    }

    /// Records a last run that did not converge, unless the fills of the `source` already say that.
    pub fn report_limit(&self, engine: &Engine, source: &Sample<'_>, what: &'static str) {
        if !self.converged && source.fills().is_none_or(|fills| fills.converged) {
            engine.reached_limit(what);
        }
    }

    /// A step for the effects of any covariates: the regression of the filled rows on them.
    fn shift(&mut self, engine: &Engine) -> Result<()> {
        let design = self.sample.effects().map(|effects| effects.design.clone());
        let Some((design, covariates)) = design.zip(self.sample.given().covariates) else {
            return Ok(());
        };
        let factors = self.posterior(engine)?.means;
        let terms =
            faer::concat![[self.model.loadings, ColRef::from_slice(&self.model.means).as_mat()]];
        let Rows { values, patterns, .. } = Arc::make_mut(&mut self.rows);
        let columns = columns_mut(values).into_par_iter().zip(columns_mut(&mut self.shifts));
        let step = |(j, (column, shift)): (usize, (&mut [f64], &mut [f64]))| {
            for t in patterns.rows_lacking(j) {
                column[t] = factors.row(t) * terms.row(j).transpose();
            }
            let (step, mut negated) =
                (design.regress(covariates, column).effects, vec![0.0; column.len()]);
            covariates.subtract(&step, 0..column.len(), &mut negated);
            update_with(&mut negated, &design.roots, |effect, root| effect * root);
            add_scaled(column, &negated, 1.0);
            add_scaled(shift, &step, 1.0);
            for t in patterns.rows_lacking(j) {
                column[t] = 0.0;
            }
            engine.check().map(|()| dot(column, column))
        };
        self.squares = columns.enumerate().map(step).collect::<Result<_>>()?;
        Ok(())
    }

    fn posterior(&mut self, engine: &Engine) -> Result<Posterior> {
        for j in 0..self.counts.len() {
            if !self.takes_part(j) {
                self.model.variances[j] = f64::INFINITY;
            }
        }
        Posterior::of(engine, &self.rows, &self.model)
    }

    fn likelihood_at(&self, posterior: &Posterior) -> f64 {
        let (mut deviance, mut cells) = (posterior.deviance, f64::MIN_POSITIVE);
        for j in (0..self.counts.len()).filter(|&j| self.takes_part(j)) {
            let variance = self.model.variances[j];
            deviance += self.freedoms[j] * variance.ln() + self.squares[j] / variance;
            cells += self.freedoms[j];
        }
        -0.5 * deviance / cells
    }

    /// A model from the coefficients and the residual variance that `solve` gives each column.
    fn regress(
        &self,
        engine: &Engine,
        posterior: &Posterior,
        solve: impl Fn(usize, Regression<'_>) -> Result<(Col<f64>, f64)> + Sync,
    ) -> Result<DiagonalModel> {
        let along = product(engine, posterior.means.transpose(), self.rows.values.as_ref())?;
        let column = |j: usize| {
            engine.check()?;
            let products = posterior.products_without(&self.rows.patterns.lacking[j]);
            let (count, squares) = (self.freedoms[j], self.squares[j]);
            solve(j, Regression { products, along: along.col(j), squares, count })
        };
        let (rank, p) = (self.rank(), self.counts.len());
        let found: Vec<_> = (0..p).into_par_iter().map(column).collect::<Result<_>>()?;
        Ok(DiagonalModel {
            means: found.iter().map(|(coefficients, _)| coefficients[rank]).collect(),
            loadings: Mat::from_fn(p, rank, |j, k| found[j].0[k]),
            variances: found.iter().map(|&(_, variance)| variance).collect(),
        })
    }

    /// One step. The `floor` of the uniquenesses follows the data, but only ever falls, so that the
    /// model before the step stays allowed and the likelihood cannot fall.
    fn maximise(&mut self, engine: &Engine, posterior: &Posterior, floor: &mut f64) -> Result<()> {
        let rank = self.rank();
        let mut model = self.regress(engine, posterior, |j, sums| match self.takes_part(j) {
            true => sums.least_squares(),
            false => Ok((Col::zeros(rank + 1), 1.0)),
        })?;
        *floor = floor.min(uniqueness_floor(&model.variances));
        update_with(&mut model.variances, &self.model.variances, |new, old| {
            new.max(floor.min(old))
        });
        self.model = posterior.absorbed(model, self.rows.shares.iter().sum())?;
        Ok(())
    }

    /// The sample with the missing values of the `wanted` columns filled. For that each column is
    /// regressed on the factors once more, under a prior that it is like the others.
    pub fn filled(
        &mut self,
        engine: &Engine,
        wanted: impl Fn(usize) -> bool + Sync,
    ) -> Result<Sample<'a>> {
        let mut posterior = self.posterior(engine)?;
        let prior = Prior::of(&self.model)?;
        let found = self.regress(engine, &posterior, |_, sums| prior.regress(sums))?;
        let (rank, p, all) = (self.rank(), self.counts.len(), self.sample.observations());
        let each = |value: &dyn Fn(usize) -> f64| (0..p).map(value).collect::<Vec<f64>>();
        let model = DiagonalModel {
            means: each(&|j| self.center(j) + self.sds[j] * found.means[j]),
            loadings: scale_rows(found.loadings.as_ref(), &self.sds),
            variances: each(&|j| self.sds[j].powi(2) * found.variances[j]),
        };
        let patterns = self.rows.patterns.clone().only(&wanted);
        let expectations = |j: usize| {
            let mut rows: Vec<usize> = patterns.rows_lacking(j).collect();
            rows.sort_unstable();
            let common = |t: usize| match self.rows.roots[t] {
                0.0 => 0.0,
                root => posterior.means.get(t, ..rank) * model.loadings.row(j).transpose() / root,
            };
            let shift = |t: usize| {
                let covariates = self.sample.given().covariates;
                covariates
                    .map_or(0.0, |all| self.sds[j] * all.effect(t, self.shifts.col_as_slice(j)))
            };
            let fill = |t: usize| model.means[j] + self.sample.effect(t, j) + shift(t) + common(t);
            rows.into_iter().map(|t| (t, fill(t))).collect()
        };
        let values: Vec<Vec<_>> = (0..p).into_par_iter().map(expectations).collect();
        let absent =
            |j: usize| if values[j].is_empty() { 0.0 } else { (all - self.freedoms[j]).max(0.0) };
        let own = each(&|j| absent(j) * model.variances[j]);
        let covariances = std::mem::take(&mut posterior.covariances);
        let uncertainty = Uncertainty::new(patterns, covariances, model.loadings.as_ref(), own);
        // The divisor of a sample covariance, so that the model's `L` is the factors' part of that.
        let model = posterior.absorbed(model, self.sample.freedom())?;
        self.sample.filled(engine, Fills { model, converged: self.converged, values, uncertainty })
    }
}

/// A sample of the variables of `other` from the rows `x`, filled by EM as `other` is.
pub fn resample<'a>(
    engine: &Engine,
    other: &Sample<'_>,
    (x, given): (Table<'a>, Weighting<'a>),
    stopping: Stopping,
) -> Result<Sample<'a>> {
    let sample = Sample::new(engine, x, given)?;
    let Some(fills) = other.fills() else { return Ok(sample) };
    let mut em = Em::new(engine, &sample, false)?;
    em.start_from(&fills.model);
    em.run(engine, stopping)?;
    em.report_limit(engine, other, "the EM algorithm on resampled or reweighted rows");
    em.filled(engine, |j| !fills.values[j].is_empty())
}
