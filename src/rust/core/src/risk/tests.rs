use faer::prelude::*;

use super::*;
use crate::testing::*;

#[test]
fn a_risk_forecast_follows_the_recursion_and_the_latest_volatility() {
    for_seeds(|engine, seed| {
        let mut x = factor_data(400, 20, 1, seed);
        x = centred(&x);
        let mut late = x.get_mut(250.., 0);
        late *= Scale(4.0);
        let (table, half_lives) =
            (Table::Dense(x.as_ref()), HalfLives { volatility: 20.0, correlation: 100.0 });
        // The overall variance is shrunk a little towards that of the other assets.
        let variances: Vec<f64> =
            covariance(&x).diagonal().column_vector().iter().copied().collect();
        let overall = crate::likelihood::shrunk_variances(&variances, &[400.0; 20], true)[0];
        let (z, decay) = (centred(&x), 0.5_f64.powf(0.05));
        let next = |recent: f64, r: &f64| {
            decay * recent + (1.0 - decay) * (r * r).min(12.25 * (0.8 * recent + 0.2 * overall))
        };
        let expected = 0.8 * z.col(0).iter().fold(overall, next) + 0.2 * overall;
        let shocks = Shocks::of(engine, table, &Moments::of_columns(engine, table)?, half_lives)?;
        assert_near(shocks.volatilities[0].powi(2), expected, 1e-10);
        let sum = |rows: std::ops::Range<usize>| shocks.weights[rows].iter().sum::<f64>();
        assert_near(sum(0..100) / sum(100..200), 0.5, 0.1);
        let forecast = forecast(engine, table, &[0, 1, 2], half_lives, Storage::Auto, EXACT)?;
        assert_near(total(&forecast.fit.estimate.model)[(0, 0)], expected, 0.15);
        Ok(())
    });
}

#[test]
fn a_deposit_changes_next_to_nothing_for_the_other_assets() {
    for_seeds(|engine, seed| {
        let x = factor_data(200, 12, 1, seed);
        let with_deposit = faer::concat![[x, Mat::full(200, 1, 0.01)]];
        let of = |x: &Mat<f64>| {
            let half_lives = HalfLives { volatility: 20.0, correlation: 100.0 };
            let all: Vec<usize> = (0..x.ncols()).collect();
            forecast(engine, Table::Dense(x.as_ref()), &all, half_lives, Storage::Auto, EXACT)
        };
        let (alone, joined) = (of(&x)?, of(&with_deposit)?);
        let covariance = total(&joined.fit.estimate.model);
        assert_eq!(joined.cash, [12]);
        // 10% of a variance is 5% of a volatility.
        assert_close(
            &covariance.get(..12, ..12).to_owned(),
            &total(&alone.fit.estimate.model),
            0.1,
        );
        assert_near(joined.calibration.variance, alone.calibration.variance, 0.1);
        assert!(covariance.col(12).norm_l2() < 1e-5 && covariance[(12, 12)] < 1e-10);
        Ok(())
    });
}
