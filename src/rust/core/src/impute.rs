//! From incomplete rows to the problem that an estimator fits.
//!
//! The number of factors and the filled values depend on each other. So the rank rises from zero,
//! with [EM](crate::likelihood) at each, until neither the expected covariance nor the likelihood
//! shows a further factor. Groups of variables count as factors here, as `S` is diagonal.

use crate::data::{DiagonalModel, Sample};
use crate::dense::{reciprocals, scale_rows};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::likelihood::Em;
use crate::problem::{Input, Problem, Storage};
use crate::tuned::missing::HIDDEN_EIGENVALUE;
use crate::tuning::rank_estimate::RankEstimate;

/// Numerical. EM at a rank that is on trial, or that more factors will follow, stops at this.
const ROUGH_TOLERANCE: f64 = 1e-5;

/// Derived. The largest eigenvalue of white noise takes up to this off each variable's deviance.
const NOISE_GAIN: f64 = 2.0;

/// EM at its last rank, the sample that it fills, and the rank estimate of that.
struct Found<'a> {
    em: Em<'a>,
    filled: Sample<'a>,
    count: RankEstimate,
}

/// How the missing values are filled.
#[derive(Clone, Debug)]
pub struct Imputation {
    /// The ascending columns to fill. The others get pairwise covariances.
    pub columns: Vec<usize>,
    /// The fewest factors, whatever the rank estimate says.
    pub least_rank: usize,
    /// Whether the others say anything about the size of a column with few rows.
    pub same_units: bool,
    pub stopping: Stopping,
}

impl Imputation {
    /// Of all `p` columns, at the rank that is estimated.
    pub fn of_all(p: usize, stopping: Stopping) -> Self {
        Self { columns: (0..p).collect(), least_rank: 0, same_units: false, stopping }
    }

