//! Choices that the user may leave open: the thresholds and the rank.

pub mod criteria;
pub(crate) mod cross_validation;
mod groups;
pub(crate) mod mc;
pub(crate) mod noise_edge;
pub mod path;
pub(crate) mod psi_for_rank;
pub mod rank_estimate;
pub(crate) mod thresholds;

pub use cross_validation::Folds;

#[cfg(test)]
mod tests;
