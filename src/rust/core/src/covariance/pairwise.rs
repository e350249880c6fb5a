//! Pairwise covariances that stay implicit in the data.

use super::{gram, Covariance, Held};
use crate::data::Sample;
use crate::dense::{select_columns, update};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::Sparse;

impl Covariance<'_> {
    /// The pairwise covariances through the data.
    ///
    /// An incomplete column is centred on the rows that it has. So its product with a complete one
    /// is their covariance, once it is divided by its own count. Only the pairs of two incomplete
    /// columns need a patch.
    pub(super) fn pairwise(engine: &Engine, sample: &Sample<'_>) -> Result<Covariance<'static>> {
        let (n, p) = sample.shape();
        let incomplete = &(0..p).filter(|&j| sample.presence(j) < 1.0).collect::<Vec<_>>();
        let exact = gram::pairwise(engine, sample, incomplete)?;
        let (mut data, divisor) = (sample.to_matrix(engine)?, sample.freedom());
        for (k, &j) in incomplete.iter().enumerate() {
            let scale = divisor * exact[(k, k)] / data.col(j).squared_norm_l2();
            let scale = if scale.is_normal() { scale } else { 0.0 };
            update(data.col_as_slice_mut(j), |z| z * scale);
        }
        engine.afford_matrix(Need::Pairwise, n, incomplete.len())?;
        let picked = select_columns(data.as_ref(), incomplete);
        let excess = exact - gram::of_matrix(engine, picked.as_ref())? / divisor;
        let mut patch = Sparse::with_capacity(p);
        for j in 0..p {
            match incomplete.binary_search(&j) {
                Ok(k) => patch.push_column((0..=k).map(|i| (incomplete[i], excess[(i, k)]))),
                Err(_) => patch.push_column([(j, 0.0)]),
            }
        }
        Ok(Covariance::new(Held::Data(data), p, divisor.recip()).plus(Some(patch), None))
    }
}
