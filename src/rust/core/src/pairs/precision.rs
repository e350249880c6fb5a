//! How well rows that may be weighted, autocorrelated, heavy-tailed or incomplete determine a pair.
//!
//! A correlation counts as coming from the lesser of two numbers of rows: those that the pair
//! shares, and those that the variance of its products implies. The second guards against outliers,
//! skewed counts and shared volatility. Ranks would not: in counts the order of the many zeros is
//! decided by the factors, and so is alike in all columns.

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use crate::data::Sample;
use crate::dense::{
    columns_mut, dot, orthonormalize, product, quantile, scale_rows, subtract_product, update,
    update_with, vectorised,
};
use crate::engine::Engine;
use crate::error::{Need, Result};
use crate::tiles::Tile;
use crate::tuned::pairs::LEAST_ROW_SIZE;

/// Derived. A partial correlation `r` given `k` factors has `n - 2 - k` degrees of freedom, and with
/// half of one less, `-(n - 2.5 - k) log(1 - r^2)` is chi-squared to the second order.
const LOST_ROWS: f64 = 2.5;

/// Numerical. Steps towards the principal components of the rescaled rows.
const POWER_STEPS: usize = 3;

/// Numerical. Bartlett's formula sums over this many lags, or a quarter of the rows. At an
/// autocorrelation of 0.9 the rest adds 0.2%.
const LAGS: usize = 30;

/// Conventional. An autocorrelation within this many standard errors of zero is taken as zero.
const NEGLIGIBLE: f64 = 2.0;

pub struct Precision {
    /// The effective number of rows, and how many of them the factors and the test take.
    pub rows: f64,
    lost: f64,
    /// Columns of length one, with zeros for missing values. No rows if there is no data.
    residuals: Mat<f64>,
    /// The root of the reciprocal of the number of independent observations that each row is worth.
    singles: Vec<f64>,
    /// If values are missing, the root of each row's share of the weight where there is a value.
    present: Option<Mat<f64>>,
    /// A row for each lag.
    autocorrelations: Mat<f64>,
}

impl Precision {
    /// For this many independent Gaussian `rows`.
    pub fn gaussian(rows: f64, (p, rank): (usize, usize)) -> Self {
        let (residuals, autocorrelations) = (Mat::zeros(0, p), Mat::zeros(0, p));
        let lost = LOST_ROWS + rank as f64;
        Self { rows, lost, residuals, singles: Vec::new(), present: None, autocorrelations }
    }

    /// For a whitened `sample` with these `loadings` and any missing values filled. Also gives the
    /// factors that bring its rows to a common size, which gains power under heavy tails.
    pub fn of(
        engine: &Engine,
        sample: &Sample<'_>,
        loadings: MatRef<'_, f64>,
    ) -> Result<(Self, Vec<f64>)> {
        let ((n, p), observed) = (sample.shape(), sample.observed());
        let (mut values, mut basis) = (sample.to_matrix(engine)?, loadings.to_owned());
        // A fit can lean towards an extreme row and miss a factor, so the basis is improved on
        // rows of like size. Only then do the residuals show the size of each row's noise.
        let weights: Vec<f64> = row_scales(&values, &observed).iter().map(|s| s * s).collect();
        for _ in 0..POWER_STEPS {
            let scores =
                scale_rows(product(engine, values.as_ref(), basis.as_ref())?.as_ref(), &weights);
            basis = product(engine, values.transpose(), scores.as_ref())?;
            let rank = orthonormalize(engine, basis.as_mut(), 0)?;
            basis.truncate(p, rank);
        }
        let scores = product(engine, values.as_ref(), basis.as_ref())?;
        subtract_product(engine, values.as_mut(), scores.as_ref(), basis.transpose())?;
        observed.for_each_missing(0..n, |t, j| values[(t, j)] = 0.0);
        let scales = row_scales(&values, &observed);
        columns_mut(&mut values).into_par_iter().for_each(|column| {
            update_with(column, &scales, |u, scale| u * scale);
            let scale = dot(column, column).max(f64::MIN_POSITIVE).sqrt().recip();
            update(column, |u| u * scale);
        });

        let mut found = Self::gaussian(sample.observations(), loadings.shape());
        if observed.has_missing() {
            engine.afford_matrix(Need::Data, n, p)?;
            let total = sample.total_weight();
            let mut present = Mat::from_fn(n, p, |t, _| (sample.weight(t) / total).sqrt());
            observed.for_each_missing(0..n, |t, j| present[(t, j)] = 0.0);
            found.present = Some(present);
        }
        if !sample.given().counts {
            found.autocorrelations = autocorrelations(engine, &values, sample)?;
        }
        // Covariates tie residuals together, so these are worth fewer rows than they seem.
        let shares: Vec<f64> = (0..n).map(|t| sample.share_of(t)).collect();
        let seeming = shares.iter().sum::<f64>().powi(2) / sample.given().squared_weight(&shares);
        let single = |t: usize| (seeming / found.rows / sample.given().copies(t)).sqrt();
        let singles = (0..n).map(single).collect();
        Ok((Self { residuals: values, singles, ..found }, scales))
    }

    /// The share of the rows that have both variables, by weight.
    #[inline(always)]
    pub fn share(&self, i: usize, j: usize) -> f64 {
        self.present.as_ref().map_or(1.0, |all| dot(all.col_as_slice(i), all.col_as_slice(j)))
    }

