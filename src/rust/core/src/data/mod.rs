//! Pass the data: dense or sparse, weighted or not, with or without missing values.

pub mod centred;
pub mod checks;
pub mod missing;
pub mod moments;
pub mod robust;
mod row_passes;
mod sample;
mod table;

pub use centred::Centred;
pub use row_passes::Pattern;
pub use sample::{Sample, Weighting};
pub use table::{Compressed, Table};
