//! Dense building blocks on faer's kernels.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::prelude::*;
use faer::{Accum, Par, Side};

use crate::engine::Engine;
use crate::error::{Error, Need, Result};

/// Numerical. Multiply-adds below which a product is not worth a second thread.
const SHARED_WORK: usize = 1 << 21;

/// Numerical. Multiply-adds between two looks at the stop flag.
const UNBROKEN_WORK: usize = 1 << 30;

/// Numerical. A vector is dependent on others if they leave less than this share of its square.
const DEPENDENT: f64 = 1e-12;

/// Numerical. Beyond this size, a dense decomposition outlasts the wait for an interrupt.
pub const LONG_DECOMPOSITION: usize = 800;

/// Runs an inlined loop with the widest vector instructions that the processor has.
macro_rules! vectorised {
    ($kernel:expr) => {
        $crate::dense::dispatch(
            #[inline(always)]
            || $kernel,
        )
    };
}
pub(crate) use vectorised;

/// The bound matters. A closure that could run twice is called through a shim, which a long one
/// is not inlined into, and it would then get only the oldest instructions.
#[inline(always)]
pub fn dispatch<T>(kernel: impl FnOnce() -> T) -> T {
    faer::traits::pulp::Arch::new().dispatch(kernel)
}

/// Consecutive ranges of at most `size` that cover `0..len`.
pub fn chunks(len: usize, size: usize) -> Vec<Range<usize>> {
    let size = size.max(1);
    (0..len).step_by(size).map(|start| start..len.min(start + size)).collect()
}

/// A matrix in runs of at most `width` columns, for threads to write to.
pub fn column_panels(
    mut matrix: MatMut<'_, f64>,
    width: usize,
) -> Vec<(Range<usize>, MatMut<'_, f64>)> {
    let mut panels = Vec::new();
    for cols in chunks(matrix.ncols(), width) {
        let (panel, rest) = matrix.split_at_col_mut(cols.len());
        panels.push((cols, panel));
        matrix = rest;
    }
    panels
}

/// Column `j` of a column-major matrix.
pub fn column(matrix: MatRef<'_, f64>, j: usize) -> &[f64] {
    matrix.col(j).try_as_col_major().expect("columns are contiguous").as_slice()
}

pub fn column_mut(matrix: MatMut<'_, f64>, j: usize) -> &mut [f64] {
    matrix.col_mut(j).try_as_col_major_mut().expect("columns are contiguous").as_slice_mut()
}

/// The columns, for threads to write to.
pub fn columns_mut(matrix: &mut Mat<f64>) -> Vec<&mut [f64]> {
    matrix.col_iter_mut().map(|column| column_mut(column.as_mat_mut(), 0)).collect()
}

/// `out = alpha * lhs * rhs`, or `out +=` that, on this thread.
pub fn multiply(
    out: MatMut<'_, f64>,
    accum: Accum,
    lhs: MatRef<'_, f64>,
    rhs: MatRef<'_, f64>,
    alpha: f64,
) {
    matmul(out, accum, lhs, rhs, alpha, Par::Seq);
}

/// `out = alpha * lhs * rhs`, shared among the pool's threads and interruptible.
pub fn write_product(
    engine: &Engine,
    out: MatMut<'_, f64>,
    lhs: MatRef<'_, f64>,
    rhs: MatRef<'_, f64>,
    alpha: f64,
) -> Result<()> {
    let threads = rayon::current_num_threads();
    Product { engine, accum: Accum::Replace, alpha }.split(out, lhs, rhs, threads)
}

/// `out -= lhs * rhs`, in the same way.
pub fn subtract_product(
    engine: &Engine,
    out: MatMut<'_, f64>,
    lhs: MatRef<'_, f64>,
    rhs: MatRef<'_, f64>,
) -> Result<()> {
    let threads = rayon::current_num_threads();
    Product { engine, accum: Accum::Add, alpha: -1.0 }.split(out, lhs, rhs, threads)
}

/// `lhs * rhs` as a new matrix.
pub fn product(engine: &Engine, lhs: MatRef<'_, f64>, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let mut out = engine.zeros(Need::DenseResult, lhs.nrows(), rhs.ncols())?;
    write_product(engine, out.as_mut(), lhs, rhs, 1.0)?;
    Ok(out)
}

