//! The eigenvalues of a covariance, from the smaller side of its data.

use faer::prelude::*;

use crate::covariance::{gram, Covariance, Held};
use crate::dense::{largest, product, scale_rows, Eigenpairs, LONG_DECOMPOSITION};
use crate::engine::Engine;
use crate::error::Result;
use crate::sparse::Sparse;
use crate::spectrum::{leading, Operator, SpectrumSummary};

/// Numerical. Sparse data with more rows than this is never multiplied out across them.
const MOST_SPARSE_ROWS: usize = 4000;

/// Numerical. A variable is negligible beside an eigenvalue if its variance is below this share of it.
const NEGLIGIBLE_SHARE: f64 = 1e-12;

/// Numerical. An eigenvalue below this share of the largest is rounding error.
const NO_VARIANCE: f64 = 1e-12;

impl Covariance<'_> {
    /// The `count` leading principal components. Those without variance are left out.
    pub fn components(&self, engine: &Engine, count: usize) -> Result<Eigenpairs> {
        if count == 0 {
            return Ok(Eigenpairs::none(self.dim()));
        }
        let pairs = match self.across_rows(engine, self.uncertainty.is_none())? {
            Some(across) => leading(engine, &across, count.min(across.dim()))?,
            None => leading(engine, self, count)?,
        };
        let mut pairs = self.among_variables(engine, &pairs, count)?;
        if self.has_negligible(&pairs, 0.0) {
            self.sharpen(engine, &mut pairs, 0.0, None)?;
        }
        Ok(pairs)
    }

    /// A start for up to `count` of them: exact where few rows make that cheap.
    pub fn near_components(&self, engine: &Engine, count: usize) -> Result<Mat<f64>> {
        match &self.held {
            Held::Data(data) if data.nrows() <= LONG_DECOMPOSITION => {
                let summary = self.summary(engine, count.min(data.nrows()).min(self.dim()))?;
                Ok(self.among_variables(engine, &summary.pairs, count)?.vectors)
            }
            _ => self.largest_columns(engine, count - 1),
        }
    }

    /// The variance below which a variable is negligible beside `eigenvalue`. None is beside an
    /// eigenvalue that is itself negligible, as that may be all rounding error.
    fn negligible_below(&self, eigenvalue: f64) -> f64 {
        if eigenvalue > NEGLIGIBLE_SHARE * largest(&self.diagonal) {
            NEGLIGIBLE_SHARE * eigenvalue
        } else {
            0.0
        }
    }

    /// Whether [`Self::sharpen`] has anything to change.
    pub fn has_negligible(&self, pairs: &Eigenpairs, shift: f64) -> bool {
        let limit = pairs.values.first().map_or(0.0, |top| self.negligible_below(top + shift));
        self.diagonal.iter().any(|&variance| variance < limit)
    }

    /// Makes eigenvectors of `C - sparse`, with eigenvalues `shift` above those of `pairs`,
    /// accurate in each variable's own units.
    ///
    /// An eigensolver's error is the same in all entries, and so swamps those of negligible
    /// variables. Their rows of the eigenvalue equation give them from the other entries.
    pub fn sharpen(
        &self,
        engine: &Engine,
        pairs: &mut Eigenpairs,
        shift: f64,
        sparse: Option<&Sparse>,
    ) -> Result<()> {
        let values: Vec<f64> = pairs.values.iter().map(|value| value + shift).collect();
        let limits: Vec<f64> = values.iter().map(|&value| self.negligible_below(value)).collect();
        let negligible = |j: usize, k: usize| self.diagonal[j] < limits[k];
        let with_negligible = |entry: &dyn Fn(usize, usize) -> f64| {
            let pick = |j, k| if negligible(j, k) { entry(j, k) } else { pairs.vectors[(j, k)] };
            Mat::from_fn(self.dim(), values.len(), pick)
        };
        let others = with_negligible(&|_, _| 0.0);
        let mut image = self.times(engine, others.as_ref())?;
        if let Some(sparse) = sparse {
            sparse.multiply_add(engine, image.as_mut(), others.as_ref(), -1.0)?;
        }
        pairs.vectors = with_negligible(&|j, k| image[(j, k)] / values[k]);
        Ok(())
    }

    /// The `size` largest eigenvalues in summary, with eigenvectors of either side. Those of wide
    /// data leave out the uncertainty of its fills, which is small beside its sampling noise.
    pub fn summary(&self, engine: &Engine, size: usize) -> Result<SpectrumSummary> {
        match self.across_rows(engine, true)? {
            Some(across) => {
                // The norm comes with the matrix, and would otherwise need it again.
                if matches!((&across.held, &self.uncertainty), (Held::Matrix(_), None)) {
                    let norm = across.squared_norm(engine)?;
                    self.squared_norm.get_or_init(|| norm);
                }
                SpectrumSummary::of(engine, &across, size)
            }
            None => SpectrumSummary::of(engine, self, size),
        }
    }

    /// For wide data `Z`, and if that is `allowed`, a multiple of `Z Z'` that has the same non-zero
    /// eigenvalues.
    fn across_rows(&self, engine: &Engine, allowed: bool) -> Result<Option<Covariance<'static>>> {
        match allowed && self.patch.is_none() {
            true => self.held_across_rows(engine),
            false => Ok(None),
        }
    }

    /// The same without regard to anything that is added.
    pub(crate) fn held_across_rows(&self, engine: &Engine) -> Result<Option<Covariance<'static>>> {
        let matrix = match &self.held {
            Held::Data(data) if data.nrows() < self.dim() => {
                gram::of_matrix(engine, data.transpose())?
            }
            Held::Sparse(data) if data.shape().0 < self.dim() => {
                let (rows, n) = (data.transposed(engine)?, data.shape().0);
                if n >= MOST_SPARSE_ROWS {
                    return Ok(Some(Covariance::new(Held::Sparse(Box::new(rows)), n, self.factor)));
                }
                gram::of_sparse(engine, &rows)?
            }
            _ => return Ok(None),
        };
        Ok(Some(Covariance::dense(matrix, self.factor)))
    }

    /// The first `count` of `pairs` from either side, with a row for each variable.
    /// Those without variance are left out.
    pub fn among_variables(
        &self,
        engine: &Engine,
        pairs: &Eigenpairs,
        count: usize,
    ) -> Result<Eigenpairs> {
        let negligible = NO_VARIANCE * pairs.values[0];
        let kept = pairs.values.iter().take(count).take_while(|&&value| value > negligible).count();
        let Eigenpairs { values, vectors } = pairs.first(kept);
        let lengths: Vec<f64> = values.iter().map(|value| (self.factor / value).sqrt()).collect();
        let scaled = scale_rows(vectors.transpose(), &lengths);
        let vectors = match &self.held {
            _ if vectors.nrows() == self.dim() => vectors,
            Held::Data(data) => product(engine, data.transpose(), scaled.transpose())?,
            Held::Sparse(data) => data.transpose_times(engine, scaled.transpose())?,
            Held::Borrowed(_) | Held::Matrix(_) => vectors,
        };
        Ok(Eigenpairs { values, vectors })
    }
}
