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
        let shocks = Shocks::of(engine, table, half_lives)?;
        assert_near(shocks.volatilities[0].powi(2), expected, 1e-10);
        let sum = |rows: std::ops::Range<usize>| shocks.weights[rows].iter().sum::<f64>();
        assert_near(sum(0..100) / sum(100..200), 0.5, 0.1);
        let forecast = forecast(engine, table, &[0, 1, 2], half_lives, Storage::Auto, EXACT)?;
        assert_near(total(&forecast.fit.estimate.model)[(0, 0)], expected, 0.15);
        Ok(())
    });
}
