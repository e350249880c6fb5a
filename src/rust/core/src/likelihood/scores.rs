//! What a fitted `L + S` says about rows of data: factor scores, missing values and the likelihood.
//!
//! A row with missing values is handled under the model of its observed variables.

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::{Means, Patterns, Table};
use crate::dense::{product, scale_rows, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
use crate::model::{Factorised, Model};
use crate::sparse::Sparse;
use crate::spectrum::Operator;

/// Numerical. Information about a factor below this share of the most is rounding error.
const ROUNDING: f64 = 1e-12;

/// Numerical. Keeps the error variance of a factor without any information finite.
const LEAST_INFORMATION: f64 = 1e-200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scoring {
    /// `(B' S^-1 B)^-1 B' S^-1 z`.
    Bartlett,
    /// `B' (B B' + S)^-1 z`.
    Thompson,
    /// `(B' B)^-1 B' z`.
    Ols,
}

pub struct Scores {
    pub values: Mat<f64>,
    /// One for each row and axis whose score the missing values leave undetermined: they add more
    /// to its error variance than the factor has variance. Zero for the others.
    pub undetermined: Mat<f64>,
    /// The standard error of each row's score along each of the axes of the [`Errors`].
    pub errors: Mat<f64>,
}

/// Which standard errors are wanted.
pub struct Errors<'a> {
    /// Its rows combine the factors.
    pub axes: MatRef<'a, f64>,
    /// The entries of `S` that are there by chance. The scores' weights rely on them, but a row's
    /// noise lacks them.
    pub chance: Sparse,
}

/// The matrix that takes a centred row to its scores.
struct Scorer {
    weights: Mat<f64>,
    /// Of their errors. It is huge in any direction that the row does not show.
    covariance: Mat<f64>,
    singular: bool,
}

impl Scorer {
    fn variances(&self, axes: MatRef<'_, f64>) -> Row<f64> {
        let image = axes * &self.covariance;
        Row::from_fn(axes.nrows(), |k| image.row(k) * axes.row(k).transpose())
    }

    /// For a row that has these `observed` variables.
    fn errors(&self, engine: &Engine, wanted: &Errors<'_>, observed: &[usize]) -> Result<Row<f64>> {
        let weights = &self.weights * wanted.axes.transpose();
        let image = wanted.chance.select(observed).times(engine, weights.as_ref())?;
        let variances = self.variances(wanted.axes);
        let variance = |k: usize| variances[k] - weights.col(k).transpose() * image.col(k);
        Ok(Row::from_fn(variances.ncols(), |k| variance(k).max(0.0).sqrt()))
    }
}

