//! The covariance for new rows.
//!
//! A fit describes its sample: it keeps the sample variances, and all that it calls a
//! factor counts in full. For new rows it is better to average over ranks around that
//! fit's, so that weak directions count in part, and to allow for what was estimated.
//! Each member of the average is the principal components of the whitened covariance,
//! with their noise taken off, and the soft-thresholded correlations that they leave.

use faer::prelude::*;
use faer::Accum;

use crate::covariance::Covariance;
use crate::dense::{
    column_mut, mean, median, principal_axes, scale_rows, squared_row_norms, vectorised, Eigenpairs,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::{repair, Model};
use crate::noise::{bartlett, typical_uniqueness, uniquenesses, LEAST_UNIQUENESS, ROWS_PER_FACTOR};
use crate::problem::Problem;
use crate::sparse::Sparse;
use crate::spectrum::SpectrumSummary;
use crate::tiles::{collect_largest, Tile};
use crate::tuned::predictive::*;

/// Numerical. The degrees of freedom count as at least this share of the rows, to avoid a pole.
const LEAST_FREEDOM: f64 = 0.25;

/// Numerical. The ranks in the average, evenly spaced in logarithm. More would change little.
const MEMBERS: usize = 5;

/// Numerical. No correction for what the components took multiplies a variance by more than this,
/// or divides an eigenvalue by more. Only a variable or component that is all noise comes near it.
const MOST_CORRECTION: f64 = 20.0;

/// Numerical. A residual covariance below this share of the median residual variance is dropped.
const NEGLIGIBLE: f64 = 1e-6;

pub struct Start<'a> {
    pub loadings: MatRef<'a, f64>,
    /// Whether the result must keep the rank of `loadings`.
    pub fixed_rank: bool,
    /// The lag-one autocorrelation of the residuals.
    pub autocorrelation: f64,
}

/// What a predictive fit takes from the fit before it, and can be applied to other rows.
#[derive(Clone)]
pub struct Recipe {
    /// The residual standard deviations, by which the variables are whitened.
    sds: Vec<f64>,
    ranks: [usize; MEMBERS],
}

/// The members of the average, on one covariance.
pub struct Ensemble {
    recipe: Recipe,
    white: Covariance<'static>,
    components: Eigenpairs,
    /// By ascending rank.
    members: [Member; MEMBERS],
    observations: f64,
}

/// The covariance for new rows in working units, and the ensemble that it comes from.
pub fn predict(
    engine: &Engine,
    problem: &Problem<'_>,
    start: &Start<'_>,
) -> Result<(Model, Ensemble)> {
    let (n, p, totals) = (problem.observations(), problem.dim(), problem.covariance.diagonal());
    let shares = uniquenesses(totals, start.loadings);
    let least = LEAST_UNIQUENESS_SHARE.get() * typical_uniqueness(&shares);
    // One that comes out negative is uncertain by at least that much.
    let sd = |(share, total): (&f64, &f64)| (share.abs().max(least) * total).sqrt();
    let sds = shares.iter().zip(totals).map(sd).collect();
    let ensemble = Ensemble::new(engine, problem, sds, |summary| ranks(summary, start, n, p))?;

    let inflation = bartlett(start.autocorrelation);
    let threshold = THRESHOLD.get() * ((p as f64).ln() / n * inflation).sqrt();
    let mut residual = ensemble.residual(engine, threshold)?;
    residual.scale(&ensemble.recipe.sds);
    let loadings = principal_axes(engine, ensemble.loadings().as_ref())?;
    Ok((Model { loadings, residual }, ensemble))
}

/// The ranks to average: around that of the fit, or higher where the spectrum shows that more
/// components predict better.
fn ranks(summary: &SpectrumSummary, start: &Start<'_>, n: f64, p: usize) -> [usize; MEMBERS] {
    let rank = start.loadings.ncols() as f64;
    let usual =
        if start.fixed_rank { rank } else { rank.max((n.min(p as f64) / ROWS_PER_FACTOR).floor()) };
    let independent = n / bartlett(start.autocorrelation).powi(2);
    let most = if start.fixed_rank { rank } else { independent / ROWS_PER_FACTOR };
    let losses = prediction_losses(summary, independent, p, most);
    let best = losses.iter().copied().fold(f64::INFINITY, f64::min);
    let first_within =
        |margin: f64| losses.iter().position(|loss| loss - best <= margin).unwrap_or(0) as f64;
    let needed = first_within(HIGHEST_LOSS.get());
    let lowest = (LOWEST_RANK.get() * rank).max(first_within(LOWEST_LOSS.get()));
    let highest = (HIGHEST_RANK.get() * rank).max(needed);
    std::array::from_fn(|k| {
        let (low, step) = (lowest.max(0.5_f64.min(highest)), k as f64 / (MEMBERS - 1) as f64);
        // Rounded first, so that a whole number stays one.
        let spaced = (1e9 * low.powf(1.0 - step) * highest.powf(step)).round() / 1e9;
        spaced.min(usual.max(needed)).ceil() as usize
    })
}

