//! The input of an estimator, brought to working units.
//!
//! In working units the mean variance is about one, so tolerances are relative
//! and no square overflows.

use faer::prelude::*;

use crate::covariance::Covariance;
use crate::data::{Sample, Table, Weighting};
use crate::dense::{mean, reciprocals, update_with};
use crate::engine::Engine;
use crate::error::Result;
use crate::spectrum::Operator;

/// Numerical. Sparse data with more columns than this is never multiplied out.
const MOST_DENSE_FROM_SPARSE: usize = 3000;

/// Column-major input. Variances must be positive and finite; see [`crate::checks`].
#[derive(Clone, Copy)]
pub enum Input<'a> {
    /// Observations in rows, with NaN for a missing value.
    Data(Table<'a>, Weighting<'a>),
    /// A symmetric matrix, with the number of observations behind it if known.
    Covariance(MatRef<'a, f64>, Option<f64>),
}

/// How the covariance of complete data is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    Auto,
    Dense,
    Implicit,
}

pub struct Problem<'a> {
    pub(crate) covariance: Covariance<'a>,
    pub(crate) sample: Option<Sample<'a>>,
    observations: Option<f64>,
    /// One working unit of each variable, in the units of the input.
    pub(crate) units: Vec<f64>,
    /// One working unit of a threshold: a variance, or one for a correlation matrix.
    pub(crate) threshold_unit: f64,
    storage: Storage,
}

impl<'a> Problem<'a> {
    /// With `standardize`, the matrix to be fitted is the correlation matrix.
    pub fn new(
        engine: &Engine,
        input: Input<'a>,
        standardize: bool,
        storage: Storage,
    ) -> Result<Self> {
        match input {
            Input::Data(x, weighting) => {
                Self::of_sample(engine, Sample::new(engine, x, weighting)?, standardize, storage)
            }
            Input::Covariance(matrix, observations) => {
                let given = Covariance::borrowed(matrix, 1.0);
                let (units, threshold_unit) = working_units(given.diagonal(), standardize);
                let covariance = match standardize {
                    true => given.weighted(engine, &reciprocals(&units))?,
                    false => Covariance::borrowed(matrix, threshold_unit.recip()),
                };
                Ok(Self { covariance, sample: None, observations, units, threshold_unit, storage })
            }
        }
    }

    pub(crate) fn of_sample(
        engine: &Engine,
        sample: Sample<'a>,
        standardize: bool,
        storage: Storage,
    ) -> Result<Self> {
        let (units, threshold_unit) = working_units(sample.variances(), standardize);
        Self::from_sample(engine, sample.in_units(&units), units, threshold_unit, storage)
    }

    fn from_sample(
        engine: &Engine,
        sample: Sample<'a>,
        units: Vec<f64>,
        threshold_unit: f64,
        storage: Storage,
    ) -> Result<Self> {
        let (n, p) = sample.shape();
        // Pairwise covariances take four times the room.
        let crowded = if sample.has_missing() { 16.0 } else { 8.0 } * (p as f64).powi(2)
            > engine.max_memory() / 2.0;
        let implicit = match (storage, sample.raw()) {
            // A product through the data costs 2 n p against p^2, but each scan costs a Gram product.
            (Storage::Auto, Table::Dense(_)) => p > n && (p >= (3 * n).max(600) || crowded),
            (Storage::Auto, Table::Sparse(_)) => p > MOST_DENSE_FROM_SPARSE || crowded,
            (choice, _) => choice == Storage::Implicit,
        };
        // With more incomplete columns, their patch is much of a dense matrix, and slower.
        let incomplete = (0..p).filter(|&j| sample.presence(j) < 1.0).count();
        let few = 2 * incomplete <= p || storage == Storage::Implicit;
        let covariance = Covariance::expected(engine, &sample, implicit && few)?;
        let (observations, sample) = (Some(sample.observations()), Some(sample));
        Ok(Self { covariance, sample, observations, units, threshold_unit, storage })
    }

