//! Whether an eigenvalue above the noise is a factor, or a group of correlated variables.
//!
//! Twenty groups of ten variables are twenty more factors, or 900 entries of `S`. Their
//! eigenvalues cannot tell which, but the lengths of the two descriptions can. Let `z` be the test
//! statistic of a covariance that `r` principal components leave, and `c` that covariance over the
//! two variables' standard deviations. Among the ranks at which `S` could hold what is left, the
//! rule takes the one that minimises
//!
//! ```text
//! sum min(z^2, ENTRY_COST) + m (STRENGTH_COST sum c^4 + LOADING_COST r p)
//! ```
//!
//! The first sum is over all pairs, the second over the significant ones, and `m` is the
//! lesser of one and `(p / MANY_VARIABLES)^3`, or one if what is left out rests on single pairs.
//! That rank is then raised to the next eigengap.
//!
//! `S` could hold what is left if few pairs carry it, and if their variables have a factor already.

use std::array::from_fn;

use rayon::prelude::*;

use crate::covariance::Covariance;
use crate::dense::{column, dot, mean, squared_row_norms, vectorised, Eigenpairs};
use crate::engine::Engine;
use crate::error::Result;
use crate::noise::{bartlett, statistic_at};
use crate::tuned::groups::*;

/// Conventional. A pair is significant beyond this many standard errors.
const SIGNIFICANT: f32 = 3.0;

/// Derived. A factor needs three variables, so one partner carries at most this share of what it
/// gives a variable.
const PARTNER_SHARE: f64 = 0.5;

/// Numerical. The sums run over the pairs of this many variables with all the others, which
/// gives them to about a twentieth of the cost of a factor however many variables there are.
const SAMPLED_VARIABLES: usize = 128;

/// Numerical. Single-precision numbers in a vector register.
const LANES: usize = 8;

/// Numerical. A residual variance below this share of the variable's is rounding error.
const ROUNDING: f64 = 1e-12;

/// How many of the leading `components` of `covariance` are factors. It comes from `n` rows whose
/// residuals have this lag-one `autocorrelation`. Until that is known, components that load on all
/// variables may be left out if most pairs are not significant, as dependent rows make them by chance.
pub fn pervasive_rank(
    engine: &Engine,
    covariance: &Covariance<'_>,
    components: &Eigenpairs,
    n: f64,
    autocorrelation: Option<f64>,
) -> Result<usize> {
    let (p, most) = (components.vectors.nrows() as f64, components.rank());
    if most == 0 {
        return Ok(0);
    }
    let (sampled, weights): (Vec<usize>, Vec<f64>) = sample_variables(components).unzip();
    let columns = covariance.columns(engine, &sampled)?;
    let worth = bartlett(autocorrelation.unwrap_or(0.0)).powi(-2);
    let residuals = Residuals::new(covariance, components, n, worth);
    let lengths = |ranks: &[usize]| -> Result<Vec<f64>> {
        let sums_of = |(k, &j): (usize, &usize)| {
            engine.check().map(|()| residuals.sums(j, column(columns.as_ref(), k), ranks))
        };
        let each: Vec<_> = sampled.par_iter().enumerate().map(sums_of).collect::<Result<_>>()?;
        let length = |(at, &rank): (usize, &usize)| {
            // Each pair belongs to two variables.
            let total = |part: fn(&PairSums) -> f32| -> f64 {
                each.iter().zip(&weights).map(|(one, w)| 0.5 * w * f64::from(part(&one[at]))).sum()
            };
            let share = total(|sums| sums.significant) / (p * (p - 1.0) / 2.0);
            let odds = |share: f64| share / (1.0 - share);
            let peaked = odds(total(|sums| sums.peaks) / total(|sums| sums.squares))
                >= PEAK_ODDS.get() * odds(carried_by_chance(share));
            let could_hold = (peaked || autocorrelation.is_none() && share < 0.5)
                && total(|sums| sums.carried) >= CARRIED_SHARE.get() * total(|sums| sums.left_out)
                && residuals.relative_communality(rank) >= SHARED.get();
            let partner = total(|sums| sums.strongest) / total(|sums| sums.left_out);
            let m = match partner > PARTNER_SHARE {
                true => 1.0,
                false => (p / MANY_VARIABLES.get()).min(1.0).powi(3),
            };
            let factors = STRENGTH_COST.get() * total(|sums| sums.strength)
                - LOADING_COST.get() * (most - rank) as f64 * p;
            if could_hold || rank == most {
                total(|sums| sums.cost) + m * factors
            } else {
                f64::INFINITY
            }
        };
        Ok(ranks.iter().enumerate().map(length).collect())
    };
    let after_gap = |&rank: &usize| {
        rank == 0
            || rank == most
            || components.values[rank - 1] >= EIGENGAP.get() * components.values[rank]
    };
    // Most spectra are settled by the few ranks at their gaps.
    let at_gaps: Vec<usize> = (0..=most).filter(after_gap).collect();
    let found = lengths(&at_gaps)?;
    let better: Vec<usize> = (0..found.len())
        .filter(|&at| found[at] < found[found.len() - 1])
        .map(|at| at_gaps[at])
        .collect();
    if better.is_empty() {
        return Ok(most);
    }
    let all = lengths(&(0..=most).collect::<Vec<_>>())?;
    let shortest = (0..=most).min_by(|&a, &b| all[a].total_cmp(&all[b])).unwrap_or(most);
    Ok(better.into_iter().find(|&rank| rank >= shortest).unwrap_or(most))
}

