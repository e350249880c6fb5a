//! POET (Fan, Liao and Mincheva 2013): principal components, then a thresholded residual.

mod cross_validation;
mod residuals;
mod rule;

use faer::prelude::*;
use faer::Accum;

use crate::dense::{
    ascending_order, column, column_mut, mean, squared_row_norms, update_with, vectorised,
    Eigenpairs,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::{is_sound, repair, Estimate, Model, Repair};
use crate::problem::Problem;
use crate::sparse::Sparse;
use crate::tiles::{collect, Room};
use crate::tuned::poet::SAFE_SHARE;
use crate::tuned::thresholds::MOST_ENTRIES;
use crate::tuning::criteria::{self, Criterion};
use crate::tuning::Folds;
use crate::{unalce, Stopping};
use residuals::{square_scales, Residuals};
pub use rule::Rule;

/// Derived. The scan's pieces, the matrix, and the copy that the definiteness check takes.
const BYTES_PER_ENTRY: f64 = 36.0;

/// Numerical. The least multiple of its threshold at which an entry is kept. A scan needs one above zero.
const LEAST_RATIO: f64 = 1e-4;

/// What the threshold of an entry is proportional to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The standard deviation of the product of the two residuals. Needs the data.
    Adaptive,
    /// The product of the two residual standard deviations.
    Correlation,
    /// The mean residual variance.
    Constant,
}

#[derive(Clone, Copy, Debug)]
pub enum Rank {
    Given(usize),
    /// By an eigenvalue criterion, up to this many.
    By(Criterion, usize),
    /// That of the default UNALCE fit.
    Unalce(Stopping),
}

#[derive(Clone, Debug)]
pub struct Options {
    pub rank: Rank,
    pub rule: Rule,
    pub target: Target,
    /// Ascending. With `folds` they are cross-validated; otherwise the first is used.
    pub constants: Vec<f64>,
    pub folds: Option<Folds>,
    /// Whether this is the default search, which measures its loss on a sample of the variables,
    /// and must leave an `S` that is sparse and safe to invert.
    pub safe: bool,
    pub ensure_pd: bool,
}

pub struct Fit {
    pub estimate: Estimate,
    pub constant: f64,
    /// The cross-validated loss of each constant, relative to that of a diagonal `S`.
    pub losses: Option<Vec<f64>>,
}