/// For each rank up to `most`, an estimate of the negative log-density of a new row, for each
/// variable and less a constant, under that many components and one noise level. As in Akaike's
/// final prediction error, a regression on `k` estimated factors errs by `(n + k) / (n - k)` more.
fn prediction_losses(summary: &SpectrumSummary, n: f64, p: usize, most: f64) -> Vec<f64> {
    let (values, remainders, p) = (&summary.pairs.values, summary.remainders(), p as f64);
    let mut volume = 0.0;
    let loss = |k: usize| {
        let (left, noisy) = (remainders[k].0[1], p - k as f64);
        let inflation = (n + k as f64) / (n - k as f64);
        let loss = 0.5 * (volume + noisy * (inflation * left / noisy).ln()) / p;
        volume += (inflation * values[k]).ln();
        (left > LEAST_UNIQUENESS * values[0]).then_some(loss)
    };
    (0..values.len().min(most.min(n - 2.0) as usize + 1)).map_while(loss).collect()
}

impl Recipe {
    /// For the variables `kept` alone.
    pub fn select(&self, kept: &[usize]) -> Self {
        Self { sds: kept.iter().map(|&j| self.sds[j]).collect(), ranks: self.ranks }
    }

    pub fn apply(self, engine: &Engine, problem: &Problem<'_>) -> Result<Ensemble> {
        let most = problem.freedom().saturating_sub(1);
        Ensemble::new(engine, problem, self.sds, |_| self.ranks.map(|rank| rank.min(most)))
    }
}

impl Ensemble {
    fn new(
        engine: &Engine,
        problem: &Problem<'_>,
        sds: Vec<f64>,
        choose: impl FnOnce(&SpectrumSummary) -> [usize; MEMBERS],
    ) -> Result<Self> {
        let weights: Vec<f64> = sds.iter().map(|sd| sd.recip()).collect();
        let white = problem.covariance.weighted(engine, &weights)?;
        let summary = white.summary(engine, problem.freedom())?;
        let (ranks, observations) = (choose(&summary), problem.observations());
        let components = white.among_variables(engine, &summary.pairs, ranks[MEMBERS - 1])?;
        let member = |rank: usize| {
            Member::new(&white, &components.first(rank.min(components.rank())), observations)
        };
        let members = ranks.map(member);
        Ok(Self { recipe: Recipe { sds, ranks }, white, components, members, observations })
    }

    pub fn into_recipe(self) -> Recipe {
        self.recipe
    }

    pub fn observations(&self) -> f64 {
        self.observations
    }

    /// The mean of the members' low-rank parts, in working units.
    fn loadings(&self) -> Mat<f64> {
        let value = |(k, &value): (usize, &f64)| {
            let kept = self.members.iter().filter(|member| k < member.rank);
            let signal = |member: &Member| (value - member.noise).max(value / MOST_CORRECTION);
            kept.map(signal).sum::<f64>() / MEMBERS as f64
        };
        let values = self.components.values.iter().enumerate().map(value).collect();
        let loadings =
            Eigenpairs { values, vectors: self.components.vectors.clone() }.loadings(0.0);
        scale_rows(loadings.as_ref(), &self.recipe.sds)
    }

    /// The mean of the members' residual variances, in whitened units.
    fn variances(&self) -> Vec<f64> {
        let sum = |j: usize| self.members.iter().map(|m| m.expected[j].powi(2)).sum::<f64>();
        (0..self.recipe.sds.len()).map(|j| sum(j) / MEMBERS as f64).collect()
    }

    /// The average without residual covariances, which takes no scan. In working units.
    pub fn diagonal_model(&self) -> Model {
        let mut residual = Sparse::from_diagonal(&self.variances());
        residual.scale(&self.recipe.sds);
        Model { loadings: self.loadings(), residual }
    }