#[derive(Clone, Copy)]
struct Product<'a> {
    engine: &'a Engine,
    accum: Accum,
    alpha: f64,
}

impl Product<'_> {
    /// Halves the longest dimension until every thread has a part.
    fn split(
        self,
        mut out: MatMut<'_, f64>,
        lhs: MatRef<'_, f64>,
        rhs: MatRef<'_, f64>,
        threads: usize,
    ) -> Result<()> {
        self.engine.check()?;
        let (m, n, k) = (out.nrows(), out.ncols(), lhs.ncols());
        // A thin product is bound by memory, and costs about as much as four columns.
        let work = m * n.max(4) * k;
        if work < SHARED_WORK || (threads == 1 && work < UNBROKEN_WORK) {
            multiply(out, self.accum, lhs, rhs, self.alpha);
            return Ok(());
        }
        let part = |out: MatMut<'_, f64>, lhs, rhs| self.split(out, lhs, rhs, threads.div_ceil(2));
        let (first, second) = if k > 2 * m.max(n) {
            let (lhs, rhs) = (lhs.split_at_col(k / 2), rhs.split_at_row(k / 2));
            let mut rest = Mat::zeros(m, n);
            let both = rayon::join(
                || part(out.rb_mut(), lhs.0, rhs.0),
                || part(rest.as_mut(), lhs.1, rhs.1),
            );
            out += rest;
            both
        } else if m >= n {
            let (out, lhs) = (out.split_at_row_mut(m / 2), lhs.split_at_row(m / 2));
            rayon::join(|| part(out.0, lhs.0, rhs), || part(out.1, lhs.1, rhs))
        } else {
            let (out, rhs) = (out.split_at_col_mut(n / 2), rhs.split_at_col(n / 2));
            rayon::join(|| part(out.0, lhs, rhs.0), || part(out.1, lhs, rhs.1))
        };
        first.and(second)
    }
}

/// A dot product, summed in lanes so that it vectorises.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b, mut lanes) = (a.chunks_exact(8), b.chunks_exact(8), [0.0; 8]);
    let rest: f64 = a.remainder().iter().zip(b.remainder()).map(|(a, b)| a * b).sum();
    for (a, b) in a.zip(b) {
        // Not `array::from_fn`, which the compiler leaves as a call here.
        for k in 0..8 {
            lanes[k] += a[k] * b[k];
        }
    }
    rest + lanes.iter().sum::<f64>()
}

/// `sums += times * values`, as far as the shorter goes.
#[inline(always)]
pub fn add_scaled(sums: &mut [f64], values: &[f64], times: f64) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += times * value;
    }
}

/// Replaces each value by `map` of it.
#[inline(always)]
pub fn update(values: &mut [f64], map: impl Fn(f64) -> f64) {
    for value in values {
        *value = map(*value);
    }
}

/// Replaces each value by `map` of it and its counterpart among the `others`, where it has one.
#[inline(always)]
pub fn update_with(values: &mut [f64], others: &[f64], map: impl Fn(f64, f64) -> f64) {
    for (value, &other) in values.iter_mut().zip(others) {
        *value = map(*value, other);
    }
}

/// The sum of the entrywise products of two matrices.
pub fn inner(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> f64 {
    (0..a.ncols()).map(|j| a.col(j).transpose() * b.col(j)).sum()
}

/// `diag(weights) * matrix`.
pub fn scale_rows(matrix: MatRef<'_, f64>, weights: &[f64]) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| weights[i] * matrix[(i, j)])
}

pub fn select_rows(matrix: MatRef<'_, f64>, rows: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), matrix.ncols(), |i, j| matrix[(rows[i], j)])
}

pub fn select_columns(matrix: MatRef<'_, f64>, columns: &[usize]) -> Mat<f64> {
    let mut part = Mat::zeros(matrix.nrows(), columns.len());
    for (mut to, &j) in part.col_iter_mut().zip(columns) {
        to.copy_from(matrix.col(j));
    }
    part
}

/// These `columns` of `matrix`, copied to the left of `buffer`.
pub fn gather<'a>(
    matrix: MatRef<'_, f64>,
    columns: &[u32],
    buffer: &'a mut Mat<f64>,
) -> MatRef<'a, f64> {
    for (k, &j) in columns.iter().enumerate() {
        buffer.col_as_slice_mut(k).copy_from_slice(column(matrix, j as usize));
    }
    buffer.subcols(0, columns.len())
}

