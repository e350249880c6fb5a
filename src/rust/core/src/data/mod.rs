//! The rows of data: dense or sparse, weighted or not, with or without missing values.

pub mod centred;
pub mod checks;
mod combinations;
mod fills;
pub mod moments;
mod patterns;
pub mod robust;
mod row_passes;
mod sample;
mod table;

pub use centred::Centred;
pub use combinations::combinations;
pub use fills::{DiagonalModel, Fills, Uncertainty};
pub use patterns::{complement, never_together, Patterns};
pub use sample::{Sample, Weighting};
pub use table::{Compressed, Table};
