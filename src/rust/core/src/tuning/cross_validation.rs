//! The held-out Gaussian likelihood: over a grid of thresholds, or along a search for its maximum.

use std::collections::BTreeMap;

use faer::Mat;
use rayon::prelude::*;

use super::path::{Grid, Path, Point, TIE};
use crate::alce::{Accuracy, Penalty, Solution, Solver};
use crate::data::{Covariates, Means, Sample, Table, Weighting};
use crate::dense::{dot, select_rows};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::likelihood::resample;
use crate::model::{repair, Model};
use crate::problem::Problem;

/// Numerical. The tolerance of fits that only score a point that the package chose.
const SEARCH_TOLERANCE: f64 = 1e-2;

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
    /// The terms and the groups.
    train_covariates: Option<(Mat<f64>, Vec<usize>)>,
}

impl Split {
    fn new(engine: &Engine, sample: &Sample<'_>, folds: &Folds, fold: usize) -> Result<Self> {
        let ((inside, outside), x) = (folds.split(fold), sample.raw());
        let all: Vec<usize> = (0..x.ncols()).collect();
        let Weighting { weights, covariates, .. } = sample.given();
        let mut test = x.select(engine, &inside, &all)?;
        // The training rows may lack a batch. But the residuals of a regression on all the rows are
        // independent of those that the training rows leave in their own.
        for j in all.iter().copied().filter(|_| covariates.is_some()) {
            for (value, &t) in test.col_as_slice_mut(j).iter_mut().zip(&inside) {
                *value =
                    (*value - sample.center()[j] - sample.effect(t, j)) / sample.kept(t).sqrt();
            }
        }
        Ok(Self {
            train: x.select(engine, &outside, &all)?,
            test,
            train_covariates: covariates.map(|all| {
                (select_rows(all.terms, &outside), outside.iter().map(|&t| all.groups[t]).collect())
            }),
            test_weights: inside.iter().map(|&t| sample.share_of(t)).collect(),
            train_weights: weights.map(|all| outside.iter().map(|&t| all[t]).collect()),
        })
    }

    fn training<'a>(
        &'a self,
        engine: &Engine,
        whole: &'a Problem<'a>,
        stopping: Stopping,
    ) -> Result<Training<'a>> {
        let both = self.train_covariates.as_ref().zip(whole.data().given().covariates);
        let covariates =
            both.map(|((terms, groups), all)| Covariates { terms: terms.as_ref(), groups, ..all });
        let weights = self.train_weights.as_deref();
        let weighting = Weighting { weights, covariates, ..whole.data().given() };
        let rows = (Table::Dense(self.train.as_ref()), weighting);
        let problem = whole.resampled(engine, resample(engine, whole.data(), rows, stopping)?)?;
        // A column may be absent from the training rows, and then has no mean there.
        let centers = problem.data().center().iter().zip(whole.data().center());
        let center = |(&own, &overall): (&f64, &f64)| match covariates {
            Some(_) => 0.0,
            None if own.is_nan() => overall,
            None => own,
        };
        let center = centers.map(center).collect();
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
        let model = Model::in_units(loadings.as_ref(), residual, &self.problem.units);
        let split = self.split;
        let (rows, means) = (Table::Dense(split.test.as_ref()), Means::constant(&self.center));
        Ok(dot(&model.log_densities(engine, rows, means)?, &split.test_weights))
    }
}

/// The thresholds to try.
pub enum Candidates {
    /// Every point. Those that the package `chose` are scored by coarse fits.
    Grid { grid: Grid, chose: bool },
    /// As many as a climb from here needs, along those of `psi` and `rho` that are open.
    Climb(Penalty, [bool; 2]),
}

/// The fit to all rows, and the mean log-likelihood of a held-out row; NaN if a fold failed.
type Trial = (Result<Point>, f64);

pub fn path(
    engine: &Engine,
    problem: &Problem<'_>,
    candidates: Candidates,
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
    let coarse = Accuracy::Coarse(stopping.tol.max(SEARCH_TOLERANCE));
    let (for_folds, for_all) = match candidates {
        Candidates::Grid { chose: false, .. } => (Accuracy::Certified, Accuracy::Certified),
        Candidates::Grid { chose: true, .. } => (coarse, Accuracy::Certified),
        Candidates::Climb(..) => (coarse, coarse),
    };
    let mut attempt = |penalty: Penalty| -> Result<Trial> {
        let (whole, parts) = solvers.split_last_mut().expect("there is one for all the rows");
        let score = |(solver, training): (&mut Solver<'_>, &Training<'_>)| {
            training.score(engine, &solver.solve_to(penalty, for_folds)?, unshrink)
        };
        let (solved, scores): (_, Result<Vec<f64>>) = rayon::join(
            || whole.solve_to(penalty, for_all),
            || parts.par_iter_mut().zip(&trainings).with_max_len(1).map(score).collect(),
        );
        engine.check()?;
        let sum = scores.map_or(f64::NAN, |scores| scores.iter().sum());
        Ok((solved.map(|fit| Point::new(problem, &fit, unshrink)), sum / problem.observations()))
    };
    let grid = match candidates {
        Candidates::Climb(start, open) => return climb(engine, start, open, attempt),
        Candidates::Grid { grid, .. } => grid,
    };
    let size = grid.psi.len() * grid.rho.len();
    let (mut points, mut scores) = (vec![None; size], vec![f64::NAN; size]);
    // From sparse and low-rank fits downwards.
    for at in (0..size).rev() {
        let (point, score) = attempt(grid.penalty(at))?;
        points[at] = Some(point);
        scores[at] = score;
        engine.report("grid", size - at, size);
    }
    Ok(Path { psi: grid.psi, rho: grid.rho, points, held_out: Some(scores) })
}

/// Moves from `start` until the best point has been tried against its neighbours on every side.
/// The path has the rectangle of all that was tried.
fn climb(
    engine: &Engine,
    start: Penalty,
    open: [bool; 2],
    mut attempt: impl FnMut(Penalty) -> Result<Trial>,
) -> Result<Path> {
    let psi = |step: i32| start.psi * STEPS[0].powi(step);
    let rho = |step: i32| start.rho * STEPS[1].powi(step);
    // Keyed by the steps of rho and psi, which is the order of a grid.
    let mut tried: BTreeMap<[i32; 2], Trial> = BTreeMap::new();
    let mut next = Some([0, 0]);
    let mut moves = vec![[0, -1], [-1, 0], [0, 1], [1, 0]];
    moves.retain(|step| open[usize::from(step[0] != 0)]);
    // No place is tried twice, and none beyond the reach.
    while let Some(place) = next {
        tried.insert(place, attempt(Penalty { psi: psi(place[1]), rho: rho(place[0]) })?);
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
        let mut neighbours = moves.iter().map(|step| [best[0] + step[0], best[1] + step[1]]);
        next = neighbours.find(|to| to.iter().all(|k| k.abs() <= REACH) && !tried.contains_key(to));
    }
    let span = |k: usize| {
        let steps = || tried.keys().map(|key| key[k]);
        steps().min().unwrap_or(0)..=steps().max().unwrap_or(0)
    };
    let places = || {
        span(0).flat_map(|rho| span(1).map(move |psi| [rho, psi])).map(|place| tried.get(&place))
    };
    Ok(Path {
        psi: span(1).map(psi).collect(),
        rho: span(0).map(rho).collect(),
        points: places().map(|found| found.map(|found| found.0.clone())).collect(),
        held_out: Some(places().map(|found| found.map_or(f64::NAN, |found| found.1)).collect()),
    })
}