/// The rank is lower than asked for if the covariance has fewer positive eigenvalues.
pub fn fit(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Fit> {
    let components = components(engine, problem, options.rank)?;
    let loadings = components.loadings(0.0);
    let is_adaptive = options.target == Target::Adaptive && options.constants[0].is_finite();
    let needs_data = options.folds.is_some() || is_adaptive;
    let residuals = needs_data
        .then(|| Residuals::of(engine, problem.data(), components.vectors.as_ref()))
        .transpose()?;
    let losses = |(folds, residuals)| {
        let (data, rank) = (problem.data(), components.rank());
        cross_validation::losses(engine, residuals, data, folds, rank, options)
    };
    let losses = options.folds.as_ref().zip(residuals.as_ref()).map(losses).transpose()?;
    let squares = residuals
        .filter(|_| is_adaptive)
        .map(|residuals| {
            residuals.squared(engine, &square_scales(problem.data(), 0..problem.data().shape().0))
        })
        .transpose()?;
    let complement = Complement::new(problem, loadings.as_ref(), squares, options);
    let (constant, mut residual, sound) = match &losses {
        Some(losses) if options.safe => complement.best_safe(engine, losses)?,
        Some(losses) => complement.best_sound(engine, losses)?,
        None => (options.constants[0], complement.threshold(engine, options.constants[0])?, false),
    };
    drop(complement);
    let repair = match (options.ensure_pd, sound) {
        (false, _) => None,
        (true, true) => Some(Repair::NONE),
        (true, false) => Some(repair(engine, &mut residual, problem.covariance.diagonal())?),
    };
    let estimate = Estimate::of(engine, problem, Model { loadings, residual }, repair)?;
    Ok(Fit { estimate, constant, losses })
}

fn components(engine: &Engine, problem: &Problem<'_>, rank: Rank) -> Result<Eigenpairs> {
    match rank {
        Rank::Given(rank) => problem.covariance.components(engine, rank),
        Rank::By(criterion, most) => {
            let (criteria, components) = criteria::estimate(engine, problem, most)?;
            Ok(components.first(criteria.rank_by(criterion).min(components.rank())))
        }
        Rank::Unalce(stopping) => problem
            .covariance
            .components(engine, unalce::default_rank(engine, problem, stopping)?.0),
    }
}

/// The threshold of each entry at a constant of one, for a sample of `n` rows.
struct Yardstick {
    target: Target,
    n: f64,
    rate: f64,
    deviations: Vec<f64>,
    mean_variance: f64,
}

impl Yardstick {
    /// The `variances` are those of all `p` variables, or of a sample of them.
    fn new(options: &Options, rank: usize, (n, p): (f64, f64), variances: &[f64]) -> Self {
        let rate = (p.ln() / n).sqrt() + if rank > 0 { p.sqrt().recip() } else { 0.0 };
        let deviations = variances.iter().map(|v| v.max(0.0).sqrt()).collect();
        let mean_variance = mean(variances).max(0.0);
        Self { target: options.target, n, rate, deviations, mean_variance }
    }

    /// Writes the thresholds of the `covariances` in column `j`, from row `first` down.
    /// `fourths` holds the sums of the squared products behind them.
    #[inline(always)]
    fn fill(&self, first: usize, j: usize, covariances: &[f64], fourths: &[f64], out: &mut [f64]) {
        match self.target {
            Target::Adaptive => {
                let (per_freedom, ratio) = ((self.n - 1.0).recip(), (self.n - 1.0) / self.n);
                for ((out, covariance), fourth) in out.iter_mut().zip(covariances).zip(fourths) {
                    let variance = fourth * per_freedom - covariance * covariance * ratio;
                    *out = self.rate / ratio * variance.max(0.0).sqrt();
                }
            }
            Target::Correlation => {
                let scale = self.rate * self.deviations[j];
                update_with(out, &self.deviations[first..], |_, deviation| scale * deviation);
            }
            Target::Constant => out.fill(self.rate * self.mean_variance),
        }
    }
}

/// `C - L`, ready to be thresholded.
struct Complement<'a> {
    problem: &'a Problem<'a>,
    loadings: MatRef<'a, f64>,
    /// The squared residuals, for the adaptive target.
    squares: Option<Residuals>,
    /// Its diagonal.
    variances: Vec<f64>,
    yardstick: Yardstick,
    options: &'a Options,
}

impl<'a> Complement<'a> {
    fn new(
        problem: &'a Problem<'a>,
        loadings: MatRef<'a, f64>,
        squares: Option<Residuals>,
        options: &'a Options,
    ) -> Self {
        let totals = problem.covariance.diagonal().iter();
        let variances: Vec<f64> =
            totals.zip(squared_row_norms(loadings)).map(|(total, common)| total - common).collect();
        let size = (problem.observations(), problem.dim() as f64);
        let yardstick = Yardstick::new(options, loadings.ncols(), size, &variances);
        Self { problem, loadings, squares, variances, yardstick, options }
    }

    fn threshold(&self, engine: &Engine, constant: f64) -> Result<Sparse> {
        if constant == f64::INFINITY {
            return Ok(Sparse::from_diagonal(&self.variances));
        }
        let room = Room::Bytes { all: engine.max_memory(), each: BYTES_PER_ENTRY };
        let rule = self.options.rule;
        Ok(self.scan(engine, 0.0, room, move |value, unit| rule.apply(value, constant * unit))?.0)
    }

