use super::*;
use crate::covariance::pooled::Scatter;
use crate::noise::Dependence;
use crate::testing::*;
use crate::tiles::Room;
use crate::{checks, Compressed, Input, Problem, Storage, Table, Weighting};

/// The covariance of a problem in the units of its data.
fn matrix_of(
    engine: &Engine,
    x: Table<'_>,
    weighting: Weighting<'_>,
    storage: Storage,
) -> Result<Mat<f64>> {
    let problem = Problem::new(engine, Input::Data(x, weighting), true, storage)?;
    let identity = Mat::identity(x.ncols(), x.ncols());
    problem.covariance.weighted(engine, &problem.units)?.times(engine, identity.as_ref())
}

/// R's `cov.wt()` on the rows where both columns are present.
fn weighted_entry(x: &Mat<f64>, weights: &[f64], i: usize, j: usize) -> f64 {
    let rows = || (0..x.nrows()).filter(|&t| !(x[(t, i)] + x[(t, j)]).is_nan());
    let mean = |f: &dyn Fn(usize) -> f64| {
        rows().map(|t| weights[t] * f(t)).sum::<f64>() / rows().map(|t| weights[t]).sum::<f64>()
    };
    let biased = mean(&|t| x[(t, i)] * x[(t, j)]) - mean(&|t| x[(t, i)]) * mean(&|t| x[(t, j)]);
    biased / (1.0 - mean(&|t| weights[t]) / rows().map(|t| weights[t]).sum::<f64>())
}

#[test]
fn every_storage_gives_the_weighted_covariance_of_dense_and_sparse_data() {
    for_seeds(|engine, seed| {
        let full = normals(30, 200, seed);
        let x = Mat::from_fn(30, 200, |t, j| {
            if j == 0 || t == j % 30 || full[(t, j)] > 0.8 {
                2.0 + full[(t, j)]
            } else {
                0.0
            }
        });
        let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
        for column in x.col_iter() {
            for (t, &value) in (0..).zip(column.iter()).filter(|(_, &value)| value != 0.0) {
                rows.push(t);
                values.push(value);
            }
            starts.push(rows.len() as i32);
        }
        let weights: Vec<f64> = (1..=30).map(f64::from).collect();
        let expected = Mat::from_fn(200, 200, |i, j| weighted_entry(&x, &weights, i, j));
        for table in [
            Table::Dense(x.as_ref()),
            Table::Sparse(Compressed::new(30, &starts, &rows, &values).unwrap()),
        ] {
            for storage in [Storage::Dense, Storage::Implicit] {
                let weighting = Weighting::by(&weights);
                assert_close(&matrix_of(engine, table, weighting, storage)?, &expected, 1e-12);
                let plain =
                    Problem::new(engine, Input::Data(table, Weighting::default()), false, storage)?;
                let c = covariance(&x) / plain.threshold_unit;
                assert_near(plain.covariance.squared_norm(engine)?, c.squared_norm_l2(), 1e-12);
                assert_near(
                    plain.covariance.inner(engine, &to_sparse(&c))?,
                    c.squared_norm_l2(),
                    1e-12,
                );
                assert_close(
                    &outer(&plain.covariance.components(engine, 2)?.loadings(0.0)),
                    &truncated(&c, 2),
                    1e-9,
                );
            }
        }
        Ok(())
    });
}

#[test]
fn gaps_give_pairwise_covariances() {
    for_seeds(|engine, seed| {
        let (whole, chance) = (factor_data(40, 8, 1, seed), normals(40, 8, seed + 9));
        let x =
            Mat::from_fn(40, 8, |t, j| if chance[(t, j)] > 0.8 { f64::NAN } else { whole[(t, j)] });
        let uneven: Vec<f64> = (1..=40).map(f64::from).collect();
        for weights in [None, Some(uneven.as_slice())] {
            let found = matrix_of(
                engine,
                Table::Dense(x.as_ref()),
                Weighting { weights, ..Weighting::default() },
                Storage::Auto,
            )?;
            assert_close(
                &found,
                &Mat::from_fn(8, 8, |i, j| weighted_entry(&x, weights.unwrap_or(&[1.0; 40]), i, j)),
                1e-12,
            );
        }
        Ok(())
    });
}

#[test]
fn a_screen_keeps_exactly_the_large_entries() {
    for_seeds(|engine, seed| {
        let (x, loadings) = (normals(30, 400, seed), normals(400, 2, seed + 9) * 0.3);
        let (problem, c) = (problem(engine, &x, Storage::Implicit)?, covariance(&x));
        let left = &c - outer(&loadings);
        let above = |cutoff: f64| {
            Mat::from_fn(400, 400, |i, j| {
                if i == j || left[(i, j)].abs() > cutoff {
                    c[(i, j)]
                } else {
                    0.0
                }
            })
        };
        let scan = |room| problem.covariance.large_entries(engine, loadings.as_ref(), 0.5, room);
        let screened = scan(Room::Bytes { all: 1e9, each: 8.0 })?;
        assert!(screened.error > 0.0);
        assert_close(&to_dense(&screened.entries), &above(0.5), 1e-12);
        assert!(scan(Room::Bytes { all: 100.0, each: 8.0 }).is_err());
        let LargeEntries { entries: largest, cutoff, .. } = scan(Room::Entries(100))?;
        assert_close(&to_dense(&largest), &above(cutoff), 1e-12);
        assert!(largest.pairs() <= 100 && to_sparse(&above(cutoff / 1.1)).pairs() > 100);
        Ok(())
    });
}

