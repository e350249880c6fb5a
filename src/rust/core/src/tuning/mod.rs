//! Choices that the user may leave open: the thresholds and the rank.

pub(crate) mod calibration;
pub mod criteria;
pub(crate) mod cross_validation;
mod edge;
pub(crate) mod noise;
pub mod path;
mod rank;

pub use cross_validation::Folds;
