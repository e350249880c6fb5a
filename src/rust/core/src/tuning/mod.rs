//! Choices that the user may leave open: the thresholds and the rank.

pub mod criteria;
pub(crate) mod cross_validation;
mod edge;
pub(crate) mod noise;
pub mod path;
pub(crate) mod rank;

pub use cross_validation::Folds;
