//! Maximum likelihood for the loadings and the residual variances, from a covariance.
//!
//! With each variable divided by its residual standard deviation, the best `L` is the leading
//! eigenpairs of `C - S`. The residual variances then take a step of Fisher scoring on the
//! likelihood that is left (Jöreskog 1967): with `Q` the projection off those eigenvectors, the
//! step `D` makes `Q D Q` equal `C - L - S` on the diagonal. Free pairs take the same step, which
//! makes them weighted least squares.

use faer::prelude::*;

use crate::covariance::Covariance;
use crate::dense::{
    dot, largest, product, reciprocals, scale_rows, scattered_by, squared_row_norms, Eigenpairs,
};
use crate::engine::{Engine, Stopping};
use crate::error::{Need, Result};
use crate::model::Model;
use crate::noise::{floored_variances, LEAST_UNIQUENESS, USUAL_FLOOR};
use crate::sparse::Sparse;
use crate::spectrum::{Operator, Subspace};

/// Numerical. Steps of the eigensolver, with so many spare vectors, for each step of scoring.
const EIGEN_STEPS: usize = 2;
const SPARE_VECTORS: usize = 2;

/// Numerical. A step takes at most this share off a residual variance, and adds at most this many.
const STEP_LIMITS: [f64; 2] = [0.9, 4.0];

/// Numerical. Conjugate gradients find a step to this share of its length, in at most so many
/// iterations. The ridge keeps it finite where the model is not identified.
const STEP_ACCURACY: f64 = 0.02;
const MOST_ITERATIONS: usize = 20;
const RIDGE: f64 = 1e-3;

/// Numerical. A factor keeps this eigenvalue, so that the rank stays as it is.
const LEAST_SIGNAL: f64 = 1e-6;

/// Derived. `S`, the sample's entries, and the vectors of conjugate gradients.
const BYTES_PER_ENTRY: f64 = 120.0;

/// What becomes of the entries of `S` off its diagonal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pairs {
    Held,
    Free,
}

pub struct Maximum {
    pub model: Model,
    /// The variables whose residual variance would be negative but for its bound: Heywood cases.
    pub bounded: Vec<usize>,
}

impl Maximum {
    /// From the `start`, until a step changes no entry by `stopping.tol` of the variance that the
    /// other variables leave. No residual variance is below the usual floor's share of that.
    pub fn of(
        engine: &Engine,
        covariance: &Covariance<'_>,
        start: Model,
        pairs: Pairs,
        stopping: Stopping,
    ) -> Result<Self> {
        let (totals, rank) = (covariance.diagonal(), start.rank());
        engine.afford(Need::Residual, BYTES_PER_ENTRY * start.residual.values.len() as f64)?;
        let Model { loadings, mut residual } = start;
        let variances = floored_variances(totals, &residual.diagonal());
        variances.iter().enumerate().for_each(|(j, &variance)| residual.set_diagonal(j, variance));
        // Random vectors that follow the variables, so that their order does not matter.
        let shares: Vec<f64> =
            variances.iter().zip(totals).map(|(own, total)| own / total).collect();
        let sds: Vec<f64> = variances.iter().map(|own| own.sqrt()).collect();
        let spare = scale_rows(scattered_by(&shares, SPARE_VECTORS).as_ref(), &sds);
        let mut directions = faer::concat![[loadings, spare]];
        let mut entries = residual.filtered(|_| pairs == Pairs::Free);
        covariance.write_entries(engine, &mut entries)?;
        let (mut last, mut damping) = (entries.zeros(), 1.0_f64);
        for done in 0.. {
            let sds: Vec<f64> = residual.diagonal().iter().map(|own| own.sqrt()).collect();
            let white = Whitened { covariance, weights: reciprocals(&sds) };
            let (found, error) = white.eigenpairs(engine, &residual, &directions, rank)?;
            let factors = found.first(rank);
            let loadings = scale_rows(factors.loadings(0.0).as_ref(), &sds);
            let mut misfit = entries.clone();
            misfit.add_outer(engine, loadings.as_ref(), -1.0)?;
            add(&mut misfit, &residual.filtered(|_| pairs == Pairs::Free), -1.0);
            misfit.scale(&white.weights);

            let kept = unexplained(&factors);
            let least = |j: usize| {
                let rounding = 10.0 * LEAST_UNIQUENESS * totals[j] / (sds[j] * sds[j]);
                (USUAL_FLOOR / kept[j]).max(rounding) - 1.0
            };
            let pressing = |&j: &usize| least(j) > -STEP_ACCURACY && misfit.get(j, j) < 0.0;
            let bounded: Vec<usize> = (0..totals.len()).filter(pressing).collect();
            let mut step = scoring_step(engine, misfit, &factors, &kept, &bounded)?;
            damping = if inner(&step, &last) < -0.5 * inner(&last, &last) {
                0.5 * damping
            } else {
                (1.2 * damping).min(1.0)
            };
            let [fall, rise] = STEP_LIMITS;
            step.values.iter_mut().for_each(|x| *x = (damping * *x).clamp(-fall, rise));
            (0..totals.len())
                .for_each(|j| step.set_diagonal(j, step.get(j, j).max(least(j)).min(rise)));
            last = step.clone();
            last.scale(&kept.iter().map(|share| share.sqrt()).collect::<Vec<_>>());
            let change = last.values.iter().fold(error, |most, value| most.max(value.abs()));
            if change <= damping * stopping.tol || done == stopping.max_iter {
                return Ok(Self { model: Model { loadings, residual }, bounded });
            }
            (last, directions) = (step.clone(), scale_rows(found.vectors.as_ref(), &sds));
            step.scale(&sds);
            match pairs {
                Pairs::Free => add(&mut residual, &step, 1.0),
                Pairs::Held => (0..totals.len())
                    .for_each(|j| residual.set_diagonal(j, sds[j] * sds[j] + step.values[j])),
            }
        }
        unreachable!("the last step returns")
    }
}

