//! Summaries of the input, from which a caller can tell what is wrong with it.

use std::collections::HashMap;
use std::ops::Range;

use faer::MatRef;
use rayon::prelude::*;

use super::{Table, Weighting};
use crate::dense::{chunks, column, transposed, vectorised};
use crate::engine::Engine;
use crate::error::Result;

/// The first two moments of a column's observed entries.
#[derive(Clone, Copy, Debug)]
pub struct Moments {
    pub count: usize,
    pub mean: f64,
    pub variance: f64,
}

impl Moments {
    pub(crate) fn of(values: &[f64]) -> Self {
        let count = values.iter().filter(|x| !x.is_nan()).count();
        let rough = observed_sum(values, |x| x) / count as f64;
        // The second pass also recovers what rounding took from the mean.
        let correction = observed_sum(values, |x| x - rough) / count as f64;
        let mean = rough + correction;
        let variance = observed_sum(values, |x| (x - mean) * (x - mean)) / (count as f64 - 1.0);
        Self { count, mean, variance }
    }

    /// With the divisor of R's `cov.wt()`, over the observations that the rows stand for.
    pub(crate) fn weighted(values: &[f64], weights: &[f64], given: Weighting<'_>) -> Self {
        let mean = Self::weighted_mean(values, weights, Self::weighted_mean(values, weights, 0.0));
        let (mut count, mut total, mut pairs, mut squares) = (0, 0.0, 0.0, 0.0);
        for (t, (x, w)) in values.iter().zip(weights).enumerate().filter(|(_, (x, _))| !x.is_nan())
        {
            pairs += 2.0 * w * total + (w * w - w * w / given.copies(t));
            (count, total) = (count + 1, total + w);
            squares += w * (x - mean) * (x - mean);
        }
        Self { count, mean, variance: squares * total / pairs }
    }

    /// Summed about a `rough` value, which keeps the precision of a large mean.
    pub(crate) fn weighted_mean(values: &[f64], weights: &[f64], rough: f64) -> f64 {
        let observed = values.iter().zip(weights).filter(|(x, _)| !x.is_nan());
        let (sum, total) =
            observed.fold((0.0, 0.0), |(sum, total), (x, w)| (sum + w * (x - rough), total + w));
        rough + sum / total
    }

    pub(crate) fn of_columns(engine: &Engine, x: Table<'_>) -> Result<Vec<Self>> {
        map_columns(engine, x, Self::of)
    }
}

/// The sum of `term` over the entries that are not NaN, in lanes so that it vectorises.
fn observed_sum(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let observed = |x: f64| if x.is_nan() { 0.0 } else { term(x) };
    let mut lanes = [0.0; 8];
    let groups = values.chunks_exact(8);
    let rest: f64 = groups.remainder().iter().map(|&x| observed(x)).sum();
    for group in groups {
        lanes.iter_mut().zip(group).for_each(|(lane, &x)| *lane += observed(x));
    }
    rest + lanes.iter().sum::<f64>()
}

fn map_columns<T: Send>(
    engine: &Engine,
    x: Table<'_>,
    summary: impl Fn(&[f64]) -> T + Sync,
) -> Result<Vec<T>> {
    let summarise = |buffer: &mut Vec<f64>, j: usize| {
        engine.check().map(|()| summary(x.read(j, 0..x.nrows(), buffer)))
    };
    (0..x.ncols()).into_par_iter().map_init(Vec::new, summarise).collect()
}

#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub moments: Moments,
    pub infinite: bool,
    /// Whether the observed values differ by no more than rounding.
    pub constant: bool,
    /// About the lag-one autocorrelation: near one for price levels, near zero for returns.
    pub persistence: f64,
    pub extreme: Extreme,
    pub run: Run,
    /// An earlier column with exactly the same entries.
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