/// The share of the sum of squares that the largest `share` of some normal variables carry. The
/// correlations that components leave are about normal if the further ones load on all variables.
fn carried_by_chance(share: f64) -> f64 {
    let z = statistic_at(share);
    share + 2.0 * z * (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
}

/// Variables, each with the number that it stands for. Half of the sample goes by leverage, so
/// that no small group is missed. It is drawn in order of leverage, and so ignores column order.
fn sample_variables(components: &Eigenpairs) -> impl Iterator<Item = (usize, f64)> {
    let leverages = squared_row_norms(components.vectors.as_ref());
    let (p, rank) = (leverages.len(), components.rank() as f64);
    let mut order: Vec<usize> = (0..p).collect();
    order.sort_by(|&i, &j| leverages[i].total_cmp(&leverages[j]));
    let mut position = 0.5;
    order.into_iter().filter_map(move |j| {
        let share = 0.5 * (leverages[j] / rank + (p as f64).recip());
        let chance = if p <= SAMPLED_VARIABLES { 1.0 } else { share * SAMPLED_VARIABLES as f64 };
        let before = f64::floor(position);
        position += chance.min(1.0);
        (position.floor() > before).then(|| (j, chance.min(1.0).recip()))
    })
}

/// What each number of components leaves of a covariance.
struct Residuals<'a> {
    components: &'a Eigenpairs,
    /// For each rank, the reciprocal standard deviations of the residuals.
    scales: Vec<Vec<f64>>,
    /// The same for white noise, of which a projection on `V` leaves `I - V V'`.
    white_scales: Vec<Vec<f64>>,
    /// For each rank, the statistic of a correlation of one.
    precisions: Vec<f32>,
}

impl<'a> Residuals<'a> {
    /// Each row is `worth` this share of an independent one.
    fn new(covariance: &Covariance<'_>, components: &'a Eigenpairs, n: f64, worth: f64) -> Self {
        let scales_after = |totals: &[f64], values: &[f64]| {
            let scale = |(left, total): (&f64, &f64)| left.max(ROUNDING * total).sqrt().recip();
            let mut left = totals.to_vec();
            let mut scales: Vec<Vec<f64>> = vec![left.iter().zip(totals).map(scale).collect()];
            for (k, value) in values.iter().enumerate() {
                let entries = left.iter_mut().zip(components.vectors.col_as_slice(k));
                entries.for_each(|(left, v)| *left -= value * v * v);
                scales.push(left.iter().zip(totals).map(scale).collect());
            }
            scales
        };
        let (p, most) = components.vectors.shape();
        let precision = |rank: usize| {
            (worth * (n - 1.0 - rank as f64).max(1.0)).min(MOST_ROWS.get()).sqrt() as f32
        };
        Self {
            components,
            scales: scales_after(covariance.diagonal(), &components.values),
            white_scales: scales_after(&vec![1.0; p], &vec![1.0; most]),
            precisions: (0..=most).map(precision).collect(),
        }
    }

    /// The communality that `rank` components give the variables of the further ones, over that
    /// which they give all variables. One without any.
    fn relative_communality(&self, rank: usize) -> f64 {
        let shares = self.scales[0].iter().zip(&self.scales[rank]);
        let shares: Vec<f64> = shares.map(|(total, left)| 1.0 - (total / left).powi(2)).collect();
        let leverages = squared_row_norms(self.components.vectors.get(.., rank..));
        match rank {
            0 => 1.0,
            _ => dot(&shares, &leverages) / (leverages.iter().sum::<f64>() * mean(&shares)),
        }
    }