/// A covariance with each variable multiplied by its weight.
struct Whitened<'a> {
    covariance: &'a Covariance<'a>,
    weights: Vec<f64>,
}

impl Whitened<'_> {
    /// Some more than `rank` eigenpairs of this less the `residual`, from unweighted `directions`.
    /// Also a bound on what their error adds to an entry of `L`.
    fn eigenpairs(
        &self,
        engine: &Engine,
        residual: &Sparse,
        directions: &Mat<f64>,
        rank: usize,
    ) -> Result<(Eigenpairs, f64)> {
        let (mut white, start) = (residual.clone(), scale_rows(directions.as_ref(), &self.weights));
        white.scale(&self.weights);
        let mut subspace = Subspace::new(engine, self, start.as_ref(), rank + SPARE_VECTORS)?;
        let mut error = f64::INFINITY;
        for _ in 0..EIGEN_STEPS {
            if error > 0.0 {
                error = largest(&subspace.improve(engine, self, Some(&white))?[..rank]);
            }
        }
        let mut found = subspace.pairs().first(subspace.width().min(rank + SPARE_VECTORS));
        found.values.iter_mut().for_each(|value| *value = value.max(LEAST_SIGNAL));
        Ok((found, error / self.dim() as f64))
    }
}

impl Operator for Whitened<'_> {
    fn dim(&self) -> usize {
        self.weights.len()
    }

    fn apply(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        let image = self.covariance.times(engine, scale_rows(vectors, &self.weights).as_ref())?;
        out.copy_from(scale_rows(image.as_ref(), &self.weights));
        Ok(())
    }

    fn to_dense(&self, engine: &Engine) -> Result<Mat<f64>> {
        self.covariance.weighted(engine, &self.weights)?.to_dense(engine)
    }
}

/// Each residual variance as a share of the variance that the other variables leave.
fn unexplained(factors: &Eigenpairs) -> Vec<f64> {
    let values = factors.values.iter().map(|value| value / (1.0 + value)).collect();
    let shrunk = Eigenpairs { values, vectors: factors.vectors.clone() };
    let leverages = squared_row_norms(shrunk.loadings(0.0).as_ref());
    leverages.iter().map(|leverage| (1.0 - leverage).max(LEAST_UNIQUENESS)).collect()
}

/// The `D` for which `Q D Q` is the `misfit` on its entries, by conjugate gradients. It is zero on
/// the diagonal at the `bounded` variables.
fn scoring_step(
    engine: &Engine,
    mut misfit: Sparse,
    factors: &Eigenpairs,
    kept: &[f64],
    bounded: &[usize],
) -> Result<Sparse> {
    let (basis, scales) = (factors.vectors.as_ref(), reciprocals(kept));
    let preconditioned = |misfit: &Sparse| {
        let mut scaled = misfit.clone();
        scaled.scale(&scales);
        bounded.iter().for_each(|&j| scaled.set_diagonal(j, 0.0));
        scaled
    };
    // Q D Q = D - U Y' - Y U', and the last two are a difference of squares.
    let image = |step: &Sparse| -> Result<Sparse> {
        let along = step.times(engine, basis)?;
        let other = &along - basis * product(engine, basis.transpose(), along.as_ref())? * 0.5;
        let mut image = step.clone();
        image.scale(kept);
        image.values.iter_mut().zip(&step.values).for_each(|(out, own)| *out = RIDGE * *out + own);
        image.add_outer(engine, (basis + &other).as_ref(), -0.5)?;
        image.add_outer(engine, (basis - &other).as_ref(), 0.5)?;
        Ok(image)
    };
    // The step is found at unit length, or its square would be lost beside that of the basis.
    let length = inner(&misfit, &misfit).sqrt().max(f64::MIN_POSITIVE);
    misfit.values.iter_mut().for_each(|value| *value /= length);
    let (mut step, mut direction) = (misfit.zeros(), preconditioned(&misfit));
    let mut size = inner(&misfit, &direction);
    let goal = STEP_ACCURACY * STEP_ACCURACY * size;
    for _ in 0..MOST_ITERATIONS {
        let moved = image(&direction)?;
        let curvature = inner(&direction, &moved);
        if size <= goal || curvature <= 0.0 {
            break;
        }
        add(&mut step, &direction, length * size / curvature);
        add(&mut misfit, &moved, -size / curvature);
        let mut next = preconditioned(&misfit);
        let before = std::mem::replace(&mut size, inner(&misfit, &next));
        add(&mut next, &direction, size / before);
        direction = next;
    }
    Ok(step)
}

/// `sum += times * other`, for two matrices with the same entries.
fn add(sum: &mut Sparse, other: &Sparse, times: f64) {
    sum.values.iter_mut().zip(&other.values).for_each(|(sum, value)| *sum += times * value);
}

/// The sum of the entrywise products of two such matrices.
fn inner(a: &Sparse, b: &Sparse) -> f64 {
    let upper = dot(&a.values, &b.values);
    2.0 * upper - dot(&a.diagonal(), &b.diagonal())
}
