use faer::prelude::*;

use super::*;
use crate::covariance::Covariance;
use crate::data::{DiagonalModel, Sample, Table, Weighting};
use crate::dense::select_rows;
use crate::engine::Engine;
use crate::error::Result;
use crate::spectrum::Operator;
use crate::testing::*;
use crate::Means;

/// Two factors, a fifth of the cells missing, and a late start.
fn incomplete(n: usize, p: usize, seed: u64) -> Mat<f64> {
    let (whole, chance) = (factor_data(n, p, 2, seed), normals(n, p, seed + 9));
    let hidden = |t: usize, j: usize| chance[(t, j)] > 0.85 || (3 * t < n && j < 3);
    Mat::from_fn(n, p, |t, j| if hidden(t, j) { f64::NAN } else { whole[(t, j)] })
}

fn started<'a>(engine: &Engine, x: &'a Mat<f64>, given: Weighting<'a>) -> Result<Em<'a>> {
    let (sample, p) = (Sample::new(engine, Table::Dense(x.as_ref()), given)?, x.ncols());
    let mut em = Em::new(engine, &sample, false)?;
    let loadings = normals(p, 2, 7);
    em.start_from(&DiagonalModel { means: vec![3.0; p], loadings, variances: vec![1.0; p] });
    Ok(em)
}

/// The rows and columns `kept` of a matrix.
fn block(matrix: &Mat<f64>, rows: &[usize], columns: &[usize]) -> Mat<f64> {
    select_rows(select_rows(matrix.transpose(), columns).transpose(), rows)
}

#[test]
fn the_likelihood_never_falls() {
    for_seeds(|engine, seed| {
        let (x, weights) = (incomplete(90, 12, seed), (1..=90).map(f64::from).collect::<Vec<_>>());
        for given in [Weighting::default(), Weighting::by(&weights)] {
            let history = started(engine, &x, given)?.run(engine, EXACT)?;
            assert!(history.len() > 5 && history.len() < EXACT.max_iter);
            assert!(history.windows(2).all(|step| step[1] >= step[0] - 1e-13));
        }
        Ok(())
    });
}

#[test]
fn the_expected_covariance_is_that_of_the_dense_formula_in_either_storage() {
    for_seeds(|engine, seed| {
        let (x, n, p) = (incomplete(3000, 10, seed), 3000, 10);
        let mut em = started(engine, &x, Weighting::default())?;
        em.run(engine, EXACT)?;
        let sample = em.filled(engine, |_| true)?;
        let DiagonalModel { means, loadings, variances } = &sample.fills().unwrap().model;
        let total = outer(loadings)
            + ColRef::from_slice(variances).as_diagonal() * Mat::<f64>::identity(p, p);
        let (mut filled, mut added) = (x.clone(), Mat::<f64>::zeros(p, p));
        for t in 0..n {
            let (m, o): (Vec<usize>, Vec<usize>) = (0..p).partition(|&j| x[(t, j)].is_nan());
            let slopes = block(&total, &m, &o) * inverse(&block(&total, &o, &o));
            let shifts = &slopes * Col::from_fn(o.len(), |k| x[(t, o[k])] - means[o[k]]);
            let left = block(&total, &m, &m) - &slopes * block(&total, &o, &m);
            for (k, &j) in m.iter().enumerate() {
                filled[(t, j)] = means[j] + shifts[k];
                m.iter().enumerate().for_each(|(l, &i)| added[(i, j)] += left[(l, k)]);
            }
        }
        let dense = Covariance::expected(engine, &sample, false)?.to_dense(engine)?;
        // The prior on each column's regression has not quite faded.
        assert_close(&dense, &(covariance(&filled) + added / (n - 1) as f64), 2e-3);
        let implicit = Covariance::expected(engine, &sample, true)?;
        assert_close(&implicit.to_dense(engine)?, &dense, 1e-12);
        assert_close(&implicit.times(engine, Mat::identity(p, p).as_ref())?, &dense, 1e-12);
        Ok(())
    });
}

#[test]
fn the_norm_of_a_wide_expected_covariance_is_that_of_its_matrix() {
    for_seeds(|engine, seed| {
        let x = incomplete(40, 220, seed);
        let sample = started(engine, &x, Weighting::default())?.filled(engine, |_| true)?;
        let implicit = Covariance::expected(engine, &sample, true)?;
        let dense = Covariance::expected(engine, &sample, false)?.to_dense(engine)?;
        assert_near(implicit.squared_norm(engine)?, dense.squared_norm_l2(), 1e-12);
        Ok(())
    });
}

#[test]
fn scores_and_likelihood_follow_their_formulas() {
    for_seeds(|engine, seed| {
        let (model, z) = (random_model(12, 2, seed), normals(5, 12, seed + 9));
        let (b, mut x, axes) = (&model.loadings, &z + Mat::full(5, 12, 2.0), Mat::identity(2, 2));
        let weighted = inverse(&to_dense(&model.residual)) * b;
        for (method, weights) in [
            (Scoring::Bartlett, &weighted * inverse(&(b.transpose() * &weighted))),
            (Scoring::Thompson, inverse(&total(&model)) * b),
            (Scoring::Ols, b * inverse(&(b.transpose() * b))),
        ] {
            let found = model.scores(
                engine,
                Table::Dense(x.as_ref()),
                Means::constant(&[2.0; 12]),
                method,
                axes.as_ref(),
                None,
            )?;
            assert_close(&found.values, &(&z * weights), 1e-11);
        }
        x[(0, 11)] = f64::NAN;
        let expected = 3.0 * log_density(z.get(0, ..11), &total(&model).get(..11, ..11).to_owned())
            + (1..5).map(|t| log_density(z.row(t), &total(&model))).sum::<f64>();
        let means = Means::constant(&[2.0; 12]);
        let densities = model.log_densities(engine, Table::Dense(x.as_ref()), means)?;
        assert_near(2.0 * densities[0] + densities.iter().sum::<f64>(), expected, 1e-11);
        Ok(())
    });
}

#[test]
fn the_maximum_meets_the_likelihood_equations_on_its_pairs() {
    for_seeds(|engine, seed| {
        let sample = covariance(&factor_data(400, 12, 2, seed));
        let is_free = |i: usize, j: usize| i / 2 == j / 2 || (i.abs_diff(j) == 1 && i.max(j) < 5);
        let entry = |i: usize, j: usize| f64::from(is_free(i, j)) * if i == j { 1.0 } else { 0.1 };
        let residual = to_sparse(&Mat::from_fn(12, 12, entry));
        let operator = Covariance::borrowed(sample.as_ref(), 1.0);
        let likelihood = Likelihood::new(engine, &operator, &residual, residual.zeros(), 12)?;
        let start = crate::model::Model { loadings: normals(12, 2, seed), residual };
        let found = likelihood.maximise(&start, crate::engine::Stopping { tol: 1e-6, ..EXACT })?;
        let (fitted, b) = (total(&found.model), &found.model.loadings);
        let slope = inverse(&fitted) * (&sample - &fitted) * inverse(&fitted);
        assert!(Mat::from_fn(12, 12, |i, j| entry(i, j) * slope[(i, j)]).norm_max() < 1e-4);
        assert!((&slope * b).norm_max() < 1e-4);
        Ok(())
    });
}
