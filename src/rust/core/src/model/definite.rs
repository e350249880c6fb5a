//! Making `S`, and with it `L + S`, positive definite.
//!
//! `S` fails where the identity less its correlation matrix, here `K`, has an eigenvalue
//! near or above one. Such an eigenvector sits on a few variables. A polynomial in `K`
//! that grows fast above a cutoff turns random signs into those eigenvectors, all at
//! once, and the variables that carry them have their covariances scaled down.

use faer::prelude::*;

use crate::dense::{dot, largest, reciprocals, scattered_by, square_roots, update_with};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::noise::{uniqueness_floor, LEAST_UNIQUENESS, USUAL_FLOOR};
use crate::sparse::{pack, Sparse};
use crate::spectrum::lanczos::{largest_eigenvalue, search_above, Verdict};
use crate::spectrum::Operator;
use crate::tuned::floor::LEAST_SHARE;

/// Numerical. Below this share of the floor, a residual variance is within the solver's error of zero.
const VANISHING: f64 = 2e-4;

/// Numerical. `S` can be inverted safely, and needs no repair, if `K` has no eigenvalue above this.
const SOUND: f64 = 0.99;

/// Numerical. A repair aims this far below what it allows, so that it ends soon.
const OVERSHOOT: f64 = 0.03;

/// The largest eigenvalue of `K` that a repair allows, and the one that it aims for.
fn targets() -> (f64, f64) {
    let allowed = 1.0 - LEAST_SHARE.get();
    (allowed, allowed - OVERSHOOT)
}

/// Numerical. The polynomial stays within one below this eigenvalue. Its degree rises until it has
/// multiplied some variable's mean square by [`GROWTH`].
const CUTOFF: f64 = 0.85;
const GROWTH: f64 = 1e4;

/// Numerical. The first guess at how far the spectrum of `K` reaches below zero.
const FIRST_DEPTH: f64 = 1.5;

/// Numerical. A variable is left alone if its weight is this many times below the largest.
const REACH: f64 = 30.0;
const PROBES: usize = 8;
type Row = [f64; PROBES];

/// Numerical. Wigner's law holds from about this many entries for each variable, and the largest
/// eigenvalue is within this multiple of its edge unless some variables stand out.
const CROWDED: usize = 100;
const NEAR_EDGE: f64 = 1.25;

/// Numerical. The accuracy of an eigenvalue that only sets a factor, which is then verified.
const COARSE_ACCURACY: f64 = 0.03;

/// Numerical. Bounds on the work, after which a common factor finishes the repair.
const MAX_ROUNDS: usize = 100;
const MAX_DEGREE: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub struct Repair {
    /// The variables whose residual variance was raised to the floor.
    pub floored: Vec<usize>,
    /// The number of variables whose residual covariances were scaled down.
    pub shrunk: usize,
    /// The smallest factor by which a covariance was.
    pub shrinkage: f64,
    /// The share of the sum of the absolute covariances that is left.
    pub kept: f64,
}

impl Repair {
    pub const NONE: Self = Self { floored: Vec::new(), shrunk: 0, shrinkage: 1.0, kept: 1.0 };
}

/// Whether `residual` is positive definite with room to spare. `totals` holds the
/// variances of the variables.
pub fn is_sound(engine: &Engine, residual: &Sparse, totals: &[f64]) -> Result<bool> {
    let (shares, floor) = shares_and_floor(residual, totals);
    if shares.iter().any(|&share| vanishes(share, floor)) {
        return Ok(false);
    }
    Coupling::new(residual).0.is_below(engine, SOUND)
}

/// The uniquenesses, and what one that vanishes is raised to.
fn shares_and_floor(residual: &Sparse, totals: &[f64]) -> (Vec<f64>, f64) {
    let shares: Vec<f64> = residual.diagonal().iter().zip(totals).map(|(v, t)| v / t).collect();
    let floor = uniqueness_floor(&shares);
    (shares, floor)
}

fn vanishes(share: f64, floor: f64) -> bool {
    share <= (VANISHING * floor).max(LEAST_UNIQUENESS)
}

