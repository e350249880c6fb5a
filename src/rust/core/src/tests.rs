//! The modules that stand alone.

use faer::prelude::*;

use crate::bootstrap::{Bootstrap, Method};
use crate::dense::{orthonormalize, principal_axes, product};
use crate::impute::Imputation;
use crate::rotation::{rotate, Criterion};
use crate::testing::*;
use crate::unalce::{self, Options, Selection};
use crate::Variant;
use crate::{Storage, Table, Weighting};

#[test]
fn split_products_are_plain_products() {
    for_seeds(|engine, seed| {
        for (m, k, n) in [(900, 60, 50), (50, 60, 900), (20, 9000, 20)] {
            let (a, b) = (normals(m, k, seed), normals(k, n, seed + 9));
            assert_close(&product(engine, a.as_ref(), b.as_ref())?, &(&a * &b), 1e-13);
        }
        Ok(())
    });
}

#[test]
fn orthonormal_bases_keep_the_span_and_drop_what_is_dependent() {
    for_seeds(|engine, seed| {
        let vectors = normals(40, 5, seed) * normals(5, 8, seed + 9);
        let mut basis = vectors.clone();
        let width = orthonormalize(engine, basis.as_mut(), 0)?;
        basis.truncate(40, width);
        assert_close(&(basis.transpose() * &basis), &Mat::identity(5, 5), 1e-13);
        assert_close(&(outer(&basis) * &vectors), &vectors, 1e-10);
        assert_close(&outer(&principal_axes(engine, vectors.as_ref())?), &outer(&vectors), 1e-13);
        Ok(())
    });
}

#[test]
fn sparse_operations_are_the_dense_ones() {
    for_seeds(|engine, seed| {
        // Large enough to be shared among the threads.
        let dense = covariance(&normals(5, 460, seed));
        for width in [1, 3, 11] {
            let (mut sparse, vectors) = (to_sparse(&dense), normals(460, width, seed));
            let mut image = vectors.clone();
            sparse.multiply_add(engine, image.as_mut(), vectors.as_ref(), -2.0)?;
            assert_close(&image, &(&vectors - &dense * &vectors * 2.0), 1e-13);
            let form = (vectors.transpose() * &dense * &vectors).diagonal().column_vector().sum();
            assert_near(sparse.quadratic_form(engine, vectors.as_ref())?, form, 1e-11);
            sparse.add_outer(engine, vectors.as_ref(), -0.5)?;
            assert_close(&to_dense(&sparse), &(&dense - outer(&vectors) * 0.5), 1e-13);
        }
        Ok(())
    });
}

#[test]
fn unalce_unshrinks_and_reports_in_the_units_of_the_data() {
    for_seeds(|engine, seed| {
        let x = factor_data(150, 30, 2, seed) * 10.0;
        let (problem, given) =
            (problem(engine, &x, Storage::Auto)?, options(&[300.0], &[30.0], Selection::Noise));
        let shrunk = unalce::fit(engine, &problem, &Options { unshrink: 0.0, ..given.clone() })?;
        let fit = unalce::fit(engine, &problem, &given)?;
        let (model, before) = (&fit.estimate.model, &shrunk.estimate.model);
        assert_near(
            model.loadings.squared_norm_l2(),
            before.loadings.squared_norm_l2() + 600.0,
            1e-9,
        );
        assert_near(fit.penalty.psi, 300.0, 1e-12);
        assert_near(fit.estimate.distance, (covariance(&x) - total(model)).norm_l2(), 1e-8);
        assert!(model.loadings.col_iter().all(|factor| factor.sum() > 0.0));
        Ok(())
    });
}

#[test]
fn the_refit_finds_the_support_without_shrinking_it() {
    for_seeds(|engine, seed| {
        let x = factor_data(1500, 40, 2, seed);
        let again = Options { variant: Variant::Refit, ..options(&[], &[], Selection::Rank(2)) };
        let fit = unalce::fit(engine, &problem(engine, &x, Storage::Auto)?, &again)?;
        let truth =
            Mat::from_fn(40, 40, |i, j| if i == j { 1.0 } else { 0.6 * f64::from(i / 2 == j / 2) });
        assert_close(&to_dense(&fit.estimate.model.residual), &truth, 0.07);
        Ok(())
    });
}

