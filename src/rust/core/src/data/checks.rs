//! Summaries of the input, from which a caller can tell what is wrong with it.

use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use crate::data::combinations::copies;
use crate::data::design::LEAST_KEPT;
use crate::data::moments::{Moments, RowWeights};
use crate::data::{Sample, Table, Weighting};
use crate::dense::{chunks, column, vectorised};
use crate::engine::Engine;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub moments: Moments,
    pub infinite: bool,
    /// Whether the observed values differ by no more than rounding.
    pub constant: bool,
    /// About the lag-one autocorrelation: near one for price levels, near zero for returns.
    pub autocorrelation: f64,
    pub extreme: Extreme,
    pub run: Run,
    /// An earlier column with the same entries, but for their origin and unit.
    pub copy_of: Option<usize>,
}

/// The entry furthest from the mean.
#[derive(Clone, Copy, Debug)]
pub struct Extreme {
    pub row: usize,
    /// Its distance, in standard deviations.
    pub size: f64,
    /// How far the next or the last observed entry lies on the other side.
    pub rebound: f64,
    pub value: f64,
    /// How many entries have that value.
    pub count: usize,
    /// The range of the entries that are not within a twentieth of its distance from it.
    pub rest: [f64; 2],
}

/// The longest stretch of one value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub row: usize,
    pub length: usize,
}

pub fn columns(engine: &Engine, x: Table<'_>) -> Result<Vec<Column>> {
    let equal = RowWeights::new(vec![1.0; x.nrows()], Weighting::default());
    let survey = |j: usize| {
        engine.check().map(|()| match x {
            Table::Dense(x) => {
                describe(Moments::of(column(x, j)), || column(x, j).iter().map(|&value| (value, 1)))
            }
            Table::Sparse(x) => describe(Moments::sparse(x, j, &equal), || x.stretches(j)),
        })
    };
    let (mut columns, prints): (Vec<Column>, Vec<f64>) =
        (0..x.ncols()).into_par_iter().map(survey).collect::<Result<_>>()?;
    let moments: Vec<Moments> = columns.iter().map(|column| column.moments).collect();
    for [copy, original] in copies(engine, x, &prints, &moments)? {
        columns[copy].copy_of = Some(original);
    }
    Ok(columns)
}

/// What least squares on the covariates shows.
pub struct Adjustment {
    pub center: Vec<f64>,
    pub effects: Mat<f64>,
    /// The variances that are left, and the variables with an effect that their rows leave open.
    pub variances: Vec<f64>,
    pub undetermined: Vec<usize>,
    /// The rows that are fitted exactly.
    pub exact: Vec<usize>,
}

pub fn adjustment(engine: &Engine, x: Table<'_>, given: Weighting<'_>) -> Result<Adjustment> {
    let sample = Sample::new(engine, x, Weighting { robust: false, ..given })?;
    let effects = sample.effects().ok_or(Error::Internal("there are no covariates".into()))?;
    Ok(Adjustment {
        center: sample.center().to_vec(),
        effects: Mat::clone(&effects.values),
        variances: sample.variances().to_vec(),
        undetermined: effects.undetermined.clone(),
        exact: (0..x.nrows()).filter(|&t| sample.kept(t) <= LEAST_KEPT).collect(),
    })
}

/// Numerical. Entries within this share of the extreme's distance from it count as more of its kind.
const NEAR_EXTREME: f64 = 0.05;

