use faer::prelude::*;

use super::rank_estimate::RankEstimate;
use super::*;
use crate::alce::{Penalty, Solver};
use crate::impute::rank_estimate;
use crate::testing::*;
use crate::unalce::{self, Selection};
use crate::Storage;

#[test]
fn the_rank_estimate_withstands_autocorrelation_heavy_rows_and_missing_values() {
    for_seeds(|engine, seed| {
        let plain = centred(&factor_data(200, 80, 3, seed));
        let mut autocorrelated = plain.clone();
        (1..200).for_each(|t| {
            (0..80).for_each(|j| autocorrelated[(t, j)] += 0.7 * autocorrelated[(t - 1, j)])
        });
        let heavy =
            Mat::from_fn(200, 80, |t, j| plain[(t, j)] * if t % 40 == 0 { 8.0 } else { 1.0 });
        let gappy =
            Mat::from_fn(200, 80, |t, j| if t < 100 && j < 20 { f64::NAN } else { plain[(t, j)] });
        for x in [plain, autocorrelated, heavy, gappy] {
            assert_eq!(
                rank_estimate(engine, &problem(engine, &x, Storage::Auto)?, 0, EXACT)?.rank,
                3
            );
        }
        Ok(())
    });
}

#[test]
fn the_measured_edge_of_noise_is_its_largest_eigenvalue() {
    for_seeds(|engine, seed| {
        let x = factor_data(400, 200, 0, seed);
        let count = RankEstimate::of(engine, &problem(engine, &x, Storage::Auto)?, 0)?;
        assert_eq!(count.rank, 0);
        assert_near(count.tests[0].edge, count.tests[0].value, 0.07);
        Ok(())
    });
}

#[test]
fn the_default_thresholds_stand_just_above_the_noise() {
    for_seeds(|engine, seed| {
        let x = normals(400, 200, seed);
        let fit = unalce::fit(
            engine,
            &problem(engine, &x, Storage::Auto)?,
            &options(&[], &[], Selection::Noise),
        )?;
        assert_near(fit.penalty.psi, 1.1 * (0.5 + 2.0 * 0.5_f64.sqrt()), 0.05);
        assert_near(fit.penalty.rho, (2.0 * 200_f64.ln() / 400.0).sqrt(), 0.03);
        Ok(())
    });
}

#[test]
fn the_search_reaches_a_rank_from_either_side() {
    for_seeds(|engine, seed| {
        let x = factor_data(200, 40, 3, seed);
        let problem = problem(engine, &x, Storage::Auto)?;
        for psi in [0.5, 100.0] {
            let solver = &mut Solver::new(engine, &problem.covariance, EXACT)?;
            assert_eq!(
                psi_for_rank::search(engine, solver, Penalty { psi, rho: 10.0 }, 2)?.rank(),
                2
            );
        }
        Ok(())
    });
}

#[test]
fn the_criteria_find_clear_factors() {
    for_seeds(|engine, seed| {
        let x = normals(200, 3, seed) * normals(3, 100, seed + 9) + normals(200, 100, seed + 19);
        let (found, _) = criteria::estimate(engine, &problem(engine, &x, Storage::Auto)?, 8)?;
        assert_eq!((found.information, found.eigenvalue_ratio, found.growth_ratio), ([3; 3], 3, 3));
        assert_eq!(found.edge_distribution, Some(3));
        Ok(())
    });
}

#[test]
fn a_path_has_the_criterion_and_the_held_out_likelihood_of_single_fits() {
    for_seeds(|engine, seed| {
        let x = factor_data(120, 12, 2, seed);
        let (psi, rho, folds) = ([1.0, 1.5], [0.5, 0.8], Folds((0..120).map(|t| t / 60).collect()));
        let grid = options(&psi, &rho, Selection::CrossValidation(folds));
        let path = unalce::path(engine, &problem(engine, &x, Storage::Auto)?, &grid)?;
        let scores = path.held_out.as_ref().unwrap();
        for (at, (point, &score)) in path.points.iter().zip(scores).enumerate() {
            let (psi, rho) = (psi[at % 2], rho[at / 2]);
            let single = |x: &Mat<f64>| {
                let fit = unalce::fit(
                    engine,
                    &problem(engine, x, Storage::Auto)?,
                    &options(&[psi], &[rho], Selection::Noise),
                )?;
                Ok(fit.estimate.model)
            };
            let model = single(&x)?;
            let theta =
                model.loadings.squared_norm_l2() / total(&model).diagonal().column_vector().sum();
            let row_sum = to_dense(&model.residual)
                .col_iter()
                .map(|column| column.norm_l1())
                .fold(0.0, f64::max);
            let first = model.rank() as f64 * eigenvalues(&outer(&model.loadings))[0] / theta;
            assert_near(
                point.clone().unwrap()?.mc,
                first.max(row_sum * psi / rho / (1.0 - theta)),
                1e-7,
            );

            let mut sum = 0.0;
            for (train, test) in [(0, 60), (60, 0)] {
                let train = x.subrows(train, 60).to_owned();
                let (fitted, z) =
                    (total(&single(&train)?), x.subrows(test, 60) - (&train - centred(&train)));
                sum += z.row_iter().map(|row| log_density(row, &fitted)).sum::<f64>();
            }
            assert_near(score, sum / 120.0, 1e-7);
        }
        assert!(scores.iter().all(|score| *score <= scores[path.best().unwrap()] + 1e-5));
        Ok(())
    });
}

#[test]
fn mc_takes_its_second_term_where_that_is_larger() {
    for_seeds(|engine, seed| {
        let x = normals(100, 1, seed) * Mat::<f64>::ones(1, 100) * 0.6
            + centred(&factor_data(100, 100, 0, seed));
        let (problem, given) =
            (problem(engine, &x, Storage::Auto)?, options(&[10.0], &[0.2], Selection::Mc));
        let point = unalce::path(engine, &problem, &given)?.points[0].clone().unwrap()?;
        let residual = to_dense(
            &unalce::fit(engine, &problem, &unalce::Options { ensure_pd: false, ..given })?
                .estimate
                .model
                .residual,
        );
        let row_sum = residual.col_iter().map(|column| column.norm_l1()).fold(0.0, f64::max);
        let second = row_sum / (0.02 * (1.0 - point.theta));
        // At rank one the first term is the trace.
        assert!(point.rank == 1 && second > covariance(&x).diagonal().column_vector().sum());
        assert_near(point.mc, second, 1e-7);
        Ok(())
    });
}