    /// As [`Problem::new`], with the missing values filled.
    pub fn problem<'a>(
        &self,
        engine: &Engine,
        input: Input<'a>,
        standardize: bool,
        storage: Storage,
    ) -> Result<Problem<'a>> {
        let Input::Data(x, weighting) = input else {
            return Problem::new(engine, input, standardize, storage);
        };
        let sample = self.apply(engine, Sample::new(engine, x, weighting)?)?;
        Problem::of_sample(engine, sample, standardize, storage)
    }

    /// The `sample` with its missing values filled.
    pub(crate) fn apply<'a>(&self, engine: &Engine, sample: Sample<'a>) -> Result<Sample<'a>> {
        if !sample.has_missing() || self.columns.is_empty() {
            return Ok(sample);
        }
        let Found { mut em, filled, .. } = self.search(engine, &sample)?;
        match self.columns.len() < sample.shape().1 {
            true => em.filled(engine, |j| self.columns.binary_search(&j).is_ok()),
            false => Ok(filled),
        }
    }

    fn search<'a>(&self, engine: &Engine, sample: &Sample<'a>) -> Result<Found<'a>> {
        let mut found = self.climb(engine, Em::new(engine, sample, self.same_units)?)?;
        // Each round adds a factor, so no trial is left when the rounds end.
        for _ in 0..found.em.most_factors() {
            let Some(further) = self.trial(engine, &found)? else { break };
            let further = self.climb(engine, further)?;
            // The likelihood also gains from a residual covariance, which no eigenvalue confirms.
            if further.count.above_noise() <= found.em.rank() {
                break;
            }
            found = further;
        }
        Ok(found)
    }

    /// A filled value lacks the factors that EM does, which can hide them all. So the rank that
    /// comes nearest to passing is tried, and EM at that is returned if the likelihood prefers it.
    fn trial<'a>(&self, engine: &Engine, found: &Found<'a>) -> Result<Option<Em<'a>>> {
        let Found { em, filled, count } = found;
        let most = em.most_factors().min(count.directions.ncols()).min(filled.shape().1 / 3);
        let heights = count.tests.iter().take(most).map(|test| test.value / test.level).zip(1..);
        let nearest = heights.skip(em.rank()).max_by(|a, b| a.0.total_cmp(&b.0));
        let seen = 1.0 - em.missing_share();
        let Some((_, rank)) = nearest.filter(|&(height, _)| height > seen) else { return Ok(None) };
        let mut further = em.clone();
        further.start_from(&starting_model(filled, count, rank));
        further.run(engine, self.rough())?;
        // Schwarz's criterion, on what is gained beyond that which a factor of noise gains.
        let rows = filled.observations() * seen;
        let gain = 2.0 * rows * (further.likelihood() - em.likelihood());
        // With many rows any residual covariance meets that, so it must also be a factor's worth.
        let signal = seen * (HIDDEN_EIGENVALUE.get() - 1.0);
        let worth = (signal - signal.ln_1p()) * filled.observations() / filled.shape().1 as f64;
        if gain <= (rank - em.rank()) as f64 * worth.max(rows.ln() + NOISE_GAIN) {
            return Ok(None);
        }
        further.run(engine, self.stopping)?;
        Ok(Some(further))
    }

    /// Adds factors to `em` for as long as its fills show more.
    fn climb<'a>(&self, engine: &Engine, em: Em<'a>) -> Result<Found<'a>> {
        let mut found = self.examine(engine, em)?;
        // Each round adds a factor, so none is wanted when the rounds end.
        for _ in 0..found.em.most_factors() {
            let values = self.wanted_eigenvalues(&found);
            let Some(&first_new) = values.get(found.em.rank()) else { break };
            // A factor that EM lacks leaves the fills wrong by a pattern, which looks like another
            // factor, of up to about the missing share of its size. Those within twice that wait.
            let least = first_new * (2.0 * found.em.missing_share()).min(1.0);
            let rank = values.partition_point(|&value| value >= least);
            found.em.start_from(&starting_model(&found.filled, &found.count, rank));
            if rank < values.len() {
                found = self.refine(engine, found, self.rough())?;
                if self.wanted_eigenvalues(&found).len() > rank {
                    continue;
                }
            }
            found = self.refine(engine, found, self.stopping)?;
        }
        Ok(found)
    }

    fn examine<'a>(&self, engine: &Engine, mut em: Em<'a>) -> Result<Found<'a>> {
        let filled = em.filled(engine, |_| true)?;
        let count = RankEstimate::of_rows(engine, &filled, None, self.least_rank)?;
        Ok(Found { em, filled, count })
    }

    /// Runs EM on, once the memory of the old fills is free.
    fn refine<'a>(&self, engine: &Engine, old: Found<'a>, until: Stopping) -> Result<Found<'a>> {
        let Found { mut em, filled, count } = old;
        drop((filled, count));
        em.run(engine, until)?;
        self.examine(engine, em)
    }

    /// One for each factor that EM should have.
    fn wanted_eigenvalues(&self, Found { em, count, .. }: &Found<'_>) -> Vec<f64> {
        let most = em.most_factors().min(count.directions.ncols());
        let wanted = count.above_noise().max(self.least_rank).min(most);
        count.tests.iter().take(wanted).map(|test| test.value).collect()
    }

    fn rough(&self) -> Stopping {
        Stopping { tol: self.stopping.tol.max(ROUGH_TOLERANCE), ..self.stopping }
    }
}

/// The leading principal components, in the units of the data.
fn starting_model(sample: &Sample<'_>, count: &RankEstimate, rank: usize) -> DiagonalModel {
    let units = reciprocals(sample.scales());
    let roots: Vec<f64> = count.tests[..rank].iter().map(|test| test.value.sqrt()).collect();
    let loadings = scale_rows(count.directions.subcols(0, rank).transpose(), &roots);
    let variance = |(sd, unit): (&f64, f64)| (sd * unit).powi(2);
    DiagonalModel {
        means: sample.center().to_vec(),
        loadings: scale_rows(loadings.transpose(), &units),
        variances: count.noise_sds.iter().zip(units).map(variance).collect(),
    }
}

/// The rank estimate of any problem. Pairwise covariances from different rows disagree, which
/// looks like a factor, so theirs is made on the expected covariance.
pub(crate) fn rank_estimate(
    engine: &Engine,
    problem: &Problem<'_>,
    least_rank: usize,
    stopping: Stopping,
) -> Result<RankEstimate> {
    let Some(sample) = problem.sample.as_ref().filter(|sample| sample.has_missing()) else {
        return RankEstimate::of(engine, problem, least_rank);
    };
    let imputation = Imputation { least_rank, ..Imputation::of_all(problem.dim(), stopping) };
    let Found { em, count, .. } = imputation.search(engine, sample)?;
    em.report_limit(engine, sample, "the EM algorithm of the rank estimate");
    Ok(count)
}