    /// The mean of the members' residual covariances, kept well away from singular.
    fn residual(&self, engine: &Engine, threshold: f64) -> Result<Sparse> {
        let (loadings, variances) = (self.components.loadings(0.0), self.variances());
        let fill = |tile: &Tile, out: MatMut<'_, f64>| {
            self.write_tile(engine, &loadings, threshold, tile, out)
        };
        let (p, negligible) = (variances.len(), NEGLIGIBLE * median(&variances));
        let most = MOST_ENTRIES.get() as usize * p;
        let (mut residual, _) = collect_largest(engine, p, negligible, most, fill)?;
        let exposed = 1.0 - RESERVE.get();
        variances.iter().enumerate().for_each(|(j, v)| residual.set_diagonal(j, exposed * v));
        repair(engine, &mut residual, &variances)?;
        variances.iter().enumerate().for_each(|(j, &v)| residual.set_diagonal(j, v));
        Ok(residual)
    }

    /// `loadings` are the principal components as they are.
    fn write_tile(
        &self,
        engine: &Engine,
        loadings: &Mat<f64>,
        limit: f64,
        tile: &Tile,
        mut out: MatMut<'_, f64>,
    ) -> Result<()> {
        let (mut left, mut removed, share) = (tile.zeros(), 0, DAMPING.get() / MEMBERS as f64);
        self.white.residual_tile(engine, loadings.get(.., ..0), tile, left.as_mut())?;
        out.fill(0.0);
        for Member { rank, precisions, expected, .. } in &self.members {
            let further = loadings.get(.., removed..*rank).transpose();
            tile.cross(engine, further, left.as_mut(), Accum::Add, -1.0)?;
            removed = *rank;
            for (k, j) in tile.cols.clone().enumerate() {
                let (weight, own) = (share * expected[j], precisions[j]);
                let rows = precisions[tile.rows.clone()].iter().zip(&expected[tile.rows.clone()]);
                let entries = column_mut(out.rb_mut(), k).iter_mut().zip(left.col_as_slice(k));
                vectorised(
                    #[inline(always)]
                    || {
                        for ((sum, covariance), (precision, new)) in entries.zip(rows) {
                            let correlation = covariance * precision * own;
                            *sum +=
                                weight * new * (correlation - correlation.max(-limit).min(limit));
                        }
                    },
                );
            }
        }
        Ok(())
    }
}

/// One rank of the average.
struct Member {
    rank: usize,
    /// What noise adds to each eigenvalue.
    noise: f64,
    /// The reciprocal standard deviations of the residuals in the sample.
    precisions: Vec<f64>,
    /// The standard deviations that are expected in new rows.
    expected: Vec<f64>,
}

impl Member {
    fn new(white: &Covariance<'_>, components: &Eigenpairs, n: f64) -> Self {
        let (rank, totals) = (components.rank(), white.diagonal());
        let common = squared_row_norms(components.loadings(0.0).as_ref());
        let seen: Vec<f64> = totals
            .iter()
            .zip(common)
            .map(|(total, common)| (total - common).max(LEAST_UNIQUENESS * total))
            .collect();
        // The components took their share of each variable's own noise.
        let leverages = squared_row_norms(components.vectors.as_ref());
        let own: Vec<f64> = seen
            .iter()
            .zip(leverages)
            .map(|(v, h)| v / (1.0 - h).max(MOST_CORRECTION.recip()))
            .collect();
        let share = mean(&own.iter().zip(totals).map(|(v, total)| v / total).collect::<Vec<_>>());
        // A regression on `rank` estimated factors errs by this much more out of sample.
        let inflation = (n + rank as f64) / (n - rank as f64 - 3.0).max(LEAST_FREEDOM * n);
        let trust = n / (n + PRIOR_ROWS.get());
        let reach = PRIOR_REACH.get();
        let expected = |(v, total): (&f64, &f64)| {
            (inflation * (trust * v + (1.0 - trust) * (share * total).min(reach * v))).sqrt()
        };
        Self {
            rank,
            noise: mean(&own) * (1.0 + totals.len() as f64 / n),
            expected: own.iter().zip(totals).map(expected).collect(),
            precisions: seen.iter().map(|v| v.sqrt().recip()).collect(),
        }
    }
}