#[test]
fn wild_cells_and_rows_leave_a_robust_covariance_alone() {
    for_seeds(|engine, seed| {
        let clean = factor_data(400, 20, 1, seed);
        let spoilt = |t: usize, j: usize| {
            if t == 0 {
                30.0 * clean[(t, j)] - 87.0
            } else {
                clean[(t, j)] + 50.0 * f64::from(t == j)
            }
        };
        let (x, robust) =
            (Mat::from_fn(400, 20, spoilt), Weighting { robust: true, ..Weighting::default() });
        assert_close(
            &matrix_of(engine, Table::Dense(x.as_ref()), robust, Storage::Auto)?,
            &covariance(&clean),
            0.1,
        );
        Ok(())
    });
}

#[test]
fn the_dependence_of_residuals_is_measured() {
    for_seeds(|engine, seed| {
        let mut x = normals(2000, 40, seed);
        let none = Mat::zeros(40, 0);
        let measure = |x: &Mat<f64>| {
            Dependence::of(engine, &problem(engine, x, Storage::Auto)?, none.as_ref())
        };
        assert_eq!(measure(&x)?.autocorrelation(), 0.0);
        (1..2000).for_each(|t| (0..40).for_each(|j| x[(t, j)] += 0.6 * x[(t - 1, j)]));
        assert_near(measure(&x)?.autocorrelation(), 0.6, 0.03);
        assert_near(measure(&x)?.inflation(0), f64::sqrt(1.36 / 0.64), 0.1);
        Ok(())
    });
}

#[test]
fn merged_moments_are_those_of_all_rows() {
    for_seeds(|engine, seed| {
        let x = factor_data(50, 6, 1, seed) + Mat::full(50, 6, 1e6);
        let mut merged = Scatter::of(engine, Table::Dense(x.subrows(0, 7)))?;
        for rows in [7..8, 8..50] {
            let part = Scatter::of(engine, Table::Dense(x.get(rows, ..)))?;
            let parts = [&merged, &part].map(|s| (s.count, &s.center[..], s.products.as_ref()));
            merged = Scatter::merged(engine, parts)?;
        }
        assert_close(&(merged.products / 49.0), &covariance(&x), 1e-9);
        Ok(())
    });
}

#[test]
fn a_survey_finds_copies_runs_and_codes() {
    for_seeds(|engine, seed| {
        let values = [1.0, 2.0, 2.0, 2.0, f64::NAN, -99.0, 3.0, -99.0];
        let x = Mat::from_fn(8, 2, |t, _| values[t] * seed as f64);
        let found = checks::columns(engine, Table::Dense(x.as_ref()))?[1];
        assert_eq!(
            (found.copy_of, found.run.row, found.run.length, found.extreme.count),
            (Some(0), 1, 3, 2)
        );
        assert_eq!(found.extreme.rest, [seed as f64, 3.0 * seed as f64]);
        assert_near(found.moments.variance, weighted_entry(&x, &[1.0; 8], 0, 0), 1e-12);
        let mut c = covariance(&normals(50, 40, seed));
        c[(3, 35)] += 0.1;
        assert_eq!(checks::flaw(engine, c.as_ref())?, Some((checks::Flaw::Asymmetric, 3, 35)));
        Ok(())
    });
}

#[test]
fn components_are_accurate_in_the_units_of_a_slight_variable() {
    for_seeds(|engine, seed| {
        let first_row = |unit: f64| {
            let mut x = factor_data(80, 60, 3, seed);
            x.col_mut(0).iter_mut().for_each(|value| *value *= unit);
            let pairs = Covariance::dense(covariance(&x), 1.0).components(engine, 3)?;
            Ok(outer(&pairs.loadings(0.0)).get(..1, 1..) / unit)
        };
        assert_close(&first_row(1e-30)?, &first_row(1e-4)?, 1e-6);
        Ok(())
    });
}

#[test]
fn a_pruned_scan_finds_what_a_full_one_does() {
    for_seeds(|engine, seed| {
        let (base, spread) = (factor_data(30, 700, 2, seed), normals(700, 1, seed + 1));
        let x = Mat::from_fn(30, 700, |t, j| base[(t, j)] * spread[(j, 0)].exp());
        let [implicit, dense] =
            [Storage::Implicit, Storage::Dense].map(|how| problem(engine, &x, how));
        let (implicit, dense) = (implicit?.covariance, dense?.covariance);
        let best = dense.components(engine, 2)?.loadings(0.0);
        // Any loadings will do. The lowest cutoff is beyond single precision.
        for (loadings, cutoff) in
            [(&best, 0.3), (&best, 1e-3), (&(&best * 0.5), 1.0), (&spread, 2.0)]
        {
            let left = dense.to_dense(engine)? - outer(loadings);
            let bounds = implicit.entry_bounds(engine, loadings.as_ref())?;
            let room = Room::Entries(usize::MAX);
            let found = implicit.large_entries(engine, loadings.as_ref(), cutoff, room)?;
            assert!(found.entries.is_well_formed() && found.entries.pairs() > 0);
            for (i, j) in (0..700).flat_map(|j| (0..j).map(move |i| (i, j))) {
                let (size, kept) = (left[(i, j)].abs(), found.entries.get(i, j));
                assert!(size <= bounds[i] * bounds[j]);
                assert!(kept != 0.0 || size <= cutoff + found.error + 1e-12);
                assert!(kept == 0.0 || (kept - dense.entry(i, j)).abs() < 1e-9);
            }
        }
        assert!(implicit.cutoff_for(engine, best.as_ref(), 0.5)? < 0.3);
        Ok(())
    });
}
