use super::*;
use crate::testing::*;
use crate::Storage;

fn settings(target: Target, constants: &[f64], folds: Option<Folds>) -> Options {
    let constants = constants.to_vec();
    Options {
        rank: Rank::Given(2),
        rule: Rule::Soft,
        target,
        constants,
        folds,
        safe: false,
        ensure_pd: false,
    }
}

/// The soft-thresholded covariance of the residuals `u`.
fn thresholded(u: &Mat<f64>, target: Target, constant: f64) -> Mat<f64> {
    let (n, p) = (u.nrows() as f64, u.ncols());
    let r = u.transpose() * u / (n - 1.0);
    Mat::from_fn(p, p, |i, j| {
        let products = Mat::from_fn(u.nrows(), 1, |t, _| u[(t, i)] * u[(t, j)]);
        let size = match target {
            Target::Adaptive => covariance(&products)[(0, 0)].sqrt() * n / (n - 1.0),
            Target::Correlation => (r[(i, i)] * r[(j, j)]).sqrt(),
            Target::Constant => r.diagonal().column_vector().sum() / p as f64,
        };
        let limit = constant * size * (((p as f64).ln() / n).sqrt() + (p as f64).powf(-0.5));
        r[(i, j)] - if i == j { 0.0 } else { r[(i, j)].clamp(-limit, limit) }
    })
}

fn residuals_of(x: &Mat<f64>) -> Mat<f64> {
    centred(x) - centred(x) * inverse(&covariance(x)) * truncated(&covariance(x), 2)
}

#[test]
fn the_rules_have_their_shapes() {
    let at = |rule: Rule| [0.5, -1.5, 3.0, -5.0].map(|value| rule.apply(value, 1.0));
    assert_eq!(at(Rule::Soft), [0.0, -0.5, 2.0, -4.0]);
    assert_eq!(at(Rule::Hard), [0.0, -1.5, 3.0, -5.0]);
    assert_near(at(Rule::Scad)[2], (2.7 * 3.0 - 3.7) / 1.7, 1e-12);
    assert_eq!(at(Rule::AdaptiveLasso)[3], -4.8);
}

#[test]
fn every_target_matches_the_definition() {
    for_seeds(|engine, seed| {
        let x = factor_data(60, 16, 2, seed);
        for target in [Target::Adaptive, Target::Correlation, Target::Constant] {
            let model =
                fit(engine, &problem(engine, &x, Storage::Auto)?, &settings(target, &[0.4], None))?
                    .estimate
                    .model;
            assert_close(&outer(&model.loadings), &truncated(&covariance(&x), 2), 1e-10);
            assert_close(
                &to_dense(&model.residual),
                &thresholded(&residuals_of(&x), target, 0.4),
                1e-9,
            );
        }
        Ok(())
    });
}

#[test]
fn cross_validation_scores_the_held_out_products() {
    for_seeds(|engine, seed| {
        let x = factor_data(60, 16, 2, seed);
        let u = residuals_of(&x);
        let halves = [u.subrows(0, 30).to_owned(), u.subrows(30, 30).to_owned()];
        let loss = |constant: f64| -> f64 {
            let fold = |k: usize| {
                let mut error = thresholded(&halves[1 - k], Target::Correlation, constant)
                    - halves[k].transpose() * &halves[k] / 30.0;
                error.diagonal_mut().fill(0.0);
                error.squared_norm_l2()
            };
            fold(0) + fold(1)
        };
        let options = settings(
            Target::Correlation,
            &[0.2, 0.6],
            Some(Folds((0..60).map(|t| t / 30).collect())),
        );
        let losses = fit(engine, &problem(engine, &x, Storage::Auto)?, &options)?.losses.unwrap();
        assert_near(losses[0], loss(0.2) / loss(1e9), 1e-9);
        assert_near(losses[1], loss(0.6) / loss(1e9), 1e-9);
        Ok(())
    });
}
