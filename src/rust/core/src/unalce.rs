//! UNALCE (Farnè and Montanari): choose the thresholds, solve ALCE, unshrink.

use crate::alce::{Penalty, Solution, Solver};
use crate::engine::{Engine, Stopping};
use crate::error::{Error, Result};
use crate::impute::rank_estimate;
use crate::model::{Estimate, Model};
use crate::pairs::Discoveries;
use crate::problem::Problem;
pub use crate::refit::Outcome;
use crate::tuning::cross_validation::{self, Candidates};
use crate::tuning::mc::{self, Skip};
use crate::tuning::path::{Grid, Path};
use crate::tuning::rank_estimate::RankEstimate;
use crate::tuning::{psi_for_rank, thresholds, Folds};
use crate::variant::{Finish, Finished, Variant};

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
    pub variant: Variant,
    pub ensure_pd: bool,
    pub stopping: Stopping,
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
    pub count: Option<RankEstimate>,
    /// The pairs of `S`, if a test chose them.
    pub discoveries: Option<Discoveries>,
    /// That of a refit.
    pub outcome: Option<Outcome>,
}

pub fn fit(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Fit> {
    let solved = solve(engine, problem, options)?;
    let Finished { model, repair, discoveries, outcome } =
        solved.finish(engine, problem, options)?;
    let estimate = Estimate::of(engine, problem, model, repair)?;
    Ok(Fit { discoveries, outcome, ..solved.into_fit(problem, estimate) })
}

/// The rank of the default fit, and the number of groups that it leaves to `S`.
pub fn default_rank(
    engine: &Engine,
    problem: &Problem<'_>,
    stopping: Stopping,
) -> Result<(usize, usize)> {
    let (count, mut solver, penalty) = calibrate(engine, problem, stopping, None, None)?;
    Ok((psi_for_rank::search(engine, &mut solver, penalty, count.rank)?.rank(), count.local))
}

/// The ALCE step, with how its thresholds were chosen.
pub(crate) struct Solved {
    solution: Solution,
    path: Option<Path>,
    count: Option<RankEstimate>,
}

impl Solved {
    /// Unshrinks the solution, and takes the steps of its variant.
    pub fn finish(
        &self,
        engine: &Engine,
        problem: &Problem<'_>,
        options: &Options,
    ) -> Result<Finished> {
        let Options { unshrink, variant, ensure_pd, stopping, .. } = *options;
        let (loadings, residual) = self.solution.unshrink(unshrink, problem.covariance.diagonal());
        let fixed_rank = matches!(options.selection, Selection::Rank(_));
        let autocorrelation = self.count.as_ref().map_or(0.0, RankEstimate::autocorrelation);
        let diagonal = self.solution.penalty.is_diagonal();
        let finish = Finish { variant, ensure_pd, diagonal, fixed_rank, autocorrelation, stopping };
        finish.of(engine, problem, Model { loadings, residual })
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
            discoveries: None,
            outcome: None,
        }
    }
}