/// Leaves a sound `residual` alone. Otherwise raises the variances that are not positive, and scales down
/// the covariances of the variables that still make it near singular.
pub fn repair(engine: &Engine, residual: &mut Sparse, totals: &[f64]) -> Result<Repair> {
    if is_sound(engine, residual, totals)? {
        return Ok(Repair::NONE);
    }
    let done = mend(engine, residual, totals, 0.0)?;
    if is_sound(engine, residual, totals)? {
        return Ok(done);
    }
    // An eigenvector spread too thinly to show a peak is met by scaling all that is linked.
    let ((coupling, linked), (_, aim)) = (Coupling::new(residual), targets());
    let factor = (aim / largest_eigenvalue(engine, &coupling, COARSE_ACCURACY)?).min(aim);
    scale_covariances(residual, &vec![factor.sqrt(); residual.dim()]);
    if !is_sound(engine, residual, totals)? {
        return Err(Error::Internal("the repair left S indefinite".into()));
    }
    let (shrinkage, kept) = (factor * done.shrinkage, factor * done.kept);
    Ok(Repair { shrunk: linked.len(), shrinkage, kept, ..done })
}

/// Whether a repair would keep at least this `share` of the absolute covariances.
pub fn repair_keeps(
    engine: &Engine,
    mut residual: Sparse,
    totals: &[f64],
    share: f64,
) -> Result<bool> {
    Ok(is_sound(engine, &residual, totals)?
        || mend(engine, &mut residual, totals, share)?.kept >= share)
}

/// The repair without the checks before and after, given up once less than `least` is kept.
fn mend(engine: &Engine, residual: &mut Sparse, totals: &[f64], least: f64) -> Result<Repair> {
    let (shares, floor) = shares_and_floor(residual, totals);
    // Estimates that come out negative show how large the errors are, and a positive one that is
    // smaller than those is not identified.
    let error = shares.iter().map(|share| -share).fold(0.0, f64::max).min(floor);
    let is_lost = |&j: &usize| vanishes(shares[j], floor) || shares[j] < error;
    let floored: Vec<usize> = (0..shares.len()).filter(is_lost).collect();
    let raised = |j: usize| floor.max(-shares[j]).min(USUAL_FLOOR) * totals[j];
    for &j in &floored {
        residual.set_diagonal(j, raised(j));
    }

    let (mut coupling, linked) = Coupling::new(residual);
    let radii = coupling.0.radii();
    // Any number will do that follows a variable and tells it from the others.
    let keys: Vec<f64> =
        linked.iter().zip(radii).map(|(&j, radius)| totals[j].ln() + shares[j] + radius).collect();
    let (probes, part) = (pack(scattered_by(&keys, PROBES).as_ref()), residual.select(&linked));
    let mass = |t: &[f64]| part.sum(|i, j, v| if i == j { 0.0 } else { t[i] * t[j] * v.abs() });
    let mut factors = vec![1.0; linked.len()];
    let whole = mass(&factors);
    if let Some(common) = coupling.common_factor(engine)? {
        factors.fill(common.sqrt());
    } else {
        let depth = coupling.depth(engine)?;
        for round in 0..MAX_ROUNDS {
            engine.report("repair", round, MAX_ROUNDS);
            let Some(steps) = coupling.next_steps(engine, &probes, depth)? else { break };
            scale_covariances(&mut coupling.0, &steps);
            update_with(&mut factors, &steps, |factor, step| factor * step);
            if least > 0.0 && mass(&factors) < least * whole {
                break;
            }
        }
    }
    let kept = if whole > 0.0 { mass(&factors) / whole } else { 1.0 };
    let mut all = vec![1.0; residual.dim()];
    for (&j, &factor) in linked.iter().zip(&factors) {
        all[j] = factor;
    }
    let shrunk = factors.iter().filter(|&&factor| factor < 1.0).count();
    Ok(Repair { floored, shrunk, shrinkage: scale_covariances(residual, &all), kept })
}

/// Multiplies each covariance by the factors of its two variables. Returns the least product.
fn scale_covariances(matrix: &mut Sparse, factors: &[f64]) -> f64 {
    let mut least: f64 = 1.0;
    for j in 0..matrix.dim() {
        for at in matrix.above_span(j) {
            let factor = factors[matrix.rows[at] as usize] * factors[j];
            matrix.values[at] *= factor;
            least = least.min(factor);
        }
    }
    least
}

/// Whether no eigenvalue is above `level`. A search that runs out of steps says no, which is safe.
fn is_shown_below(engine: &Engine, operator: &impl Operator, level: f64) -> Result<bool> {
    let nothing = Mat::zeros(operator.dim(), 0);
    Ok(matches!(search_above(engine, operator, nothing.as_ref(), level)?, Verdict::Below))
}

/// `K`, held as the correlations off the diagonal.
struct Coupling(Sparse);

