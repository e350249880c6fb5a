//! Loadings refitted to reweighted rows, and aligned to a fit's own.

use faer::prelude::*;
use rayon::prelude::*;

use crate::alce::{Penalty, Solver};
use crate::data::{Sample, Table, Weighting, LEAST_FREEDOM};
use crate::dense::{product, reciprocals, scale_rows, square_roots};
use crate::engine::{Engine, Stopping};
use crate::error::{Need, Result};
use crate::impute::Imputation;
use crate::likelihood::resample;
use crate::model::Model;
use crate::noise::residual_variances;
use crate::problem::{Problem, Storage};
use crate::rotation::nearest_orthogonal;
use crate::sparse::Sparse;
use crate::variant::{Finish, Variant};

/// Numerical. A replicate's error need only be small beside its distance from the fit.
const STOPPING: Stopping = Stopping { tol: 1e-3, max_iter: 200 };

/// Numerical. Replicates of more cells than this share the threads, and take turns for memory.
const SMALL_CELLS: usize = 1 << 20;

/// How the loadings were made.
#[derive(Clone, Copy, Debug)]
pub enum Method {
    Components,
    /// The solver at this `rank`, which the result need keep only if it is fixed, and then a variant.
    Unalce {
        penalty: Penalty,
        unshrink: f64,
        variant: Variant,
        rank: usize,
        fixed_rank: bool,
    },
}

pub struct Bootstrap<'a> {
    pub x: Table<'a>,
    pub weighting: Weighting<'a>,
    pub standardize: bool,
    pub storage: Storage,
    pub method: Method,
    pub imputation: Imputation,
    /// Those of the fit, in the units of `x`.
    pub loadings: MatRef<'a, f64>,
}

pub struct Replicate {
    /// Procrustes-rotated to those of the fit.
    pub loadings: Mat<f64>,
    /// The standard deviations of the variables in the rows drawn.
    pub sds: Vec<f64>,
}

impl Bootstrap<'_> {
    /// A replicate for each column of `counts`, which says how often each row
    /// was drawn. None where a variable is left without two rows.
    pub fn replicates(
        &self,
        engine: &Engine,
        counts: MatRef<'_, f64>,
    ) -> Result<Vec<Option<Replicate>>> {
        let (p, rank) = self.loadings.shape();
        engine.afford_matrix(Need::DenseResult, p * rank, 2 * counts.ncols())?;
        let together = if self.x.nrows() * p <= SMALL_CELLS { 1 } else { counts.ncols() };
        let each = (0..counts.ncols()).into_par_iter().with_min_len(together);
        let whole = self.imputation.apply(engine, Sample::new(engine, self.x, self.weighting)?)?;
        each.map(|k| self.replicate(engine, &whole, counts.col(k))).collect()
    }

    fn replicate(
        &self,
        engine: &Engine,
        whole: &Sample<'_>,
        counts: ColRef<'_, f64>,
    ) -> Result<Option<Replicate>> {
        let weight =
            |(t, count): (usize, &f64)| count * self.weighting.weights.map_or(1.0, |w| w[t]);
        let weights: Vec<f64> = counts.iter().enumerate().map(weight).collect();
        let weighting = Weighting { weights: Some(&weights), ..self.weighting };
        let sample = resample(engine, whole, (self.x, weighting), self.imputation.stopping)?;
        if sample.freedom() < LEAST_FREEDOM {
            return Ok(None);
        }
        let problem = Problem::of_sample(engine, sample, self.standardize, self.storage)?;
        if !problem.covariance.diagonal().iter().all(|variance| variance.is_finite()) {
            return Ok(None);
        }
        let weights = reciprocals(&problem.units);
        let own = scale_rows(self.loadings, &weights);
        let found = self.refitted(engine, &problem, own.as_ref())?;
        Ok(Some(Replicate {
            loadings: scale_rows(aligned(engine, found, own.as_ref())?.as_ref(), &problem.units),
            sds: square_roots(&problem.variances()),
        }))
    }

    fn refitted(
        &self,
        engine: &Engine,
        problem: &Problem<'_>,
        own: MatRef<'_, f64>,
    ) -> Result<Mat<f64>> {
        let Method::Unalce { penalty, unshrink, variant, rank, fixed_rank } = self.method else {
            return Ok(problem.covariance.components(engine, own.ncols())?.loadings(0.0));
        };
        let [psi, rho] = [penalty.psi, penalty.rho].map(|value| problem.to_working(value));
        let start = own.subcols(0, rank.min(own.ncols()));
        let pairs =
            Solver::at_rank(engine, &problem.covariance, start, Penalty { psi, rho }, STOPPING)?;
        let loadings = pairs.loadings(unshrink * psi);
        let residual = Sparse::from_diagonal(&residual_variances(problem, loadings.as_ref()));
        let (ensure_pd, autocorrelation) = (false, 0.0);
        let diagonal = penalty.is_diagonal();
        let finish = Finish {
            variant,
            ensure_pd,
            diagonal,
            fixed_rank,
            autocorrelation,
            stopping: STOPPING,
        };
        Ok(finish.of(engine, problem, Model { loadings, residual })?.model.loadings)
    }
}

/// `loadings` Procrustes-rotated to `target`, with zeros for any missing factor.
fn aligned(engine: &Engine, mut loadings: Mat<f64>, target: MatRef<'_, f64>) -> Result<Mat<f64>> {
    loadings.resize_with(target.nrows(), target.ncols().max(loadings.ncols()), |_, _| 0.0);
    let overlap = product(engine, loadings.transpose(), target)?;
    product(engine, loadings.as_ref(), nearest_orthogonal(overlap.as_ref())?.as_ref())
}
