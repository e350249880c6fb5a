//! Choices that the user may leave open: the thresholds and the rank.

pub mod count;
pub mod criteria;
pub(crate) mod cross_validation;
mod gaps;
mod groups;
pub(crate) mod mc;
pub mod path;
pub(crate) mod rank;
pub(crate) mod thresholds;

pub use cross_validation::Folds;

#[cfg(test)]
mod tests;
