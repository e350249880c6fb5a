//! An average of principal-component fits, for data that no sparse model describes.
//!
//! A fit describes its sample: it keeps the sample variances, and all that it calls a
//! factor counts in full. For new rows it is better to average over ranks around that
//! fit's, so that weak components are shrunk, not dropped, and to allow for what was estimated.
//! Each member of the average is the principal components of the whitened covariance,
//! with their noise taken off, and the soft-thresholded correlations that they leave.
//! All that is held back is in proportion to the shrinkage *intensity*, `2 sqrt(p / n)` up to one, or to the
//! threshold. So as rows are added each member tends to the sample covariance, as does their mean.

use faer::prelude::*;
use faer::Accum;

use crate::covariance::Covariance;
use crate::dense::{
    column_mut, mean, median, reciprocals, squared_row_norms, update, vectorised, Eigenpairs,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::{repair, Model};
use crate::noise::{
    bartlett, floored_variances, out_of_sample, uniquenesses, LEAST_UNIQUENESS, ROWS_PER_FACTOR,
};
use crate::problem::Problem;
use crate::sparse::Sparse;
use crate::tiles::{collect, Room, Tile};
use crate::tuned::predictive::*;
use crate::tuned::thresholds::MOST_ENTRIES;

/// Numerical. The ranks in the average, evenly spaced in logarithm. More would change little.
const MEMBERS: usize = 5;

/// Numerical. No correction for the noise multiplies a variance by more than this, or divides an
/// eigenvalue by more. Only a variable or component that is all noise comes near it.
const MOST_CORRECTION: f64 = 20.0;

/// Numerical. A residual covariance below this share of the median residual variance is dropped.
const NEGLIGIBLE: f64 = 1e-6;

/// What is known from the first fit.
pub struct Start {
    pub rank: usize,
    /// Whether the result must keep that rank.
    pub fixed_rank: bool,
    /// Whether every member must have all its factors, as one that drops a factor understates the
    /// risk of a portfolio that is exposed to it.
    pub keeps_factors: bool,
    /// Whether `S` is to have no pairs.
    pub diagonal: bool,
    /// The lag-one autocorrelation of the residuals.
    pub autocorrelation: f64,
}

/// The members of the average.
struct Ensemble<'a> {
    white: &'a Covariance<'a>,
    /// By ascending rank.
    members: [Member; MEMBERS],
}

/// The covariance with each variable divided by the residual standard deviation that a fit leaves.
pub struct White {
    pub covariance: Covariance<'static>,
    pub sds: Vec<f64>,
}

impl White {
    pub fn of(engine: &Engine, problem: &Problem<'_>, loadings: MatRef<'_, f64>) -> Result<Self> {
        let totals = problem.covariance.diagonal();
        let common = squared_row_norms(loadings);
        let left: Vec<f64> =
            totals.iter().zip(common).map(|(total, common)| total - common).collect();
        let sds: Vec<f64> = floored_variances(totals, &left).iter().map(|v| v.sqrt()).collect();
        let weights = reciprocals(&sds);
        let covariance = match &problem.sample {
            // The spectrum of wide data with fills depends on how it is held.
            Some(rows) if rows.fills().is_some() && rows.shape().0 < problem.dim() => {
                Covariance::expected(engine, &rows.weighted(&weights), true)?
            }
            _ => problem.covariance.weighted(engine, &weights)?,
        };
        Ok(Self { covariance, sds })
    }
}

/// The average for this `white` covariance of the `problem`, in its units. The `doubt` about
/// the factor model runs from zero to one.
pub fn average(
    engine: &Engine,
    problem: &Problem<'_>,
    white: &Covariance<'_>,
    start: &Start,
    doubt: f64,
) -> Result<Model> {
    let (n, p) = (problem.observations(), problem.dim());
    let summary = white.summary(engine, problem.spectrum_size())?;
    let independent = n / bartlett(start.autocorrelation).powi(2);
    // The eigenvalues of the noise spread by this share of their mean, either way.
    let intensity = (2.0 * (p as f64 / independent).sqrt()).min(1.0);
    let ranks = ranks(start, n, p, doubt * intensity);
    let mut components = white.among_variables(engine, &summary.pairs, ranks[MEMBERS - 1])?;
    let member = |rank: usize| {
        Member::new(white, components.first(rank.min(components.rank())), n, intensity)
    };
    let members = ranks.map(member);
    for (k, value) in components.values.iter_mut().enumerate() {
        *value = members.iter().filter_map(|one| one.signals.get(k)).sum::<f64>() / MEMBERS as f64;
    }

    let threshold =
        THRESHOLD.get() * ((p as f64).ln() / n * bartlett(start.autocorrelation)).sqrt();
    let ensemble = Ensemble { white, members };
    let residual = match start.diagonal {
        true => Sparse::from_diagonal(&ensemble.variances()),
        false => ensemble.residual(engine, threshold)?,
    };
    Ok(Model { loadings: components.loadings(0.0), residual })
}

