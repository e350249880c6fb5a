//! What is known of the rows beside their values.

use crate::data::Covariates;
use crate::dense::{largest, quantile};

/// How much each row and cell counts, and what explains their means.
#[derive(Clone, Copy, Default)]
pub struct Weighting<'a> {
    /// A positive number for each row.
    pub weights: Option<&'a [f64]>,
    /// Whether those say how often each row occurred. Its place then means nothing.
    pub counts: bool,
    pub robust: bool,
    /// They are regressed out.
    pub covariates: Option<Covariates<'a>>,
}

impl<'a> Weighting<'a> {
    /// By these weights alone, of which only the ratios matter.
    pub fn by(weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..Self::default() }
    }

    /// The number of observations that row `t` stands for.
    pub(crate) fn copies(&self, t: usize) -> f64 {
        match self.weights {
            // Never zero, so that a row that a replicate did not draw can be divided by it.
            Some(counts) if self.counts => counts[t].max(f64::MIN_POSITIVE),
            _ => 1.0,
        }
    }

    /// The sum of the squared weights of the observations, over rows with these `weights`.
    pub(crate) fn squared_weight(&self, weights: &[f64]) -> f64 {
        weights.iter().enumerate().map(|(t, w)| w * w / self.copies(t)).sum()
    }

    /// The median over the observations of a number for each row.
    pub(crate) fn median(&self, values: &[f64]) -> f64 {
        quantile(values.iter().enumerate().map(|(t, &value)| (value, self.copies(t))), 0.5)
    }
}

/// Weights that sum to the effective number of rows.
pub(super) fn normalised(weights: Vec<f64>, given: Weighting<'_>) -> Vec<f64> {
    let most = largest(&weights);
    let shares: Vec<f64> = weights.iter().map(|weight| weight / most).collect();
    let factor = shares.iter().sum::<f64>() / given.squared_weight(&shares);
    shares.iter().map(|share| factor * share).collect()
}