pub(crate) fn solve(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Solved> {
    let given = |values: &[f64]| (values.len() == 1).then(|| problem.to_working(values[0]));
    let at = |penalty, path| {
        let solution =
            Solver::new(engine, &problem.covariance, options.stopping)?.solve(penalty)?;
        Ok(Solved { solution, path, count: None })
    };
    let (rank, rho) = match (&options.selection, given(&options.psi), given(&options.rho)) {
        (Selection::Mc | Selection::CrossValidation(_), ..) => {
            let path = trace(engine, problem, options, false)?;
            let best = Grid { psi: path.psi.clone(), rho: path.rho.clone() }.penalty(path.best()?);
            return at(best, Some(in_units(path, problem)));
        }
        (Selection::Noise, Some(psi), Some(rho)) => return at(Penalty { psi, rho }, None),
        (Selection::Noise, _, rho) => (None, rho),
        // Only a predictive fit would have any use for the rank estimate.
        (&Selection::Rank(rank), _, Some(f64::INFINITY))
            if matches!(options.variant, Variant::Plain | Variant::Refit) =>
        {
            return diagonal_at_rank(engine, problem, rank, options.stopping);
        }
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
    let solution = psi_for_rank::search(engine, &mut solver, penalty, rank.unwrap_or(count.rank))?;
    Ok(Solved { solution: insist_on(rank, solution)?, path: None, count: Some(count) })
}

fn diagonal_at_rank(
    engine: &Engine,
    problem: &Problem<'_>,
    rank: usize,
    stopping: Stopping,
) -> Result<Solved> {
    let covariance = &problem.covariance;
    let start = covariance.near_components(engine, Solver::width_for(rank))?;
    let mut solver = Solver::starting_from(engine, covariance, stopping, start.as_ref(), rank)?;
    let penalty = thresholds::for_rho(problem, &mut solver, rank, f64::INFINITY)?.penalty;
    let solution = psi_for_rank::search(engine, &mut solver, penalty, rank)?;
    Ok(Solved { solution: insist_on(Some(rank), solution)?, path: None, count: None })
}

fn insist_on(rank: Option<usize>, solution: Solution) -> Result<Solution> {
    match rank.is_some_and(|rank| rank != solution.rank()) {
        true => Err(Error::RankUnreachable { nearest: solution.rank() }),
        false => Ok(solution),
    }
}

/// The count, the thresholds for it or else for `rank`, and a solver near their solution.
fn calibrate<'a>(
    engine: &'a Engine,
    problem: &'a Problem<'a>,
    stopping: Stopping,
    rank: Option<usize>,
    rho: Option<f64>,
) -> Result<(RankEstimate, Solver<'a>, Penalty)> {
    // The solver will need the norm, and the count's decompositions leave a thread idle.
    let counting = || rank_estimate(engine, problem, rank.unwrap_or(0), stopping);
    let (count, norm) = rayon::join(counting, || problem.covariance.squared_norm(engine));
    let count = norm.and(count)?;
    // A diagonal `S` cannot hold groups of variables, so they are factors too.
    let count = match rho == Some(f64::INFINITY) {
        true => RankEstimate { rank: count.above_noise(), local: 0, ..count },
        false => count,
    };
    let (rank, start) = (rank.unwrap_or(count.rank), count.directions.as_ref());
    let mut solver = Solver::starting_from(engine, &problem.covariance, stopping, start, rank)?;
    let found = thresholds::for_rank(engine, problem, &mut solver, &count, rank, rho)?;
    Ok((RankEstimate { next_gap: found.next_gap, ..count }, solver, found.penalty))
}

/// The fits at every point of the grid. An axis that is not given lies around the noise level.
pub fn path(engine: &Engine, problem: &Problem<'_>, options: &Options) -> Result<Path> {
    Ok(in_units(trace(engine, problem, options, true)?, problem))
}

/// The `whole` path, or as much of it as shows its best point. In working units.
fn trace(engine: &Engine, problem: &Problem<'_>, options: &Options, whole: bool) -> Result<Path> {
    let Options { unshrink, stopping, .. } = *options;
    let working = |axis: &[f64]| axis.iter().map(|&value| problem.to_working(value)).collect();
    let given = Grid { psi: working(&options.psi), rho: working(&options.rho) };
    let open = [given.psi.is_empty(), given.rho.is_empty()];
    let level = || Ok(calibrate(engine, problem, stopping, None, None)?.2);
    let chose = open.contains(&true);
    let grid = |default: fn(Penalty) -> Grid| -> Result<Grid> {
        Ok(if chose { given.or(default(level()?)) } else { given })
    };
    if let Selection::CrossValidation(folds) = &options.selection {
        let has_no_grid = options.psi.len() <= 1 && options.rho.len() <= 1;
        let candidates = if !whole && chose && has_no_grid {
            let start = grid(|Penalty { psi, rho }| Grid { psi: vec![psi], rho: vec![rho] })?;
            Candidates::Climb(start.penalty(0), open)
        } else {
            Candidates::Grid { grid: grid(Grid::for_cross_validation)?, chose }
        };
        return cross_validation::path(engine, problem, candidates, folds, unshrink, stopping);
    }
    let skip = match (whole, open) {
        (true, _) => Skip::Nothing,
        (_, [true, _]) => Skip::Between,
        _ => Skip::Losers,
    };
    mc::path(engine, problem, grid(Grid::for_mc)?, skip, unshrink, stopping)
}

fn in_units(mut path: Path, problem: &Problem<'_>) -> Path {
    for value in path.psi.iter_mut().chain(&mut path.rho) {
        *value *= problem.threshold_unit;
    }
    path
}
