//! What a fitted `L + S` says about rows of data: factor scores, missing values and the likelihood.
//!
//! A row with missing values is handled under the model of its observed variables.

use faer::prelude::*;
use rayon::prelude::*;

use crate::data::{Means, Patterns, Table};
use crate::dense::{inner, product, scale_rows, Eigenpairs};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
use crate::model::{Factorised, Model};
use crate::spectrum::Operator;

/// Numerical. Information about a factor below this share of the most is rounding error.
const ROUNDING: f64 = 1e-12;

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
}

/// The matrix that takes a centred row to its scores, and their error variances along some axes.
struct Scorer {
    weights: Mat<f64>,
    errors: Vec<f64>,
    singular: bool,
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
            block.col_as_slice_mut(k).iter_mut().zip(rows).for_each(|(z, &t)| *z -= means.at(t, j));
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
    ) -> Result<Scores> {
        engine.afford_matrix(Need::DenseResult, x.nrows(), 4 * self.rank())?;
        let zeros = || Mat::zeros(x.nrows(), self.rank());
        let mut scores = Scores { values: zeros(), undetermined: zeros() };
        if self.rank() == 0 {
            return Ok(scores);
        }
        let (patterns, complete) = (Patterns::of(engine, x)?, self.scorer(engine, method, axes)?);
        if complete.singular {
            return Err(Error::Collinear);
        }
        let score = |g: usize| {
            let (observed, own);
            observed = patterns.observed(g);
            let scorer = if observed.len() == self.dim() {
                &complete
            } else {
                own = self.select(&observed).scorer(engine, method, axes)?;
                &own
            };
            let parts = blocks(engine, (x, means), &patterns.rows[g], &observed)
                .map(|block| product(engine, block?.1.as_ref(), scorer.weights.as_ref()));
            let added = |k: usize| scorer.errors[k] - complete.errors[k];
            let undetermined = Row::from_fn(self.rank(), |k| f64::from(added(k) > 1.0));
            Ok((parts.collect::<Result<Vec<_>>>()?, undetermined))
        };
        let found: Vec<_> =
            (0..patterns.rows.len()).into_par_iter().map(score).collect::<Result<_>>()?;
        for (rows, (parts, undetermined)) in patterns.rows.iter().zip(&found) {
            for (&t, row) in rows.iter().zip(parts.iter().flat_map(|part| part.row_iter())) {
                scores.values.row_mut(t).copy_from(row);
                scores.undetermined.row_mut(t).copy_from(undetermined);
            }
        }
        Ok(scores)
    }

    /// The matrix that takes a centred row to Bartlett's scores, or to least squares without those.
    pub(crate) fn score_weights(&self, engine: &Engine) -> Result<Mat<f64>> {
        let axes = Mat::identity(self.rank(), self.rank());
        let by = |method| Ok(self.scorer(engine, method, axes.as_ref())?.weights);
        by(Scoring::Bartlett).or_else(|_: Error| by(Scoring::Ols))
    }

    fn scorer(&self, engine: &Engine, method: Scoring, axes: MatRef<'_, f64>) -> Result<Scorer> {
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
        let scale = |k: usize| information[(k, k)].max(1e-300).sqrt().recip();
        let scales: Vec<f64> = (0..rank).map(scale).collect();
        let unit = Mat::from_fn(rank, rank, |k, l| scales[k] * information[(k, l)] * scales[l]);
        let Eigenpairs { values, vectors } = Eigenpairs::of(engine, unit, rank)?;
        let (known, vectors) = (
            values.partition_point(|&value| value > ROUNDING),
            scale_rows(vectors.as_ref(), &scales),
        );
        let root = Mat::from_fn(rank, known, |k, l| vectors[(k, l)] / values[l].sqrt());
        let weights = product(engine, weighted.as_ref(), (&root * root.transpose()).as_ref())?;

        let turned = product(engine, weights.as_ref(), axes.transpose())?;
        let (image, unseen) =
            (self.residual.times(engine, turned.as_ref())?, axes * vectors.get(.., known..));
        let error = |k: usize| match method {
            Scoring::Thompson => 0.0,
            _ => {
                let noise = inner(turned.subcols(k, 1), image.subcols(k, 1));
                noise + unseen.row(k).squared_norm_l2() / ROUNDING
            }
        };
        Ok(Scorer { errors: (0..rank).map(error).collect(), singular: known < rank, weights })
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
                    for (&j, row) in
                        observed.iter().zip(part.solve(engine, z.transpose())?.row_iter())
                    {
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