/// The centred `observed` entries of the `rows`, a few rows at a time.
fn blocks<'a>(
    engine: &'a Engine,
    (x, means): (Table<'a>, Means<'a>),
    rows: &'a [usize],
    observed: &'a [usize],
) -> impl Iterator<Item = Result<(&'a [usize], Mat<f64>)>> + 'a {
    rows.chunks(((1 << 16) / observed.len().max(1)).max(32)).map(move |rows| {
        let mut block = x.select(engine, rows, observed)?;
        for (k, &j) in observed.iter().enumerate() {
            for (z, &t) in block.col_as_slice_mut(k).iter_mut().zip(rows) {
                *z -= means.at(t, j);
            }
        }
        Ok((rows, block))
    })
}

impl Model {
    /// One row of scores for each row of `x`. The rows of `axes` combine the factors into those
    /// that are reported, each of variance one.
    pub fn scores(
        &self,
        engine: &Engine,
        x: Table<'_>,
        means: Means<'_>,
        method: Scoring,
        axes: MatRef<'_, f64>,
        wanted: Option<&Errors<'_>>,
    ) -> Result<Scores> {
        let error_count = wanted.map_or(0, |wanted| wanted.axes.nrows());
        engine.afford_matrix(Need::DenseResult, x.nrows(), 4 * self.rank() + error_count)?;
        let zeros = || Mat::zeros(x.nrows(), self.rank());
        let errors = Mat::zeros(x.nrows(), error_count);
        let mut scores = Scores { values: zeros(), undetermined: zeros(), errors };
        if self.rank() == 0 {
            return Ok(scores);
        }
        let (patterns, complete) = (Patterns::of(engine, x)?, self.scorer(engine, method)?);
        if complete.singular {
            return Err(Error::Collinear);
        }
        let score = |g: usize| {
            let (observed, own);
            observed = patterns.observed(g);
            let scorer = if observed.len() == self.dim() {
                &complete
            } else {
                own = self.select(&observed).scorer(engine, method)?;
                &own
            };
            let parts = blocks(engine, (x, means), &patterns.rows[g], &observed)
                .map(|block| product(engine, block?.1.as_ref(), scorer.weights.as_ref()));
            let added = scorer.variances(axes) - complete.variances(axes);
            let is_open = |k: usize| method != Scoring::Thompson && added[k] > 1.0;
            let undetermined = Row::from_fn(self.rank(), |k| f64::from(is_open(k)));
            let errors = match wanted {
                Some(wanted) => scorer.errors(engine, wanted, &observed)?,
                None => Row::zeros(0),
            };
            Ok((parts.collect::<Result<Vec<_>>>()?, undetermined, errors))
        };
        let found: Vec<_> =
            (0..patterns.rows.len()).into_par_iter().map(score).collect::<Result<_>>()?;
        for (rows, (parts, undetermined, errors)) in patterns.rows.iter().zip(&found) {
            for (&t, row) in rows.iter().zip(parts.iter().flat_map(|part| part.row_iter())) {
                scores.values.row_mut(t).copy_from(row);
                scores.undetermined.row_mut(t).copy_from(undetermined);
                scores.errors.row_mut(t).copy_from(errors);
            }
        }
        Ok(scores)
    }

    /// The matrix that takes a centred row to Bartlett's scores, or to least squares without those.
    pub(crate) fn score_weights(&self, engine: &Engine) -> Result<Mat<f64>> {
        let by = |method| Ok(self.scorer(engine, method)?.weights);
        by(Scoring::Bartlett).or_else(|_: Error| by(Scoring::Ols))
    }

    fn scorer(&self, engine: &Engine, method: Scoring) -> Result<Scorer> {
        let (loadings, rank) = (self.loadings.as_ref(), self.rank());
        let weighted = match method {
            Scoring::Bartlett | Scoring::Thompson if self.dim() > 0 => {
                self.solve_residual(engine, loadings)?
            }
            _ => loadings.to_owned(),
        };
        let mut information = product(engine, loadings.transpose(), weighted.as_ref())?;
        if method == Scoring::Thompson {
            information += Mat::<f64>::identity(rank, rank);
        }
        // A generalised inverse, taken with a unit diagonal since factors can differ hugely in size.
        let scale = |k: usize| information[(k, k)].max(LEAST_INFORMATION).sqrt().recip();
        let scales: Vec<f64> = (0..rank).map(scale).collect();
        let unit = Mat::from_fn(rank, rank, |k, l| scales[k] * information[(k, l)] * scales[l]);
        let Eigenpairs { values, vectors } = Eigenpairs::of(engine, unit, rank)?;
        let known = values.partition_point(|&value| value > ROUNDING);
        let vectors = scale_rows(vectors.as_ref(), &scales);
        let root = Mat::from_fn(rank, known, |k, l| vectors[(k, l)] / values[l].sqrt());
        let inverse = &root * root.transpose();
        let weights = product(engine, weighted.as_ref(), inverse.as_ref())?;
        let noise = match method {
            Scoring::Ols => weights.transpose() * self.residual.times(engine, weights.as_ref())?,
            _ => inverse,
        };
        let unseen = vectors.get(.., known..);
        let covariance = noise + unseen * unseen.transpose() / ROUNDING;
        Ok(Scorer { weights, covariance, singular: known < rank })
    }

    /// The expected value of each missing entry of `x` given the rest of its row, by row and then
    /// by column.
    pub fn expected_missing(
        &self,
        engine: &Engine,
        x: Table<'_>,
        means: Means<'_>,
    ) -> Result<Vec<f64>> {
        let patterns = Patterns::of(engine, x)?;
        let expect = |g: usize| -> Result<Vec<(usize, Vec<f64>)>> {
            let (observed, mut found) = (patterns.observed(g), Vec::new());
            let part = self.select(&observed);
            for block in blocks(engine, (x, means), &patterns.rows[g], &observed) {
                let (rows, z) = block?;
                let mut padded = engine.zeros(Need::DenseResult, self.dim(), rows.len())?;
                if !observed.is_empty() {
                    let solved = part.solve(engine, z.transpose())?;
                    for (&j, row) in observed.iter().zip(solved.row_iter()) {
                        padded.row_mut(j).copy_from(row);
                    }
                }
                for (shift, &t) in self.times(engine, padded.as_ref())?.col_iter().zip(rows) {
                    let value = |&j: &u32| means.at(t, j as usize) + shift[j as usize];
                    found.push((t, patterns.missing[g].iter().map(value).collect()));
                }
            }
            Ok(found)
        };
        let incomplete =
            (0..patterns.rows.len()).into_par_iter().filter(|&g| !patterns.missing[g].is_empty());
        let mut rows = incomplete.map(expect).collect::<Result<Vec<_>>>()?.concat();
        rows.sort_by_key(|&(t, _)| t);
        Ok(rows.into_iter().flat_map(|(_, values)| values).collect())
    }

    /// The Gaussian log-density of the observed entries of each row of `x`.
    pub fn log_densities(
        &self,
        engine: &Engine,
        x: Table<'_>,
        means: Means<'_>,
    ) -> Result<Vec<f64>> {
        let patterns = Patterns::of(engine, x)?;
        let densities = |g: usize| -> Result<Vec<(usize, f64)>> {
            let (observed, mut found) = (patterns.observed(g), Vec::new());
            let factorised = Factorised::new(engine, &self.select(&observed))?;
            let per_row =
                observed.len() as f64 * std::f64::consts::TAU.ln() + factorised.log_determinant();
            for block in blocks(engine, (x, means), &patterns.rows[g], &observed) {
                let (rows, z) = block?;
                let solved = factorised.solve(engine, z.transpose())?;
                let density =
                    |(k, &t): (usize, &usize)| (t, -0.5 * (per_row + z.row(k) * solved.col(k)));
                found.extend(rows.iter().enumerate().map(density));
            }
            Ok(found)
        };
        let seen = (0..patterns.rows.len())
            .into_par_iter()
            .filter(|&g| patterns.missing[g].len() < self.dim());
        let mut all = vec![0.0; x.nrows()];
        for (t, density) in seen.map(densities).collect::<Result<Vec<_>>>()?.concat() {
            all[t] = density;
        }
        Ok(all)
    }
}
