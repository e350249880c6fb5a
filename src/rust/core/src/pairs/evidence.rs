//! The covariances that the pairs are tested on.
//!
//! With missing values they are the expected ones under a model `L0` with a diagonal residual. A
//! filled value has no residual, so an entry departs from `L0` only by its pair's share of the rows.

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use super::precision::Precision;
use crate::covariance::Covariance;
use crate::data::{DiagonalModel, Sample, Table, Weighting};
use crate::dense::{column_mut, reciprocals, scale_rows, update_with};
use crate::engine::{Engine, Stopping};
use crate::error::Result;
use crate::likelihood::{resample, Em};
use crate::sparse::Sparse;
use crate::tiles::Tile;

/// Numerical. Measuring every pair of this many variables costs about as much as a fit. Of more,
/// a sample of this size gives the bulk of the statistics, and a scan finds the significant ones.
pub const FEW_VARIABLES: usize = 500;

/// Numerical. EM to the package's default tolerance.
const STOPPING: Stopping = Stopping { tol: 1e-8, max_iter: 1000 };

/// In whitened units.
pub struct Evidence {
    pub covariance: Covariance<'static>,
    /// The loadings of `L0`, and none for complete data.
    filling: Mat<f64>,
    pub precision: Precision,
}

/// What the evidence says on a pattern of entries.
pub struct Measured {
    pub covariances: Sparse,
    /// For each entry: `L0`, its share of the rows, and its degrees of freedom.
    pub filling: Vec<f64>,
    pub shares: Vec<f64>,
    pub freedom: Vec<f64>,
}

impl Evidence {
    /// From the covariance of `n` independent Gaussian rows.
    pub fn of_matrix(covariance: Covariance<'static>, n: f64, loadings: MatRef<'_, f64>) -> Self {
        let filling = Mat::zeros(loadings.nrows(), 0);
        Self { covariance, filling, precision: Precision::gaussian(n, loadings.shape()) }
    }

    /// From a `source` that has about these `loadings`, and residual variances of one.
    pub fn of_rows(
        engine: &Engine,
        source: &Sample<'_>,
        loadings: MatRef<'_, f64>,
    ) -> Result<Self> {
        let mut sample = source.observed();
        if sample.has_missing() {
            let units = reciprocals(sample.scales());
            let mut em = Em::new(engine, &sample, false)?;
            em.start_from(&DiagonalModel {
                means: sample.center().to_vec(),
                loadings: scale_rows(loadings, &units),
                variances: units.iter().map(|unit| unit * unit).collect(),
            });
            em.run(engine, STOPPING)?;
            em.report_limit(engine, source, "the EM algorithm of the test of pairs");
            sample = em.filled(engine, |_| true)?;
        }
        let (precision, scales) = Precision::of(engine, &sample, loadings)?;
        let given = sample.given();
        let weight =
            |(t, scale): (usize, &f64)| scale * scale * given.weights.map_or(1.0, |w| w[t]);
        let weights: Vec<f64> = scales.iter().enumerate().map(weight).collect();
        let rows = (sample.raw(), Weighting { weights: Some(&weights), ..given });
        let even = resample(engine, &sample, rows, STOPPING)?.weighted(sample.scales());
        let filling = match even.fills() {
            Some(fills) => scale_rows(fills.model.loadings.as_ref(), even.scales()),
            None => Mat::zeros(loadings.nrows(), 0),
        };
        let (n, p) = even.shape();
        let implicit = p > FEW_VARIABLES && (p > n || matches!(even.raw(), Table::Sparse(_)));
        let covariance = Covariance::expected(engine, &even, implicit)?;
        Ok(Self { covariance, filling, precision })
    }

    /// Multiplies each variable by its weight.
    pub fn scale(&mut self, engine: &Engine, weights: &[f64]) -> Result<()> {
        self.filling = scale_rows(self.filling.as_ref(), weights);
        self.covariance.scale(engine, weights)
    }

    pub fn measure(&self, engine: &Engine, mut covariances: Sparse) -> Result<Measured> {
        self.covariance.write_entries(engine, &mut covariances)?;
        let (mut filling, mut shares) = (covariances.zeros(), covariances.zeros());
        filling.add_outer(engine, self.filling.as_ref(), 1.0)?;
        shares.update_columns(engine, |j, rows, shares| {
            for (&i, share) in rows.iter().zip(shares) {
                *share = self.precision.share(i as usize, j);
            }
        })?;
        let presence = shares.diagonal();
        let column = |j: usize| {
            engine.check().map(|()| self.precision.freedom(j, shares.column(j), &presence))
        };
        let freedom: Vec<_> =
            (0..shares.dim()).into_par_iter().map(column).collect::<Result<_>>()?;
        let freedom = freedom.concat();
        Ok(Measured { covariances, filling: filling.values, shares: shares.values, freedom })
    }

    /// Writes a tile of [`Measured::excess`], and returns upper bounds on its degrees of freedom.
    pub fn excess_tile(
        &self,
        engine: &Engine,
        loadings: MatRef<'_, f64>,
        tile: &Tile,
        mut out: MatMut<'_, f64>,
    ) -> Result<Mat<f64>> {
        let [shares, freedom] = self.precision.tile(engine, tile)?;
        self.covariance.residual_tile(engine, self.filling.as_ref(), tile, out.rb_mut())?;
        for k in 0..out.ncols() {
            update_with(column_mut(out.rb_mut(), k), shares.col_as_slice(k), undiluted);
        }
        tile.cross(engine, self.filling.transpose(), out.rb_mut(), Accum::Add, 1.0)?;
        tile.cross(engine, loadings.transpose(), out, Accum::Add, -1.0)?;
        Ok(freedom)
    }
}

impl Measured {
    /// Each covariance on the rows that its pair shares, less what the `loadings` give it.
    pub fn excess(&self, engine: &Engine, loadings: MatRef<'_, f64>) -> Result<Sparse> {
        let mut excess = self.covariances.clone();
        for ((value, filling), &share) in
            excess.values.iter_mut().zip(&self.filling).zip(&self.shares)
        {
            *value = filling + undiluted(*value - filling, share);
        }
        excess.add_outer(engine, loadings, -1.0)?;
        Ok(excess)
    }
}

fn undiluted(departure: f64, share: f64) -> f64 {
    if share > 0.0 {
        departure / share
    } else {
        0.0
    }
}