    /// The variances, and `map` of each covariance and its threshold at a constant of one where
    /// that is beyond the cutoff.
    fn scan(
        &self,
        engine: &Engine,
        cutoff: f64,
        room: Room,
        map: impl Fn(f64, f64) -> f64 + Sync + Copy,
    ) -> Result<(Sparse, f64)> {
        collect(engine, self.problem.dim(), cutoff, room, |tile, mut out| {
            self.problem.covariance.residual_tile(engine, self.loadings, tile, out.rb_mut())?;
            let (mut fourth, mut units) = (tile.zeros(), vec![0.0; tile.rows.len()]);
            if let Some(squares) = &self.squares {
                squares.cross(engine, tile, fourth.as_mut(), Accum::Replace)?;
            }
            for (k, j) in tile.cols.clone().enumerate() {
                let values = &mut column_mut(out.rb_mut(), k)[..tile.height_above(j)];
                let fourths = column(fourth.as_ref(), k);
                vectorised!({
                    self.yardstick.fill(tile.rows.start, j, values, fourths, &mut units);
                    update_with(values, &units, map);
                });
            }
            Ok(())
        })
    }

    /// The least constant, from that of least loss up, whose `S` is sparse and safe to invert.
    /// Larger ones only get safer, near enough, so it is found by bisection, on a single scan.
    fn best_safe(&self, engine: &Engine, losses: &[f64]) -> Result<(f64, Sparse, bool)> {
        let Options { constants, rule, .. } = self.options;
        let best = (0..losses.len()).min_by(|&a, &b| losses[a].total_cmp(&losses[b])).unwrap_or(0);
        let (p, least) = (self.problem.dim(), constants[best].max(LEAST_RATIO));
        let room = Room::Entries(MOST_ENTRIES.get() as usize * p);
        let ratio = |value: f64, unit: f64| value / unit.max(f64::MIN_POSITIVE);
        let (ratios, cutoff) = self.scan(engine, least, room, ratio)?;
        let mut entries = ratios.zeros();
        self.problem.covariance.write_entries(engine, &mut entries)?;
        entries.add_outer(engine, self.loadings, -1.0)?;
        let threshold = |constant: f64| {
            let mut residual = entries.clone();
            for at in (0..p).flat_map(|j| entries.above_span(j)) {
                let (value, ratio) = (entries.values[at], ratios.values[at]);
                residual.values[at] = rule.apply(value, constant * (value / ratio).abs());
            }
            residual.pruned()
        };
        let first = if cutoff > least { constants.partition_point(|&c| c < cutoff) } else { best };
        let (mut low, mut high) = (first.min(constants.len() - 1), constants.len());
        let (mut at, mut found) = (low, (constants[low], threshold(constants[low]), false));
        while low < high {
            let residual = threshold(constants[at]);
            if self.is_safe(engine, &residual)? {
                high = at;
                found = (constants[at], residual, true);
            } else {
                low = at + 1;
            }
            at = (low + high) / 2;
        }
        Ok(found)
    }

    fn is_safe(&self, engine: &Engine, residual: &Sparse) -> Result<bool> {
        let mut reduced = residual.clone();
        reduced.update_diagonal(|_, variance| (1.0 - SAFE_SHARE.get()) * variance);
        is_sound(engine, &reduced, self.problem.covariance.diagonal())
    }

    /// The constant of least loss among those that need no repair, or among all if each does.
    /// Definiteness is not monotone in the constant, so they are tried in order of loss.
    /// Also says whether the result is known to be sound.
    fn best_sound(&self, engine: &Engine, losses: &[f64]) -> Result<(f64, Sparse, bool)> {
        let (constants, totals) = (&self.options.constants, self.problem.covariance.diagonal());
        let order = ascending_order(losses);
        let (first, best) = (constants[order[0]], self.threshold(engine, constants[order[0]])?);
        if is_sound(engine, &best, totals)? {
            return Ok((first, best, true));
        }
        if !is_sound(engine, &Sparse::from_diagonal(&best.diagonal()), totals)? {
            return Ok((first, best, false));
        }
        for &k in &order[1..] {
            let residual = self.threshold(engine, constants[k])?;
            if is_sound(engine, &residual, totals)? {
                return Ok((constants[k], residual, true));
            }
        }
        Ok((first, best, false))
    }
}

#[cfg(test)]
mod tests;