    /// The degrees of freedom of each of these `others` with `j`. `presence` has each variable's
    /// share of the rows, and `others` each pair's.
    pub fn freedom(
        &self,
        j: usize,
        others: impl Iterator<Item = (usize, f64)>,
        presence: &[f64],
    ) -> Vec<f64> {
        let own = self.residuals.col_as_slice(j);
        let own_lags = self.autocorrelations.col_as_slice(j);
        let mut products = vec![0.0; own.len()];
        let single: Vec<f64> = own.iter().zip(&self.singles).map(|(u, each)| u * each).collect();
        let mut found = Vec::new();
        vectorised!({
            for (i, share) in others {
                let other = self.residuals.col_as_slice(i);
                let shared = share * self.rows;
                let seen = share * share / (presence[i] * presence[j]);
                for (x, (a, b)) in products.iter_mut().zip(other.iter().zip(&single)) {
                    *x = a * b;
                }
                // The squared product of two standard normals has mean 1 + 2 r^2.
                let gaussian = seen + 2.0 * dot(own, other).powi(2);
                let lags = dot(self.autocorrelations.col_as_slice(i), own_lags);
                found.push(self.bartlett(shared.min(gaussian / dot(&products, &products)), lags));
            }
        });
        found
    }

    /// Bartlett's formula, where `lags` is the sum of the products of the autocorrelations.
    #[inline(always)]
    fn bartlett(&self, rows: f64, lags: f64) -> f64 {
        (rows - self.lost).max(0.0) / (1.0 + 2.0 * lags.max(0.0))
    }

    /// The shares of a tile's pairs, and upper bounds on their degrees of freedom.
    pub fn tile(&self, engine: &Engine, tile: &Tile) -> Result<[Mat<f64>; 2]> {
        let (mut shares, mut freedom) = (Mat::ones(tile.rows.len(), tile.cols.len()), tile.zeros());
        if let Some(present) = &self.present {
            tile.cross(engine, present.as_ref(), shares.as_mut(), Accum::Replace, 1.0)?;
        }
        tile.cross(engine, self.autocorrelations.as_ref(), freedom.as_mut(), Accum::Replace, 1.0)?;
        for k in 0..freedom.ncols() {
            let bound = |lags, share| self.bartlett(share * self.rows, lags);
            update_with(freedom.col_as_slice_mut(k), shares.col_as_slice(k), bound);
        }
        Ok([shares, freedom])
    }
}

/// The reciprocal of each row's mean absolute value over the median row's. In logarithm it is
/// shrunk by its sampling error, so rows that differ only by chance stay as they are.
fn row_scales(values: &Mat<f64>, sample: &Sample<'_>) -> Vec<f64> {
    let ((n, p), given) = (values.shape(), sample.given());
    let (mut sizes, mut counts) = (vec![0.0; n], vec![p as f64; n]);
    for j in 0..p {
        update_with(&mut sizes, values.col_as_slice(j), |sum, u| sum + u.abs());
    }
    sample.for_each_missing(0..n, |t, j| {
        sizes[t] -= values[(t, j)].abs();
        counts[t] = f64::max(counts[t] - 1.0, 1.0);
    });
    for (t, size) in sizes.iter_mut().enumerate() {
        *size /= counts[t] * sample.share_of(t).sqrt().max(f64::MIN_POSITIVE);
    }
    let weights = |t: usize| given.copies(t) * f64::from(sample.weight(t) > 0.0);
    let typical = quantile((0..n).map(|t| (sizes[t], weights(t))), 0.5);
    let least = LEAST_ROW_SIZE.get();
    let logs: Vec<f64> = sizes
        .iter()
        .map(|size| if typical > 0.0 { (size / typical).max(least).ln() } else { 0.0 })
        .collect();
    // The squared coefficient of variation of an absolute normal variable, over their number.
    let error = |t: usize| (std::f64::consts::FRAC_PI_2 - 1.0) / counts[t];
    let sum =
        |term: &dyn Fn(usize) -> f64| (0..n).map(|t| weights(t) * term(t) / error(t)).sum::<f64>();
    let spread = (sum(&|t| logs[t] * logs[t] - error(t)) / sum(&|_| 1.0)).max(0.0);
    (0..n).map(|t| (-logs[t] * spread / (spread + error(t))).exp()).collect()
}

/// Those of columns of length one, with a row for each lag.
fn autocorrelations(engine: &Engine, values: &Mat<f64>, sample: &Sample<'_>) -> Result<Mat<f64>> {
    let (n, p) = values.shape();
    let mut table = Mat::zeros(LAGS.min(n / 4), p);
    let spurious: Vec<f64> =
        (0..=table.nrows()).map(|lag| sample.spurious_autocorrelation(lag)).collect();
    let least = NEGLIGIBLE / (sample.dimensions() as f64 + 1.0).sqrt();
    columns_mut(&mut table).into_par_iter().enumerate().try_for_each(|(j, out)| {
        let series = values.col_as_slice(j);
        for (out, lag) in out.iter_mut().zip(1..) {
            let found = vectorised!(dot(&series[lag..], &series[..n - lag])) - spurious[lag];
            *out = if found.abs() > least { found } else { 0.0 };
        }
        engine.check()
    })?;
    Ok(table)
}
