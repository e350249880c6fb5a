//! The grid point with the least MC, without fitting the others more exactly than rules them out.
//!
//! The corners at the largest `psi` are fitted first, since one often wins. Every other point is
//! fitted to tighter and tighter tolerances, until a lower bound on its criterion is above the
//! best so far. The first term of MC rises with the rank, so once that alone rules a point out, it
//! rules out every smaller `psi` too.
//!
//! The package's own `psi` axis is short. Between two of its points of equal rank, each term of MC
//! is taken to be monotone, so the points between are skipped if both ends lose by the same term.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::path::{Grid, Path, Point, TIE};
use crate::alce::{Accuracy, Solution, Solver};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::problem::Problem;

/// Numerical. The tolerances of the coarse fits.
const TOLERANCES: [f64; 3] = [1e-2, 1e-4, 1e-6];

/// Numerical. An eigenvalue or a row sum of `S` is taken to be within this many last steps of its
/// limit. A step is a Frobenius norm, and so is far larger than either's own change.
const STEPS_OF_ERROR: f64 = 3.0;

/// Numerical. Up to this many variables and rows, the threads do better on several fits at once than
/// within one. Each then walks a stretch of this many values of `rho`.
const SMALL: (usize, usize) = (1000, 10_000);
const COLUMNS_PER_THREAD: usize = 4;

/// Which points may go without an exact fit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Skip {
    Nothing,
    Losers,
    /// Also those between two losers, on a `psi` axis that is short.
    Between,
}

pub fn path(
    engine: &Engine,
    problem: &Problem<'_>,
    grid: Grid,
    skip: Skip,
    unshrink: f64,
    stopping: Stopping,
) -> Result<Path> {
    let (height, width) = (grid.psi.len(), grid.rho.len());
    let start = |best: f64, visits: Visits| -> Result<Walk<'_>> {
        let solver = Solver::new(engine, &problem.covariance, stopping)?;
        Ok(Walk { engine, problem, grid: &grid, skip, unshrink, stopping, solver, best, visits })
    };
    let mut first = start(f64::INFINITY, Visits::new())?;
    for corner in [height * width - 1, height - 1] {
        first.visit(corner)?;
    }
    let (Walk { best, visits: corners, .. }, done) = (first, AtomicUsize::new(0));
    let walk = |columns: &[usize]| -> Result<Visits> {
        let mut walk = start(best, corners.clone())?;
        for column in columns {
            walk.column(column * height, (column + 1) * height - 1)?;
            engine.report("grid", done.fetch_add(1, Ordering::Relaxed) + 1, width);
        }
        Ok(walk.visits)
    };
    let columns: Vec<usize> = (0..width).rev().collect();
    let rows = problem.sample.as_ref().map_or(0, |data| data.shape().0);
    let stretch =
        if problem.dim() <= SMALL.0 && rows <= SMALL.1 { COLUMNS_PER_THREAD } else { width };
    let visits: Vec<_> =
        columns.par_chunks(stretch).with_max_len(1).map(walk).collect::<Result<_>>()?;
    let mut points = vec![None; height * width];
    for (at, visit) in visits.into_iter().flatten() {
        points[at] = Some(visit.map(|seen| seen.point));
    }
    Ok(Path { psi: grid.psi, rho: grid.rho, points, held_out: None })
}

/// A fit, and lower bounds on its two terms of MC.
#[derive(Clone, Copy)]
struct Visit {
    point: Point,
    bounds: [f64; 2],
}

type Visits = BTreeMap<usize, Result<Visit>>;

struct Walk<'a> {
    engine: &'a Engine,
    problem: &'a Problem<'a>,
    grid: &'a Grid,
    skip: Skip,
    unshrink: f64,
    stopping: Stopping,
    solver: Solver<'a>,
    /// The least criterion of a certified fit so far.
    best: f64,
    visits: Visits,
}

