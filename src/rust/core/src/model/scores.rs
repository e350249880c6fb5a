//! What a model says about rows of data: factor scores and the likelihood.
//!
//! A row with missing values is handled under the model of its observed variables.

use std::collections::BTreeMap;

use faer::prelude::*;
use faer::Side;
use rayon::prelude::*;

use super::woodbury::{Factorised, Woodbury};
use super::{residual_solver, Model};
use crate::data::Table;
use crate::dense::product;
use crate::engine::Engine;
use crate::error::{Error, Need, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scoring {
    /// `(B' S^-1 B)^-1 B' S^-1 z`.
    Bartlett,
    /// `B' (B B' + S)^-1 z`.
    Thompson,
    /// `(B' B)^-1 B' z`.
    Ols,
}

/// Rows that have the same variables observed.
struct Group {
    rows: Vec<usize>,
    gaps: Vec<u32>,
}

impl Group {
    fn all(engine: &Engine, x: Table<'_>) -> Result<Vec<Self>> {
        let (mut gaps, mut buffer) = (vec![Vec::new(); x.nrows()], Vec::new());
        for j in 0..x.ncols() {
            engine.check()?;
            for (t, _) in x
                .read(j, 0..x.nrows(), &mut buffer)
                .iter()
                .enumerate()
                .filter(|(_, value)| value.is_nan())
            {
                gaps[t].push(j as u32);
            }
        }
        let mut rows_with: BTreeMap<Vec<u32>, Vec<usize>> = BTreeMap::new();
        for (t, gaps) in gaps.into_iter().enumerate().filter(|(_, gaps)| gaps.len() < x.ncols()) {
            rows_with.entry(gaps).or_default().push(t);
        }
        Ok(rows_with.into_iter().map(|(gaps, rows)| Self { rows, gaps }).collect())
    }

    fn observed(&self, dim: usize) -> Vec<usize> {
        (0..dim).filter(|&j| self.gaps.binary_search(&(j as u32)).is_err()).collect()
    }

    /// The centred observed entries, a few rows at a time.
    fn blocks<'a>(
        &'a self,
        engine: &'a Engine,
        x: Table<'a>,
        center: &'a [f64],
        observed: &'a [usize],
    ) -> impl Iterator<Item = Result<Mat<f64>>> + 'a {
        let height = ((1 << 16) / observed.len()).max(32);
        self.rows.chunks(height).map(move |rows| {
            let mut block = x.select(engine, rows, observed)?;
            for (k, &j) in observed.iter().enumerate() {
                block.col_as_slice_mut(k).iter_mut().for_each(|z| *z -= center[j]);
            }
            Ok(block)
        })
    }
}

impl Model {
    /// One row of scores for each row of `x`: NaN where too little of it is observed.
    pub fn scores(
        &self,
        engine: &Engine,
        x: Table<'_>,
        center: &[f64],
        method: Scoring,
    ) -> Result<Mat<f64>> {
        engine.afford_matrix(Need::DenseResult, x.nrows(), 2 * self.rank())?;
        let mut scores = Mat::full(x.nrows(), self.rank(), f64::NAN);
        if self.rank() == 0 {
            return Ok(scores);
        }
        let score = |group: &Group| -> Result<Vec<Mat<f64>>> {
            let observed = group.observed(self.dim());
            match self.select(&observed).score_weights(engine, method) {
                Err(Error::Collinear) if !group.gaps.is_empty() => Ok(Vec::new()),
                weights => {
                    let weights = weights?;
                    group
                        .blocks(engine, x, center, &observed)
                        .map(|z| product(engine, z?.as_ref(), weights.transpose()))
                        .collect()
                }
            }
        };
        let groups = Group::all(engine, x)?;
        let found: Vec<_> = groups.par_iter().map(score).collect::<Result<_>>()?;
        for (group, blocks) in groups.iter().zip(&found) {
            for (&t, row) in group.rows.iter().zip(blocks.iter().flat_map(|block| block.row_iter()))
            {
                scores.row_mut(t).copy_from(row);
            }
        }
        Ok(scores)
    }

    /// The expected value of each missing entry of `x` given the rest of its row, by row and then
    /// by column. Rows without any entry are left out.
    pub fn expected_missing(
        &self,
        engine: &Engine,
        x: Table<'_>,
        center: &[f64],
    ) -> Result<Vec<f64>> {
        let expect = |group: &Group| -> Result<Vec<(usize, Vec<f64>)>> {
            let (observed, mut rows, mut found) =
                (group.observed(self.dim()), group.rows.iter(), Vec::new());
            let part = self.select(&observed);
            for z in group.blocks(engine, x, center, &observed) {
                let solved = part.solve(engine, z?.transpose())?;
                let mut padded = Mat::zeros(self.dim(), solved.ncols());
                observed
                    .iter()
                    .enumerate()
                    .for_each(|(k, &j)| padded.row_mut(j).copy_from(solved.row(k)));
                for (expected, &t) in self.times(engine, padded.as_ref())?.col_iter().zip(&mut rows)
                {
                    found.push((
                        t,
                        group
                            .gaps
                            .iter()
                            .map(|&j| center[j as usize] + expected[j as usize])
                            .collect(),
                    ));
                }
            }
            Ok(found)
        };
        let groups = Group::all(engine, x)?;
        let incomplete = groups.par_iter().filter(|group| !group.gaps.is_empty());
        let mut rows = incomplete.map(expect).collect::<Result<Vec<_>>>()?.concat();
        rows.sort_by_key(|&(t, _)| t);
        Ok(rows.into_iter().flat_map(|(_, values)| values).collect())
    }

    /// The matrix that takes a centred row to its scores.
    fn score_weights(&self, engine: &Engine, method: Scoring) -> Result<Mat<f64>> {
        let loadings = self.loadings.as_ref();
        let weighted = match method {
            Scoring::Ols => loadings.to_owned(),
            _ => residual_solver::solve(engine, &self.residual, loadings)?,
        };
        if method == Scoring::Thompson {
            return Ok(Woodbury::new(engine, loadings, weighted)?.regression());
        }
        let information = product(engine, loadings.transpose(), weighted.as_ref())?;
        let root = information.llt(Side::Lower).map_err(|_| Error::Collinear)?;
        if (0..self.rank()).any(|k| root.L()[(k, k)].powi(2) <= 1e-12 * information[(k, k)]) {
            return Err(Error::Collinear);
        }
        Ok(root.solve(weighted.transpose()))
    }

    /// The Gaussian log-likelihood of the observed entries of `x`, each row times its weight.
    pub fn log_likelihood(
        &self,
        engine: &Engine,
        x: Table<'_>,
        center: &[f64],
        weights: Option<&[f64]>,
    ) -> Result<f64> {
        let deviance = |group: &Group| -> Result<f64> {
            let observed = group.observed(self.dim());
            let factorised = Factorised::new(engine, &self.select(&observed))?;
            let per_row =
                observed.len() as f64 * std::f64::consts::TAU.ln() + factorised.log_determinant();
            let (mut sum, mut rows) = (0.0, group.rows.iter());
            for z in group.blocks(engine, x, center, &observed) {
                let z = z?;
                let solved = factorised.solve(engine, z.transpose())?;
                for (k, &t) in (0..z.nrows()).zip(&mut rows) {
                    sum += weights.map_or(1.0, |w| w[t]) * (per_row + z.row(k) * solved.col(k));
                }
            }
            Ok(sum)
        };
        let deviances: Vec<f64> =
            Group::all(engine, x)?.par_iter().map(deviance).collect::<Result<_>>()?;
        Ok(-0.5 * deviances.iter().sum::<f64>())
    }
}
