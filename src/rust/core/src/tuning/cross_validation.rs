//! The held-out Gaussian likelihood: over a grid of thresholds, or along a search for its maximum.

use std::collections::BTreeMap;

use faer::Mat;
use rayon::prelude::*;

use super::path::{is_small, Grid, Path, Point, TIE};
use crate::alce::{Penalty, Solution, Solver};
use crate::data::{Sample, Table, Weighting};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::likelihood::refill;
use crate::model::{repair, Model};
use crate::problem::Problem;

/// Numerical. The tolerance of fits that only score a point that the package chose.
pub const SEARCH_TOLERANCE: f64 = 1e-2;

/// Numerical. The search moves `psi` and `rho` by these factors, at most this many times either way.
const STEPS: [f64; 2] = [1.27, 1.32];
const REACH: i32 = 16;

/// Numerical. A variable that is constant in the training rows keeps this share of its variance.
const LEAST_VARIANCE_SHARE: f64 = 0.01;

/// The fold of each row, counted from zero. Every fold has a row.
#[derive(Clone, Debug)]
pub struct Folds(pub Vec<usize>);

impl Folds {
    pub(crate) fn count(&self) -> usize {
        self.0.iter().max().map_or(0, |last| last + 1)
    }

    /// The rows inside and outside one fold.
    pub(crate) fn split(&self, fold: usize) -> (Vec<usize>, Vec<usize>) {
        (0..self.0.len()).partition(|&row| self.0[row] == fold)
    }
}

/// The rows inside one fold and outside it.
struct Split {
    test: Mat<f64>,
    train: Mat<f64>,
    test_weights: Vec<f64>,
    train_weights: Option<Vec<f64>>,
}

impl Split {
    fn new(engine: &Engine, sample: &Sample<'_>, folds: &Folds, fold: usize) -> Result<Self> {
        let ((inside, outside), x) = (folds.split(fold), sample.raw());
        let all: Vec<usize> = (0..x.ncols()).collect();
        Ok(Self {
            train: x.select(engine, &outside, &all)?,
            test: x.select(engine, &inside, &all)?,
            test_weights: inside.iter().map(|&t| sample.weight(t)).collect(),
            train_weights: sample
                .given()
                .weights
                .map(|all| outside.iter().map(|&t| all[t]).collect()),
        })
    }

    fn training<'a>(
        &'a self,
        engine: &Engine,
        whole: &'a Problem<'a>,
        stopping: Stopping,
    ) -> Result<Training<'a>> {
        let weighting =
            Weighting { weights: self.train_weights.as_deref(), ..whole.data().given() };
        let sample = Sample::new(engine, Table::Dense(self.train.as_ref()), weighting)?;
        let problem = whole.resampled(engine, refill(engine, sample, whole.data(), stopping)?)?;
        // A column may be absent from the training rows, and then has no mean there.
        let centers = problem.data().center().iter().zip(whole.data().center());
        let center =
            centers.map(|(&own, &overall)| if own.is_nan() { overall } else { own }).collect();
        let totals = problem.covariance.diagonal().iter().zip(whole.covariance.diagonal());
        let totals = totals.map(|(own, overall)| own.max(LEAST_VARIANCE_SHARE * overall)).collect();
        Ok(Training { split: self, problem, center, totals })
    }
}

struct Training<'a> {
    split: &'a Split,
    problem: Problem<'a>,
    center: Vec<f64>,
    totals: Vec<f64>,
}

impl Training<'_> {
    /// The log-likelihood of the fold's rows.
    fn score(&self, engine: &Engine, solution: &Solution, unshrink: f64) -> Result<f64> {
        let (loadings, mut residual) =
            solution.unshrink(unshrink, self.problem.covariance.diagonal());
        repair(engine, &mut residual, &self.totals)?;
        let (model, split) =
            (Model::in_units(loadings.as_ref(), residual, &self.problem.units), self.split);
        model.log_likelihood(
            engine,
            Table::Dense(split.test.as_ref()),
            &self.center,
            Some(&split.test_weights),
        )
    }
}

/// For each grid point, the mean log-likelihood of a held-out row; NaN if a fold failed there.
pub fn held_out_likelihood(
    engine: &Engine,
    problem: &Problem<'_>,
    grid: &Grid,
    folds: &Folds,
    unshrink: f64,
    stopping: Stopping,
) -> Result<Vec<f64>> {
    let score_fold = |fold: usize| {
        let split = Split::new(engine, problem.data(), folds, fold)?;
        let training = split.training(engine, problem, stopping)?;
        grid.trace(engine, &training.problem, stopping, |solution| {
            training.score(engine, solution, unshrink)
        })
    };
    // Small folds run side by side. Large ones share the threads, and take turns for memory.
    let together = if is_small(problem) { 1 } else { folds.count() };
    let scores: Vec<_> = (0..folds.count())
        .into_par_iter()
        .with_min_len(together)
        .map(score_fold)
        .collect::<Result<_>>()?;
    let mean = |at: usize| {
        let score = |fold: &Vec<Result<f64>>| *fold[at].as_ref().unwrap_or(&f64::NAN);
        scores.iter().map(score).sum::<f64>() / problem.observations()
    };
    Ok((0..grid.psi.len() * grid.rho.len()).map(mean).collect())
}

