//! A second pass at a fixed rank that removes the bias of soft thresholding.
//!
//! The support of `S` comes from the [test of the pairs](crate::pairs). On that the model is fitted
//! by [maximum likelihood](crate::likelihood).

use faer::linalg::solvers::DenseSolveCore;
use faer::Side;

use crate::covariance::Covariance;
use crate::dense::{add_scaled, principal_axes, scale_rows};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::likelihood::Likelihood;
use crate::model::{repair, Model, Repair};
use crate::noise::LEAST_UNIQUENESS;
use crate::pairs::{Pair, PairTest, Source};
use crate::problem::Problem;
use crate::sparse::Sparse;

/// Numerical. A typical entry of `S` is found to a share of its standard error in this range, which
/// starts far below what `factanal()` prints. The more entries there are, the less each matters.
const ACCURACY: [f64; 2] = [0.002, 0.05];
const ACCURACY_PER_ENTRY: f64 = 3e-6;

/// Numerical. Scoring takes about ten steps where the model holds, and rarely this many elsewhere.
const MAX_STEPS: usize = 200;

/// Numerical. A step inverts the block of each connected set, which beyond this size takes most of
/// its time.
const LARGEST_SET: usize = 300;

/// Numerical. There may be no maximum to reach once a set is cut, nor if it has more variables than
/// there are rows (Drton, Fox, Käufl and Pouliot 2019), and steps slow down well before that. So
/// many make most of the gain where the model holds.
const STEPS_FOR_LARGE_SET: usize = 3;

/// Numerical. With this share of the pieces spared, the pairs between them at most double the inverse
/// of `S`, in any direction.
const SPARED_SHARE: f64 = 0.5;

/// Numerical. Up to so many variables a second start takes milliseconds, and is always tried.
const FEW_VARIABLES: usize = 200;

/// Numerical. The likelihood has no maximum if it takes what the other variables leave of one
/// below this share of its variance.
const UNBOUNDED: f64 = 1e2 * LEAST_UNIQUENESS;

/// How near the fit is to the maximum of the likelihood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Interior,
    /// A Heywood case: a residual variance was kept above zero.
    Boundary,
    /// The steps ran out.
    Unconverged,
    /// A connected set is too large for the rows, or was cut. The pairs between its pieces then
    /// keep the test's estimates.
    LargeSet,
    Unbounded,
}

pub struct Refit {
    pub model: Model,
    /// What was done to keep `S` positive definite, if that was asked for.
    pub repair: Option<Repair>,
    pub outcome: Outcome,
}

/// The test of the pairs under the `model` of a first fit, in working units.
pub fn test_pairs(engine: &Engine, problem: &Problem<'_>, model: &Model) -> Result<PairTest> {
    let matrix = Source::Matrix(&problem.covariance, problem.observations());
    engine.report("refit", 0, 2);
    PairTest::new(engine, problem.sample.as_ref().map_or(matrix, Source::Rows), model)
}

/// From a `start` whose `S` has just these `pairs`.
pub fn refit(
    engine: &Engine,
    problem: &Problem<'_>,
    start: &Model,
    pairs: &[Pair],
    ensure_pd: bool,
    stopping: Stopping,
) -> Result<Refit> {
    engine.report("refit", 1, 2);
    let (covariance, totals) = (&problem.covariance, problem.covariance.diagonal());
    let correction = undiluting(engine, problem, &start.residual, pairs)?;
    let likelihood = Likelihood::new(engine, covariance, &start.residual, correction, LARGEST_SET)?;
    let is_cut = likelihood.holds_pairs();
    let is_large = is_cut || 2.0 * likelihood.largest_set() as f64 > problem.observations();
    let entries = start.residual.values.len() as f64;
    let accuracy = (ACCURACY_PER_ENTRY * entries).clamp(ACCURACY[0], ACCURACY[1]);
    let tol = stopping.tol.max(accuracy / problem.observations().sqrt());
    let max_iter = stopping.max_iter.min(if is_large { STEPS_FOR_LARGE_SET } else { MAX_STEPS });
    let stopping = Stopping { tol, max_iter };
    let mut best = likelihood.maximise(start, stopping)?;
    let in_model = || (!best.heywood.is_empty()).then(|| best.unexplained.clone());
    if let Some(left) = unexplained(covariance).or_else(in_model).filter(|_| !is_large) {
        let other = likelihood.maximise(&second_start(start, &left), stopping)?;
        best = if other.deviance < best.deviance { other } else { best };
    }

    let is_unbounded =
        best.unexplained.iter().zip(totals).any(|(left, all)| *left < UNBOUNDED * all);
    let outcome = match () {
        _ if is_unbounded => Outcome::Unbounded,
        _ if is_large => Outcome::LargeSet,
        _ if !best.converged => Outcome::Unconverged,
        _ if !best.heywood.is_empty() => Outcome::Boundary,
        _ => Outcome::Interior,
    };
    if outcome == Outcome::Unconverged {
        engine.reached_limit("the likelihood of the refit");
    }
    let mut model = with_sample_variances(best.model, totals);
    model.loadings = principal_axes(engine, model.loadings.as_ref())?;
    let mut done = Repair::NONE;
    if ensure_pd && (is_unbounded || is_cut) {
        let pieces = likelihood.free_part(model.residual.clone());
        done = repair_beside(engine, &mut model.residual, &pieces, totals)?;
    }
    done.floored.extend(best.heywood);
    done.floored.sort_unstable();
    done.floored.dedup();
    Ok(Refit { model, repair: ensure_pd.then_some(done), outcome })
}

