//! Residuals of rows of data, which may be weighted, autocorrelated, heavy-tailed or incomplete.
//!
//! A correlation counts as coming from the least of two numbers of rows: those that the pair
//! shares, allowing for their weights, and those that the variance of its products implies. The
//! second guards against outliers, skewed counts and shared volatility. Ranks would not: in counts
//! the order of the many zeros is decided by the factors, and so is alike in all columns.

use faer::prelude::*;
use faer::Accum;
use rayon::prelude::*;

use super::missing::{power_step, regress, MissingCells};
use super::residuals::{beyond_rounding, Regression, LOST_ROWS};
use crate::data::Sample;
use crate::dense::{
    chunks, column_mut, columns_mut, dot, multiply, orthonormalize, par_multiply, product,
    quantile, scale_rows, vectorised,
};
use crate::engine::Engine;
use crate::error::Result;
use crate::sparse::Sparse;
use crate::tiles::Tile;
use crate::tuned::pairs::{KURTOSIS_ALLOWANCE, LEAST_ROW_SIZE};

/// Numerical. Steps towards the principal components of the rescaled rows.
const POWER_STEPS: usize = 3;

/// Numerical. Bartlett's formula sums over this many lags, or a quarter of the rows. At an
/// autocorrelation of 0.9 the rest adds 0.2%.
const LAGS: usize = 30;

/// Conventional. An autocorrelation within this many standard errors of zero is taken as zero.
const NEGLIGIBLE: f64 = 2.0;

pub struct SampleResiduals {
    /// Columns of length one, times the roots of the weights. Zero where a value is missing.
    values: Mat<f64>,
    incomplete: Vec<bool>,
    /// For each row: its weight, and the reciprocal of the number of observations that it stands for.
    weights: [Vec<f64>; 2],
    /// The effective number of rows, and how many of them the regression and the test take.
    rows: f64,
    lost: f64,
    /// What the kurtosis of a pair may exceed the Gaussian one by, times the root of its rows.
    allowance: f64,
    /// A row for each lag.
    autocorrelations: Mat<f64>,
}

impl SampleResiduals {
    pub fn new(
        engine: &Engine,
        sample: &Sample<'_>,
        mut basis: Mat<f64>,
    ) -> Result<(Self, Regression)> {
        let (n, p) = sample.shape();
        let weights: Vec<f64> = (0..n).map(|t| sample.weight(t)).collect();
        let MissingCells { by_row, by_column } = MissingCells::of(sample);
        let mut values = sample.to_matrix(engine)?;
        // A fit can lean towards an extreme row and miss a factor, so the basis is improved on
        // rows of like size. Only then do the residuals show the size of each row's noise.
        let (no_scores, no_basis) = (Mat::zeros(n, 0), Mat::zeros(p, 0));
        let scales = rescale_rows(engine, &mut values, &no_scores, &no_basis, &by_column, sample)?;
        let intercept = Mat::from_fn(n, 1, |t, _| weights[t].sqrt() * scales[t]);
        for _ in 0..POWER_STEPS {
            basis = power_step(engine, &values, &basis, &by_row)?;
        }
        let (rank, scores) =
            (basis.ncols(), regress(engine, values.as_ref(), basis.as_ref(), &by_row)?);
        let scales = rescale_rows(engine, &mut values, &scores, &basis, &by_column, sample)?;

        let mut design = scale_rows(faer::concat![[intercept, scores]].as_ref(), &scales);
        let width = orthonormalize(engine, design.as_mut(), 0)?;
        design.truncate(n, width);
        let slopes = regress(engine, values.transpose(), design.as_ref(), &by_column)?;
        let totals: Vec<f64> = values.col_iter().map(|z| z.squared_norm_l2()).collect();
        par_multiply(
            engine,
            values.as_mut(),
            Accum::Add,
            design.as_ref(),
            slopes.transpose(),
            -1.0,
        )?;

        let rows = sample.observations();
        let normalise = |(j, column): (usize, &mut [f64])| {
            by_column[j].iter().for_each(|&t| column[t as usize] = 0.0);
            let squares = beyond_rounding(dot(column, column), totals[j]);
            let scale = if squares > 0.0 { squares.sqrt().recip() } else { 0.0 };
            column.iter_mut().for_each(|u| *u *= scale);
            let absent: f64 = by_column[j].iter().map(|&t| weights[t as usize]).sum();
            squares / (rows - absent).max(1.0)
        };
        let variances =
            columns_mut(&mut values).into_par_iter().enumerate().map(normalise).collect();
        let common = slopes.get(.., 1..) / rows.sqrt();
        let image = &common * product(engine, common.transpose(), basis.as_ref())?;
        let observed = |t: usize| (p - by_row[t].len()) as f64;
        let sum = |power: i32| (0..n).map(|t| weights[t] * observed(t).powi(power)).sum::<f64>();
        let excess_leverage = p as f64 * sum(1) / sum(2) - 1.0;
        let residuals = Self {
            autocorrelations: match sample.given().counts {
                true => Mat::zeros(0, p),
                false => autocorrelations(engine, &values)?,
            },
            incomplete: by_column.iter().map(|missing| !missing.is_empty()).collect(),
            lost: LOST_ROWS + rank as f64,
            values,
            // The squared product of two standard normals has variance eight.
            allowance: KURTOSIS_ALLOWANCE.get() * 8_f64.sqrt(),
            weights: [weights, (0..n).map(|t| sample.given().copies(t).recip()).collect()],
            rows,
        };
        Ok((residuals, Regression { basis, image, variances, excess_leverage }))
    }

