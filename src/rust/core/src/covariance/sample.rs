//! Borrowed data, centred and scaled a block of rows at a time.

use std::ops::Range;

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use super::centred::Centred;
use super::noise::Pattern;
use super::survey::Moments;
use super::Table;
use crate::dense::{chunks, column, column_mut, column_panels, dot, multiply, squared_row_norms};
use crate::engine::Engine;
use crate::error::{Need, Result};

/// Passes in which the gaps of a row are filled from its factors.
const IMPUTATION_PASSES: usize = 8;

/// Observations in rows, with NaN for a gap.
#[derive(Clone)]
pub struct Sample<'a> {
    x: Table<'a>,
    center: Vec<f64>,
    column_scale: Vec<f64>,
    row_scale: Option<Vec<f64>>,
    /// The share of each column that is observed.
    presence: Vec<f64>,
}

impl<'a> Sample<'a> {
    /// The data less its means, each column divided by its unit.
    pub fn new(x: Table<'a>, moments: &[Moments], units: &[f64]) -> Self {
        Self {
            x,
            center: moments.iter().map(|m| m.mean).collect(),
            column_scale: units.iter().map(|unit| unit.recip()).collect(),
            row_scale: None,
            presence: moments.iter().map(|m| m.count as f64 / x.nrows() as f64).collect(),
        }
    }

    /// The same data with each row multiplied by its scale, about the weighted mean.
    pub fn tempered(&self, row_scale: Vec<f64>) -> Self {
        let weighted_mean = |buffer: &mut Vec<f64>, j: usize| {
            let observed = self
                .x
                .read(j, 0..self.x.nrows(), buffer)
                .iter()
                .zip(&row_scale)
                .filter(|(x, _)| !x.is_nan());
            let (sum, weight) = observed.fold((0.0, 0.0), |(sum, weight), (x, s)| {
                (sum + s * (x - self.center[j]), weight + s)
            });
            self.center[j] + sum / weight
        };
        let center =
            (0..self.x.ncols()).into_par_iter().map_init(Vec::new, weighted_mean).collect();
        Self { center, row_scale: Some(row_scale), ..self.clone() }
    }

    /// The same data with each column multiplied by its weight.
    pub fn weighted(&self, weights: &[f64]) -> Self {
        let column_scale =
            self.column_scale.iter().zip(weights).map(|(scale, weight)| scale * weight).collect();
        Self { column_scale, ..self.clone() }
    }

