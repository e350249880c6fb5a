//! UNALCE (Farnè and Montanari): choose the thresholds, solve ALCE, unshrink.

use crate::alce::{Penalty, Solution, Solver, Stopping};
use crate::covariance::Problem;
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::model::{Estimate, Model};
use crate::predictive::{predict, Start};
use crate::refit::refit;
use crate::tuning::count::Count;
use crate::tuning::cross_validation::held_out_likelihood;
use crate::tuning::path::{Grid, Path, Point};
use crate::tuning::{rank, thresholds, Folds};

/// The accuracy of fits that only serve to cross-validate a grid of the package's own.
const SEARCH_TOLERANCE: f64 = 1e-2;

/// How the thresholds are chosen.
#[derive(Clone, Debug)]
pub enum Selection {
    /// The factors are counted, and a threshold that is not given is chosen to fit
    /// that many. Of several values, the nearest to that choice is taken.
    Noise,
    /// As `Noise`, with this rank in place of the count.
    Rank(usize),
    /// The paper's criterion over a grid.
    Mc,
    CrossValidation(Folds),
}

#[derive(Clone, Debug)]
pub struct Options {
    /// Ascending, and empty if not given.
    pub psi: Vec<f64>,
    pub rho: Vec<f64>,
    pub selection: Selection,
    /// The share of `psi` given back to the eigenvalues: one is UNALCE, zero ALCE.
    pub unshrink: f64,
    pub refit: bool,
    /// Whether to go on to the covariance for new rows.
    pub predictive: bool,
    pub ensure_pd: bool,
    pub stopping: Stopping,
}

impl Options {
    fn for_search(&self) -> Stopping {
        let own_grid = self.psi.is_empty() || self.rho.is_empty();
        match self.selection {
            Selection::CrossValidation(_) if own_grid => {
                Stopping { tol: self.stopping.tol.max(SEARCH_TOLERANCE), ..self.stopping }
            }
            _ => self.stopping,
        }
    }
}

pub struct Fit {
    pub estimate: Estimate,
    pub penalty: Penalty,
    /// The rank of the ALCE step, which a predictive fit goes beyond.
    pub base_rank: usize,
    pub objective: f64,
    /// The relative duality gap of the ALCE step.
    pub gap: f64,
    pub converged: bool,
    pub iterations: usize,
    pub path: Option<Path>,
    /// The count of factors, if it was made and `psi` was not given.
    pub count: Option<Count>,
}

pub fn fit(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Fit> {
    let solved = Solved::new(engine, problem, options)?;
    let mut model = solved.model(engine, problem, options)?;
    if options.predictive {
        model = predict(engine, problem, &solved.start(&model, options))?.0;
    }
    let estimate =
        Estimate::new(engine, problem, model.loadings, model.residual, options.ensure_pd)?;
    Ok(solved.into_fit(problem, estimate))
}

/// The rank of the default fit.
pub fn default_rank(engine: &Engine, problem: &Problem<'_>, stopping: Stopping) -> Result<usize> {
    let (count, mut solver, penalty) = calibrate(engine, problem, stopping, None, None)?;
    Ok(rank::search(engine, &mut solver, penalty, count.rank)?.rank())
}

/// The ALCE step, with how its thresholds were chosen.
pub(crate) struct Solved {
    solution: Solution,
    path: Option<Path>,
    count: Option<Count>,
}

impl Solved {
    pub fn new(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Self> {
        solve(engine, problem, options)
    }

    /// Unshrunk, and refitted if that was asked for. In working units.
    pub fn model(
        &self,
        engine: &Engine,
        problem: &Problem<'_>,
        options: &Options,
    ) -> Result<Model> {
        let (loadings, residual) =
            self.solution.unshrink(options.unshrink, problem.covariance.diagonal());
        let model = Model { loadings, residual };
        match options.refit {
            true => refit(engine, problem, model, options.stopping),
            false => Ok(model),
        }
    }

    /// What a predictive fit takes from this one, whose `model` that is.
    pub fn start<'a>(&self, model: &'a Model, options: &Options) -> Start<'a> {
        Start {
            loadings: model.loadings.as_ref(),
            fixed_rank: matches!(options.selection, Selection::Rank(_)),
            persistence: self.count.as_ref().map_or(0.0, Count::persistence),
        }
    }

    pub fn into_fit(self, problem: &Problem<'_>, estimate: Estimate) -> Fit {
        let (Self { solution, path, count }, unit) = (self, problem.threshold_unit);
        Fit {
            estimate,
            penalty: Penalty { psi: unit * solution.penalty.psi, rho: unit * solution.penalty.rho },
            base_rank: solution.rank(),
            objective: unit * unit * solution.objective,
            gap: solution.gap,
            converged: solution.converged,
            iterations: solution.iterations,
            path,
            count,
        }
    }
}

