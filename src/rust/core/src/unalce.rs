//! UNALCE (Farnè and Montanari): choose the thresholds, solve ALCE, unshrink.

use crate::alce::refit::refit;
use crate::alce::{Penalty, Solution, Solver, Stopping};
use crate::covariance::Problem;
use crate::engine::Engine;
use crate::error::Result;
use crate::model::Estimate;
use crate::tuning::calibration::Calibration;
use crate::tuning::cross_validation::held_out_likelihood;
use crate::tuning::path::{Grid, Path, Point};
use crate::tuning::Folds;

/// How the thresholds are chosen.
#[derive(Clone, Debug)]
pub enum Selection {
    /// The noise level stands in for a threshold that is not given. Of several
    /// values, the nearest to it is taken.
    Noise,
    /// As `Noise`, then `psi` moves until the fit has this rank.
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
    pub ensure_pd: bool,
    pub stopping: Stopping,
}

pub struct Fit {
    pub estimate: Estimate,
    pub penalty: Penalty,
    pub objective: f64,
    /// The relative duality gap of the ALCE step.
    pub gap: f64,
    pub converged: bool,
    pub iterations: usize,
    pub path: Option<Path>,
}

pub fn fit(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Fit> {
    let (solution, path) = solve(engine, problem, options)?;
    let (mut loadings, mut residual) =
        solution.unshrink(options.unshrink, problem.covariance.diagonal());
    if options.refit {
        (loadings, residual) =
            refit(engine, problem, &solution.low_rank, loadings, options.stopping)?;
    }
    let unit = problem.threshold_unit;
    Ok(Fit {
        estimate: Estimate::new(engine, problem, loadings, residual, options.ensure_pd)?,
        penalty: Penalty { psi: unit * solution.penalty.psi, rho: unit * solution.penalty.rho },
        objective: unit * unit * solution.objective,
        gap: solution.gap,
        converged: solution.converged,
        iterations: solution.iterations,
        path,
    })
}

fn solve(
    engine: &Engine,
    problem: &Problem<'_>,
    options: &Options,
) -> Result<(Solution, Option<Path>)> {
    let solver = &mut Solver::new(engine, &problem.covariance, options.stopping)?;
    let given = |values: &[f64]| (values.len() == 1).then(|| problem.to_working(values[0]));
    let solution = match (&options.selection, given(&options.psi), given(&options.rho)) {
        (Selection::Mc | Selection::CrossValidation(_), ..) => {
            let (grid, path) = trace(engine, problem, options)?;
            return Ok((solver.solve(grid.penalty(path.best()?))?, Some(path)));
        }
        (&Selection::Rank(rank), _, rho) => {
            Calibration::new(None, rho).fit_with_rank(engine, problem, solver, rank)?
        }
        (Selection::Noise, Some(psi), Some(rho)) => solver.solve(Penalty { psi, rho })?,
        (Selection::Noise, psi, rho) => {
            Calibration::new(psi, rho).fit(engine, problem, solver, options.stopping)?
        }
    };
    if options.psi.len().max(options.rho.len()) <= 1 {
        return Ok((solution, None));
    }
    let nearest = |values: &[f64], level: f64| {
        let distance = |value: &f64| (value / level).ln().abs();
        let working = values.iter().map(|&value| problem.to_working(value));
        working.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(level)
    };
    let Penalty { psi, rho } = solution.penalty;
    Ok((
        solver
            .solve(Penalty { psi: nearest(&options.psi, psi), rho: nearest(&options.rho, rho) })?,
        None,
    ))
}

/// The fits at every point of the grid. An axis that is not given lies around the noise level.
pub fn path(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Path> {
    Ok(trace(engine, problem, options)?.1)
}

fn trace(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<(Grid, Path)> {
    let Options { unshrink, stopping, .. } = *options;
    let grid = grid(engine, problem, options)?;
    let points = grid
        .trace(engine, problem, stopping, |solution| Ok(Point::new(problem, solution, unshrink)))?;
    let held_out = match &options.selection {
        Selection::CrossValidation(folds) => {
            Some(held_out_likelihood(engine, problem, &grid, folds, unshrink, stopping)?)
        }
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
    let solver = &mut Solver::new(engine, &problem.covariance, options.stopping)?;
    let level =
        Calibration::new(None, None).fit(engine, problem, solver, options.stopping)?.penalty;
    let default = match options.selection {
        Selection::CrossValidation(_) => Grid::for_cross_validation(level),
        _ => Grid::for_mc(level),
    };
    let or = |given: Vec<f64>, default: Vec<f64>| if given.is_empty() { default } else { given };
    Ok(Grid { psi: or(given.psi, default.psi), rho: or(given.rho, default.rho) })
}
