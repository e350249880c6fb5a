//! The largest eigenvalue of a covariance of pure noise, without simulating it.
//!
//! Take independent entries with variance `w_t v_i` in row `t` and column `i`, and
//! remove the diagonal of their covariance. Its spectrum has a deterministic limit
//! (Paul and Silverstein 2009), which with `m` degrees of freedom solves
//!
//! ```text
//! b = 1/m sum_i v_i / (z - v_i e),    e = b mean_t(w_t^2 / (1 - w_t b))
//! ```
//!
//! The upper edge is the smallest `z` over `0 < b < 1 / max(w)`. For constant `v`
//! and `w` it is the Marchenko-Pastur edge less the diagonal, `v (p/m + 2 sqrt(p/m))`.

use crate::dense::largest;

/// `rows` holds `w`, with mean one, and `variances` holds `v`.
pub fn upper_edge(variances: &[f64], rows: &[f64], freedom: f64) -> f64 {
    let most = largest(rows).recip();
    minimum(|share| {
        let b = share * most;
        let e = b * rows.iter().map(|w| w * w / (1.0 - w * b)).sum::<f64>() / rows.len() as f64;
        location(variances, e, b * freedom)
    })
}

/// The `z` beyond every pole at which `sum_i v_i / (z - v_i e) = target`.
fn location(variances: &[f64], e: f64, target: f64) -> f64 {
    // The largest term alone reaches the target here. Newton's method on the
    // reciprocal of the sum, which is concave, then climbs without overshooting.
    let mut z = largest(variances) * (e + target.recip());
    for _ in 0..100 {
        let (sum, slope) = variances.iter().fold((0.0, 0.0), |(sum, slope), v| {
            let inverse = (z - v * e).recip();
            (sum + v * inverse, slope + v * inverse * inverse)
        });
        let step = (sum / target - 1.0) * sum / slope;
        z += step;
        if step <= 1e-9 * z {
            break;
        }
    }
    z
}

/// The least value of a unimodal function on `(0, 1)`, by golden section.
fn minimum(function: impl Fn(f64) -> f64) -> f64 {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let (mut near, mut far) = (0.0, 1.0);
    let (mut best_at, mut best) = (1.0 - GOLDEN, function(1.0 - GOLDEN));
    while f64::abs(far - near) > 1e-5 * best_at.min(1.0 - best_at) {
        let at = best_at + (1.0 - GOLDEN) * (far - best_at);
        let value = function(at);
        if value < best {
            (near, best_at, best) = (best_at, at, value);
        } else {
            (near, far) = (at, near);
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_variances_give_the_marchenko_pastur_edge() {
        for (p, m) in [(10, 1e6), (100, 250.0), (5000, 20.0)] {
            let ratio = f64::from(p) / m;
            let edge = upper_edge(&vec![3.0; p as usize], &[1.0], m);
            assert!((edge / (3.0 * (ratio + 2.0 * ratio.sqrt())) - 1.0).abs() < 1e-9);
        }
    }

    #[test]
    fn one_huge_row_sets_the_edge() {
        let mut rows = vec![0.8; 500];
        rows[0] = 100.8;
        let spike = 100.8 * 1000.0 / 499.0;
        let edge = upper_edge(&[1.0; 1000], &rows, 499.0);
        assert!(edge > spike && edge < 1.1 * spike);
    }
}
