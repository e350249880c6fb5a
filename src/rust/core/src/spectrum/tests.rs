use super::lanczos::{largest_eigenvalue, search_above, Verdict};
use super::*;
use crate::covariance::Covariance;
use crate::testing::*;

#[test]
fn the_block_follows_the_algebraically_largest_eigenpairs() {
    for_seeds(|engine, seed| {
        let (c, residual) =
            (covariance(&factor_data(200, 120, 3, seed)), random_model(120, 0, seed).residual);
        let c = &c - outer(&normals(120, 1, seed + 9)) * 9.0;
        let operator = Covariance::borrowed(c.as_ref(), 1.0);
        assert_close(
            &outer(&leading(engine, &operator, 3)?.loadings(0.0)),
            &truncated(&c, 3),
            1e-10,
        );
        let mut subspace = Subspace::new(engine, &operator, Mat::zeros(120, 0).as_ref(), 6)?;
        for _ in 0..25 {
            subspace.improve(engine, &operator, Some(&residual))?;
        }
        assert_near(subspace.pairs().values[2], eigenvalues(&(&c - to_dense(&residual)))[2], 1e-10);
        Ok(())
    });
}

#[test]
fn lanczos_tells_on_which_side_of_a_level_the_top_lies() {
    for_seeds(|engine, seed| {
        let c = covariance(&normals(200, 150, seed));
        let (operator, values) = (Covariance::borrowed(c.as_ref(), 1.0), eigenvalues(&c));
        let known = leading(engine, &operator, 2)?.vectors;
        let search = |level| search_above(engine, &operator, known.as_ref(), level);
        assert!(matches!(search(1.002 * values[2])?, Verdict::Below));
        assert!(matches!(search(0.998 * values[2])?, Verdict::Above(_)));
        assert_near(largest_eigenvalue(engine, &to_sparse(&c), 1e-6)?, values[0], 1e-8);
        Ok(())
    });
}

#[test]
fn an_outline_has_the_power_sums_of_what_follows() {
    for_seeds(|engine, seed| {
        let (p, tolerance) = if seed == 1 { (820, 0.05) } else { (50, 1e-10) };
        let c = covariance(&factor_data(900, p, 2, seed));
        let summary = SpectrumSummary::of(engine, &Covariance::borrowed(c.as_ref(), 1.0), p)?;
        let (PowerSums(sums), values) = (summary.remainders()[2], eigenvalues(&c));
        for (power, sum) in (0..).zip(sums) {
            assert_near(sum, values[2..].iter().map(|value| value.powi(power)).sum(), tolerance);
        }
        Ok(())
    });
}
