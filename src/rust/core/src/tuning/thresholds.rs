//! The thresholds that give a fit of a known rank.
//!
//! `psi` lies in the eigengap after that many eigenvalues of `C - S`, and `rho` is the
//! least value that is above the noise, leaves the factors to `L`, and keeps `S`
//! close to positive definite. Each depends on the other, so they are lowered in turn, and both
//! vanish as rows are added. Only coarse fits are needed to find them.

use faer::MatRef;

use super::rank_estimate::RankEstimate;
use crate::alce::{CoarseFit, Penalty, Solver};
use crate::dense::{mean, orthonormalize, select_rows, squared_row_norms};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::repair_keeps;
use crate::noise::{residual_variances, Dependence};
use crate::problem::Problem;
use crate::tuned::thresholds::*;
use crate::tuned::Tuned;

/// Numerical. The factor by which `rho` rises until a repair keeps enough of `S`. A finer one
/// gains nothing.
const RISE: Tuned = Tuned::new("RISE", 1.2);

/// Numerical. `rho` has settled once it would keep this share of its value. A share nearer to one
/// gains a point at most.
const SETTLED: Tuned = Tuned::new("SETTLED", 0.95);

/// Numerical. Among few variables the next eigenvalue can be zero. A `psi` below this share of the
/// noise takes ever more steps, and on `ecb_yields` predicts worse.
const NOISE_SHARE: Tuned = Tuned::new("NOISE_SHARE", 0.25);

/// Numerical. Scans of these shares of the pairs are tried before a whole one.
const TRIAL_SHARES: [f64; 3] = [0.01, 0.04, 0.16];

/// Numerical. So many rises or falls take `rho` through more than ten orders of magnitude.
const MAX_MOVES: usize = 500;

/// Numerical. Thresholds are rounded to steps of this many doublings, or `psi` to less in a narrow eigengap.
const STEP: f64 = 1.0 / 32.0;
const LEAST_STEP: f64 = 1e-6;

pub struct Thresholds {
    pub penalty: Penalty,
    /// The first eigenvalue that they leave out over the next, each plus the mean residual variance.
    pub next_gap: f64,
}

impl Thresholds {
    fn of(problem: &Problem<'_>, coarse: &CoarseFit, rho: f64) -> Self {
        let noise = mean(&residual_variances(problem, coarse.loadings.as_ref()));
        let [first, second] = coarse.left_out.map(|value| value + noise);
        Self { penalty: Penalty { psi: psi_of(problem, coarse), rho }, next_gap: first / second }
    }
}

/// The thresholds for `rank`, with `solver` left near their solution.
pub fn for_rank(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    count: &RankEstimate,
    rank: usize,
    rho: Option<f64>,
) -> Result<Thresholds> {
    let floor = |loadings: MatRef<'_, f64>| least_psi(problem, loadings);
    if rho == Some(f64::INFINITY) {
        return for_rho(problem, solver, rank, f64::INFINITY);
    }
    let mut coarse = solver.fit_coarsely(rank, f64::INFINITY, floor)?;
    if let Some(rho) = rho {
        return for_rho(problem, solver, rank, rho);
    }
    let short = short_variables(engine, count, rank)?;
    let least_for = |coarse: &CoarseFit| least_rho(problem, &count.dependence, &short, coarse);
    for _ in 0..MAX_MOVES {
        let least = least_for(&coarse);
        let start = first_rho(engine, problem, solver, &coarse, least)?;
        let rho = raise_until_repairable(engine, problem, solver, &mut coarse, rank, start)?;
        let had_to_rise = SETTLED.get() * rho > least;
        let has_settled = least_for(&coarse) > SETTLED.get() * rho;
        if had_to_rise || has_settled {
            return Ok(Thresholds::of(problem, &coarse, rho));
        }
    }
    engine.reached_limit("the search for `rho`");
    Ok(Thresholds::of(problem, &coarse, least_for(&coarse)))
}

/// The same for a given `rho`.
pub fn for_rho(
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    rank: usize,
    rho: f64,
) -> Result<Thresholds> {
    let coarse = solver.fit_coarsely(rank, rho, |loadings| least_psi(problem, loadings))?;
    Ok(Thresholds::of(problem, &coarse, rho))
}

/// Where the rise from `least` starts, with the solver's working set ready for it. Where variances
/// are unequal `rho` ends far higher, at which a scan skips most tiles. So cheap levels are tried
/// first, for as long as they show pairs. If one is too low, so are those below it.
fn first_rho(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    coarse: &CoarseFit,
    least: f64,
) -> Result<f64> {
    let most = MOST_ENTRIES.get() as usize * problem.dim();
    for share in TRIAL_SHARES {
        let rises = (solver.threshold_for(share)? / least).log(RISE.get()).ceil();
        if !(rises.is_finite() && rises > 0.0) {
            break;
        }
        let rho = solver.sparse_enough(least * RISE.get().powf(rises), most)?;
        if !is_repairable(engine, problem, solver, coarse, rho)? {
            return Ok(rho);
        }
        if solver.residual(rho, coarse.loadings.as_ref())?.pairs() == 0 {
            break;
        }
    }
    solver.sparse_enough(least, most)
}

