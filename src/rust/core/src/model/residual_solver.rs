//! Solving with the sparse `S`.
//!
//! Scattered non-zeros make the Cholesky factor of a large `S` fill in, so a few
//! right-hand sides go through conjugate gradients instead.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::prelude::*;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLltRef;
use faer::sparse::linalg::cholesky::{
    factorize_symbolic_cholesky, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, Par, Side};

use crate::dense::{add_scaled, chunks, reciprocals, scale_rows, scattered};
use crate::engine::Engine;
use crate::error::{Error, Need, Result};
use crate::sparse::Sparse;

/// Numerical. Up to this size a factor is cheap however much it fills in.
const SMALL: usize = 600;

/// Numerical. Conjugate gradients end at this share of the squared error that they start with.
/// After this many steps, a Cholesky factor gives the answer instead.
const SQUARED_ACCURACY: f64 = 1e-26;
const MAX_STEPS: usize = 2000;

/// Numerical. A matrix counts as singular if its correlations have an eigenvalue below about this.
/// Rounding leaves a zero eigenvalue on either side of zero, so a factor alone proves nothing.
const SINGULAR: f64 = 1e-11;

/// Derived. The pattern, its ordering and the library's workspace.
const ANALYSIS_BYTES_PER_ENTRY: f64 = 40.0;

/// `S^-1 rhs`, by whichever method suits the sizes.
pub fn solve(engine: &Engine, residual: &Sparse, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let (dim, count) = rhs.shape();
    if dim <= SMALL || 10 * count > dim || 8 * residual.pairs() > dim * dim {
        return Cholesky::new(engine, residual)?.solve(engine, rhs);
    }
    let probe = Probe::new(residual);
    let mut solution =
        conjugate_gradients(engine, residual, faer::concat![[rhs, probe.rhs]].as_ref())?;
    probe.judge(solution.subcols(count, 1))?;
    solution.truncate(dim, count);
    Ok(solution)
}

/// A random right-hand side, whose solution is huge if the matrix is singular.
struct Probe {
    deviations: Vec<f64>,
    rhs: Mat<f64>,
}

impl Probe {
    fn new(matrix: &Sparse) -> Self {
        let deviations: Vec<f64> = matrix.diagonal().iter().map(|v| v.abs().sqrt()).collect();
        Self { rhs: scale_rows(scattered(matrix.dim(), 1, 1).as_ref(), &deviations), deviations }
    }

    fn judge(&self, solution: MatRef<'_, f64>) -> Result<()> {
        let growth = scale_rows(solution, &self.deviations).norm_l2();
        (growth * SINGULAR < 1.0).then_some(()).ok_or(Error::NotDefinite)
    }
}

pub struct Cholesky {
    symbolic: SymbolicCholesky<u32>,
    values: Vec<f64>,
}

impl Cholesky {
    pub fn new(engine: &Engine, matrix: &Sparse) -> Result<Self> {
        let (factor, probe) = (Self::unchecked(engine, matrix)?, Probe::new(matrix));
        probe.judge(factor.solve(engine, probe.rhs.as_ref())?.as_ref())?;
        Ok(factor)
    }

    fn unchecked(engine: &Engine, matrix: &Sparse) -> Result<Self> {
        let long = matrix.dim() > SMALL;
        let bytes = ANALYSIS_BYTES_PER_ENTRY * matrix.values.len() as f64;
        engine.afford(Need::Factorisation, bytes)?;
        let matrix = matrix.clone();
        let (matrix, symbolic) = engine.detach(long, move || {
            let (pattern, ordering) = (view(&matrix).symbolic(), SymmetricOrdering::default());
            let symbolic =
                factorize_symbolic_cholesky(pattern, Side::Upper, ordering, Default::default());
            (matrix, symbolic)
        })?;
        // The analysis fails only for want of memory, or for a factor too long to index.
        let (need, longest) = (Need::Factorisation, 8.0 * f64::from(i32::MAX));
        let symbolic = symbolic.map_err(|_| Error::Memory { need, bytes: longest })?;
        let scratch = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        engine.afford(need, 8.0 * symbolic.len_val() as f64 + scratch.size_bytes() as f64)?;
        engine.detach(long, move || {
            let (mut values, mut buffer) = (vec![0.0; symbolic.len_val()], MemBuffer::new(scratch));
            let stack = MemStack::new(&mut buffer);
            symbolic
                .factorize_numeric_llt(
                    &mut values,
                    view(&matrix),
                    Side::Upper,
                    Default::default(),
                    Par::Seq,
                    stack,
                    Default::default(),
                )
                .map_err(|_| Error::NotDefinite)?;
            Ok(Self { symbolic, values })
        })?
    }