    /// The sums over the pairs of variable `j`, which has these `covariances`, at each of the
    /// ascending `ranks`. The last is that of all the components.
    fn sums(&self, j: usize, covariances: &[f64], ranks: &[usize]) -> Vec<PairSums> {
        let (mut left, mut white) = (covariances.to_vec(), vec![0.0; covariances.len()]);
        // For each rank, the residual correlations less those of white noise, and then `c`. Zeros
        // fill the last register.
        let p = covariances.len().next_multiple_of(LANES);
        let mut table = vec![0.0_f32; 2 * p * ranks.len()];
        let fill = |rank: usize, out: &mut [f32], left: &[f64], white: &[f64]| {
            let (correlations, shares) = out.split_at_mut(p);
            let [scales, totals, plain] =
                [&self.scales[rank], &self.scales[0], &self.white_scales[rank]];
            let (scale, total, unit) = (scales[j], totals[j], plain[j]);
            vectorised!({
                let terms = left.iter().zip(scales).zip(white.iter().zip(plain));
                for (out, ((left, other), (white, plain))) in correlations.iter_mut().zip(terms) {
                    *out = (left * other * scale - white * plain * unit) as f32;
                }
                for (out, (left, other)) in shares.iter_mut().zip(left.iter().zip(totals)) {
                    *out = (left * other * total) as f32;
                }
            });
            correlations[j] = 0.0;
        };
        let mut removed = 0;
        for (&rank, out) in ranks.iter().zip(table.chunks_exact_mut(2 * p)) {
            for k in std::mem::replace(&mut removed, rank)..rank {
                let vector = self.components.vectors.col_as_slice(k);
                let (own, scaled) = (vector[j], self.components.values[k] * vector[j]);
                vectorised!({
                    for ((left, white), v) in left.iter_mut().zip(&mut white).zip(vector) {
                        (*left, *white) = (*left - scaled * v, *white - own * v);
                    }
                });
            }
            fill(rank, out, &left, &white);
        }
        let last = &table[table.len() - 2 * p..][..p];
        let sums = |(both, &rank): (&[f32], &usize)| {
            PairSums::of(both.split_at(p), last, self.precisions[rank])
        };
        table.chunks_exact(2 * p).zip(ranks).map(sums).collect()
    }
}

/// Sums over the pairs of one variable, at one rank.
struct PairSums {
    /// Of `min(z^2, ENTRY_COST)`.
    cost: f32,
    /// The number of significant pairs, and their sum of `c^4`.
    significant: f32,
    strength: f32,
    /// The inner product of the correlations with what the further components add to them.
    left_out: f32,
    /// The part of that in significant pairs.
    carried: f32,
    /// The part of it in the strongest pair.
    strongest: f32,
    /// The sum of the squared correlations, and of the significant ones.
    squares: f32,
    peaks: f32,
}

impl PairSums {
    /// `last` holds the correlations that all the components leave.
    fn of((correlations, shares): (&[f32], &[f32]), last: &[f32], precision: f32) -> Self {
        let entry_cost = ENTRY_COST.get() as f32;
        let runs = correlations.chunks_exact(LANES).zip(shares.chunks_exact(LANES));
        let sums = vectorised!({
            let mut sums = [[0.0_f32; LANES]; 8];
            for ((r, c), last) in runs.zip(last.chunks_exact(LANES)) {
                let counts: [f32; LANES] =
                    from_fn(|k| f32::from((precision * r[k]).abs() > SIGNIFICANT));
                let further: [f32; LANES] = from_fn(|k| r[k] * (r[k] - last[k]));
                sums = [
                    from_fn(|k| sums[0][k] + (precision * r[k]).powi(2).min(entry_cost)),
                    from_fn(|k| sums[1][k] + counts[k]),
                    from_fn(|k| sums[2][k] + counts[k] * c[k].powi(4)),
                    from_fn(|k| sums[3][k] + further[k]),
                    from_fn(|k| sums[4][k] + counts[k] * further[k]),
                    from_fn(|k| sums[5][k] + r[k] * r[k]),
                    from_fn(|k| sums[6][k] + counts[k] * r[k] * r[k]),
                    from_fn(|k| sums[7][k].max(counts[k] * further[k])),
                ];
            }
            sums
        });
        let [cost, significant, strength, left_out, carried, squares, peaks, _] =
            sums.map(|all| all.iter().sum());
        let strongest = sums[7].into_iter().fold(0.0, f32::max);
        Self { cost, significant, strength, left_out, carried, strongest, squares, peaks }
    }
}
