//! The rank estimate, which is made apart from the fit.
//!
//! The number of factors does not depend on the scale of a row or a column. So large rows are
//! down-weighted, and each column is divided by its residual standard deviation, which a pilot
//! estimate on the correlations gives.

use faer::prelude::*;

use super::groups::pervasive_rank;
use super::noise_edge::{above_noise, before_widest_gap, tests, Noise};
use crate::alce::Solver;
use crate::data::Sample;
use crate::dense::{mean, reciprocals, scale_rows, squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::noise::{uniqueness_floor, Dependence, LEAST_UNIQUENESS};
use crate::problem::Problem;
use crate::spectrum::SpectrumSummary;
use crate::tuned::Tuned;

pub use super::noise_edge::EigenvalueTest;

/// Numerical. With this many rows of equal size for each variable, the noise is within 7% of white
/// however the rows differ, so down-weighting them is not worth a second pass over the data.
const AMPLE_ROWS: Tuned = Tuned::new("AMPLE_ROWS", 1000.0);

pub struct RankEstimate {
    pub rank: usize,
    /// The directions after `rank` that stand clear of the noise but are left to `S`.
    pub local: usize,
    /// The leading eigenvalues of the standardised data.
    pub tests: Vec<EigenvalueTest>,
    /// The eigengap after the first direction that a fit leaves out, in the rows as they are. It
    /// shows what down-weighting hides, such as a small cluster of rows. One before any fit.
    pub next_gap: f64,
    pub dependence: Dependence,
    /// Their eigenvectors in working units, as a start for the solver.
    pub(crate) directions: Mat<f64>,
    /// What each variable was divided by, in working units.
    pub(crate) noise_sds: Vec<f64>,
}

impl RankEstimate {
    /// `at_least` is a rank for which directions are wanted, whatever the estimate.
    pub(crate) fn of(engine: &Engine, problem: &Problem<'_>, at_least: usize) -> Result<Self> {
        match &problem.sample {
            Some(sample) => Self::of_rows(engine, sample, Some(problem), at_least),
            None => Self::of_scaled(engine, problem.copied(engine)?, at_least),
        }
    }

    /// For a complete or filled sample. Each row above the median size is first scaled down to it,
    /// whole, since an extreme one would pull any factors towards itself and leave small residuals.
    pub(crate) fn of_rows(
        engine: &Engine,
        sample: &Sample<'_>,
        problem: Option<&Problem<'_>>,
        at_least: usize,
    ) -> Result<Self> {
        let sds: Vec<f64> = sample.variances().iter().map(|variance| variance.sqrt()).collect();
        let sizes = sample.observed().in_units(&sds).row_mean_squares(engine)?;
        let squares: f64 = sizes.iter().map(|size| size * size).sum();
        let equal_rows = sample.observations() * mean(&sizes) * sizes.iter().sum::<f64>() / squares;
        if let Some(problem) = problem.filter(|_| equal_rows >= AMPLE_ROWS.get() * sds.len() as f64)
        {
            return Self::of_scaled(engine, problem.copied(engine)?, at_least);
        }
        let typical = sample.given().median(&sizes).max(LEAST_UNIQUENESS);
        let scale: Vec<f64> =
            sizes.iter().map(|size| (typical / size.max(typical)).sqrt()).collect();
        let scaled = Problem::for_spectrum(engine, sample.down_weighted(&scale))?;
        Self::of_scaled(engine, scaled, at_least)
    }

    fn of_scaled(engine: &Engine, mut scaled: Problem<'_>, at_least: usize) -> Result<Self> {
        engine.report("count", 0, 2);
        let variances = scaled.covariance.diagonal().iter().map(|v| v.max(1e-200)).collect();
        scaled.divide(engine, variances)?;
        let (n, p) = (scaled.observations(), scaled.dim());
        let spectrum = scaled.covariance.summary(engine, scaled.spectrum_size())?;
        // Factors hide the autocorrelation of the noise, and so do the smooth components that it
        // makes by chance, once they are taken out. Only the factors have a wide eigengap.
        let strong = before_widest_gap(&tests(&scaled, &spectrum, Noise::WHITE), n, p);
        let strong = scaled.covariance.among_variables(engine, &spectrum.pairs, strong)?;
        let mut dependence = Dependence::of(engine, &scaled, strong.vectors.as_ref())?;
        let edge_ratio = mean(&dependence.edge_ratios(n, p));
        let noise = Noise { autocorrelation: dependence.autocorrelation(), edge_ratio };
        let pilot = Pass::of(engine, &scaled, &spectrum, noise, 0)?;

        engine.report("count", 1, 2);
        let factors = pilot.pairs.first(pilot.rank);
        if factors.rank() != strong.rank() {
            dependence = Dependence::of(engine, &scaled, factors.vectors.as_ref())?;
        }
        // Each column's noise then has the edge of white noise with a variance of one.
        let ratios = dependence.edge_ratios(n, p);
        let variances = uniquenesses(&factors).iter().zip(&ratios).map(|(u, g)| u * g).collect();
        scaled.divide(engine, variances)?;
        let edge_ratio = mean(&reciprocals(&ratios)).recip();
        let noise = Noise { autocorrelation: dependence.autocorrelation(), edge_ratio };
        let spectrum = scaled.covariance.summary(engine, scaled.spectrum_size())?;
        let Pass { rank, local, tests, pairs } =
            Pass::of(engine, &scaled, &spectrum, noise, at_least)?;
        let directions = scale_rows(pairs.vectors.as_ref(), &scaled.units);
        let noise_sds = scaled.units;
        Ok(Self { rank, local, tests, next_gap: 1.0, dependence, directions, noise_sds })
    }

    /// The number of factors and groups.
    pub(crate) fn above_noise(&self) -> usize {
        self.rank + self.local
    }

    /// About the lag-one autocorrelation of the residuals; zero unless it is clear.
    pub fn autocorrelation(&self) -> f64 {
        self.dependence.autocorrelation()
    }
}

/// The estimate on one matrix.
struct Pass {
    rank: usize,
    local: usize,
    tests: Vec<EigenvalueTest>,
    /// The factors, and enough further eigenpairs to fill the solver's block.
    pairs: Eigenpairs,
}

impl Pass {
    fn of(
        engine: &Engine,
        scaled: &Problem<'_>,
        spectrum: &SpectrumSummary,
        noise: Noise,
        at_least: usize,
    ) -> Result<Self> {
        let (covariance, n, p) = (&scaled.covariance, scaled.observations(), scaled.dim());
        let tests = tests(scaled, spectrum, noise);
        let clear = above_noise(&tests, n, p);
        let width = Solver::width_for(clear.max(at_least));
        let pairs = covariance.among_variables(engine, &spectrum.pairs, width)?;
        let candidates = pairs.first(clear.min(pairs.rank()));
        let rank = pervasive_rank(engine, covariance, &candidates, n, noise.autocorrelation)?;
        Ok(Self { rank, local: candidates.rank() - rank, tests, pairs })
    }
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