/// The ranks to average, around that of the fit. None has fewer than the usual rows and variables
/// for each factor. The lowest drops up to half the factors, which insures against correlations that
/// change. It does so in proportion to the `doubt`: where a model with little noise holds, a factor
/// that is left out would swamp that noise.
fn ranks(start: &Start, n: f64, p: usize, doubt: f64) -> [usize; MEMBERS] {
    // Returns without a clear factor still have weak ones, which a sum of many assets would show.
    let (rank, doubt) = match start.keeps_factors {
        true => (start.rank.max(1) as f64, 0.0),
        false => (start.rank as f64, doubt),
    };
    let most =
        if start.fixed_rank { rank } else { rank.max((n.min(p as f64) / ROWS_PER_FACTOR).floor()) };
    let (lowest, highest) = ((1.0 - 0.5 * doubt) * rank, HIGHEST_RANK.get() * rank);
    std::array::from_fn(|k| {
        let step = k as f64 / (MEMBERS - 1) as f64;
        // Rounded first, so that a whole number stays one.
        let spaced = (1e9 * lowest.powf(1.0 - step) * highest.powf(step)).round() / 1e9;
        spaced.min(most).ceil() as usize
    })
}

impl Ensemble<'_> {
    /// The mean of the members' residual variances.
    fn variances(&self) -> Vec<f64> {
        let variance = |j: usize| mean(&self.members.each_ref().map(|one| one.expected[j].powi(2)));
        (0..self.white.diagonal().len()).map(variance).collect()
    }

    /// The mean of the members' residual covariances, made positive definite.
    fn residual(&self, engine: &Engine, threshold: f64) -> Result<Sparse> {
        let fill =
            |tile: &Tile, out: MatMut<'_, f64>| self.write_tile(engine, threshold, tile, out);
        let variances = self.variances();
        let (p, negligible) = (variances.len(), NEGLIGIBLE * median(&variances));
        let room = Room::Entries(MOST_ENTRIES.get() as usize * p);
        let (mut residual, _) = collect(engine, p, negligible, room, fill)?;
        residual.update_diagonal(|j, _| variances[j]);
        repair(engine, &mut residual, &variances)?;
        Ok(residual)
    }

    fn write_tile(
        &self,
        engine: &Engine,
        limit: f64,
        tile: &Tile,
        mut out: MatMut<'_, f64>,
    ) -> Result<()> {
        let (mut all, mut left) = (tile.zeros(), tile.zeros());
        out.fill(0.0);
        self.white.residual_tile(
            engine,
            Mat::zeros(self.white.diagonal().len(), 0).as_ref(),
            tile,
            all.as_mut(),
        )?;
        for Member { loadings, precisions, expected, .. } in &self.members {
            left.copy_from(&all);
            tile.cross(engine, loadings.transpose(), left.as_mut(), Accum::Add, -1.0)?;
            for (k, j) in tile.cols.clone().enumerate() {
                let (weight, own) = (expected[j] / MEMBERS as f64, precisions[j]);
                let rows = precisions[tile.rows.clone()].iter().zip(&expected[tile.rows.clone()]);
                let entries = column_mut(out.rb_mut(), k).iter_mut().zip(left.col_as_slice(k));
                vectorised!({
                    for ((sum, covariance), (precision, new)) in entries.zip(rows) {
                        let correlation = covariance * precision * own;
                        *sum += weight * new * (correlation - correlation.max(-limit).min(limit));
                    }
                });
            }
        }
        Ok(())
    }
}

/// One rank of the average.
struct Member {
    /// The eigenvalues, less what noise and its sampling error add to them.
    signals: Vec<f64>,
    /// The components less the noise along them that is certain, which goes to the residuals.
    loadings: Mat<f64>,
    /// The reciprocal standard deviations of those residuals in the sample.
    precisions: Vec<f64>,
    /// The standard deviations that are expected in new rows.
    expected: Vec<f64>,
}

impl Member {
    fn new(white: &Covariance<'_>, mut components: Eigenpairs, n: f64, intensity: f64) -> Self {
        let (rank, totals) = (components.rank() as f64, white.diagonal());
        let p = totals.len() as f64;
        let noise =
            (totals.iter().sum::<f64>() - components.trace()).max(0.0) / (p - rank).max(1.0);
        let less = |noise: f64| -> Vec<f64> {
            components.values.iter().map(|v| (v - noise).max(v / MOST_CORRECTION)).collect()
        };
        let signals = less(noise * (1.0 + p / n));
        components.values = less((1.0 - intensity) * noise);
        let loadings = components.loadings(0.0);
        let mut seen = uniquenesses(totals, loadings.as_ref());
        update(&mut seen, |share| share.max(LEAST_UNIQUENESS));
        // The noise that stays in the components is part of each variable's own.
        let restored =
            |(share, h): (&f64, f64)| share / (1.0 - intensity * h).max(MOST_CORRECTION.recip());
        let leverages = squared_row_norms(components.vectors.as_ref());
        let shares: Vec<f64> = seen.iter().zip(leverages).map(restored).collect();

        let inflation = out_of_sample(rank, n);
        let (trust, reach, typical) =
            (n / (n + PRIOR_ROWS.get()), PRIOR_REACH.get(), mean(&shares));
        let sds = |j: usize| {
            let shrunk = trust * shares[j] + (1.0 - trust) * typical.min(reach * shares[j]);
            ((seen[j] * totals[j]).sqrt().recip(), (inflation * shrunk * totals[j]).sqrt())
        };
        let (precisions, expected) = (0..totals.len()).map(sds).unzip();
        Self { signals, loadings, precisions, expected }
    }
}
