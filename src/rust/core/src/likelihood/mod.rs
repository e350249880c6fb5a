//! The Gaussian likelihood of the observed cells, and the factors' distribution given them.
//!
//! Every fill and score of an incomplete row comes from here. [`posterior`] and [`em`] take a
//! diagonal residual, which makes them quick enough to iterate; [`scores`] takes a fitted `L + S`.
//! [`maximum`] maximises it from a covariance.

mod blocks;
mod confounding;
mod em;
mod maximum;
mod posterior;
mod prior;
mod scores;
mod shrinkage;

pub use em::{resample, Em};
pub use maximum::Likelihood;
pub use prior::shrunk_variances;
pub use scores::{Errors, Scores, Scoring};

#[cfg(test)]
mod tests;
