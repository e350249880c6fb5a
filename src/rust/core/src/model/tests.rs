use super::*;
use crate::error::Error;
use crate::testing::*;

#[test]
fn solves_determinants_and_draws_are_those_of_the_dense_matrix() {
    for_seeds(|engine, seed| {
        // Above 600 variables a solve takes conjugate gradients.
        let p = if seed == 1 { 620 } else { 30 };
        let (model, rhs) = (random_model(p, 3, seed), normals(p, 2, seed + 9));
        let dense = total(&model);
        assert_close(&(&dense * model.solve(engine, rhs.as_ref())?), &rhs, 1e-10);
        assert_near(
            model.log_determinant(engine)?,
            eigenvalues(&dense).iter().map(|v| v.ln()).sum(),
            1e-9,
        );
        assert_close(
            &outer(&model.colour(engine, Mat::identity(p + 3, p + 3).as_ref())?),
            &dense,
            1e-12,
        );
        Ok(())
    });
}

#[test]
fn a_singular_residual_is_refused() {
    for_seeds(|engine, seed| {
        for draw in 0..10 {
            let residual = to_sparse(&covariance(&normals(20, 20, 10 * seed + draw)));
            let model = Model { loadings: Mat::zeros(20, 0), residual };
            assert_eq!(model.log_determinant(engine), Err(Error::NotDefinite));
        }
        Ok(())
    });
}

#[test]
fn shares_follow_their_formulas() {
    for_seeds(|engine, seed| {
        let model = random_model(200, 2, seed);
        let trace = |matrix: &Mat<f64>| matrix.diagonal().column_vector().sum();
        let (l, s, shares) =
            (outer(&model.loadings), to_dense(&model.residual), model.shares(engine)?);
        let [common, own] = [&l, &s].map(|matrix| matrix.norm_l1() - trace(matrix));
        assert_near(shares.latent_variance, trace(&l) / trace(&(&l + &s)), 1e-12);
        assert_near(shares.residual_covariance, own / (own + common), 1e-12);
        assert_near(shares.nonzero, 0.01, 1e-12);
        Ok(())
    });
}

#[test]
fn a_repair_is_just_enough_and_stays_where_the_fault_is() {
    for_seeds(|engine, seed| {
        let (at, strong) =
            (10 * seed as usize, |i: usize, j: usize, at| (at..at + 2).contains(&i.min(j)));
        let entry = |i: usize, j: usize| {
            [1.0, if strong(i, j, at) { 0.9 } else { 0.2 }, 0.0][i.abs_diff(j).min(2)]
        };
        let before = Mat::from_fn(60, 60, entry);
        let mut residual = to_sparse(&before);
        let done = repair(engine, &mut residual, &[1.0; 60])?;
        let after = to_dense(&residual);
        assert!((0.04..0.2).contains(&eigenvalues(&after)[59]) && done.shrunk <= 5);
        assert_near(done.kept, (after.norm_l1() - 60.0) / (before.norm_l1() - 60.0), 1e-12);
        Ok(())
    });
}

#[test]
fn bounded_weights_meet_the_optimality_conditions() {
    for_seeds(|engine, seed| {
        let model = random_model(40, 3, seed);
        for (lower, upper) in [(0.015, 1.0), (0.0, 0.03), (-0.01, 0.05)] {
            let weights = model.min_variance(engine, &[lower; 40], &[upper; 40])?;
            let marginal = total(&model) * ColRef::from_slice(&weights);
            // No weight that can fall has a larger marginal variance than one that can rise.
            let can = |bound: f64| {
                (0..40).filter(|&j| weights[j] != bound).map(|j| marginal[j]).collect::<Vec<_>>()
            };
            assert!(can(lower)
                .iter()
                .all(|high| can(upper).iter().all(|low| *high <= low + 1e-10)));
            assert!(weights.iter().all(|weight| (lower..=upper).contains(weight)));
            assert_near(weights.iter().sum(), 1.0, 1e-10);
        }
        Ok(())
    });
}

#[test]
fn a_repair_ends_however_far_the_covariances_exceed_the_variances() {
    for_seeds(|engine, seed| {
        let mut residual = to_sparse(&(covariance(&normals(3, 12, seed)) * 1e30));
        (0..12).for_each(|j| residual.set_diagonal(j, 1.0));
        repair(engine, &mut residual, &[1.0; 12])?;
        assert!(eigenvalues(&to_dense(&residual))[11] > 0.009);
        Ok(())
    });
}
