//! Passes over the rows of a sample: their sizes, and the residuals that some components leave.

use std::ops::Range;

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use crate::data::Sample;
use crate::dense::{add_scaled, chunks, column, dot, multiply, squared_row_norms};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Numerical. Passes in which the missing values of a row are filled from its factors.
const IMPUTATION_PASSES: usize = 8;

/// Numerical. Autocorrelations are measured on about this many rows at most, in evenly spaced
/// blocks. That gives them to 0.004.
const MOST_ROWS: usize = 1 << 16;

/// Numerical. Residuals with less than this share of their variable's variance are rounding error.
const ROUNDING: f64 = 1e-20;

impl Sample<'_> {
    /// Writes the block `rows` less its projection on the orthonormal `basis`, with zeros in the
    /// missing values. Returns its scores.
    fn fill_residuals(
        &self,
        rows: Range<usize>,
        basis: MatRef<'_, f64>,
        mut out: MatMut<'_, f64>,
    ) -> Mat<f64> {
        self.fill(rows.clone(), out.rb_mut());
        let mut all = Mat::zeros(rows.len(), basis.ncols());
        let passes = if self.has_missing() { IMPUTATION_PASSES } else { 1 };
        for _ in 0..passes {
            let scores = out.rb() * basis;
            multiply(out.rb_mut(), Accum::Add, scores.as_ref(), basis.transpose(), -1.0);
            self.for_each_missing(rows.clone(), |t, j| out[(t, j)] = 0.0);
            all += scores;
        }
        all
    }

    /// Blocks of rows that stay in cache where the width allows.
    fn blocks(&self) -> Vec<Range<usize>> {
        chunks(self.shape().0, ((1 << 16) / self.shape().1).clamp(32, 1024))
    }

    /// All residuals from the projection on `basis`.
    pub fn residuals(&self, engine: &Engine, basis: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let mut all = engine.zeros(Need::Data, self.shape().0, self.shape().1)?;
        let mut parts = Vec::new();
        let mut rest = all.as_mut();
        for rows in self.blocks() {
            let (part, tail) = rest.split_at_row_mut(rows.len());
            parts.push((rows, part));
            rest = tail;
        }
        parts.into_par_iter().try_for_each(|(rows, part)| {
            engine.check().map(|()| drop(self.fill_residuals(rows, basis, part)))
        })?;
        Ok(all)
    }

    /// The mean square of each row's observed entries, whatever its weight and leverage.
    pub fn row_mean_squares(&self, engine: &Engine) -> Result<Vec<f64>> {
        if let Some(data) = self.centred(engine)? {
            let mean = |(t, sum): (usize, f64)| sum / (self.shape().1 as f64 * self.share_of(t));
            return Ok(data.row_squares(engine)?.into_iter().enumerate().map(mean).collect());
        }
        let parts =
            self.fold_blocks(engine, &self.blocks(), Vec::new, |means, rows, mut block| {
                self.fill(rows.clone(), block.rb_mut());
                let mut counts = vec![block.ncols(); rows.len()];
                self.for_each_missing(rows, |t, _| counts[t] -= 1);
                let sums = squared_row_norms(block.rb());
                means.extend(sums.iter().zip(counts).map(|(sum, count)| sum / count.max(1) as f64));
            })?;
        Ok(parts.concat().iter().enumerate().map(|(t, mean)| mean / self.share_of(t)).collect())
    }

    /// The lag-one autocorrelations of the standardised columns less their projection on `basis`.
    pub fn autocorrelations(&self, engine: &Engine, basis: MatRef<'_, f64>) -> Result<Vec<f64>> {
        if self.given().counts {
            return Ok(vec![0.0; self.shape().1]);
        }
        let (own, scores) = match self.centred(engine)? {
            Some(data) => {
                let scores = data.times(engine, basis)?;
                let sums = (0..basis.ncols()).map(|k| lag_sums(scores.col_as_slice(k)));
                let scores = sums.map(|[lagged, level]| lagged / level).collect();
                (data.residuals(engine, basis)?.autocorrelations(engine)?, scores)
            }
            None => self.dense_autocorrelations(engine, basis)?,
        };
        // Taking out smooth scores, as those of sorted groups are, leaves white noise rough.
        let left = self.dimensions().saturating_sub(basis.ncols()).max(1) as f64;
        let spurious = self.spurious_autocorrelation(1) - scores.iter().sum::<f64>() / left;
        Ok(own.iter().map(|found| (found - spurious).clamp(-1.0, 1.0)).collect())
    }

    /// Those of the residuals, and those of the scores on the `basis`.
    fn dense_autocorrelations(
        &self,
        engine: &Engine,
        basis: MatRef<'_, f64>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (n, p) = self.shape();
        let blocks: Vec<_> = self.blocks().into_iter().step_by(n.div_ceil(MOST_ROWS)).collect();
        let start = || vec![[0.0, ROUNDING * self.observations()]; p + basis.ncols()];
        let parts = self.fold_blocks(engine, &blocks, start, |lags, rows, mut block| {
            let scores = self.fill_residuals(rows, basis, block.rb_mut());
            for (j, sums) in lags.iter_mut().enumerate() {
                let series = if j < p { column(block.rb(), j) } else { scores.col_as_slice(j - p) };
                add_scaled(sums, &lag_sums(series), 1.0);
            }
        })?;
        let total = |j: usize, k: usize| parts.iter().map(|lags| lags[j][k]).sum::<f64>();
        let ratios = |series: Range<usize>| series.map(|j| total(j, 0) / total(j, 1)).collect();
        Ok((ratios(0..p), ratios(p..p + basis.ncols())))
    }

    /// Gives each thread a run of blocks, a buffer for them, and a state to `add` them to.
    fn fold_blocks<T: Send>(
        &self,
        engine: &Engine,
        blocks: &[Range<usize>],
        start: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, Range<usize>, MatMut<'_, f64>) + Sync,
    ) -> Result<Vec<T>> {
        let fold = |run: &[Range<usize>]| {
            let mut buffer = engine.zeros(Need::Data, run[0].len(), self.shape().1)?;
            let mut state = start();
            for rows in run {
                engine.check()?;
                add(&mut state, rows.clone(), buffer.subrows_mut(0, rows.len()));
            }
            Ok(state)
        };
        blocks.par_chunks(blocks.len().div_ceil(rayon::current_num_threads())).map(fold).collect()
    }
}

/// The sum of the products of neighbours in a `series`, and that of their mean squares.
fn lag_sums(series: &[f64]) -> [f64; 2] {
    let (earlier, later) = (&series[..series.len() - 1], &series[1..]);
    [dot(earlier, later), 0.5 * (dot(earlier, earlier) + dot(later, later))]
}