/// A column and a fingerprint that its copies share, in two passes over its `stretches`: values, each with a length.
#[inline(always)]
fn describe<I: Iterator<Item = (f64, usize)>>(
    moments: Moments,
    stretches: impl Fn() -> I,
) -> (Column, f64) {
    let first = stretches().map(|(x, _)| x).find(|x| !x.is_nan()).unwrap_or(0.0);
    let (mut last, mut previous, mut squared_steps, mut print) = (first, f64::NAN, 0.0, 0.0);
    let (mut range, mut longest, mut start, mut t) = ([first; 2], Run::default(), 0, 0);
    for (x, length) in stretches() {
        // NaN differs from everything.
        if x != previous {
            start = t;
        }
        let mixed = (t as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let weight =
            f64::from((mixed ^ (mixed >> 29)).wrapping_mul(mixed | 1).wrapping_shr(32) as i32);
        previous = x;
        t += length;
        if t - start > longest.length {
            longest = Run { row: start, length: t - start };
        }
        if !x.is_nan() {
            squared_steps += (x - last) * (x - last);
            print += (x - last) * weight / f64::from(i32::MAX);
            range =
                [if x < range[0] { x } else { range[0] }, if x > range[1] { x } else { range[1] }];
            last = x;
        }
    }
    let furthest = range[usize::from(range[1] - moments.mean >= moments.mean - range[0])];
    let column = Column {
        moments,
        infinite: range.iter().any(|x| x.is_infinite()),
        constant: range.iter().all(|x| (x - first).abs() <= 4.0 * f64::EPSILON * first.abs()),
        autocorrelation: 1.0
            - squared_steps / (2.0 * moments.variance * (moments.count as f64 - 1.0)),
        extreme: Extreme::of(moments, furthest, stretches()),
        run: longest,
        copy_of: None,
    };
    (column, print.abs() / squared_steps.sqrt())
}

impl Extreme {
    #[inline(always)]
    fn of(moments: Moments, value: f64, stretches: impl Iterator<Item = (f64, usize)>) -> Self {
        let (distance, mut count, mut rest) =
            (value - moments.mean, 0, [f64::INFINITY, f64::NEG_INFINITY]);
        let (mut row, mut neighbours, mut last, mut t) = (0, [f64::NAN; 2], f64::NAN, 0);
        let is_apart = |x: f64| (x - value).abs() > NEAR_EXTREME * distance.abs();
        for (x, length) in stretches {
            let follows_first = last == value && count == 1;
            if follows_first && neighbours[1].is_nan() {
                neighbours[1] = x;
            }
            if x == value {
                if count == 0 {
                    row = t;
                    neighbours[0] = last;
                }
                count += length;
            } else if (x < rest[0] || x > rest[1]) && is_apart(x) {
                rest = [rest[0].min(x), rest[1].max(x)];
            }
            last = if x.is_nan() { last } else { x };
            t += length;
        }
        let unit = moments.variance.sqrt().copysign(distance);
        let rebound = neighbours.iter().map(|x| (moments.mean - x) / unit).fold(0.0, f64::max);
        Self { row, size: distance / unit, rebound, value, count, rest }
    }
}

/// What keeps a square matrix with a positive diagonal from being a covariance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    NotFinite,
    Asymmetric,
    /// Pairwise covariances can imply correlations a little above one, but not this far.
    Unbounded,
}

/// Numerical. Asymmetry below this, as a correlation, is rounding error.
const SYMMETRY_TOLERANCE: f64 = 1e-10;
const LARGEST_CORRELATION: f64 = 1e3;

impl Flaw {
    /// `size` is the product of the two standard deviations.
    #[inline(always)]
    fn of(upper: f64, lower: f64, size: f64) -> Option<Self> {
        let symmetric = (upper - lower).abs() <= SYMMETRY_TOLERANCE * size;
        if symmetric & (upper.abs() <= LARGEST_CORRELATION * size) {
            None
        } else if !(upper.is_finite() && lower.is_finite()) {
            Some(Self::NotFinite)
        } else {
            Some(if symmetric { Self::Unbounded } else { Self::Asymmetric })
        }
    }
}

/// The first flaw, with its row and column.
pub fn flaw(engine: &Engine, matrix: MatRef<'_, f64>) -> Result<Option<(Flaw, usize, usize)>> {
    let roots: Vec<f64> = (0..matrix.ncols()).map(|j| matrix[(j, j)].sqrt()).collect();
    let first_in = |band: Range<usize>| {
        // The band's rows as columns, so that both sides of the comparison are contiguous.
        let mirrored = matrix.get(band.clone(), ..band.end).transpose().to_owned();
        band.clone().enumerate().find_map(|(k, j)| {
            let entries = || column(matrix, j).iter().zip(mirrored.col_as_slice(k)).zip(&roots);
            let judge = |((&upper, &lower), root): ((&f64, &f64), &f64)| {
                Flaw::of(upper, lower, root * roots[j])
            };
            // Without an early exit, the usual case vectorises.
            if vectorised!(entries().fold(true, |sound, entry| sound & judge(entry).is_none())) {
                return None;
            }
            entries().enumerate().find_map(|(i, entry)| Some((judge(entry)?, i, j)))
        })
    };
    let bands = chunks(matrix.ncols(), 32).into_par_iter().with_max_len(2);
    let found: Vec<_> =
        bands.map(|band| engine.check().map(|()| first_in(band))).collect::<Result<_>>()?;
    Ok(found.into_iter().flatten().next())
}