impl Coupling {
    /// Among the variables that have a covariance, which are returned too.
    fn new(residual: &Sparse) -> (Self, Vec<usize>) {
        let radii = residual.radii();
        let linked: Vec<usize> = (0..radii.len()).filter(|&j| radii[j] > 0.0).collect();
        let mut matrix = residual.select(&linked);
        matrix.scale(&reciprocals(&square_roots(&matrix.diagonal())));
        matrix.update_diagonal(|_, _| 0.0);
        (Self(matrix), linked)
    }

    fn is_below(&self, engine: &Engine, level: f64) -> Result<bool> {
        // Gershgorin's discs settle most very sparse cases.
        Ok(largest(&self.0.radii()) <= level || is_shown_below(engine, self, level)?)
    }

    /// The one factor for all covariances that takes the largest eigenvalue to the aim, if that is
    /// only the edge of Wigner's semicircle, `2 sqrt(mean of the rows' sums of squares)`. Many small
    /// entries are then at fault everywhere, and there is nothing local to find.
    fn common_factor(&self, engine: &Engine) -> Result<Option<f64>> {
        let edge = 2.0 * (self.0.sum(|_, _, value| value * value) / self.dim() as f64).sqrt();
        let (allowed, aim) = targets();
        if self.0.pairs() <= CROWDED * self.dim() || edge <= allowed {
            return Ok(None);
        }
        let top = largest_eigenvalue(engine, self, COARSE_ACCURACY)?;
        Ok((top > allowed && top <= NEAR_EDGE * edge).then(|| aim / top))
    }

    /// A bound on how far the spectrum reaches below zero, which scaling down cannot deepen.
    fn depth(&self, engine: &Engine) -> Result<f64> {
        let (radius, mut depth) = (largest(&self.0.radii()), FIRST_DEPTH);
        // Gershgorin's radius is such a bound, so the doubling ends there at the latest.
        while depth < radius && !is_shown_below(engine, &self.0, depth)? {
            depth *= 2.0;
        }
        Ok(depth)
    }

    /// A factor for each variable that takes the largest eigenvalues towards the aim, or
    /// none if they are allowed. Applies Chebyshev polynomials on `[-depth, CUTOFF]`.
    fn next_steps(&self, engine: &Engine, probes: &[Row], depth: f64) -> Result<Option<Vec<f64>>> {
        let depth = depth.min(largest(&self.0.radii())).max(1.0);
        let (middle, half) = ((CUTOFF - depth) / 2.0, (CUTOFF + depth) / 2.0);
        // By this degree even an eigenvector spread over all variables has shown.
        let enough =
            (GROWTH * self.dim() as f64).sqrt().acosh() / ((targets().0 - middle) / half).acosh();
        let (mut previous, mut current) = (vec![[0.0; PROBES]; self.dim()], probes.to_vec());
        for degree in 0..=(enough.ceil() as usize).min(MAX_DEGREE) {
            engine.check()?;
            let negated = self.0.times_packed(&current);
            if let Some(steps) = steps_against(&current, &negated) {
                return Ok(Some(steps));
            }
            let gain = if degree == 0 { 1.0 } else { 2.0 } / half;
            let known = current.as_flattened().iter().zip(negated.as_flattened());
            for (old, (now, negated)) in previous.as_flattened_mut().iter_mut().zip(known) {
                *old = -gain * (negated + middle * now) - *old;
            }
            std::mem::swap(&mut previous, &mut current);
        }
        Ok(None)
    }
}

/// The factors for the variables that carry `vectors`, if those have grown and their
/// image under `K`, given `negated`, shows an eigenvalue that is not allowed.
fn steps_against(vectors: &[Row], negated: &[Row]) -> Option<Vec<f64>> {
    let weights: Vec<f64> = vectors.iter().map(|row| dot(row, row)).collect();
    let most = largest(&weights);
    if most < GROWTH * PROBES as f64 {
        return None;
    }
    let height =
        |&weight: &f64| if REACH * weight > most { 1.0 + (weight / most).log(REACH) } else { 0.0 };
    let heights: Vec<f64> = weights.iter().map(height).collect();
    let carriers = (0..weights.len()).filter(|&j| heights[j] > 0.0);
    let along: f64 = carriers.map(|j| -heights[j] * dot(&vectors[j], &negated[j])).sum();
    let (value, (allowed, aim)) = (along / dot(&heights, &weights), targets());
    (value > allowed)
        .then(|| heights.iter().map(|height| (aim / value).powf(0.5 * height)).collect())
}

impl Operator for Coupling {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        out.fill(0.0);
        self.0.multiply_add(engine, out, vectors, -1.0)
    }
}
