//! Thresholds just above the noise.
//!
//! The noise level depends on the residuals, so it alternates with the fit. The
//! first round takes all variance for noise, and the thresholds come down from there.

use super::noise::{row_sizes, Noise};
use super::rank;
use crate::alce::{Penalty, Solution, Solver, Stopping};
use crate::covariance::Problem;
use crate::dense::{mean, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Result};

const MAX_ROUNDS: usize = 12;

/// The rounds end when neither threshold would move by more than this share.
const SETTLED: f64 = 0.02;

/// `rho` is at least this many times a typical entry of `psi U U'`. That is what
/// shrinking takes out of `L`; were it above `rho`, `S` would swallow the factors.
const SHRINKAGE_CLEARANCE: f64 = 3.5;

/// Under heavy tails a `rho` above all the noise loses real covariances, so it rises
/// only as far as keeps the spurious entries in a row of `S` to about this many.
const SPURIOUS_ENTRIES: f64 = 20.0;

/// Tempering leaves alone the rows below this share of the mean size.
const SMALL_ROW: f64 = 0.3;

/// How far the thresholds stand from the noise.
#[derive(Clone, Copy)]
struct Margins {
    /// The share of the Gaussian edge that `psi` adds to the edge, for the residual
    /// covariances that soft thresholding leaves behind.
    psi: f64,
    /// The multiple of the largest spurious covariance that `rho` is.
    rho: f64,
}

const FITTING: Margins = Margins { psi: 0.3, rho: 1.0 };

/// To count factors `S` need not be clean. A lower `rho` leaves less behind, so `psi` can be closer.
const COUNTING: Margins = Margins { psi: 0.25, rho: 0.85 };

/// The rule for the thresholds, with any that the user gave.
#[derive(Clone, Copy)]
pub struct Calibration {
    psi: Option<f64>,
    rho: Option<f64>,
    margins: Margins,
}

impl Calibration {
    pub fn new(psi: Option<f64>, rho: Option<f64>) -> Self {
        Self { psi, rho, margins: FITTING }
    }

    /// At the noise level, with a second opinion on the rank if the noise is uneven.
    ///
    /// A few extreme rows or volatile columns then set `psi`, and it hides weak factors.
    /// But the number of factors does not depend on the scale of a row or a column. So they
    /// are counted on evened data, and `psi` moves until the fit to the real data has as many.
    pub fn fit(
        self,
        engine: &Engine,
        problem: &Problem<'_>,
        solver: &mut Solver<'_>,
        stopping: Stopping,
    ) -> Result<Solution> {
        let (solution, noise) = self.alternate(engine, problem, solver)?;
        let heavy_tails = noise.has_heavy_tails();
        if self.psi.is_some() || !(heavy_tails || noise.has_unequal_variances()) {
            return Ok(solution);
        }
        let count = count_evened(engine, problem, heavy_tails, stopping)?;
        match self.search(engine, solver, solution.clone(), &noise, count) {
            Err(Error::RankUnreachable { .. }) => Ok(solution),
            found => found,
        }
    }

    pub fn fit_with_rank(
        self,
        engine: &Engine,
        problem: &Problem<'_>,
        solver: &mut Solver<'_>,
        rank: usize,
    ) -> Result<Solution> {
        let (solution, noise) = self.alternate(engine, problem, solver)?;
        self.search(engine, solver, solution, &noise, rank)
    }

    fn alternate(
        self,
        engine: &Engine,
        problem: &Problem<'_>,
        solver: &mut Solver<'_>,
    ) -> Result<(Solution, Noise)> {
        let mut penalty =
            self.penalty(&Noise::after(engine, problem, &Eigenpairs::none(problem.dim()), 0.0)?, 0);
        let mut round = 0;
        loop {
            engine.report("noise level", round, MAX_ROUNDS);
            round += 1;
            let solution = solver.solve(penalty)?;
            let noise = Noise::after(engine, problem, &solution.low_rank, penalty.psi)?;
            let next = self.penalty(&noise, solution.rank());
            let settled = |old: f64, new: f64| (new - old).abs() <= SETTLED * old;
            if round == MAX_ROUNDS
                || (settled(penalty.psi, next.psi) && settled(penalty.rho, next.rho))
            {
                return Ok((solution, noise));
            }
            penalty = next;
        }
    }

    fn search(
        self,
        engine: &Engine,
        solver: &mut Solver<'_>,
        start: Solution,
        noise: &Noise,
        rank: usize,
    ) -> Result<Solution> {
        rank::search(engine, start, rank, |psi| {
            solver.solve(Penalty { psi, rho: self.rho(noise, psi, rank) })
        })
    }

    fn penalty(self, noise: &Noise, rank: usize) -> Penalty {
        let level = noise.edge + self.margins.psi * noise.gaussian_edge;
        let psi = self.psi.unwrap_or(level);
        Penalty { psi, rho: self.rho(noise, psi.min(level), rank) }
    }

    fn rho(self, noise: &Noise, psi: f64, rank: usize) -> f64 {
        let spurious = noise.gaussian_correlation().max(noise.correlation(SPURIOUS_ENTRIES))
            * mean(noise.variances());
        let shrinkage = psi * (rank.max(1) as f64).sqrt() / noise.variances().len() as f64;
        self.rho.unwrap_or((self.margins.rho * spurious).max(SHRINKAGE_CLEARANCE * shrinkage))
    }
}

/// The rank at the noise level after scaling the columns, and with `temper` the rows, to one size.
fn count_evened(
    engine: &Engine,
    problem: &Problem<'_>,
    temper: bool,
    stopping: Stopping,
) -> Result<usize> {
    // Whole rows, as in a spatial-sign covariance. Residuals would not do, since an
    // extreme row pulls the factors towards itself.
    let sizes =
        temper.then(|| row_sizes(engine, problem, &Eigenpairs::none(problem.dim()))).transpose()?;
    let scales = sizes
        .map(|sizes| sizes.iter().map(|size| (SMALL_ROW / size.max(SMALL_ROW)).sqrt()).collect());
    let evened = problem.evened(engine, scales)?;
    let solver = &mut Solver::new(engine, &evened.covariance, stopping)?;
    let counting = Calibration { psi: None, rho: None, margins: COUNTING };
    Ok(counting.alternate(engine, &evened, solver)?.0.rank())
}