    pub fn solve(&self, engine: &Engine, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
        let mut solution = rhs.to_owned();
        let width = rhs.ncols().min(32);
        let mut buffer =
            MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(width, Par::Seq));
        for cols in chunks(rhs.ncols(), width) {
            engine.check()?;
            let factor = LltRef::new(&self.symbolic, &self.values);
            let stack = MemStack::new(&mut buffer);
            factor.solve_in_place_with_conj(Conj::No, solution.get_mut(.., cols), Par::Seq, stack);
        }
        Ok(solution)
    }

    pub fn log_determinant(&self) -> f64 {
        let mut sum = 0.0;
        self.for_each_entry(|i, j, value| sum += if i == j { 2.0 * value.ln() } else { 0.0 });
        sum
    }

    /// `out += R * vectors`, for a square root with `R R' = S`.
    pub fn add_root_times(
        &self,
        engine: &Engine,
        mut out: MatMut<'_, f64>,
        vectors: MatRef<'_, f64>,
    ) -> Result<()> {
        let order = self.symbolic.perm().map(|permutation| permutation.arrays().0);
        for k in 0..vectors.ncols() {
            engine.check()?;
            self.for_each_entry(|i, j, value| {
                out[(order.map_or(i, |order| order[i] as usize), k)] += value * vectors[(j, k)]
            });
        }
        Ok(())
    }

    /// Visits the lower triangular factor of the reordered matrix.
    fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(factor) => {
                for (j, span) in factor.col_ptr().windows(2).enumerate() {
                    for at in span[0] as usize..span[1] as usize {
                        visit(factor.row_idx()[at] as usize, j, self.values[at]);
                    }
                }
            }
            SymbolicCholeskyRaw::Supernodal(factor) => {
                let numeric = SupernodalLltRef::new(factor, &self.values);
                for node in (0..factor.n_supernodes()).map(|s| numeric.supernode(s)) {
                    let (block, start) = (node.val(), node.start());
                    for k in 0..block.ncols() {
                        let rows = (start + k..start + block.ncols())
                            .chain(node.pattern().iter().map(|&i| i as usize));
                        for (i, at) in rows.zip(k..) {
                            visit(i, start + k, block[(at, k)]);
                        }
                    }
                }
            }
        }
    }
}

fn view(matrix: &Sparse) -> SparseColMatRef<'_, u32, f64> {
    let (dim, Sparse { starts, rows, values }) = (matrix.dim(), matrix);
    SparseColMatRef::new(SymbolicSparseColMatRef::new_checked(dim, dim, starts, None, rows), values)
}

/// All columns at once, preconditioned by the diagonal, which makes units irrelevant.
/// faer's version cannot be interrupted between its steps.
fn conjugate_gradients(engine: &Engine, matrix: &Sparse, rhs: MatRef<'_, f64>) -> Result<Mat<f64>> {
    let inverse = reciprocals(&matrix.diagonal());
    if !inverse.iter().all(|v| *v > 0.0 && v.is_finite()) {
        return Err(Error::NotDefinite);
    }
    let (dim, count) = rhs.shape();
    let dots = |a: &Mat<f64>, b: &Mat<f64>| -> Vec<f64> {
        (0..count).map(|k| a.col(k).transpose() * b.col(k)).collect()
    };
    let (mut solution, mut image) = (Mat::zeros(dim, count), Mat::zeros(dim, count));
    let (mut error, mut direction) = (rhs.to_owned(), scale_rows(rhs, &inverse));
    let mut sizes = dots(&error, &direction);
    let goals: Vec<f64> = sizes.iter().map(|size| SQUARED_ACCURACY * size).collect();
    for _ in 0..MAX_STEPS {
        let active: Vec<usize> = (0..count).filter(|&k| sizes[k] > goals[k]).collect();
        if active.is_empty() {
            return Ok(solution);
        }
        image.as_mut().fill(0.0);
        matrix.multiply_add(engine, image.as_mut(), direction.as_ref(), 1.0)?;
        let curvatures = dots(&direction, &image);
        for k in active {
            if curvatures[k] <= 0.0 {
                return Err(Error::NotDefinite);
            }
            let step = sizes[k] / curvatures[k];
            let (error, direction) = (error.col_as_slice_mut(k), direction.col_as_slice_mut(k));
            add_scaled(solution.col_as_slice_mut(k), direction, step);
            add_scaled(error, image.col_as_slice(k), -step);
            let size: f64 = error.iter().zip(&inverse).map(|(e, w)| e * w * e).sum();
            let carry = size / std::mem::replace(&mut sizes[k], size);
            for ((d, e), w) in direction.iter_mut().zip(&*error).zip(&inverse) {
                *d = w * e + carry * *d;
            }
        }
    }
    Cholesky::new(engine, matrix)?.solve(engine, rhs)
}
