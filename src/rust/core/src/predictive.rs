//! The covariance for new rows.
//!
//! A fit describes its sample: it keeps the sample variances, and all that it calls a
//! factor counts in full. For new rows it is better to average over ranks around that
//! fit's, so that weak directions count in part, and to allow for what was estimated.
//! Each member of the average is the principal components of the whitened covariance,
//! with their noise taken off, and the soft-thresholded correlations that they leave.

use faer::prelude::*;
use faer::Accum;

use crate::covariance::scan::{collect, Allowance, Tile};
use crate::covariance::{Covariance, Problem};
use crate::dense::{column_mut, mean, principal_axes, scale_rows, squared_row_norms, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::model::repair;
use crate::sparse::Sparse;

/// The ranks that are averaged, as multiples of the fit's.
const LADDER: [f64; 5] = [0.5, 1.0, 2.0, 4.0, 8.0];

/// Residual correlations are soft-thresholded at this times `sqrt(log(p) / n)`, then multiplied by this.
const THRESHOLD: f64 = 1.15;
const DAMPING: f64 = 0.9;

/// Residual shares of variance are shrunk towards their mean as if that had this many rows.
const PRIOR_ROWS: f64 = 20.0;

/// This share of each residual variance stays clear of all covariances.
const RESERVE: f64 = 0.15;

/// No variable is taken as more precise than this share of its variance when whitening.
const LEAST_SHARE: f64 = 0.01;

pub struct Start<'a> {
    pub loadings: MatRef<'a, f64>,
    /// Whether the result must keep the rank of `loadings`.
    pub fixed_rank: bool,
    /// The lag-one autocorrelation of the residuals.
    pub persistence: f64,
}

/// The loadings and the residual covariance, in working units.
pub fn predict(
    engine: &Engine,
    problem: &Problem<'_>,
    start: &Start<'_>,
) -> Result<(Mat<f64>, Sparse)> {
    let (n, p, totals) = (problem.observations(), problem.dim(), problem.covariance.diagonal());
    let left = |(total, common): (&f64, f64)| (total - common).max(LEAST_SHARE * total).sqrt();
    let deviations: Vec<f64> =
        totals.iter().zip(squared_row_norms(start.loadings)).map(left).collect();
    let weights: Vec<f64> = deviations.iter().map(|deviation| deviation.recip()).collect();
    let white = problem.covariance.weighted(engine, &weights)?;

    let rank = start.loadings.ncols();
    let most = if start.fixed_rank { rank } else { rank.max((n as usize).min(p) / 3) };
    let ranks = LADDER.map(|step| ((step * rank as f64).ceil() as usize).min(most));
    let outline = white.outline(engine, problem.freedom())?;
    let components = white.among_variables(engine, &outline.pairs, ranks[LADDER.len() - 1])?;
    let members =
        ranks.map(|rank| Member::new(&white, &components.first(rank.min(components.rank())), n));

    let squared = start.persistence.powi(2).min(0.96);
    let threshold =
        THRESHOLD * ((p as f64).ln() / n).sqrt() * ((1.0 + squared) / (1.0 - squared)).powf(0.25);
    let average =
        Average { white: &white, loadings: components.loadings(0.0), members: &members, threshold };
    let mut residual = average.residual(engine)?;
    residual.scale(&deviations);

    let value = |k: usize| {
        let kept = members.iter().filter(|member| k < member.rank);
        let signal = |member: &Member| {
            (components.values[k] - member.noise).max(0.05 * components.values[k])
        };
        kept.map(signal).sum::<f64>() / members.len() as f64
    };
    let values = (0..components.rank()).map(value).collect();
    let loadings = Eigenpairs { values, ..components }.loadings(0.0);
    Ok((principal_axes(engine, scale_rows(loadings.as_ref(), &deviations).as_ref())?, residual))
}