    pub fn raw(&self) -> Table<'a> {
        self.x
    }

    pub fn shape(&self) -> (usize, usize) {
        self.x.shape()
    }

    pub fn center(&self) -> &[f64] {
        &self.center
    }

    pub fn presence(&self) -> &[f64] {
        &self.presence
    }

    pub fn has_gaps(&self) -> bool {
        self.presence.iter().any(|&share| share < 1.0)
    }

    /// Calls `visit` with the position of each gap within the block `rows`.
    pub fn for_each_gap(&self, rows: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        let mut buffer = Vec::new();
        for j in (0..self.x.ncols()).filter(|&j| self.presence[j] < 1.0) {
            for (t, x) in self.x.read(j, rows.clone(), &mut buffer).iter().enumerate() {
                if x.is_nan() {
                    visit(t, j);
                }
            }
        }
    }

    /// Writes the block `rows`, with zeros in the gaps.
    pub fn fill(&self, rows: Range<usize>, out: MatMut<'_, f64>) {
        self.fill_part(rows, 0..self.x.ncols(), out);
    }

    fn fill_part(&self, rows: Range<usize>, cols: Range<usize>, mut out: MatMut<'_, f64>) {
        let mut buffer = Vec::new();
        for (k, j) in cols.enumerate() {
            let (center, scale) = (self.center[j], self.column_scale[j]);
            let target = column_mut(out.rb_mut(), k);
            for (z, x) in target.iter_mut().zip(self.x.read(j, rows.clone(), &mut buffer)) {
                *z = if x.is_nan() { 0.0 } else { (x - center) * scale };
            }
            if let Some(row_scale) = &self.row_scale {
                target.iter_mut().zip(&row_scale[rows.clone()]).for_each(|(z, s)| *z *= s);
            }
        }
    }

    /// All rows, with zeros in the gaps.
    pub fn to_matrix(&self, engine: &Engine) -> Result<Mat<f64>> {
        let mut all = engine.zeros(Need::Data, self.x.nrows(), self.x.ncols())?;
        column_panels(all.as_mut(), 64).into_par_iter().try_for_each(|(cols, panel)| {
            engine.check().map(|()| self.fill_part(0..self.x.nrows(), cols, panel))
        })?;
        Ok(all)
    }

    /// All rows of a sparse sample without gaps, still sparse. None if it is dense.
    pub fn centred(&self, engine: &Engine) -> Result<Option<Centred>> {
        let (Table::Sparse(x), (n, p)) = (self.x, self.shape()) else { return Ok(None) };
        let scales = self.row_scale.clone().unwrap_or_else(|| vec![1.0; n]);
        let column = |j: usize| {
            let (stored, scale) = (x.column(j, 0..n), self.column_scale[j]);
            // Only a column that is mostly stored can have a mean far above its spread,
            // which a late subtraction would lose.
            if 2 * stored.len() > n {
                let mut whole = Mat::zeros(n, 1);
                self.fill_part(0..n, j..j + 1, whole.as_mut());
                return (whole.col_as_slice(0).iter().copied().enumerate().collect(), 0.0);
            }
            (
                stored.map(|(t, value)| (t, value * scale * scales[t])).collect(),
                self.center[j] * scale,
            )
        };
        Centred::new(engine, &scales, p, column).map(Some)
    }

    /// Writes the block `rows` less its projection on the orthonormal `basis`, with zeros in the gaps.
    fn fill_residuals(&self, rows: Range<usize>, basis: MatRef<'_, f64>, mut out: MatMut<'_, f64>) {
        self.fill(rows.clone(), out.rb_mut());
        for _ in 0..if self.has_gaps() { IMPUTATION_PASSES } else { 1 } {
            let scores = out.rb() * basis;
            multiply(out.rb_mut(), Accum::Add, scores.as_ref(), basis.transpose(), -1.0);
            self.for_each_gap(rows.clone(), |t, j| out[(t, j)] = 0.0);
        }
    }

    /// Blocks of rows that stay in cache where the width allows.
    fn blocks(&self) -> Vec<Range<usize>> {
        chunks(self.x.nrows(), ((1 << 16) / self.x.ncols()).clamp(32, 1024))
    }

    /// All residuals from the projection on `basis`.
    pub fn residuals(&self, engine: &Engine, basis: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let mut all = engine.zeros(Need::Data, self.x.nrows(), self.x.ncols())?;
        let mut parts = Vec::new();
        let mut rest = all.as_mut();
        for rows in self.blocks() {
            let (part, tail) = rest.split_at_row_mut(rows.len());
            parts.push((rows, part));
            rest = tail;
        }
        parts.into_par_iter().try_for_each(|(rows, part)| {
            engine.check().map(|()| self.fill_residuals(rows, basis, part))
        })?;
        Ok(all)
    }

    /// The mean square of each row's observed entries.
    pub fn row_mean_squares(&self, engine: &Engine) -> Result<Vec<f64>> {
        let parts = self.fold_blocks(engine, Vec::new, |means, rows, mut block| {
            self.fill(rows.clone(), block.rb_mut());
            let mut counts = vec![block.ncols(); rows.len()];
            self.for_each_gap(rows, |t, _| counts[t] -= 1);
            let sums = squared_row_norms(block.rb());
            means.extend(sums.iter().zip(counts).map(|(sum, count)| sum / count.max(1) as f64));
        })?;
        Ok(parts.concat())
    }

    /// The pattern of the residuals from the projection on `basis`.
    pub fn residual_pattern(&self, engine: &Engine, basis: MatRef<'_, f64>) -> Result<Pattern> {
        let start = || (Vec::new(), vec![[0.0; 2]; self.x.ncols()]);
        let parts = self.fold_blocks(engine, start, |(sizes, lags), rows, mut block| {
            let (mut squares, mut pairs) = (vec![0.0; rows.len()], vec![0.0; rows.len()]);
            self.fill_residuals(rows, basis, block.rb_mut());
            for (j, [lagged, level]) in lags.iter_mut().enumerate() {
                let residuals = column(block.rb(), j);
                for ((square, pair), u) in squares.iter_mut().zip(&mut pairs).zip(residuals) {
                    *pair += *square * u * u;
                    *square += u * u;
                }
                let (earlier, later) = (&residuals[..residuals.len() - 1], &residuals[1..]);
                *lagged += dot(earlier, later);
                *level += 0.5 * (dot(earlier, earlier) + dot(later, later));
            }
            sizes.extend(pairs.iter().map(|pair: &f64| (2.0 * pair).sqrt()));
        })?;
        let autocorrelation = |j: usize| {
            let total = |k: usize| parts.iter().map(|(_, lags)| lags[j][k]).sum::<f64>();
            total(0) / total(1).max(f64::MIN_POSITIVE)
        };
        Ok(Pattern {
            autocorrelations: (0..self.x.ncols()).map(autocorrelation).collect(),
            row_sizes: parts.into_iter().flat_map(|(sizes, _)| sizes).collect(),
        })
    }

    /// Gives each thread a run of blocks, a buffer for them, and a state to `add` them to.
    fn fold_blocks<T: Send>(
        &self,
        engine: &Engine,
        start: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, Range<usize>, MatMut<'_, f64>) + Sync,
    ) -> Result<Vec<T>> {
        let blocks = self.blocks();
        let fold = |run: &[Range<usize>]| {
            let mut buffer = engine.zeros(Need::Data, run[0].len(), self.x.ncols())?;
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