/// The diagonal of `matrix * matrix'`.
pub fn squared_row_norms(matrix: MatRef<'_, f64>) -> Vec<f64> {
    let mut sums = vec![0.0; matrix.nrows()];
    for j in 0..matrix.ncols() {
        update_with(&mut sums, column(matrix, j), |sum, value| sum + value * value);
    }
    sums
}

/// Copies the upper triangle onto the lower.
pub fn mirror(engine: &Engine, mut matrix: MatMut<'_, f64>) -> Result<()> {
    for band in chunks(matrix.ncols(), 32) {
        engine.check()?;
        for i in band.start..matrix.nrows() {
            for j in band.start..band.end.min(i) {
                matrix[(i, j)] = matrix[(j, i)];
            }
        }
    }
    Ok(())
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn reciprocals(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| value.recip()).collect()
}

pub fn square_roots(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| value.sqrt()).collect()
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::max)
}

/// Eigenvalues in decreasing order, with their orthonormal eigenvectors.
#[derive(Clone, Debug)]
pub struct Eigenpairs {
    pub values: Vec<f64>,
    pub vectors: Mat<f64>,
}

impl Eigenpairs {
    pub fn none(dim: usize) -> Self {
        Self { values: Vec::new(), vectors: Mat::zeros(dim, 0) }
    }

    /// The `count` largest eigenpairs of a symmetric matrix, by a full decomposition.
    pub fn of(engine: &Engine, matrix: Mat<f64>, count: usize) -> Result<Self> {
        let dim = matrix.nrows();
        if dim == 0 {
            return Ok(Self::none(0));
        }
        let long = dim > LONG_DECOMPOSITION;
        if long {
            engine.afford_matrix(Need::Eigenvectors, dim, 6 * dim)?;
        }
        let all = engine
            .detach(long, move || matrix.self_adjoint_eigen(Side::Lower))?
            .map_err(|_| Error::Internal("an eigendecomposition did not converge".into()))?;
        Ok(Self {
            values: (0..count).map(|k| all.S()[dim - 1 - k]).collect(),
            vectors: all.U().reverse_cols().subcols(0, count).to_owned(),
        })
    }

    pub fn rank(&self) -> usize {
        self.values.len()
    }

    /// The first `count` pairs.
    pub fn first(&self, count: usize) -> Self {
        Self {
            values: self.values[..count].to_vec(),
            vectors: self.vectors.subcols(0, count).to_owned(),
        }
    }

    pub fn trace(&self) -> f64 {
        self.values.iter().sum()
    }

    /// `U sqrt(D + lift)`: the loadings after raising every eigenvalue by `lift`.
    pub fn loadings(&self, lift: f64) -> Mat<f64> {
        let roots: Vec<f64> = self.values.iter().map(|d| (d + lift).max(0.0).sqrt()).collect();
        Mat::from_fn(self.vectors.nrows(), self.rank(), |i, k| self.vectors[(i, k)] * roots[k])
    }
}

/// Makes the columns from `fixed` on orthonormal, to each other and to those
/// before. Dependent ones are dropped; returns the number of columns left in all.
pub fn orthonormalize(engine: &Engine, mut basis: MatMut<'_, f64>, fixed: usize) -> Result<usize> {
    let mut width = basis.ncols();
    // The first pass keeps any trace of a new direction. The second removes the
    // rounding that this amplified, and drops what was nothing but rounding.
    for least_square in [1e-280, 0.01] {
        let (old, mut new) = basis.rb_mut().subcols_mut(0, width).split_at_col_mut(fixed);
        project_out(engine, old.rb(), new.rb_mut())?;
        let turn = gram_schmidt(product(engine, new.rb().transpose(), new.rb())?, least_square);
        let turned = product(engine, new.rb(), turn.as_ref())?;
        new.subcols_mut(0, turn.ncols()).copy_from(turned);
        width = fixed + turn.ncols();
    }
    Ok(width)
}