    /// A problem on another sample of the same variables, in the same working units.
    pub(crate) fn resampled<'b>(&self, engine: &Engine, sample: Sample<'b>) -> Result<Problem<'b>> {
        Problem::from_sample(
            engine,
            sample.in_units(&self.units),
            self.units.clone(),
            self.threshold_unit,
            self.storage,
        )
    }

    /// The covariance of `sample` as is best for its spectrum: through the data if that is wide.
    pub(crate) fn for_spectrum<'b>(engine: &Engine, sample: Sample<'b>) -> Result<Problem<'b>> {
        let (n, p) = sample.shape();
        let storage = if p > n { Storage::Implicit } else { Storage::Auto };
        Problem::from_sample(engine, sample, vec![1.0; p], 1.0, storage)
    }

    /// The same working problem, with results in other `units`.
    pub(crate) fn in_units(self, units: Vec<f64>) -> Self {
        Self { units, ..self }
    }

    /// The effective number of rows, if it is known.
    pub fn sample_size(&self) -> Option<f64> {
        let spent = self.sample.as_ref().map_or(0, Sample::covariate_rank);
        Some(self.observations? + spent as f64)
    }

    /// A copy whose results are in working units.
    pub(crate) fn copied(&self, engine: &Engine) -> Result<Self> {
        let units = vec![1.0; self.dim()];
        let covariance = self.covariance.weighted(engine, &units)?;
        Ok(Self { covariance, sample: self.sample.clone(), units, threshold_unit: 1.0, ..*self })
    }

    /// Divides each variable by the root of its entry in `variances`.
    pub(crate) fn divide(&mut self, engine: &Engine, variances: Vec<f64>) -> Result<()> {
        let weights: Vec<f64> = variances.iter().map(|v| v.sqrt().recip()).collect();
        self.sample = self.sample.as_ref().map(|sample| sample.weighted(&weights));
        update_with(&mut self.units, &weights, |unit, weight| unit / weight);
        self.covariance.scale(engine, &weights)
    }

    /// The most eigenvalues that the rows allow, missing values aside.
    pub(crate) fn dimensions(&self) -> f64 {
        self.sample.as_ref().map_or_else(|| self.freedom(), |sample| sample.dimensions() as f64)
    }

    /// The most eigenvalues that can differ from zero.
    pub(crate) fn spectrum_size(&self) -> usize {
        (self.dimensions() as usize).min(self.dim())
    }

    /// The degrees of freedom of the covariance.
    pub(crate) fn freedom(&self) -> f64 {
        self.observations() - 1.0
    }

    pub fn dim(&self) -> usize {
        self.covariance.dim()
    }

    /// In the units of the input.
    pub fn variances(&self) -> Vec<f64> {
        self.covariance
            .diagonal()
            .iter()
            .zip(&self.units)
            .map(|(v, unit)| v * unit * unit)
            .collect()
    }

    /// The column means, if there is data.
    pub fn center(&self) -> Option<&[f64]> {
        self.sample.as_ref().map(Sample::center)
    }

    /// The effects of any covariates, with a column for each variable.
    pub fn effects(&self) -> Option<&Mat<f64>> {
        Some(&self.sample.as_ref()?.effects()?.values)
    }

    /// The number of factors that filled missing values, and whether their EM converged.
    pub fn imputation(&self) -> Option<(usize, bool)> {
        self.sample.as_ref()?.fills().map(|fills| (fills.model.loadings.ncols(), fills.converged))
    }

    pub(crate) fn observations(&self) -> f64 {
        self.observations.expect("the caller has checked that the sample size is known")
    }

    pub(crate) fn data(&self) -> &Sample<'a> {
        self.sample.as_ref().expect("the caller has checked that there is data")
    }

    /// A threshold in working units. A finite one is kept where its square is too.
    pub(crate) fn to_working(&self, threshold: f64) -> f64 {
        match threshold {
            0.0 | f64::INFINITY => threshold,
            _ => (threshold / self.threshold_unit).clamp(1e-100, 1e100),
        }
    }
}

fn working_units(variances: &[f64], standardize: bool) -> (Vec<f64>, f64) {
    if standardize {
        return (variances.iter().map(|&v| if v == 0.0 { 1.0 } else { v.sqrt() }).collect(), 1.0);
    }
    // A power of two, so that changing units does not round.
    let unit = mean(variances).sqrt().log2().round().exp2();
    (vec![unit; variances.len()], unit * unit)
}