    pub fn dim(&self) -> usize {
        self.values.ncols()
    }

    /// Writes the correlations on `pattern`, and returns their degrees of freedom.
    pub fn measure(&self, engine: &Engine, pattern: &mut Sparse) -> Result<Vec<f64>> {
        let in_column = |j: usize| {
            let pairs = pattern.column(j).map(|(i, _)| engine.check().map(|()| self.pair(i, j)));
            pairs.collect::<Result<Vec<_>>>()
        };
        let found: Vec<_> =
            (0..self.dim()).into_par_iter().map(in_column).collect::<Result<_>>()?;
        let freedom;
        (pattern.values, freedom) = found.into_iter().flatten().unzip();
        Ok(freedom)
    }

    /// One correlation and its degrees of freedom.
    fn pair(&self, i: usize, j: usize) -> (f64, f64) {
        let (a, b) = (self.values.col_as_slice(i), self.values.col_as_slice(j));
        let [cross, fourth] =
            sums(a, b, &self.weights, |a, b, _, each| [a * b, a * b * a * b * each]);
        let (squares, shared) = if self.incomplete[i] || self.incomplete[j] {
            let [first, second, weight, squared_weight] =
                sums(a, b, &self.weights, |a, b, w, each| {
                    let both = f64::from(a * b != 0.0);
                    [both * a * a, both * b * b, both * w, both * w * w * each]
                });
            (first * second, weight * weight / squared_weight)
        } else {
            (1.0, self.rows)
        };
        if fourth == 0.0 {
            return (0.0, 0.0);
        }
        let correlation = cross / squares.sqrt();
        // The mean squared product of two standard Gaussian variables is 1 + 2 r^2.
        let gaussian =
            (1.0 + 2.0 * correlation * correlation) * (1.0 + self.allowance / shared.sqrt());
        let implied = gaussian * squares / fourth;
        let lags =
            dot(self.autocorrelations.col_as_slice(i), self.autocorrelations.col_as_slice(j));
        (correlation, self.freedom(shared.min(implied), lags))
    }

    /// By Bartlett's formula, where `lags` is the sum of the products of the autocorrelations.
    #[inline(always)]
    fn freedom(&self, rows: f64, lags: f64) -> f64 {
        (rows - self.lost).max(0.0) / (1.0 + 2.0 * lags.max(0.0))
    }

    /// Writes a tile of the correlations, and returns upper bounds on their degrees of freedom.
    pub fn tile(&self, engine: &Engine, tile: &Tile, mut out: MatMut<'_, f64>) -> Result<Mat<f64>> {
        tile.cross(engine, self.values.as_ref(), out.rb_mut(), Accum::Replace, 1.0)?;
        let mut freedom = tile.zeros();
        tile.cross(engine, self.autocorrelations.as_ref(), freedom.as_mut(), Accum::Replace, 1.0)?;
        if !tile.rows.clone().chain(tile.cols.clone()).any(|j| self.incomplete[j]) {
            for k in 0..freedom.ncols() {
                freedom
                    .col_as_slice_mut(k)
                    .iter_mut()
                    .for_each(|x| *x = self.freedom(self.rows, *x));
            }
            return Ok(freedom);
        }
        let most_copies = self.weights[1].iter().map(|each| each.recip()).fold(0.0, f64::max);
        let [first, second, shared] = self.overlaps(engine, tile)?;
        for k in 0..out.ncols() {
            for (i, entry) in column_mut(out.rb_mut(), k).iter_mut().enumerate() {
                *entry /= (first[(i, k)] * second[(i, k)]).sqrt().max(f64::MIN_POSITIVE);
                freedom[(i, k)] =
                    self.freedom((most_copies * shared[(i, k)]).min(self.rows), freedom[(i, k)]);
            }
        }
        Ok(freedom)
    }

