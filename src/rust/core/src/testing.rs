//! Seeded data and plain dense formulas, for the tests of every module.

use faer::prelude::*;
use faer::Side;

use crate::unalce::{Options, Selection};
use crate::{
    Engine, Input, Model, Problem, Resources, Result, Sparse, Stopping, Storage, Table, Weighting,
};

pub const EXACT: Stopping = Stopping { tol: 1e-10, max_iter: 5000 };

/// Runs `test` for each of a few seeds.
pub fn for_seeds(test: impl Fn(&Engine, u64) -> Result<()> + Sync) {
    let each = |engine: &Engine| (1..=3).try_for_each(|seed| test(engine, seed));
    Engine::run(Resources { threads: 2, max_memory: 1e9 }, |_| true, each).unwrap();
}

pub fn normals(rows: usize, cols: usize, seed: u64) -> Mat<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    Mat::from_fn(rows, cols, |_, _| {
        (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
    })
}

/// Rows with `rank` factors and a mean of three. The residuals have variance one, and
/// those of columns `2 k` and `2 k + 1` a covariance of 0.6.
pub fn factor_data(n: usize, p: usize, rank: usize, seed: u64) -> Mat<f64> {
    let noise = normals(n, p, seed + 100);
    let paired = |t, j| {
        3.0 + if j % 2 == 0 { noise[(t, j)] } else { 0.6 * noise[(t, j - 1)] + 0.8 * noise[(t, j)] }
    };
    normals(n, rank, seed) * normals(rank, p, seed + 200) + Mat::from_fn(n, p, paired)
}

pub fn centred(x: &Mat<f64>) -> Mat<f64> {
    let means: Vec<f64> = x.col_iter().map(|column| column.sum() / x.nrows() as f64).collect();
    Mat::from_fn(x.nrows(), x.ncols(), |t, j| x[(t, j)] - means[j])
}

pub fn covariance(x: &Mat<f64>) -> Mat<f64> {
    centred(x).transpose() * centred(x) / (x.nrows() as f64 - 1.0)
}

pub fn outer(loadings: &Mat<f64>) -> Mat<f64> {
    loadings * loadings.transpose()
}

/// In decreasing order.
pub fn eigenvalues(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.self_adjoint_eigenvalues(Side::Lower).unwrap().into_iter().rev().collect()
}

/// The part of a symmetric matrix along its `rank` leading eigenvectors.
pub fn truncated(matrix: &Mat<f64>, rank: usize) -> Mat<f64> {
    let spectrum = matrix.self_adjoint_eigen(Side::Lower).unwrap();
    outer(&spectrum.U().reverse_cols().subcols(0, rank).to_owned()) * matrix
}

pub fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().solve(Mat::<f64>::identity(matrix.nrows(), matrix.nrows()))
}

pub fn log_density(row: RowRef<'_, f64>, covariance: &Mat<f64>) -> f64 {
    let volume: f64 =
        eigenvalues(covariance).iter().map(|v| (std::f64::consts::TAU * v).ln()).sum();
    -0.5 * (volume + row * inverse(covariance) * row.transpose())
}

pub fn to_sparse(matrix: &Mat<f64>) -> Sparse {
    let mut sparse = Sparse::with_capacity(0);
    for j in 0..matrix.ncols() {
        sparse
            .push_column((0..=j).map(|i| (i, matrix[(i, j)])).filter(|&(i, v)| i == j || v != 0.0));
    }
    sparse
}

pub fn to_dense(sparse: &Sparse) -> Mat<f64> {
    let mut dense = Mat::zeros(sparse.dim(), sparse.dim());
    for j in 0..sparse.dim() {
        for (i, value) in sparse.column(j) {
            dense[(i, j)] = value;
            dense[(j, i)] = value;
        }
    }
    dense
}

pub fn total(model: &Model) -> Mat<f64> {
    outer(&model.loadings) + to_dense(&model.residual)
}

/// Random loadings over a tridiagonal, positive definite residual.
pub fn random_model(p: usize, rank: usize, seed: u64) -> Model {
    let sizes = normals(p, 1, seed + 1);
    let entry = |i: usize, j: usize| {
        (0.3 * (sizes[(i, 0)] + sizes[(j, 0)])).exp() * [1.0, 0.4, 0.0][i.abs_diff(j).min(2)]
    };
    Model { loadings: normals(p, rank, seed), residual: to_sparse(&Mat::from_fn(p, p, entry)) }
}

pub fn problem<'a>(engine: &Engine, x: &'a Mat<f64>, storage: Storage) -> Result<Problem<'a>> {
    let input = Input::Data(Table::Dense(x.as_ref()), Weighting::default());
    Problem::new(engine, input, false, storage)
}

pub fn options(psi: &[f64], rho: &[f64], selection: Selection) -> Options {
    let (psi, rho) = (psi.to_vec(), rho.to_vec());
    Options {
        psi,
        rho,
        selection,
        unshrink: 1.0,
        variant: crate::Variant::Plain,
        ensure_pd: true,
        stopping: EXACT,
    }
}

#[track_caller]
pub fn assert_close(found: &Mat<f64>, expected: &Mat<f64>, tolerance: f64) {
    let error = (found - expected).norm_l2() / expected.norm_l2();
    assert!(error <= tolerance, "the relative error is {error:e}");
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs(), "{found} is not {expected}");
}