/// One rank of the average.
struct Member {
    rank: usize,
    /// What noise adds to each eigenvalue.
    noise: f64,
    /// The deviations of the residuals in the sample, and those expected in new rows.
    seen: Vec<f64>,
    expected: Vec<f64>,
}

impl Member {
    fn new(white: &Covariance<'_>, components: &Eigenpairs, n: f64) -> Self {
        let (rank, totals) = (components.rank(), white.diagonal());
        let common = squared_row_norms(components.loadings(0.0).as_ref());
        let seen: Vec<f64> = totals
            .iter()
            .zip(common)
            .map(|(total, common)| (total - common).max(1e-4 * total))
            .collect();
        // The components took their share of each variable's own noise.
        let leverages = squared_row_norms(components.vectors.as_ref());
        let own: Vec<f64> =
            seen.iter().zip(leverages).map(|(v, h)| v / (1.0 - h).max(0.05)).collect();
        let share = mean(&own.iter().zip(totals).map(|(v, total)| v / total).collect::<Vec<_>>());
        // A regression on `rank` estimated factors errs by this much more out of sample.
        let inflation = (n + rank as f64) / (n - rank as f64 - 3.0).max(0.25 * n);
        let trust = n / (n + PRIOR_ROWS);
        let expected = |(v, total): (&f64, &f64)| {
            (inflation * (trust * v + (1.0 - trust) * share * total)).sqrt()
        };
        Self {
            rank,
            noise: mean(&own) * (1.0 + totals.len() as f64 / n),
            expected: own.iter().zip(totals).map(expected).collect(),
            seen: seen.iter().map(|v| v.sqrt()).collect(),
        }
    }
}

struct Average<'a> {
    white: &'a Covariance<'a>,
    /// The principal components as they are.
    loadings: Mat<f64>,
    /// By ascending rank.
    members: &'a [Member],
    threshold: f64,
}

impl Average<'_> {
    /// The mean of the members' residual covariances, kept well away from singular.
    fn residual(&self, engine: &Engine) -> Result<Sparse> {
        let allowance = Allowance { bytes: engine.max_memory(), bytes_per_entry: 48.0 };
        let dim = self.loadings.nrows();
        let mut residual =
            collect(engine, dim, 0.0, allowance, |tile, out| self.write_tile(engine, tile, out))?;
        let variance = |j: usize| {
            self.members.iter().map(|member| member.expected[j].powi(2)).sum::<f64>()
                / self.members.len() as f64
        };
        let variances: Vec<f64> = (0..dim).map(variance).collect();
        (0..dim).for_each(|j| residual.set_diagonal(j, (1.0 - RESERVE) * variances[j]));
        repair(engine, &mut residual, &variances)?;
        (0..dim).for_each(|j| residual.set_diagonal(j, variances[j]));
        Ok(residual)
    }

    fn write_tile(&self, engine: &Engine, tile: &Tile, mut out: MatMut<'_, f64>) -> Result<()> {
        let (mut left, mut removed) = (tile.zeros(), 0);
        self.white.residual_tile(engine, self.loadings.get(.., ..0), tile, left.as_mut())?;
        out.fill(0.0);
        for Member { rank, seen, expected, .. } in self.members {
            let further = self.loadings.get(.., removed..*rank).transpose();
            tile.cross(engine, further, left.as_mut(), Accum::Add, -1.0)?;
            removed = *rank;
            for (k, j) in tile.cols.clone().enumerate() {
                let (limit, weight) =
                    (self.threshold, DAMPING * expected[j] / self.members.len() as f64);
                let rows = seen[tile.rows.clone()].iter().zip(&expected[tile.rows.clone()]);
                let entries = column_mut(out.rb_mut(), k).iter_mut().zip(left.col_as_slice(k));
                for ((sum, covariance), (deviation, new)) in entries.zip(rows) {
                    let correlation = covariance / (deviation * seen[j]);
                    *sum += weight * new * (correlation - correlation.clamp(-limit, limit));
                }
            }
        }
        Ok(())
    }
}
