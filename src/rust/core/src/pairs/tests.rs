use faer::prelude::*;

use super::*;
use crate::testing::*;
use crate::unalce::{self, Selection};
use crate::{Storage, Table, Weighting};

fn test_of(engine: &Engine, x: &Mat<f64>, rank: usize) -> Result<(PairTest, Model)> {
    let given = options(&[], &[], Selection::Rank(rank));
    let model = unalce::fit(engine, &problem(engine, x, Storage::Auto)?, &given)?.estimate.model;
    let input = Input::Data(Table::Dense(x.as_ref()), Weighting::default());
    Ok((PairTest::of(engine, input, &model)?, model))
}

fn is_real(pair: &Pair) -> bool {
    pair.row / 2 == pair.column / 2
}

#[test]
fn the_other_pairs_are_no_wider_than_standard_normal_though_the_variables_are_few() {
    for_seeds(|engine, seed| {
        let x = factor_data(20_000, 24, 2, seed);
        let (from_rows, model) = test_of(engine, &x, 2)?;
        let matrix = covariance(&x);
        let from_matrix =
            PairTest::of(engine, Input::Covariance(matrix.as_ref(), Some(2e4)), &model)?;
        for test in [from_rows, from_matrix] {
            let (real, others): (Vec<Pair>, Vec<Pair>) =
                test.tested.iter().partition(|p| is_real(p));
            real.iter().for_each(|pair| assert_near(pair.correlation, 0.6, 0.08));
            // Bringing rows of few variables to a common size lowers a correlation a little.
            assert_near(real.iter().map(|pair| pair.correlation).sum::<f64>() / 12.0, 0.6, 0.04);
            let squares: f64 = others.iter().map(|pair| pair.statistic.powi(2)).sum();
            assert!((0.65..1.2).contains(&(squares / others.len() as f64)));
        }
        Ok(())
    });
}

#[test]
fn a_scan_finds_what_testing_every_pair_would() {
    for_seeds(|engine, seed| {
        let mut x = factor_data(60, 760, 2, seed);
        (0..40).for_each(|k| x[(k, 7 * k)] = f64::NAN);
        x.get_mut(..25, 300..320).fill(f64::NAN);
        let (test, model) = test_of(engine, &x, 2)?;
        let every = test.test(
            engine,
            &test.evidence.measure(engine, with_pairs_among(&model.residual, &[true; 760]))?,
        )?;
        for fdr in [0.05, 0.5, 1.0] {
            let key = |pair: &Pair| (pair.row, pair.column, pair.q_value);
            let expected: Vec<_> = every.iter().filter(|p| p.q_value <= fdr).map(key).collect();
            assert!(expected.len() > 100);
            assert_eq!(
                test.significant(engine, fdr)?.iter().map(key).collect::<Vec<_>>(),
                expected
            );
        }
        for pair in test.nonzeros(&model.residual) {
            let exact = every[pair.column * (pair.column - 1) / 2 + pair.row];
            assert!(pair.p_value == exact.p_value && pair.q_value >= exact.q_value);
        }
        Ok(())
    });
}

#[test]
fn the_normal_tail_and_its_inverse_have_their_known_values() {
    assert_near(p_value(1.959_963_984_540_054), 0.05, 1e-12);
    assert_near(statistic_at(1e-9), 6.109_410_2, 1e-7);
    assert_eq!(least_discovery(&[-3.0, 2.4, 0.5, 2.0], 4.0, 0.05), 2.4);
}