/// Repairs the `residual` but for a share of its `pieces`, which are positive definite. The pairs
/// between them were fitted apart, and would otherwise leave it nearly singular at each cut.
fn repair_beside(
    engine: &Engine,
    residual: &mut Sparse,
    pieces: &Sparse,
    totals: &[f64],
) -> Result<Repair> {
    let mass = |matrix: &Sparse| matrix.radii().iter().sum::<f64>().max(f64::MIN_POSITIVE);
    let before = mass(residual);
    add_scaled(&mut residual.values, &pieces.values, -SPARED_SHARE);
    let done = repair(engine, residual, totals)?;
    add_scaled(&mut residual.values, &pieces.values, SPARED_SHARE);
    Ok(Repair { kept: mass(residual) / before, ..done })
}

/// The variance that the other variables leave of each, if they are few and not collinear.
fn unexplained(covariance: &Covariance<'_>) -> Option<Vec<f64>> {
    let all = Vec::from_iter(0..covariance.diagonal().len());
    let root = (all.len() <= FEW_VARIABLES).then(|| covariance.block(&all).llt(Side::Lower))?;
    let inverse = root.ok()?.inverse();
    Some(all.iter().map(|&j| inverse[(j, j)].recip()).collect())
}

/// Jöreskog's start, in which each variable keeps most of what the others leave of it. The first
/// can end at a local maximum: in a Heywood case, where a factor has settled on one variable, or
/// with the wrong factors of too few.
fn second_start(start: &Model, unexplained: &[f64]) -> Model {
    let share = 1.0 - 0.5 * start.rank() as f64 / start.dim() as f64;
    let mut residual = start.residual.clone();
    residual.update_diagonal(|j, _| share * unexplained[j]);
    Model { loadings: start.loadings.clone(), residual }
}

/// At the maximum a variable without pairs has its variance in the sample, which the last step
/// leaves inexact.
fn with_sample_variances(model: Model, totals: &[f64]) -> Model {
    let (fitted, radii) = (model.variances(), model.residual.radii());
    let unit = |j: usize| match radii[j] > 0.0 {
        true => 1.0,
        false => (totals[j] / fitted[j]).sqrt().max(LEAST_UNIQUENESS),
    };
    Model::in_units(
        model.loadings.as_ref(),
        model.residual,
        &Vec::from_iter((0..totals.len()).map(unit)),
    )
}

/// A filled value has no residual, so the covariance of one of these `pairs` departs from that of
/// the model that filled it only by the pair's share of the rows. This is the rest, on the `pattern`.
fn undiluting(
    engine: &Engine,
    problem: &Problem<'_>,
    pattern: &Sparse,
    pairs: &[Pair],
) -> Result<Sparse> {
    let mut rest = pattern.zeros();
    let filled = problem.sample.as_ref().filter(|rows| !rows.has_missing());
    let Some((sample, fills)) = filled.and_then(|rows| Some((rows, rows.fills()?))) else {
        return Ok(rest);
    };
    let mut departures = pattern.zeros();
    problem.covariance.write_entries(engine, &mut departures)?;
    let filling = scale_rows(fills.model.loadings.as_ref(), sample.scales());
    departures.add_outer(engine, filling.as_ref(), -1.0)?;
    for (at, pair) in (0..pattern.dim()).flat_map(|j| pattern.above_span(j)).zip(pairs) {
        rest.values[at] = departures.values[at] * (pair.share.recip() - 1.0);
    }
    Ok(rest)
}
