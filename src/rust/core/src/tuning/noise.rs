//! Thresholds just above what sampling noise alone produces.
//!
//! The noise level depends on the residuals, so it alternates with the fit. The
//! first round takes all variance for noise, and the thresholds come down from there.

use faer::MatRef;

use super::edge::upper_edge;
use super::rank;
use crate::alce::{Penalty, Solution, Solver, Stopping};
use crate::covariance::Problem;
use crate::dense::{mean, squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::model::VARIANCE_FLOOR;

pub fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

const MAX_ROUNDS: usize = 12;

/// The rounds end when neither threshold would move by more than this share.
const SETTLED: f64 = 0.02;

/// Noise with independent entries, whose variance is a row's size times a column's variance.
pub struct Noise {
    variances: Vec<f64>,
    /// With mean one. A single entry stands for equal rows.
    sizes: Vec<f64>,
    observations: f64,
}

impl Noise {
    /// The noise that `loadings` leave.
    pub fn new(problem: &Problem<'_>, loadings: MatRef<'_, f64>, sizes: Vec<f64>) -> Self {
        let variance = |(j, (&total, common)): (usize, (&f64, f64))| {
            let residual = (total - common).max(VARIANCE_FLOOR * total);
            // Gaps leave fewer rows, and different ones for each pair, so the factors add noise too.
            let presence = problem.sample.as_ref().map_or(1.0, |sample| sample.presence()[j]);
            (residual + (1.0 - presence) * (total - residual)) / presence
        };
        let variances = problem.covariance.diagonal().iter().zip(squared_row_norms(loadings));
        Self {
            variances: variances.enumerate().map(variance).collect(),
            sizes,
            observations: problem.observations(),
        }
    }

    /// The relative sizes of the rows of residuals; equal if there is no data to measure.
    pub fn row_sizes(
        engine: &Engine,
        problem: &Problem<'_>,
        low_rank: &Eigenpairs,
    ) -> Result<Vec<f64>> {
        let Some(sample) = &problem.sample else { return Ok(vec![1.0]) };
        let sizes = sample.row_sizes(engine, low_rank.vectors.as_ref())?;
        let typical = mean(&sizes);
        // Residuals that are only rounding say nothing.
        Ok(if typical > 1e-20 {
            sizes.iter().map(|size| size / typical).collect()
        } else {
            vec![1.0]
        })
    }

    fn after(
        engine: &Engine,
        problem: &Problem<'_>,
        low_rank: &Eigenpairs,
        lift: f64,
    ) -> Result<Self> {
        Ok(Self::new(
            problem,
            low_rank.loadings(lift).as_ref(),
            Self::row_sizes(engine, problem, low_rank)?,
        ))
    }

    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// About the largest of a variable's spurious correlations.
    pub fn largest_correlation(&self) -> f64 {
        let kurtosis = self.sizes.iter().map(|w| w * w).sum::<f64>() / self.sizes.len() as f64;
        (2.0 * (self.variances.len() as f64).ln() * kurtosis.powf(knob("KURT", 1.0))
            / self.observations)
            .sqrt()
    }

    fn edge(&self, sizes: &[f64]) -> f64 {
        upper_edge(&self.variances, sizes, self.observations - 1.0)
    }

    fn thresholds(&self) -> Penalty {
        let psi = self.edge(&self.sizes) + knob("MARGIN", 0.3) * self.edge(&[1.0]);
        let rho = knob("RHO", 1.0) * self.largest_correlation() * mean(&self.variances);
        Penalty { psi, rho: rho.max(knob("GAMMA", 3.0) * psi / self.variances.len() as f64) }
    }

    /// Row scales that trim heavy tails, if the noise has them.
    fn tempering(&self) -> Option<Vec<f64>> {
        if self.edge(&self.sizes) <= knob("HEAVY", 1.25) * self.edge(&[1.0]) {
            return None;
        }
        let cap = knob("CAP", 1.5);
        Some(self.sizes.iter().map(|&size| (cap / size.max(cap)).sqrt()).collect())
    }
}

/// Fits with the noise level in place of each threshold that is not given.
pub fn calibrate(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    psi: Option<f64>,
    rho: Option<f64>,
) -> Result<(Solution, Noise)> {
    let penalty_for = |noise: &Noise| {
        let level = noise.thresholds();
        Penalty { psi: psi.unwrap_or(level.psi), rho: rho.unwrap_or(level.rho) }
    };
    let mut penalty =
        penalty_for(&Noise::after(engine, problem, &Eigenpairs::none(problem.dim()), 0.0)?);
    for round in 1.. {
        engine.report("noise level", round - 1, MAX_ROUNDS);
        let solution = solver.solve(penalty)?;
        let noise = Noise::after(engine, problem, &solution.low_rank, penalty.psi)?;
        let next = penalty_for(&noise);
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "{penalty:?} rank {} it {} pairs {}",
                solution.rank(),
                solution.iterations,
                solution.sparse.pairs()
            );
        }
        let settled = |old: f64, new: f64| (new - old).abs() <= SETTLED * old;
        if round == MAX_ROUNDS || (settled(penalty.psi, next.psi) && settled(penalty.rho, next.rho))
        {
            return Ok((solution, noise));
        }
        penalty = next;
    }
    unreachable!("the last round returns")
}

/// The default fit: [`calibrate`], with a second opinion on the rank under heavy tails.
///
/// One extreme row makes an eigenvalue of its own, and a `psi` above that hides
/// weak factors. So the factors are counted with such rows scaled down, and `psi`
/// moves until the fit to the untouched covariance has that many.
pub fn select(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    rho: Option<f64>,
    stopping: Stopping,
) -> Result<Solution> {
    let (solution, noise) = calibrate(engine, problem, solver, None, rho)?;
    let Some(scales) = noise.tempering() else { return Ok(solution) };
    let count = {
        let tempered = problem.resampled(engine, problem.data().tempered(scales))?;
        let mut solver = Solver::new(engine, &tempered.covariance, stopping)?;
        calibrate(engine, &tempered, &mut solver, None, rho)?.0.rank()
    };
    match rank::search(engine, solver, solution.clone(), count) {
        Err(Error::RankUnreachable { .. }) => Ok(solution),
        found => found,
    }
}
