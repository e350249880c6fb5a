//! Products of the columns of a sparse matrix, with each other and with dense vectors.

use std::array::from_fn;
use std::ops::Range;

use faer::prelude::*;
use faer::sparse::SparseColMat;
use faer::traits::pulp::bytemuck::{cast_slice, cast_slice_mut};
use faer::traits::pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use crate::dense::{add_scaled, chunks, column_mut, vectorised};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::sparse::pack;

/// Numerical. From this share of stored entries, a panel of columns is quicker once it is dense.
const DENSE_SHARE: f64 = 0.02;

/// Numerical. It is expanded by so many vector registers and rows at a time, which stay in cache.
const REGISTERS: usize = 8;
const DEPTH: usize = 2048;

/// The product of columns `i` and `j`.
pub fn entry(matrix: &SparseColMat<usize, f64>, i: usize, j: usize) -> f64 {
    let [(rows, a), (others, b)] = [i, j].map(|j| stored(matrix, j, &(0..matrix.nrows())));
    let (mut sum, mut k, mut l) = (0.0, 0, 0);
    // A merge, without branches that the processor would guess wrong.
    while k < rows.len() && l < others.len() {
        let (t, s) = (rows[k], others[l]);
        sum += if t == s { a[k] * b[l] } else { 0.0 };
        k += usize::from(t <= s);
        l += usize::from(s <= t);
    }
    sum
}

/// Adds `factor` times the products of the columns `left` with the columns `right` to `out`.
pub fn add_block(
    matrix: &SparseColMat<usize, f64>,
    [left, right]: [&[usize]; 2],
    out: MatMut<'_, f64>,
    factor: f64,
) {
    let entries: usize = left.iter().map(|&i| matrix.val_of_col(i).len()).sum();
    // Expanding pays only if it serves many products.
    if entries as f64 > DENSE_SHARE * (left.len() * matrix.nrows()) as f64 && right.len() > 1 {
        Arch::new().dispatch(Expanded { matrix, columns: [left, right], out, factor });
    } else {
        add_linked(matrix, [left, right], out, factor);
    }
}

/// The arguments of [`add_block`], for a kernel that expands the `left` columns a strip at a time.
struct Expanded<'a> {
    matrix: &'a SparseColMat<usize, f64>,
    columns: [&'a [usize]; 2],
    out: MatMut<'a, f64>,
    factor: f64,
}

impl WithSimd for Expanded<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, columns: [left, right], mut out, factor } = self;
        let (width, zeros) = (REGISTERS * S::F64_LANES, [simd.splat_f64s(0.0); REGISTERS]);
        let mut dense = vec![zeros; DEPTH.min(matrix.nrows())];
        for block in chunks(matrix.nrows(), DEPTH) {
            let others: Vec<_> = right.iter().map(|&j| stored(matrix, j, &block)).collect();
            for strip in chunks(left.len(), width) {
                dense.fill(zeros);
                let cells: &mut [f64] = cast_slice_mut(dense.as_flattened_mut());
                for (lane, &i) in left[strip.clone()].iter().enumerate() {
                    let (rows, values) = stored(matrix, i, &block);
                    for (t, &value) in rows.iter().zip(values) {
                        cells[(t - block.start) * width + lane] = value;
                    }
                }
                for (k, (rows, values)) in others.iter().enumerate() {
                    let mut sums = zeros;
                    for (t, &value) in rows.iter().zip(*values) {
                        for (sum, &part) in sums.iter_mut().zip(&dense[t - block.start]) {
                            *sum = simd.mul_add_e_f64s(simd.splat_f64s(value), part, *sum);
                        }
                    }
                    let target = &mut column_mut(out.rb_mut(), k)[strip.clone()];
                    add_scaled(target, cast_slice(&sums), factor);
                }
            }
        }
    }
}

/// Most rows have no entry among the `left` columns, so those entries are indexed by row. Each row
/// has a linked list of (previous link, position among them, value). Link 0 ends it.
fn add_linked(
    matrix: &SparseColMat<usize, f64>,
    [left, right]: [&[usize]; 2],
    mut out: MatMut<'_, f64>,
    factor: f64,
) {
    let column = |j: usize| matrix.row_idx_of_col(j).zip(matrix.val_of_col(j));
    let (mut last, mut links) = (vec![0u32; matrix.nrows()], vec![(0, 0, 0.0)]);
    for (at, &i) in left.iter().enumerate() {
        for (t, &b) in column(i) {
            links.push((std::mem::replace(&mut last[t], links.len() as u32), at as u32, b));
        }
    }
    for (k, &j) in right.iter().enumerate() {
        let target = column_mut(out.rb_mut(), k);
        for (t, a) in column(j) {
            let mut link = last[t];
            while link != 0 {
                let (previous, at, b) = links[link as usize];
                target[at as usize] += factor * a * b;
                link = previous;
            }
        }
    }
}

/// The rows and values that column `j` has within a `block` of rows.
fn stored<'a>(
    matrix: &'a SparseColMat<usize, f64>,
    j: usize,
    block: &Range<usize>,
) -> (&'a [usize], &'a [f64]) {
    let rows = matrix.symbolic().row_idx_of_col_raw(j);
    let [first, end] = [block.start, block.end].map(|edge| rows.partition_point(|&t| t < edge));
    (&rows[first..end], &matrix.val_of_col(j)[first..end])
}

/// `matrix' * vectors`, eight vectors at a time so that each stored entry reads one cache line.
pub fn transposed_product(
    engine: &Engine,
    matrix: &SparseColMat<usize, f64>,
    vectors: MatRef<'_, f64>,
) -> Result<Mat<f64>> {
    let mut out = engine.zeros(Need::Eigenvectors, matrix.ncols(), vectors.ncols())?;
    for panel in chunks(vectors.ncols(), 8) {
        engine.check()?;
        let (out, vectors) = (out.get_mut(.., panel.clone()), vectors.get(.., panel).to_owned());
        match vectors.ncols() {
            1 => gather::<1>(matrix, vectors.as_ref(), out),
            _ => gather::<8>(matrix, vectors.as_ref(), out),
        }
    }
    Ok(out)
}

fn gather<const N: usize>(
    matrix: &SparseColMat<usize, f64>,
    vectors: MatRef<'_, f64>,
    mut out: MatMut<'_, f64>,
) {
    let (packed, mut sums) = (pack::<N>(vectors), vec![[0.0; N]; matrix.ncols()]);
    sums.par_chunks_mut(256).enumerate().for_each(|(run, sums)| {
        vectorised!({
            for (sum, j) in sums.iter_mut().zip(256 * run..) {
                for (&i, a) in matrix.row_idx_of_col_raw(j).iter().zip(matrix.val_of_col(j)) {
                    *sum = from_fn(|lane| sum[lane] + a * packed[i][lane]);
                }
            }
        });
    });
    for lane in 0..out.ncols() {
        for (to, sum) in column_mut(out.rb_mut(), lane).iter_mut().zip(&sums) {
            *to = sum[lane];
        }
    }
}
