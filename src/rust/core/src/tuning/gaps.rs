//! Where a spectrum stops standing clear of its own noise.
//!
//! The noise under the `k`th eigenvalue is the eigenvalues after it. A Marchenko-Pastur
//! law with their mean `m`, variance `v` and third central moment `t` ends at
//! `m + 2 sqrt(v) + t / v`. That edge is measured, not assumed, so it widens by itself
//! for persistent rows, correlated residuals and lost degrees of freedom.

use crate::spectrum::{Outline, PowerSums};

/// An eigenvalue that follows closely on a factor is one too at this multiple of the edge.
const MARGIN: f64 = 1.15;

/// It follows closely if it is at least this share of the one before.
const CLOSE: f64 = 0.5;

/// One that follows no factor needs up to this much more, by the share of the edge that
/// white noise does not explain. One that follows after a wide gap needs half as much more.
const BREADTH: f64 = 0.55;

/// The margin rises by this times the squared autocorrelation, which spreads out the top of the noise.
const PERSISTENCE: f64 = 0.25;

/// One eigenvalue against the noise under it.
#[derive(Clone, Copy, Debug)]
pub struct Rung {
    pub value: f64,
    pub edge: f64,
    /// What it must pass if it follows a factor, and if it does not.
    pub step: f64,
    pub jump: f64,
}

/// The most factors that `n` rows of `p` variables can show: Ledermann's bound,
/// with half the columns and two thirds of the rows left to measure the noise.
pub fn most_factors(n: f64, p: usize) -> usize {
    let ledermann = (2.0 * p as f64 + 1.0 - (8.0 * p as f64 + 1.0).sqrt()) / 2.0;
    (ledermann.min(n / 3.0) as usize).min(p / 2).max(1)
}

/// A rung for each leading eigenvalue that has noise under it.
pub fn rungs(outline: &Outline, n: f64, p: usize, persistence: f64) -> Vec<Rung> {
    let (values, margin) =
        (&outline.pairs.values, MARGIN + PERSISTENCE * persistence * persistence);
    let rung = |(k, (&value, &PowerSums([count, first, second, third]))): (usize, (&f64, _))| {
        // Data of exactly low rank has only rounding for noise.
        let mean = f64::max(first / count, 1e-10 * values[0]);
        let variance = (second / count - mean * mean).max(1e-12 * mean * mean);
        let skew = (third / count - mean * (3.0 * variance + mean * mean)) / variance;
        let (rows, columns) = ((n - 2.0 - k as f64).max(1.0), (p - 1 - k) as f64);
        let white = mean * (1.0 + (rows.min(columns) / rows.max(columns)).sqrt()).powi(2);
        // No distribution under `value` has a larger skew; rounding can.
        let edge = white.max(mean + 2.0 * variance.sqrt() + skew.min(value).max(0.0));
        let extra = BREADTH * (1.0 - white / edge);
        let close = k == 0 || value >= CLOSE * values[k - 1];
        let step = margin + if close { 0.0 } else { extra / 2.0 };
        Rung { value, edge, step: step * edge, jump: (margin + extra) * edge }
    };
    let remainders = outline.remainders();
    let noisy = values.iter().zip(&remainders[1..]).take_while(|(_, sums)| sums.0[0] > 0.0);
    noisy.enumerate().map(rung).collect()
}

/// The last eigenvalue that jumps clear of the noise, and those that follow it step by step.
pub fn clear_of_noise(rungs: &[Rung]) -> usize {
    let jumped = rungs.iter().rposition(|rung| rung.value > rung.jump).map_or(0, |k| k + 1);
    jumped + rungs[jumped..].iter().take_while(|rung| rung.value > rung.step).count()
}
