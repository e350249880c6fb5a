//! Whether an eigenvalue above the noise is a factor, or a group of correlated variables.
//!
//! Twenty groups of ten variables are twenty more factors, or 900 entries of `S`. Their
//! eigenvalues cannot tell which, but the lengths of the two descriptions can. Let `z` be the test
//! statistic of a covariance that `r` of `K` principal components leave, and `c` that covariance over
//! the two variables' standard deviations. Among the ranks at which `S` could hold what is left,
//! the rule takes the one that minimises
//!
//! ```text
//! sum min(z^2, ENTRY_COST) + m (STRENGTH_COST sum c^4 - LOADING_COST (K - r) p)
//! ```
//!
//! The first sum is over all pairs, the second over the significant ones, and `m` is the
//! lesser of one and `(p / MANY_VARIABLES)^3`, or one if what is left out rests on single pairs.
//! That rank is then raised to the next eigengap.

use rayon::prelude::*;

use crate::covariance::Covariance;
use crate::dense::{
    add_scaled, ascending_order, column, dot, mean, squared_row_norms, update_with, vectorised,
    Eigenpairs,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::noise::{bartlett, statistic_at};
use crate::tuned::groups::*;
use crate::tuned::thresholds::MOST_ENTRIES;

/// Conventional. A pair is significant beyond this many standard errors.
const SIGNIFICANT: f32 = 3.0;

/// Derived. A factor needs three variables, so one partner carries at most this share of what it
/// gives a variable.
const PARTNER_SHARE: f64 = 0.5;

/// Numerical. The sums run over the pairs of this many variables with all the others, which
/// gives them to about a twentieth of the cost of a factor however many variables there are.
const SAMPLED_VARIABLES: usize = 128;

/// Numerical. So many of their covariances, 128 MB, are held at once.
const MOST_HELD: usize = 1 << 24;

/// Numerical. Single-precision numbers in a vector register.
const LANES: usize = 8;

/// Numerical. A residual variance below this share of the variable's is rounding error.
const ROUNDING: f64 = 1e-12;

/// How many of the leading `components` of `covariance` are factors. It comes from `n` rows whose
/// residuals have this lag-one `autocorrelation`.
pub fn pervasive_rank(
    engine: &Engine,
    covariance: &Covariance<'_>,
    components: &Eigenpairs,
    n: f64,
    autocorrelation: f64,
) -> Result<usize> {
    let (values, p, most) =
        (&components.values, components.vectors.nrows() as f64, components.rank());
    if most == 0 {
        return Ok(0);
    }
    let residuals = Residuals::new(covariance, components, n, autocorrelation);
    // The variables of a group have a factor already, or else what they share is one.
    let could_hold = |rank: usize, sums: &PairSums| {
        sums.is_sparse(p) && residuals.relative_communality(rank) >= SHARED.get()
    };
    // Those of the `ranks` that are shorter than all the components, with their lengths.
    let shorter = |ranks: Vec<usize>| -> Result<Vec<(usize, f64)>> {
        let mut totals = residuals.totals(engine, covariance, &[&ranks[..], &[most]].concat())?;
        let longest = totals.pop().map_or(0.0, |sums| sums.description_length(0, p));
        let competing =
            ranks.into_iter().zip(totals).filter(|(rank, sums)| could_hold(*rank, sums));
        let lengths = competing.map(|(rank, sums)| (rank, sums.description_length(most - rank, p)));
        Ok(lengths.filter(|&(_, length)| length < longest).collect())
    };
    let has_gap = |&rank: &usize| rank == 0 || values[rank - 1] >= EIGENGAP.get() * values[rank];
    let at_gaps = shorter((0..most).filter(has_gap).collect())?;
    // Most spectra are settled by the few ranks at their gaps.
    if at_gaps.is_empty() {
        return Ok(most);
    }
    let all = shorter((0..most).collect())?;
    let shortest = all.iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(most, |found| found.0);
    Ok(at_gaps.iter().map(|found| found.0).find(|&rank| rank >= shortest).unwrap_or(most))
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
    let mut position = 0.5;
    ascending_order(&leverages).into_iter().filter_map(move |j| {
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
    fn new(
        covariance: &Covariance<'_>,
        components: &'a Eigenpairs,
        n: f64,
        autocorrelation: f64,
    ) -> Self {
        let scales_after = |totals: &[f64], values: &[f64]| {
            let scale = |(left, total): (&f64, &f64)| left.max(ROUNDING * total).sqrt().recip();
            let mut left = totals.to_vec();
            let mut scales: Vec<Vec<f64>> = vec![left.iter().zip(totals).map(scale).collect()];
            for (k, value) in values.iter().enumerate() {
                update_with(&mut left, components.vectors.col_as_slice(k), |left, v| {
                    left - value * v * v
                });
                scales.push(left.iter().zip(totals).map(scale).collect());
            }
            scales
        };
        let (p, most) = components.vectors.shape();
        let worth = bartlett(autocorrelation).powi(-2);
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

    /// The sums over all pairs at each of the ascending `ranks`. The last is that of all the components.
    fn totals(
        &self,
        engine: &Engine,
        covariance: &Covariance<'_>,
        ranks: &[usize],
    ) -> Result<Vec<PairSums>> {
        let (sampled, weights): (Vec<usize>, Vec<f64>) = sample_variables(self.components).unzip();
        let mut each = Vec::new();
        for panel in sampled.chunks((MOST_HELD / covariance.diagonal().len()).max(LANES)) {
            let columns = covariance.columns(engine, panel)?;
            let sums_of = |(k, &j): (usize, &usize)| {
                engine.check().map(|()| self.sums(j, column(columns.as_ref(), k), ranks))
            };
            each.extend(panel.par_iter().enumerate().map(sums_of).collect::<Result<Vec<_>>>()?);
        }
        let mut totals = vec![[0.0; SUMS]; ranks.len()];
        for (sums, weight) in each.iter().zip(weights) {
            // Each pair belongs to two variables.
            add_scaled(totals.as_flattened_mut(), sums.as_flattened(), 0.5 * weight);
        }
        Ok(totals.into_iter().map(PairSums::from).collect())
    }

    /// The same over the pairs of variable `j`, which has these `covariances`.
    fn sums(&self, j: usize, covariances: &[f64], ranks: &[usize]) -> Vec<[f64; SUMS]> {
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
            shares[j] = 0.0;
        };
        let mut removed = 0;
        for (&rank, out) in ranks.iter().zip(table.chunks_exact_mut(2 * p)) {
            for k in std::mem::replace(&mut removed, rank)..rank {
                let vector = self.components.vectors.col_as_slice(k);
                vectorised!({
                    add_scaled(&mut left, vector, -self.components.values[k] * vector[j]);
                    add_scaled(&mut white, vector, -vector[j]);
                });
            }
            fill(rank, out, &left, &white);
        }
        let last = table[table.len() - 2 * p..].split_at(p);
        let sums = |(both, &rank): (&[f32], &usize)| {
            sum_pairs(both.split_at(p), last, self.precisions[rank])
        };
        table.chunks_exact(2 * p).zip(ranks).map(sums).collect()
    }
}

/// Sums over the pairs, at one rank.
struct PairSums {
    /// Of `min(z^2, ENTRY_COST)`.
    cost: f64,
    /// The number of significant pairs, and their sum of `c^4`.
    significant: f64,
    strength: f64,
    /// Of the squared correlations, the share that is in significant pairs.
    peak_share: f64,
    /// Of what the further components add to the correlations, the share that is in significant
    /// pairs, and in each variable's strongest pair.
    carried_share: f64,
    strongest_share: f64,
    /// The effective number of others to which they link a variable.
    partners: f64,
}

/// The places in the list that [`sum_pairs`] gives. [`PairSums`] says what their ratios mean.
const COST: usize = 0;
const COUNT: usize = 1;
const STRENGTH: usize = 2;
/// Of what the further components add to the squared correlations: all, that of the significant
/// pairs, and the largest of those.
const FURTHER: usize = 3;
const CARRIED: usize = 4;
const STRONGEST: usize = 5;
/// Of the squared correlations: all, and those of the significant pairs.
const SQUARES: usize = 6;
const PEAKS: usize = 7;
/// Of the links that the further components make, and of their squares.
const LINKS: usize = 8;
const SQUARED_LINKS: usize = 9;
/// The variable's effective number of partners, times its links.
const PARTNERS: usize = 10;
const SUMS: usize = 11;

impl PairSums {
    fn from(sums: [f64; SUMS]) -> Self {
        Self {
            cost: sums[COST],
            significant: sums[COUNT],
            strength: sums[STRENGTH],
            peak_share: sums[PEAKS] / sums[SQUARES],
            carried_share: sums[CARRIED] / sums[FURTHER],
            strongest_share: sums[STRONGEST] / sums[FURTHER],
            partners: sums[PARTNERS] / sums[LINKS],
        }
    }

    /// Whether the further components of `p` variables rest on few pairs.
    fn is_sparse(&self, p: f64) -> bool {
        let odds = |share: f64| share / (1.0 - share);
        let by_chance = carried_by_chance(self.significant / (p * (p - 1.0) / 2.0));
        let is_peaked = odds(self.peak_share) >= PEAK_ODDS.get() * odds(by_chance);
        let is_carried = self.carried_share >= CARRIED_SHARE.get();
        let has_few_partners = self.partners <= MOST_ENTRIES.get();
        is_peaked && is_carried && has_few_partners
    }

    /// Less that of the loadings of all the components, of which `saved` are left out.
    fn description_length(&self, saved: usize, p: f64) -> f64 {
        let m = match self.strongest_share > PARTNER_SHARE {
            true => 1.0,
            false => (p / MANY_VARIABLES.get()).min(1.0).powi(3),
        };
        self.cost
            + m * (STRENGTH_COST.get() * self.strength - LOADING_COST.get() * saved as f64 * p)
    }
}

/// The sums over one variable's pairs, at the places named above. The last two slices are
/// what all the components leave.
fn sum_pairs(
    (correlations, shares): (&[f32], &[f32]),
    (last_correlations, last_shares): (&[f32], &[f32]),
    precision: f32,
) -> [f64; SUMS] {
    let entry_cost = ENTRY_COST.get() as f32;
    let sums = vectorised!({
        let mut sums = [[0.0_f32; LANES]; SUMS];
        let own = correlations.chunks_exact(LANES).zip(shares.chunks_exact(LANES));
        let last = last_correlations.chunks_exact(LANES).zip(last_shares.chunks_exact(LANES));
        for ((r, c), (last_r, last_c)) in own.zip(last) {
            for k in 0..LANES {
                let count = f32::from((precision * r[k]).abs() > SIGNIFICANT);
                let further = r[k] * (r[k] - last_r[k]);
                // Unlike that, this has no bias from the noise, which the components rescale.
                let link = r[k] * (c[k] - last_c[k]);
                sums[COST][k] += (precision * r[k]).powi(2).min(entry_cost);
                sums[COUNT][k] += count;
                sums[STRENGTH][k] += count * c[k].powi(4);
                sums[FURTHER][k] += further;
                sums[CARRIED][k] += count * further;
                sums[STRONGEST][k] = sums[STRONGEST][k].max(count * further);
                sums[SQUARES][k] += r[k] * r[k];
                sums[PEAKS][k] += count * r[k] * r[k];
                sums[LINKS][k] += link;
                sums[SQUARED_LINKS][k] += link * link;
            }
        }
        sums
    });
    let mut totals = sums.map(|all| f64::from(all.iter().sum::<f32>()));
    totals[STRONGEST] = f64::from(sums[STRONGEST].into_iter().fold(0.0, f32::max));
    totals[LINKS] = totals[LINKS].max(0.0);
    totals[PARTNERS] = totals[LINKS].powi(3) / totals[SQUARED_LINKS].max(f64::MIN_POSITIVE);
    totals
}