fn is_repairable(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    coarse: &CoarseFit,
    rho: f64,
) -> Result<bool> {
    let residual = solver.residual(rho, coarse.loadings.as_ref())?;
    repair_keeps(engine, residual, problem.covariance.diagonal(), KEPT_SHARE.get())
}

/// The least threshold from `rho` up at which a repair keeps enough of `S`. The `coarse` fit moves
/// to it, but only once the present one suggests that it will do.
fn raise_until_repairable(
    engine: &Engine,
    problem: &Problem<'_>,
    solver: &mut Solver<'_>,
    coarse: &mut CoarseFit,
    rank: usize,
    mut rho: f64,
) -> Result<f64> {
    for _ in 0..MAX_MOVES {
        if is_repairable(engine, problem, solver, coarse, rho)? {
            *coarse = solver.fit_coarsely(rank, rho, |loadings| least_psi(problem, loadings))?;
            if is_repairable(engine, problem, solver, coarse, rho)? {
                return Ok(rho);
            }
        }
        rho *= RISE.get();
    }
    engine.reached_limit("the search for `rho`");
    Ok(rho)
}

/// The least `psi` worth having: a share of the largest eigenvalue of white noise without its diagonal.
fn least_psi(problem: &Problem<'_>, loadings: MatRef<'_, f64>) -> f64 {
    let ratio = problem.dim() as f64 / problem.freedom();
    NOISE_SHARE.get() * mean(&residual_variances(problem, loadings)) * (ratio + 2.0 * ratio.sqrt())
}

/// The `rho` that is above the spurious covariances and leaves the factors to `L`.
fn least_rho(
    problem: &Problem<'_>,
    dependence: &Dependence,
    short: &[usize],
    coarse: &CoarseFit,
) -> f64 {
    let variances = residual_variances(problem, coarse.loadings.as_ref()).into_iter().enumerate();
    let variances: Vec<f64> = variances.map(|(j, v)| v * dependence.inflation(j)).collect();
    // About one of a variable's chance correlations is larger.
    let correlation = (2.0 * (problem.dim() as f64).ln() / problem.observations()).sqrt();
    let shrinkage = coarse.psi * shrinkage_per_psi(coarse.basis.as_ref(), short);
    rounded(problem, (correlation * mean(&variances)).max(shrinkage), STEP)
}

/// The variables of short factors. The `count` names them, not a fit: it down-weights extreme
/// rows, so a few wrong values in one row make no short factor.
fn short_variables(engine: &Engine, count: &RankEstimate, rank: usize) -> Result<Vec<usize>> {
    let mut basis = count.directions.get(.., ..rank.min(count.directions.ncols())).to_owned();
    let kept = orthonormalize(engine, basis.as_mut(), 0)?;
    let (leverages, least) = (squared_row_norms(basis.get(.., ..kept)), SHORT_LEVERAGE.get());
    Ok((0..leverages.len()).filter(|&j| leverages[j] > least).collect())
}

/// A bound on what shrinking takes from a covariance, for factors with this orthonormal `basis`.
///
/// With rows `u` and leverages `h`, it takes about `psi u_i' u_j / sqrt((1 - h_i) (1 - h_j))`, and
/// at most `psi`. Typically that is `psi sqrt(r) / p`, but far more among the `short` variables.
fn shrinkage_per_psi(basis: MatRef<'_, f64>, short: &[usize]) -> f64 {
    let rows = select_rows(basis, short);
    let products = &rows * rows.transpose();
    let entry = |(i, j): (usize, usize)| {
        let kept = (1.0 - products[(i, i)]) * (1.0 - products[(j, j)]);
        (products[(i, j)].abs() / kept.max(f64::MIN_POSITIVE).sqrt()).min(1.0)
    };
    let pairs = (0..short.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
    let largest = SHORT_CLEARANCE.get() * pairs.map(entry).fold(0.0, f64::max);
    let typical = (basis.ncols().max(1) as f64).sqrt() / basis.nrows() as f64;
    largest.max(SHRINKAGE_CLEARANCE.get() * typical)
}

fn psi_of(problem: &Problem<'_>, &CoarseFit { psi, gap: (lower, upper), .. }: &CoarseFit) -> f64 {
    let room = (upper / psi).min(psi / lower).log2();
    rounded(problem, psi, (0.5 * room).max(LEAST_STEP).log2().floor().exp2().min(STEP))
}

/// The mean variance times the nearest power of `2^step`, so that the rounding errors
/// of a coarse fit, which differ with units and order, leave no trace.
fn rounded(problem: &Problem<'_>, value: f64, step: f64) -> f64 {
    let unit = mean(problem.covariance.diagonal());
    unit * (((value / unit).log2() / step).round() * step).exp2()
}