impl Walk<'_> {
    /// Covers the positions from `top` down to `bottom`, which share their `rho`.
    fn column(&mut self, bottom: usize, top: usize) -> Result<()> {
        let stride = if self.skip == Skip::Between { (top - bottom).div_ceil(2) } else { 1 };
        let mut high = top;
        self.visit(top)?;
        while high > bottom && !self.has_too_many_factors(high) {
            let low = high.saturating_sub(stride).max(bottom);
            self.visit(low)?;
            self.between(low, high)?;
            high = low;
        }
        Ok(())
    }

    /// Covers the positions between two that were visited, by bisection.
    fn between(&mut self, low: usize, high: usize) -> Result<()> {
        let both_lose = match (&self.visits[&low], &self.visits[&high]) {
            (Ok(a), Ok(b)) => {
                a.point.rank == b.point.rank
                    && (0..2).any(|k| a.bounds[k] > self.limit() && b.bounds[k] > self.limit())
            }
            _ => false,
        };
        if high - low < 2 || both_lose || self.has_too_many_factors(high) {
            return Ok(());
        }
        let middle = (low + high) / 2;
        self.visit(middle)?;
        self.between(middle, high)?;
        self.between(low, middle)
    }

    /// A criterion above this can neither win nor tie.
    fn limit(&self) -> f64 {
        match self.skip {
            Skip::Nothing => f64::INFINITY,
            _ => self.best * (1.0 + 2.0 * TIE),
        }
    }

    /// Whether the first term loses with half a factor to spare, which no smaller `psi` makes up.
    fn has_too_many_factors(&self, at: usize) -> bool {
        let loses =
            |seen: &Visit| seen.bounds[0] * (1.0 - 0.5 / seen.point.rank as f64) > self.limit();
        self.visits[&at].as_ref().is_ok_and(loses)
    }

    /// A point that fails keeps its error.
    fn visit(&mut self, at: usize) -> Result<()> {
        if !self.visits.contains_key(&at) {
            let visit = self.refine(at);
            self.visits.insert(at, visit);
        }
        self.engine.check()
    }

    fn refine(&mut self, at: usize) -> Result<Visit> {
        let (penalty, limit) = (self.grid.penalty(at), self.limit());
        let can_rule_out = |&tol: &f64| tol > self.stopping.tol && limit.is_finite();
        for tol in TOLERANCES.into_iter().filter(can_rule_out) {
            let solution = self.solver.solve_to(penalty, Accuracy::Coarse(tol))?;
            let point = Point::new(self.problem, &solution, self.unshrink);
            let bounds = self.lower_bounds(&solution, &point, STEPS_OF_ERROR * tol * penalty.psi);
            if bounds.iter().any(|&bound| bound > limit) {
                return Ok(Visit { point, bounds });
            }
        }
        let point = Point::new(self.problem, &self.solver.solve(penalty)?, self.unshrink);
        if !point.converged {
            return Ok(Visit { point, bounds: [0.0; 2] });
        }
        self.best = self.best.min(point.mc);
        Ok(Visit { point, bounds: point.terms })
    }

    /// On the two terms of MC, if eigenvalues and row sums are within `error` of their limits. A
    /// factor that the coarse fit has missed would only raise both.
    fn lower_bounds(&self, solution: &Solution, point: &Point, error: f64) -> [f64; 2] {
        let (lift, values) = (self.unshrink * solution.penalty.psi, &solution.low_rank.values);
        let sure: Vec<f64> =
            values.iter().filter(|&&value| value > error).map(|value| value + lift).collect();
        let Some(largest) = sure.first() else { return [0.0; 2] };
        let (rank, common) = (sure.len() as f64, sure.iter().sum::<f64>());
        let total = self.problem.covariance.diagonal().iter().sum::<f64>();
        let unit = self.problem.threshold_unit;
        // An infinite one leaves no second term.
        let gamma = (solution.penalty.rho / solution.penalty.psi).min(f64::MAX);
        let row_sum = point.terms[1] * gamma * (1.0 - point.theta)
            - unit * (error + (values.len() - sure.len()) as f64 * lift);
        [
            unit * rank * (largest - error) * total / (common + rank * error),
            row_sum / (gamma * (1.0 - (common - rank * error) / total)),
        ]
    }
}