#[test]
fn a_predictive_fit_expects_what_new_rows_show() {
    for_seeds(|engine, seed| {
        let all = factor_data(1040, 100, 3, seed);
        let (x, truth) =
            (all.subrows(0, 40).to_owned(), covariance(&all.subrows(40, 1000).to_owned()));
        // The mean squared Mahalanobis distance of new rows for each variable, and their deviance.
        let judge = |variant: Variant| {
            let chosen = Options { variant, ..options(&[], &[], Selection::Noise) };
            let fitted = total(
                &unalce::fit(engine, &problem(engine, &x, Storage::Auto)?, &chosen)?.estimate.model,
            );
            let distance = (inverse(&fitted) * &truth).diagonal().column_vector().sum() / 100.0;
            Ok((
                distance,
                distance + eigenvalues(&fitted).iter().map(|v| v.ln()).sum::<f64>() / 100.0,
            ))
        };
        let (plain, predictive) = (judge(Variant::Plain)?, judge(Variant::Predictive)?);
        assert!((0.75..1.05).contains(&predictive.0) && plain.0 > 1.1);
        assert!(predictive.1 < plain.1);
        Ok(())
    });
}

#[test]
fn a_replicate_is_the_fit_to_the_rows_drawn_turned_towards_the_original() {
    for_seeds(|engine, seed| {
        let x = factor_data(200, 60, 2, seed);
        let given = options(&[4.0], &[0.3], Selection::Noise);
        let fit = |x: &Mat<f64>| unalce::fit(engine, &problem(engine, x, Storage::Auto)?, &given);
        let (whole, half) = (fit(&x)?, fit(&x.subrows(0, 150).to_owned())?.estimate.model.loadings);
        let own = &whole.estimate.model.loadings * faer::mat![[0.6, 0.8], [0.8, -0.6]];
        let bootstrap = Bootstrap {
            x: Table::Dense(x.as_ref()),
            weighting: Weighting::default(),
            standardize: false,
            storage: Storage::Auto,
            imputation: Imputation::of_all(60, EXACT),
            method: Method::Unalce {
                penalty: whole.penalty,
                unshrink: 1.0,
                variant: Variant::Plain,
                rank: whole.base_rank,
                fixed_rank: true,
            },
            loadings: own.as_ref(),
        };
        let counts = Mat::from_fn(200, 1, |t, _| f64::from(t < 150));
        let found = bootstrap.replicates(engine, counts.as_ref())?.remove(0).unwrap().loadings;
        assert_close(&outer(&found), &outer(&half), 1e-3);
        assert_close(&found, &own, 0.2);
        Ok(())
    });
}

#[test]
fn rotations_recover_a_simple_structure() {
    for_seeds(|engine, seed| {
        let simple =
            Mat::from_fn(12, 3, |i, k| if i % 3 == k { 0.5 + 0.03 * i as f64 } else { 0.0 });
        let free = Mat::from_fn(12, 3, |i, k| if i % 3 == k { f64::NAN } else { 0.0 });
        let turn = normals(3, 3, seed).qr().compute_Q();
        let root = faer::mat![[1.0, 0.0, 0.0], [0.6, 0.8, 0.0], [0.0, 0.6, 0.8]];
        let (upright, leaning) = (&simple * &turn, &simple * &root * &turn);
        for (loadings, criterion) in [
            (&upright, Criterion::Varimax),
            (&upright, Criterion::Promax),
            (&leaning, Criterion::Oblimin),
            (&leaning, Criterion::Target { target: free.as_ref(), oblique: true }),
        ] {
            let rotated = loadings * rotate(engine, loadings.as_ref(), criterion, None)?.matrix;
            // This product ignores the order and the signs of the factors.
            assert_close(&outer(&rotated), &outer(&simple), 1e-6);
            assert_near(rotated.norm_l1(), simple.norm_l1(), 1e-6);
        }
        Ok(())
    });
}

#[test]
fn limits_are_recorded_once_each_and_in_order() {
    for_seeds(|engine, _| {
        rayon::join(|| engine.reached_limit("second"), || engine.reached_limit("first"));
        engine.reached_limit("second");
        assert_eq!(engine.limits_reached(), ["first", "second"]);
        Ok(())
    });
}
