//! Estimators of a covariance matrix as a low-rank plus a sparse part.
//!
//! Data flows one way. An [`Input`] becomes a [`Problem`], which holds the sample
//! covariance `C` as an operator. [`unalce::fit`] or [`poet::fit`] turns that into
//! an [`Estimate`], whose [`Model`] gives solves, determinants and factor scores.
//! All of it runs inside [`Engine::run`].

mod alce;
pub mod bootstrap;
mod covariance;
mod data;
mod dense;
mod engine;
mod error;
pub mod impute;
mod likelihood;
mod model;
mod noise;
pub mod pairs;
pub mod poet;
mod predictive;
mod problem;
mod refit;
pub mod risk;
pub mod rotation;
mod sparse;
mod spectrum;
mod tiles;
mod tuned;
pub mod tuning;
pub mod unalce;
mod variant;

pub use alce::Penalty;
pub use covariance::pooled::Scatter;
pub use data::{
    checks, combinations, lost_rows, never_together, Compressed, Covariates, Means, Table,
    Weighting,
};
pub use dense::Eigenpairs;
pub use engine::{probe, Engine, Progress, Resources, Stopping};
pub use error::{Error, Need, Result};
pub use faer;
pub use likelihood::{Errors, Scores, Scoring};
pub use model::{Estimate, Model, Repair, Shares};
pub use problem::{Input, Problem, Storage};
pub use sparse::Sparse;
pub use variant::Variant;

#[cfg(test)]
mod tests;

#[cfg(test)]
mod testing;
