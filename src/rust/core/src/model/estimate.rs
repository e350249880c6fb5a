//! The last steps that every estimator shares.

use faer::prelude::*;

use super::{Model, Repair};
use crate::covariance::Covariance;
use crate::dense::{largest, reciprocals};
use crate::engine::Engine;
use crate::error::Result;
use crate::problem::Problem;
use crate::sparse::Sparse;

/// Numerical. A sum below this share of the sum of its absolute terms has no reliable sign.
const BALANCED: f64 = 1e-6;

pub struct Estimate {
    /// In the units of the input.
    pub model: Model,
    /// What was done to make `S` positive definite, if that was asked for.
    pub repair: Option<Repair>,
    /// The Frobenius distance from the sample covariance.
    pub distance: f64,
    /// The same in working units, which for a standardised problem are those of correlations.
    pub scaled_distance: f64,
}

impl Estimate {
    /// For a `working` model that has had any `repair` already.
    pub(crate) fn of(
        engine: &Engine,
        problem: &Problem<'_>,
        mut working: Model,
        repair: Option<Repair>,
    ) -> Result<Self> {
        for factor in working.loadings.col_iter_mut() {
            orient(factor);
        }
        let scaled_distance = working.distance(engine, &problem.covariance)?;

        // Measured with the largest unit as one, where squares cannot overflow.
        let unit = largest(&problem.units);
        let relative: Vec<f64> = problem.units.iter().map(|u| u / unit).collect();
        let model = Model::in_units(working.loadings.as_ref(), working.residual, &relative);
        let distance = match relative.iter().all(|&u| u == 1.0) {
            true => scaled_distance,
            false => model.distance(engine, &problem.covariance.weighted(engine, &relative)?)?,
        };
        let model =
            Model::in_units(model.loadings.as_ref(), model.residual, &vec![unit; relative.len()]);
        Ok(Self { model, repair, distance: unit * unit * distance, scaled_distance })
    }
}

impl Model {
    /// In the Frobenius norm.
    pub(crate) fn distance(&self, engine: &Engine, covariance: &Covariance<'_>) -> Result<f64> {
        let (b, s) = (self.loadings.as_ref(), &self.residual);
        let cross = covariance.inner(engine, s)? - s.quadratic_form(engine, b)?;
        let own = s.sum(|_, _, value| value * value);
        Ok((covariance.squared_distance(engine, b)? - 2.0 * cross + own).max(0.0).sqrt())
    }

    /// The root mean square of the sample correlations that `L` leaves, and of those that `L + S`
    /// leaves. The model has the units of the input of the standardised `problem`.
    pub fn unexplained_correlations(
        &self,
        engine: &Engine,
        problem: &Problem<'_>,
    ) -> Result<[f64; 2]> {
        let whole = self.weighted(&reciprocals(&problem.units));
        let common =
            Self { residual: Sparse::from_diagonal(&vec![0.0; self.dim()]), ..whole.clone() };
        let root_mean_square = |model: &Self| {
            let variances = model.variances().into_iter().zip(problem.covariance.diagonal());
            let diagonal: f64 = variances.map(|(fitted, found)| (fitted - found).powi(2)).sum();
            let squares =
                (model.distance(engine, &problem.covariance)?.powi(2) - diagonal).max(0.0);
            Ok((squares / (self.dim() * (self.dim() - 1)) as f64).sqrt())
        };
        Ok([root_mean_square(&common)?, root_mean_square(&whole)?])
    }
}

/// Gives a factor the sign that makes its loadings sum to a positive number, or
/// failing that their cubes. Neither depends on the order of the variables.
fn orient(mut loadings: ColMut<'_, f64>) {
    let skew = |power: i32| {
        let terms = || loadings.rb().iter().map(|b| b.powi(power));
        terms().sum::<f64>() / terms().map(f64::abs).sum::<f64>()
    };
    if [1, 3]
        .map(skew)
        .into_iter()
        .find(|skew| skew.abs() > BALANCED)
        .is_some_and(|skew| skew < 0.0)
    {
        loadings *= Scale(-1.0);
    }
}
