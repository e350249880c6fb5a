//! Down-weighting extreme rows and cells.
//!
//! Rows are judged first, so that on a turbulent day every cell may be large.

use rayon::prelude::*;

use crate::data::{Sample, Weighting};
use crate::dense::{chunks, quantile};
use crate::engine::Engine;
use crate::error::Result;
use crate::tuned::robust::{CELL_LIMIT, ROW_LIMIT};

/// Derived. The standard deviation is read from this quantile of the distances from the median,
/// which for Gaussian data is this many of them.
const QUANTILE: (f64, f64) = (0.8, 1.2816);

/// Numerical. Keeps the weight of the most extreme row above zero.
const LEAST_WEIGHT: f64 = 1e-200;

pub struct Robust {
    /// The median of each column, and the distance from it up to which a cell keeps its value.
    columns: Vec<(f64, f64)>,
    /// For each row its weight, and the factor by which its size widens those distances.
    rows: Vec<(f64, f64)>,
}

impl Robust {
    pub fn of(engine: &Engine, x: &Sample<'_>) -> Result<Self> {
        let ((n, p), given) = (x.shape(), x.given());
        let describe = |buffer: &mut Vec<f64>, j: usize| {
            engine.check().map(|()| locate(x.read(j, 0..n, buffer), given))
        };
        let found: Vec<(f64, f64)> =
            (0..p).into_par_iter().map_init(Vec::new, describe).collect::<Result<_>>()?;
        // Mean distances, on which one wild cell has little hold.
        let sizes_of = |rows: std::ops::Range<usize>| {
            let (mut sums, mut buffer) = (vec![[0.0; 2]; rows.len()], Vec::new());
            for (j, &(middle, sd)) in found.iter().enumerate() {
                engine.check()?;
                let cells = sums.iter_mut().zip(x.read(j, rows.clone(), &mut buffer));
                for ([sum, count], value) in cells.filter(|(_, value)| !value.is_nan()) {
                    *sum += (value - middle).abs() / sd.max(f64::MIN_POSITIVE);
                    *count += 1.0;
                }
            }
            Ok(sums.iter().map(|[sum, count]| sum / count.max(1.0)).collect::<Vec<f64>>())
        };
        let sizes: Vec<_> = chunks(n, 256).into_par_iter().map(sizes_of).collect::<Result<_>>()?;
        let sizes: Vec<f64> =
            sizes.concat().iter().enumerate().map(|(t, size)| size / x.kept(t).sqrt()).collect();
        // In sparse data most rows can be at or near the medians, and all others would then be
        // outliers. So as many rows keep their weight as cells set the standard deviations.
        let (row_limit, cell_limit) = (ROW_LIMIT.get(), CELL_LIMIT.get());
        let moved = (0..n).map(|t| (sizes[t], given.copies(t))).filter(|&(size, _)| size > 0.0);
        let least = quantile(moved.clone(), QUANTILE.0) / row_limit.sqrt();
        let typical = quantile(moved, 0.5).max(least).max(f64::MIN_POSITIVE);
        let row = |size: f64| ((row_limit / (size * size)).clamp(LEAST_WEIGHT, 1.0), size.max(1.0));
        Ok(Self {
            columns: found.iter().map(|&(middle, sd)| (middle, cell_limit * sd)).collect(),
            rows: sizes.iter().map(|size| row(size / typical)).collect(),
        })
    }

    pub fn row_weight(&self, t: usize) -> f64 {
        self.rows[t].0
    }

    /// The value that stands in for a cell.
    #[inline]
    pub fn clean(&self, t: usize, j: usize, value: f64) -> f64 {
        let (middle, reach) = self.columns[j];
        let (distance, limit) = ((value - middle).abs(), reach * self.rows[t].1);
        if distance > limit {
            middle + (2.0 * limit - distance).max(0.0).copysign(value - middle)
        } else {
            value
        }
    }
}

/// The median of the observed entries, and their robust standard deviation. That leaves out the
/// entries at the median, or a variable that is mostly zero would be all outliers.
pub(super) fn locate(values: &[f64], given: Weighting<'_>) -> (f64, f64) {
    let seen = || {
        values.iter().enumerate().filter(|(_, x)| !x.is_nan()).map(|(t, &x)| (x, given.copies(t)))
    };
    let middle = quantile(seen(), 0.5);
    let distances =
        seen().map(|(x, copies)| ((x - middle).abs(), copies)).filter(|&(d, _)| d > 0.0);
    (middle, quantile(distances, QUANTILE.0) / QUANTILE.1)
}
