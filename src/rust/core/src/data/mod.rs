//! The rows of data: dense or sparse, weighted or not, with or without missing values.

pub mod centred;
pub mod checks;
mod combinations;
mod covariates;
mod design;
mod fills;
pub mod moments;
mod patterns;
pub mod robust;
mod row_passes;
mod sample;
mod sparse_products;
mod table;
mod weighting;

pub use centred::Centred;
pub use combinations::{combinations, lost_rows};
pub use covariates::{Covariates, Means};
pub use design::Design;
pub use fills::{DiagonalModel, Fills, Uncertainty};
pub use patterns::{complement, never_together, Patterns};
pub use sample::{Sample, LEAST_FREEDOM};
pub use table::{Compressed, Table};
pub use weighting::Weighting;