/// The combinations that make vectors with this Gram matrix orthonormal, in their order.
/// It is an inverse Cholesky factor that skips the dependent vectors, which faer's cannot.
pub fn gram_schmidt(gram: Mat<f64>, least_square: f64) -> Mat<f64> {
    let size = gram.ncols();
    // `images` holds the Gram matrix times the combinations.
    let (mut turn, mut images, mut kept) =
        (Mat::zeros(size, size), Mat::<f64>::zeros(size, size), 0);
    for j in 0..size {
        let overlaps: Vec<f64> = (0..kept).map(|k| images[(j, k)]).collect();
        let left = gram[(j, j)] - dot(&overlaps, &overlaps);
        if left <= least_square.max(DEPENDENT * gram[(j, j)]) {
            continue;
        }
        turn[(j, kept)] = 1.0;
        images.col_mut(kept).copy_from(gram.col(j));
        for matrix in [&mut turn, &mut images] {
            let (done, rest) = matrix.as_mut().split_at_col_mut(kept);
            let new = column_mut(rest, 0);
            for (k, overlap) in overlaps.iter().enumerate() {
                add_scaled(new, column(done.rb(), k), -overlap);
            }
            update(new, |x| x * left.sqrt().recip());
        }
        kept += 1;
    }
    turn.truncate(size, kept);
    turn
}

/// Removes from `vectors` their part in the span of the orthonormal `basis`.
pub fn project_out(
    engine: &Engine,
    basis: MatRef<'_, f64>,
    vectors: MatMut<'_, f64>,
) -> Result<()> {
    let overlap = product(engine, basis.transpose(), vectors.rb())?;
    subtract_product(engine, vectors, basis, overlap.as_ref())
}

/// Start vectors: repeatable, and in general position.
pub fn scattered(rows: usize, cols: usize, seed: u64) -> Mat<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    Mat::from_fn(rows, cols, |_, _| random.f64() - 0.5)
}

/// Random signs, their rows dealt out in the order of `keys`. Where the keys follow
/// the variables, so do the signs, and a result cannot depend on the variables' order.
pub fn scattered_by(keys: &[f64], cols: usize) -> Mat<f64> {
    let order = ascending_order(keys);
    let (mut random, mut signs) = (fastrand::Rng::with_seed(1), Mat::zeros(keys.len(), cols));
    for k in 0..cols {
        let signs = signs.col_as_slice_mut(k);
        for &i in &order {
            signs[i] = if random.bool() { 1.0 } else { -1.0 };
        }
    }
    signs
}

/// The positions of the `keys`, from the least up. Ties keep their order.
pub fn ascending_order(keys: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..keys.len()).collect();
    order.sort_by(|&i, &j| keys[i].total_cmp(&keys[j]));
    order
}

/// `count` positions, evenly spread in order of their `keys`, so that they follow the variables
/// when those are reordered.
pub fn evenly_spread(keys: &[f64], count: usize) -> Vec<usize> {
    let order = ascending_order(keys);
    (0..count).map(|k| order[(2 * k + 1) * keys.len() / (2 * count)]).collect()
}

/// The middle value, or the upper of two.
pub fn median(values: &[f64]) -> f64 {
    *values.to_vec().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}

/// The value at this `share` of the way through `values`, each of which comes with the number of
/// times that it occurs. Zero if there are none.
pub fn quantile(values: impl Iterator<Item = (f64, f64)>, share: f64) -> f64 {
    let mut values: Vec<(f64, f64)> = values.collect();
    let by_value = |a: &(f64, f64), b: &(f64, f64)| a.0.total_cmp(&b.0);
    let place = share * values.iter().map(|(_, copies)| copies).sum::<f64>();
    if !values.is_empty() && values.iter().all(|&(_, copies)| copies == 1.0) {
        return values.select_nth_unstable_by(place as usize, by_value).1 .0;
    }
    values.sort_unstable_by(by_value);
    let mut passed = 0.0;
    let reaches = |(_, copies): &&(f64, f64)| {
        passed += copies;
        passed > place
    };
    values.iter().find(reaches).map_or(0.0, |&(value, _)| value)
}

/// Loadings with the same outer product, and orthogonal columns of decreasing length.
pub fn principal_axes(engine: &Engine, loadings: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let axes =
        Eigenpairs::of(engine, product(engine, loadings.transpose(), loadings)?, loadings.ncols())?;
    product(engine, loadings, axes.vectors.as_ref())
}