    /// Over the rows that each pair of a tile shares: the two sums of squares, and their number.
    fn overlaps(&self, engine: &Engine, tile: &Tile) -> Result<[Mat<f64>; 3]> {
        let mut sums = [tile.zeros(), tile.zeros(), tile.zeros()];
        for rows in chunks(self.values.nrows(), Tile::DEPTH) {
            engine.check()?;
            let [left, right] = [&tile.rows, &tile.cols].map(|side| {
                let part = self.values.get(rows.clone(), side.clone());
                let mapped = |f: fn(f64) -> f64| {
                    Mat::from_fn(part.nrows(), part.ncols(), |t, k| f(part[(t, k)]))
                };
                [mapped(|u| u * u), mapped(|u| f64::from(u != 0.0))]
            });
            for (sum, (a, b)) in sums.iter_mut().zip([(0, 1), (1, 0), (1, 1)]) {
                multiply(sum.as_mut(), Accum::Add, left[a].transpose(), right[b].as_ref(), 1.0);
            }
        }
        Ok(sums)
    }
}

/// The sums of `terms` over the entries of two columns and their rows' weights, in lanes so that they vectorise.
#[inline(always)]
fn sums<const N: usize>(
    a: &[f64],
    b: &[f64],
    [weights, shares]: &[Vec<f64>; 2],
    terms: impl Fn(f64, f64, f64, f64) -> [f64; N],
) -> [f64; N] {
    let mut lanes = [[0.0; 8]; N];
    vectorised(
        #[inline(always)]
        || {
            let mut add = |lane: usize, terms: [f64; N]| {
                lanes.iter_mut().zip(terms).for_each(|(sums, term)| sums[lane] += term);
            };
            let [a8, b8, weights8, shares8] =
                [a, b, weights, shares].map(|all| all.chunks_exact(8));
            for (((a, b), w), each) in a8.zip(b8).zip(weights8).zip(shares8) {
                (0..8).for_each(|k| add(k, terms(a[k], b[k], w[k], each[k])));
            }
            (a.len() / 8 * 8..a.len())
                .for_each(|t| add(0, terms(a[t], b[t], weights[t], shares[t])));
        },
    );
    lanes.map(|sums| sums.iter().sum())
}

/// Divides each row by its mean absolute residual, relative to the median row's. Returns the factors.
fn rescale_rows(
    engine: &Engine,
    values: &mut Mat<f64>,
    scores: &Mat<f64>,
    basis: &Mat<f64>,
    missing: &[Vec<u32>],
    sample: &Sample<'_>,
) -> Result<Vec<f64>> {
    let (n, p) = values.shape();
    let add_column = |sums: &mut Vec<[f64; 2]>, j: usize| {
        let mut residuals = values.col(j) - scores * basis.row(j).transpose();
        for &t in &missing[j] {
            residuals[t as usize] = 0.0;
            sums[t as usize][1] -= 1.0;
        }
        sums.iter_mut().zip(residuals.iter()).for_each(|(sum, u)| sum[0] += u.abs());
    };
    let part = |columns: std::ops::Range<usize>| {
        let mut sums = vec![[0.0, columns.len() as f64]; n];
        columns.into_iter().try_for_each(|j| engine.check().map(|()| add_column(&mut sums, j)))?;
        Ok(sums)
    };
    let shares = chunks(p, p.div_ceil(rayon::current_num_threads()));
    let parts: Vec<_> = shares.into_par_iter().map(part).collect::<Result<_>>()?;
    let size = |t: usize| {
        let [sum, count] = [0, 1].map(|k| parts.iter().map(|sums| sums[t][k]).sum::<f64>());
        sum / (count * sample.weight(t).sqrt())
    };
    // A row without weight or entries has no size.
    let sizes: Vec<f64> = (0..n).map(size).collect();
    let known = (0..n).filter(|&t| sizes[t] > 0.0).map(|t| (sizes[t], sample.given().copies(t)));
    let typical = quantile(known, 0.5);
    let least = LEAST_ROW_SIZE.get();
    let scales: Vec<f64> = sizes.iter().map(|size| (size / typical).max(least).recip()).collect();
    let rescale = |column: &mut [f64]| column.iter_mut().zip(&scales).for_each(|(z, s)| *z *= s);
    columns_mut(values).into_par_iter().for_each(rescale);
    Ok(scales)
}

/// Those of columns of length one, with a row for each lag.
fn autocorrelations(engine: &Engine, values: &Mat<f64>) -> Result<Mat<f64>> {
    let (n, p) = values.shape();
    let mut table = Mat::zeros(LAGS.min(n / 4), p);
    columns_mut(&mut table).into_par_iter().enumerate().try_for_each(|(j, out)| {
        let series = values.col_as_slice(j);
        for (out, lag) in out.iter_mut().zip(1..) {
            let found = vectorised(
                #[inline(always)]
                || dot(&series[lag..], &series[..n - lag]),
            );
            *out = if found.abs() * (n as f64).sqrt() > NEGLIGIBLE { found } else { 0.0 };
        }
        engine.check()
    })?;
    Ok(table)
}
