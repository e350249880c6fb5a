//! Dense cross-products, accumulated over blocks of rows.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::prelude::*;
use faer::{Accum, Par};
use rayon::prelude::*;

use crate::data::centred::Centred;
use crate::data::Sample;
use crate::dense::{chunks, column_panels, mirror, multiply};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::tiles::Tile;

/// Numerical. The columns and rows of a block that stays in cache.
const PANEL: usize = 192;
const BLOCK_ROWS: usize = 512;

/// Numerical. A divisor below this share of the pair's weight is rounding error: it has one row.
const ROUNDING: f64 = 1e-13;

/// `matrix' * matrix`.
pub fn of_matrix(engine: &Engine, matrix: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let mut sum = engine.zeros(Need::Covariance, matrix.ncols(), matrix.ncols())?;
    for rows in chunks(matrix.nrows(), Tile::DEPTH) {
        add_upper(engine, sum.as_mut(), matrix.get(rows, ..))?;
    }
    mirror(engine, sum.as_mut())?;
    Ok(sum)
}

/// The cross-products of a complete sample, without a copy of it.
pub fn of_sample(engine: &Engine, sample: &Sample<'_>) -> Result<Mat<f64>> {
    accumulate(engine, sample.shape(), |rows, block| sample.fill(rows, block))
}

pub fn of_sparse(engine: &Engine, data: &Centred) -> Result<Mat<f64>> {
    let p = data.shape().1;
    let mut sum = engine.zeros(Need::Covariance, p, p)?;
    let panels = column_panels(sum.as_mut(), PANEL).into_par_iter().with_max_len(1);
    panels.try_for_each(|(cols, mut panel)| {
        for rows in chunks(cols.end, PANEL) {
            engine.check()?;
            let out = panel.rb_mut().get_mut(rows.clone(), ..);
            data.tile(&Tile { rows, cols: cols.clone() }, out, Accum::Replace, 1.0);
        }
        Ok(())
    })?;
    mirror(engine, sum.as_mut())?;
    Ok(sum)
}

/// Each covariance from the rows where both variables are present, as R's `cov(use = "pairwise")`,
/// and zero if they are fewer than two. The `columns` ascend, and include all incomplete ones.
pub fn pairwise(engine: &Engine, sample: &Sample<'_>, columns: &[usize]) -> Result<Mat<f64>> {
    let (n, p) = (sample.shape().0, columns.len());
    engine.afford_matrix(Need::Pairwise, 2 * p, 2 * p)?;
    let mark = |rows: Range<usize>, mut present: MatMut<'_, f64>, value: &dyn Fn(usize) -> f64| {
        let marks = Col::from_fn(rows.len(), |t| value(rows.start + t));
        for mut column in present.rb_mut().col_iter_mut() {
            column.copy_from(&marks);
        }
        sample
            .for_each_missing(rows, |t, j| present[(t, columns.partition_point(|&i| i < j))] = 0.0);
    };
    let sums = accumulate(engine, (n, 2 * p), |rows, block| {
        let (values, present) = block.split_at_col_mut(p);
        mark(rows.clone(), present, &|t| sample.weight(t).sqrt());
        sample.fill_part(rows, columns.iter().copied(), values);
    })?;
    let squared_weights = sample
        .is_weighted()
        .then(|| {
            accumulate(engine, (n, p), |rows, block| {
                mark(rows, block, &|t| sample.weight(t) / sample.given().copies(t).sqrt())
            })
        })
        .transpose()?;
    let mut covariance = engine.zeros(Need::Covariance, p, p)?;
    for j in 0..p {
        engine.check()?;
        for i in 0..=j {
            let count = sums[(p + i, p + j)];
            let divisor = count - squared_weights.as_ref().map_or(1.0, |sums| sums[(i, j)] / count);
            if count > 0.0 && divisor > ROUNDING * count {
                covariance[(i, j)] =
                    (sums[(i, j)] - sums[(i, p + j)] * sums[(p + i, j)] / count) / divisor;
            }
        }
    }
    mirror(engine, covariance.as_mut())?;
    Ok(covariance)
}

fn accumulate(
    engine: &Engine,
    (n, p): (usize, usize),
    fill: impl Fn(Range<usize>, MatMut<'_, f64>) + Sync,
) -> Result<Mat<f64>> {
    let blocks = chunks(n, BLOCK_ROWS);
    let sum_over = |blocks: &[Range<usize>]| -> Result<Mat<f64>> {
        let mut sum = engine.zeros(Need::Covariance, p, p)?;
        let mut buffer = engine.zeros(Need::Covariance, n.min(BLOCK_ROWS), p)?;
        for (done, rows) in blocks.iter().enumerate() {
            engine.report("covariance", done, blocks.len());
            fill(rows.clone(), buffer.subrows_mut(0, rows.len()));
            add_upper(engine, sum.as_mut(), buffer.subrows(0, rows.len()))?;
        }
        Ok(sum)
    };
    // Few columns make few panels, so the threads share the rows instead.
    let groups = if p <= 4 * PANEL { rayon::current_num_threads() } else { 1 };
    let sums: Vec<Mat<f64>> =
        blocks.par_chunks(blocks.len().div_ceil(groups)).map(sum_over).collect::<Result<_>>()?;
    let mut sum = sums.into_iter().reduce(|a, b| a + b).expect("the data has rows");
    mirror(engine, sum.as_mut())?;
    Ok(sum)
}

/// Adds the upper triangle of `block' * block`.
fn add_upper(engine: &Engine, sum: MatMut<'_, f64>, block: MatRef<'_, f64>) -> Result<()> {
    // The longest first, and enough of them to share out evenly.
    let width = sum.ncols().div_ceil(4).next_multiple_of(32).clamp(PANEL / 2, PANEL);
    let width = if sum.ncols() <= PANEL { PANEL } else { width };
    let panels = column_panels(sum, width).into_par_iter().rev();
    panels.with_max_len(1).try_for_each(|(cols, mut panel)| {
        engine.check()?;
        let (before, own) = (block.get(.., ..cols.start), block.get(.., cols.clone()));
        let above = panel.rb_mut().get_mut(..cols.start, ..);
        multiply(above, Accum::Add, before.transpose(), own, 1.0);
        let (upper, whole) = (BlockStructure::TriangularUpper, BlockStructure::Rectangular);
        let (corner, left) = (panel.get_mut(cols, ..), own.transpose());
        triangular::matmul(corner, upper, Accum::Add, left, whole, own, whole, 1.0, Par::Seq);
        Ok(())
    })
}
