//! The number of factors, counted apart from the fit.
//!
//! That number does not depend on the scale of a row or a column, so the data is first
//! made as even as it can be: heavy rows are tempered, and each column is divided by
//! the deviation of its noise, which a pilot count on the correlations shows.

use faer::prelude::*;

use super::gaps::{clear_of_noise, most_factors, rungs};
use super::groups::pervasive_rank;
use crate::alce::Solver;
use crate::covariance::noise::{uniqueness_floor, Dependence, LEAST_UNIQUENESS};
use crate::covariance::{Problem, Sample, Table};
use crate::dense::{product, scale_rows, squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::{Model, Scoring};
use crate::sparse::Sparse;

pub use super::gaps::Rung;

/// Numerical. With this many rows of equal size for each variable, the noise is within 7% of white
/// however the rows differ, so down-weighting them is not worth a second pass over the data.
const AMPLE_ROWS: f64 = 1000.0;

pub struct Count {
    pub rank: usize,
    /// The directions after `rank` that stand clear of the noise but are left to `S`.
    pub local: usize,
    /// The leading eigenvalues of the evened data.
    pub rungs: Vec<Rung>,
    pub(crate) dependence: Dependence,
    /// Their eigenvectors in working units, as a start for the solver.
    pub(crate) directions: Mat<f64>,
    /// What each variable was divided by, in working units.
    pub(crate) noise_sds: Vec<f64>,
}

impl Count {
    /// `at_least` is a rank for which directions are wanted, whatever the count.
    pub(crate) fn of(engine: &Engine, problem: &Problem<'_>, at_least: usize) -> Result<Self> {
        engine.report("count", 0, 2);
        let (mut even, row_scale) = tempered(engine, problem)?;
        let mut pilot = Reading::of(engine, &even, 0.0, 0)?;
        let completed;
        if even.sample.as_ref().is_some_and(Sample::has_gaps) {
            // Pairwise covariances from different periods disagree, which looks like a factor.
            completed = complete(engine, &even, &pilot.factors())?;
            even = even.completed(engine, completed.as_ref())?.standardised(engine)?;
            pilot = Reading::of(engine, &even, 0.0, 0)?;
        }
        engine.report("count", 1, 2);
        let factors = pilot.factors();
        let dependence = match &even.sample {
            Some(sample) => {
                // The fit is made to the rows as they are.
                let pattern =
                    sample.residual_pattern(engine, factors.vectors.as_ref(), |t| row_scale[t])?;
                Dependence::from_pattern(pattern, even.observations())
            }
            None => Dependence::NONE,
        };
        let uniquenesses = uniquenesses(&factors).into_iter().enumerate();
        let noise: Vec<f64> = uniquenesses.map(|(j, u)| u * dependence.inflation(j)).collect();
        let even = even.divided(engine, &noise)?;
        let Reading { rank, local, rungs, pairs } =
            Reading::of(engine, &even, dependence.persistence(), at_least)?;
        let directions = scale_rows(pairs.vectors.as_ref(), &even.units);
        Ok(Self { rank, local, rungs, dependence, directions, noise_sds: even.units })
    }

    /// About the lag-one autocorrelation of the residuals; zero unless it is clear.
    pub fn persistence(&self) -> f64 {
        self.dependence.persistence()
    }
}

/// The count on one matrix.
struct Reading {
    rank: usize,
    local: usize,
    rungs: Vec<Rung>,
    /// The factors, and enough further eigenpairs to fill the solver's block.
    pairs: Eigenpairs,
}

impl Reading {
    fn of(engine: &Engine, even: &Problem<'_>, persistence: f64, at_least: usize) -> Result<Self> {
        let (covariance, n, p) = (&even.covariance, even.observations(), even.dim());
        let outline = covariance.outline(engine, even.freedom())?;
        let rungs = rungs(&outline, n, p, persistence);
        let clear = clear_of_noise(&rungs[..most_factors(n, p).min(rungs.len())]);
        let width = Solver::width_for(clear.max(at_least));
        let pairs = covariance.among_variables(engine, &outline.pairs, width)?;
        let candidates = pairs.first(clear.min(pairs.rank()));
        let rank = pervasive_rank(engine, covariance, &candidates, n, persistence)?;
        Ok(Self { rank, local: candidates.rank() - rank, rungs, pairs })
    }

    fn factors(&self) -> Eigenpairs {
        self.pairs.first(self.rank)
    }
}

/// The correlations after every row larger than the median row is scaled down to it,
/// and the factor of each row. Whole rows are judged, since an extreme one would pull
/// any factors towards itself and leave small residuals.
fn tempered<'a>(engine: &Engine, problem: &Problem<'a>) -> Result<(Problem<'a>, Vec<f64>)> {
    let Some(sample) = &problem.sample else {
        return Ok((problem.copied(engine)?.standardised(engine)?, Vec::new()));
    };
    let weights: Vec<f64> =
        problem.covariance.diagonal().iter().map(|v| v.sqrt().recip()).collect();
    let sizes = sample.weighted(&weights).row_mean_squares(engine)?;
    let squares: f64 = sizes.iter().map(|size| size * size).sum();
    let even_rows =
        problem.observations() * sizes.iter().sum::<f64>().powi(2) / (squares * sizes.len() as f64);
    if even_rows >= AMPLE_ROWS * problem.dim() as f64 && !sample.has_gaps() {
        return Ok((problem.copied(engine)?.standardised(engine)?, vec![1.0; sizes.len()]));
    }
    let typical = sample.given().median(&sizes).max(1e-4);
    let scale: Vec<f64> = sizes.iter().map(|size| (typical / size.max(typical)).sqrt()).collect();
    let even = Problem::for_spectrum(engine, sample.tempered(&scale))?;
    Ok((even.standardised(engine)?, scale))
}

/// The share of each variance that the *other* variables' factors leave. Leaving the
/// variable out keeps a component from explaining what it only took from it.
fn uniquenesses(factors: &Eigenpairs) -> Vec<f64> {
    let leverages = squared_row_norms(factors.vectors.as_ref());
    let explained = squared_row_norms(factors.loadings(0.0).as_ref());
    let left_out = |(common, leverage): (&f64, f64)| {
        (f64::max(1.0 - common, LEAST_UNIQUENESS) / (1.0 - leverage).powi(2)).min(1.0)
    };
    let shares: Vec<f64> = explained.iter().zip(leverages).map(left_out).collect();
    let floor = uniqueness_floor(&shares);
    shares.iter().map(|share| share.max(floor)).collect()
}

/// The standardised data, with each gap filled by what the factors predict from its row.
fn complete(engine: &Engine, even: &Problem<'_>, factors: &Eigenpairs) -> Result<Mat<f64>> {
    let (sample, (n, p)) = (even.data(), even.data().shape());
    let mut data = sample.to_matrix(engine)?;
    sample.for_each_gap(0..n, |t, j| data[(t, j)] = f64::NAN);
    let noise: Vec<f64> = uniquenesses(factors).iter().map(|u| u.max(0.05)).collect();
    let model = Model { loadings: factors.loadings(0.0), residual: Sparse::from_diagonal(&noise) };
    let scores =
        model.scores(engine, Table::Dense(data.as_ref()), &vec![0.0; p], Scoring::Thompson)?;
    let common = product(engine, scores.as_ref(), model.loadings.transpose())?;
    // A row without any entry has no scores.
    let known = |value: f64| if value.is_nan() { 0.0 } else { value };
    sample.for_each_gap(0..n, |t, j| data[(t, j)] = known(common[(t, j)]));
    Ok(data)
}