/// Climbs from `start` until the best point has been tried against its neighbours on every side.
/// An axis that is `given` is tried in full. The path has the rectangle of all that was tried.
pub fn search(
    engine: &Engine,
    problem: &Problem<'_>,
    (start, given): (Penalty, &Grid),
    folds: &Folds,
    unshrink: f64,
    stopping: Stopping,
) -> Result<Path> {
    let splits: Vec<Split> = (0..folds.count())
        .map(|k| Split::new(engine, problem.data(), folds, k))
        .collect::<Result<_>>()?;
    let trainings: Vec<Training<'_>> = splits
        .iter()
        .map(|split| split.training(engine, problem, stopping))
        .collect::<Result<_>>()?;
    // One solver for each fold, and the last for all the rows.
    let problems = trainings.iter().map(|training| &training.problem).chain([problem]);
    let mut solvers: Vec<Solver<'_>> = problems
        .map(|each| Solver::new(engine, &each.covariance, stopping))
        .collect::<Result<_>>()?;
    let axes = [(&given.psi, start.psi), (&given.rho, start.rho)];
    let value = |axis: usize, step: i32| match axes[axis] {
        (values, level) if values.is_empty() => level * STEPS[axis].powi(step),
        (values, _) => values[step as usize],
    };
    // Keyed by the steps of rho and psi, which is the order of a grid.
    let mut tried: BTreeMap<[i32; 2], (Result<Point>, f64)> = BTreeMap::new();
    let mut next = Some([0, 0]);
    let mut moves = [[0, -1], [-1, 0], [0, 1], [1, 0]];
    while let Some(place @ [rho, psi]) = next {
        let (penalty, tol) = (
            Penalty { psi: value(0, psi), rho: value(1, rho) },
            stopping.tol.max(SEARCH_TOLERANCE),
        );
        let fit = |(k, solver): (usize, &mut Solver<'_>)| {
            let solution = solver.solve_coarsely(penalty, tol)?;
            let score = trainings
                .get(k)
                .map_or(Ok(0.0), |training| training.score(engine, &solution, unshrink))?;
            Ok((solution, score))
        };
        let mut fits: Vec<Result<_>> =
            solvers.par_iter_mut().with_max_len(1).enumerate().map(fit).collect();
        engine.check()?;
        let score: f64 = fits.iter().map(|fit| fit.as_ref().map_or(f64::NAN, |fit| fit.1)).sum();
        let point = fits
            .swap_remove(trainings.len())
            .map(|(solution, _)| Point::new(problem, &solution, unshrink));
        tried.insert(place, (point, score / problem.observations()));
        engine.report("search", tried.len(), tried.len() + moves.len());

        let most = tried.values().map(|found| found.1).fold(f64::NEG_INFINITY, f64::max);
        let best = tried
            .iter()
            .find(|(_, found)| found.1 >= most - TIE * most.abs())
            .map_or([0, 0], |found| *found.0);
        // A move that failed goes to the back.
        if best != place && tried.len() > 1 {
            moves.rotate_left(1);
        }
        let lines = [
            (0..given.rho.len()).map(|k| [k as i32, best[1]]).collect::<Vec<_>>(),
            (0..given.psi.len()).map(|k| [best[0], k as i32]).collect(),
        ];
        let is_free = |step: &&[i32; 2]| {
            (step[0] == 0 || given.rho.is_empty()) && (step[1] == 0 || given.psi.is_empty())
        };
        let neighbours =
            moves.iter().filter(is_free).map(|step| [best[0] + step[0], best[1] + step[1]]);
        let mut wanted = lines.into_iter().flatten().chain(
            neighbours.filter(|to| (0..2).all(|k| to[k] == best[k] || to[k].abs() <= REACH)),
        );
        next = wanted.find(|place| !tried.contains_key(place));
    }
    let span = |k: usize| {
        tried.keys().map(|key| key[k]).min().unwrap_or(0)
            ..=tried.keys().map(|key| key[k]).max().unwrap_or(0)
    };
    let places = || {
        span(0).flat_map(|rho| span(1).map(move |psi| [rho, psi])).map(|place| tried.get(&place))
    };
    Ok(Path {
        psi: span(1).map(|step| value(0, step)).collect(),
        rho: span(0).map(|step| value(1, step)).collect(),
        points: places().map(|found| found.map(|found| found.0.clone())).collect(),
        held_out: Some(places().map(|found| found.map_or(f64::NAN, |found| found.1)).collect()),
    })
}
