use faer::prelude::*;

use super::splitting::Splitting;
use super::*;
use crate::testing::*;

fn objective(c: &Mat<f64>, l: &Mat<f64>, s: &Sparse, Penalty { psi, rho }: Penalty) -> f64 {
    let absolute: f64 = s.radii().iter().sum();
    0.5 * (c - l - to_dense(s)).squared_norm_l2()
        + psi * l.diagonal().column_vector().sum()
        + rho * absolute
}

#[test]
fn solutions_meet_the_optimality_conditions() {
    for_seeds(|engine, seed| {
        let c = covariance(&factor_data(100, 90, 3, seed));
        let operator = Covariance::borrowed(c.as_ref(), 1.0);
        let mut solver = Solver::new(engine, &operator, EXACT)?;
        for (psi, rho) in [(8.0, 0.5), (2.0, 0.15), (4.0, 0.15), (1.0, 0.8)] {
            let solution = solver.solve(Penalty { psi, rho })?;
            let b = solution.low_rank.loadings(0.0);
            let gradient = &c - outer(&b) - to_dense(&solution.sparse);
            assert!(solution.converged && solution.gap < 1e-7);
            assert!(gradient.norm_max() <= rho + 1e-9);
            assert!(
                solution.sparse.sum(|i, j, s| if i == j {
                    0.0
                } else {
                    (gradient[(i, j)] - rho.copysign(s)).abs()
                }) < 1e-7
            );
            assert!(eigenvalues(&gradient)[0] <= psi * (1.0 + 1e-7));
            assert_close(&(&gradient * &b), &(&b * psi), 1e-7);
            assert_near(
                solution.objective,
                objective(&c, &outer(&b), &solution.sparse, solution.penalty),
                1e-9,
            );
        }
        Ok(())
    });
}

#[test]
fn the_gap_of_a_run_cut_short_bounds_its_error() {
    for_seeds(|engine, seed| {
        let c = covariance(&factor_data(100, 60, 3, seed));
        let (operator, penalty) =
            (Covariance::borrowed(c.as_ref(), 1.0), Penalty { psi: 3.0, rho: 0.15 });
        let solve = |stopping| Solver::new(engine, &operator, stopping)?.solve(penalty);
        let (short, best) = (solve(Stopping { max_iter: 3, ..EXACT })?, solve(EXACT)?);
        assert!(!short.converged && short.gap < 0.5);
        assert!(short.gap >= 1.0 - best.objective / short.objective);
        Ok(())
    });
}

#[test]
fn splitting_reaches_the_solution_of_the_descent() {
    for_seeds(|engine, seed| {
        let c = covariance(&factor_data(100, 20, 2, seed));
        let (operator, penalty) =
            (Covariance::borrowed(c.as_ref(), 1.0), Penalty { psi: 0.1, rho: 0.02 });
        let mut found = Eigenpairs::none(20);
        Splitting::new(engine, &operator, penalty)?
            .unwrap()
            .run(engine, &mut found, 1e-10, 3000)?;
        let expected = Solver::new(engine, &operator, EXACT)?.solve(penalty)?.low_rank;
        assert_close(&outer(&found.loadings(0.0)), &outer(&expected.loadings(0.0)), 1e-6);
        Ok(())
    });
}

#[test]
fn a_working_set_covers_only_while_nothing_outside_is_large() {
    for_seeds(|engine, seed| {
        let (c, anchor) = (covariance(&normals(200, 30, seed)), normals(30, 2, seed) * 0.1);
        let operator = Covariance::borrowed(c.as_ref(), 1.0);
        let mut set = WorkingSet::diagonal(&operator);
        set.scan(engine, &operator, anchor.clone(), 0.1, WorkingSet::room(1e9))?;
        let (inside, mut verdicts) = (to_dense(set.entries()), Vec::new());
        for step in [1e-4, 0.01, 0.05, 0.1, 0.2] {
            let moved = &anchor + normals(30, 2, seed + 9) * step;
            let left = &c - outer(&moved);
            let outside =
                Mat::from_fn(30, 30, |i, j| if inside[(i, j)] == 0.0 { left[(i, j)] } else { 0.0 });
            verdicts.push(set.covers(engine, moved.as_ref(), 0.1)?);
            assert!(!verdicts[verdicts.len() - 1] || outside.norm_max() <= 0.1);
        }
        assert!(verdicts[0] && !verdicts[4]);
        Ok(())
    });
}