fn solve(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Solved> {
    let given = |values: &[f64]| (values.len() == 1).then(|| problem.to_working(values[0]));
    let at = |penalty, path| {
        let solution =
            Solver::new(engine, &problem.covariance, options.stopping)?.solve(penalty)?;
        Ok(Solved { solution, path, count: None })
    };
    let (rank, rho) = match (&options.selection, given(&options.psi), given(&options.rho)) {
        (Selection::Mc | Selection::CrossValidation(_), ..) => {
            let (grid, path) = trace(engine, problem, options, options.for_search())?;
            return at(grid.penalty(path.best()?), Some(path));
        }
        (Selection::Noise, Some(psi), Some(rho)) => return at(Penalty { psi, rho }, None),
        (Selection::Noise, _, rho) => (None, rho),
        (&Selection::Rank(rank), _, rho) => (Some(rank), rho),
    };
    let (count, mut solver, level) = calibrate(engine, problem, options.stopping, rank, rho)?;
    let nearest = |values: &[f64], level: f64| {
        let distance = |value: &f64| (value / level).ln().abs();
        let working = values.iter().map(|&value| problem.to_working(value));
        working.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(level)
    };
    let penalty =
        Penalty { psi: nearest(&options.psi, level.psi), rho: nearest(&options.rho, level.rho) };
    if !options.psi.is_empty() {
        return Ok(Solved { solution: solver.solve(penalty)?, path: None, count: None });
    }
    let solution = rank::search(engine, &mut solver, penalty, rank.unwrap_or(count.rank))?;
    if rank.is_some_and(|rank| rank != solution.rank()) {
        return Err(Error::RankUnreachable { nearest: solution.rank() });
    }
    Ok(Solved { solution, path: None, count: Some(count) })
}

/// The count, the thresholds for it or else for `rank`, and a solver near their solution.
fn calibrate<'a>(
    engine: &'a Engine,
    problem: &'a Problem<'a>,
    stopping: Stopping,
    rank: Option<usize>,
    rho: Option<f64>,
) -> Result<(Count, Solver<'a>, Penalty)> {
    // The solver will need the norm, and the count's decompositions leave a thread idle.
    let counting = || Count::of(engine, problem, rank.unwrap_or(0));
    let (count, norm) = rayon::join(counting, || problem.covariance.squared_norm(engine));
    let count = norm.and(count)?;
    let (rank, start) = (rank.unwrap_or(count.rank), count.directions.as_ref());
    let mut solver = Solver::starting_from(engine, &problem.covariance, stopping, start, rank)?;
    let penalty = thresholds::for_rank(engine, problem, &mut solver, &count.dependence, rank, rho)?;
    Ok((count, solver, penalty))
}

/// The fits at every point of the grid. An axis that is not given lies around the noise level.
pub fn path(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Path> {
    Ok(trace(engine, problem, options, options.stopping)?.1)
}

fn trace(
    engine: &Engine,
    problem: &Problem<'_>,
    options: &Options,
    stopping: Stopping,
) -> Result<(Grid, Path)> {
    let (grid, unshrink) = (grid(engine, problem, options)?, options.unshrink);
    let points = grid
        .trace(engine, problem, stopping, |solution| Ok(Point::new(problem, solution, unshrink)))?;
    let held_out = match &options.selection {
        Selection::CrossValidation(folds) => Some(held_out_likelihood(
            engine,
            problem,
            &grid,
            folds,
            unshrink,
            options.for_search(),
        )?),
        _ => None,
    };
    let in_units = |axis: &[f64]| axis.iter().map(|value| value * problem.threshold_unit).collect();
    let path = Path { psi: in_units(&grid.psi), rho: in_units(&grid.rho), points, held_out };
    Ok((grid, path))
}

fn grid(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Grid> {
    let working = |axis: &[f64]| axis.iter().map(|&value| problem.to_working(value)).collect();
    let given = Grid { psi: working(&options.psi), rho: working(&options.rho) };
    if !given.psi.is_empty() && !given.rho.is_empty() {
        return Ok(given);
    }
    let (_, _, level) = calibrate(engine, problem, options.stopping, None, None)?;
    let default = match options.selection {
        Selection::CrossValidation(_) => Grid::for_cross_validation(level),
        _ => Grid::for_mc(level),
    };
    let or = |given: Vec<f64>, default: Vec<f64>| if given.is_empty() { default } else { given };
    Ok(Grid { psi: or(given.psi, default.psi), rho: or(given.rho, default.rho) })
}