impl Extreme {
    fn of(values: &[f64], moments: Moments) -> Self {
        let (mut row, mut distance) = (0, 0.0);
        for (t, x) in values.iter().enumerate() {
            if (x - moments.mean).abs() > distance {
                (row, distance) = (t, (x - moments.mean).abs());
            }
        }
        let unit = moments.variance.sqrt().copysign(values[row] - moments.mean);
        let neighbours = [
            values[..row].iter().rfind(|x| !x.is_nan()),
            values[row + 1..].iter().find(|x| !x.is_nan()),
        ];
        let rebound =
            neighbours.into_iter().flatten().map(|x| (moments.mean - x) / unit).fold(0.0, f64::max);
        let (value, mut count, mut rest) = (values[row], 0, [f64::INFINITY, f64::NEG_INFINITY]);
        for &x in values {
            count += usize::from(x == value);
            if (x < rest[0] || x > rest[1]) && (x - value).abs() > 0.05 * distance {
                rest = [rest[0].min(x), rest[1].max(x)];
            }
        }
        Self { row, size: distance / unit.abs(), rebound, value, count, rest }
    }
}

/// The longest stretch of one value.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub row: usize,
    pub length: usize,
}

impl Run {
    fn of(values: &[f64]) -> Self {
        let (mut longest, mut start) = (Self::default(), 0);
        for t in 1..=values.len() {
            if values.get(t) != Some(&values[t - 1]) {
                if t - start > longest.length {
                    longest = Self { row: start, length: t - start };
                }
                start = t;
            }
        }
        longest
    }
}

pub fn columns(engine: &Engine, x: Table<'_>) -> Result<Vec<Column>> {
    let (mut columns, hashes): (Vec<Column>, Vec<u64>) =
        map_columns(engine, x, describe)?.into_iter().unzip();
    let (n, mut buffers) = (x.nrows(), [Vec::new(), Vec::new()]);
    let mut first_with: HashMap<u64, usize> = HashMap::new();
    for (j, hash) in hashes.into_iter().enumerate() {
        let first = *first_with.entry(hash).or_insert(j);
        let same = |(a, b): (&f64, &f64)| a == b || (a.is_nan() && b.is_nan());
        let [one, other] = &mut buffers;
        if first < j && x.read(first, 0..n, one).iter().zip(x.read(j, 0..n, other)).all(same) {
            columns[j].copy_of = Some(first);
        }
    }
    Ok(columns)
}

fn describe(values: &[f64]) -> (Column, u64) {
    let moments = Moments::of(values);
    let observed = || values.iter().copied().filter(|x| !x.is_nan());
    let first = observed().next().unwrap_or(0.0);
    let (mut last, mut squared_steps, mut hash) = (first, 0.0, 0_u64);
    for x in observed() {
        squared_steps += (x - last) * (x - last);
        last = x;
        hash = (hash.rotate_left(27) ^ (x + 0.0).to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    }
    let column = Column {
        moments,
        infinite: !moments.mean.is_finite() && values.iter().any(|x| x.is_infinite()),
        constant: observed().all(|x| (x - first).abs() <= 4.0 * f64::EPSILON * first.abs()),
        persistence: 1.0 - squared_steps / (2.0 * moments.variance * (moments.count as f64 - 1.0)),
        extreme: Extreme::of(values, moments),
        run: Run::of(values),
        copy_of: None,
    };
    (column, hash)
}

/// What keeps a square matrix with a positive diagonal from being a covariance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    NotFinite,
    Asymmetric,
    /// Pairwise covariances can imply correlations a little above one, but not this far.
    Unbounded,
}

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
        let mirrored = transposed(matrix.get(band.clone(), ..band.end));
        band.clone().enumerate().find_map(|(k, j)| {
            let entries = || column(matrix, j).iter().zip(mirrored.col_as_slice(k)).zip(&roots);
            let judge = |((&upper, &lower), root): ((&f64, &f64), &f64)| {
                Flaw::of(upper, lower, root * roots[j])
            };
            // Without an early exit, the usual case vectorises.
            if vectorised(
                #[inline(always)]
                || entries().fold(true, |sound, entry| sound & judge(entry).is_none()),
            ) {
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
