//! Weighing down extreme rows and cells.
//!
//! Rows are judged first, so that on a turbulent day every cell may be large.

use rayon::prelude::*;

use super::Table;
use crate::dense::{chunks, median};
use crate::engine::Engine;
use crate::error::Result;

/// A row keeps its full weight up to this many times the squared size of the median row.
const ROW_LIMIT: f64 = 5.0;

/// A cell keeps its value up to this many deviations from the median, and counts as the
/// median from twice as many (the wrapping of Raymaekers and Rousseeuw, with straight flanks).
const CELL_LIMIT: f64 = 3.5;

/// One wild cell can make a row look large, so a row widens the limit by at most this factor.
const MOST_ALLOWANCE: f64 = 3.0;

/// The deviation is read from this quantile of the distances, where a Gaussian has this many.
const QUANTILE: (f64, f64) = (0.8, 1.2816);

pub struct Robust {
    /// The median and the deviation of each column. A deviation of zero exempts its cells.
    columns: Vec<(f64, f64)>,
    /// The size of each row relative to the median row, and at least one.
    sizes: Vec<f64>,
}

impl Robust {
    pub fn of(engine: &Engine, x: Table<'_>) -> Result<Self> {
        let (n, p) = x.shape();
        let describe = |buffer: &mut Vec<f64>, j: usize| {
            engine.check().map(|()| locate(x.read(j, 0..n, buffer)))
        };
        let found: Vec<[f64; 3]> =
            (0..p).into_par_iter().map_init(Vec::new, describe).collect::<Result<_>>()?;
        // Mean distances, on which one wild cell has little hold.
        let sizes_of = |rows: std::ops::Range<usize>| {
            let (mut sums, mut buffer) = (vec![[0.0; 2]; rows.len()], Vec::new());
            for (j, &[middle, deviation, mean_distance]) in found.iter().enumerate() {
                engine.check()?;
                let unit =
                    if deviation > 0.0 { deviation } else { mean_distance.max(f64::MIN_POSITIVE) };
                let cells = sums.iter_mut().zip(x.read(j, rows.clone(), &mut buffer));
                for ([sum, count], value) in cells.filter(|(_, value)| !value.is_nan()) {
                    (*sum, *count) = (*sum + ((value - middle).abs() / unit), *count + 1.0);
                }
            }
            Ok(sums.iter().map(|[sum, count]| sum / count.max(1.0)).collect::<Vec<f64>>())
        };
        let sizes: Vec<_> = chunks(n, 256).into_par_iter().map(sizes_of).collect::<Result<_>>()?;
        let sizes = sizes.concat();
        let typical = median(&sizes).max(0.1);
        Ok(Self {
            columns: found.iter().map(|&[middle, deviation, _]| (middle, deviation)).collect(),
            sizes: sizes.iter().map(|size| (size / typical).max(1.0)).collect(),
        })
    }

    pub fn row_weight(&self, t: usize) -> f64 {
        (ROW_LIMIT / self.sizes[t].powi(2)).clamp(1e-200, 1.0)
    }

    /// The value that stands in for a cell.
    #[inline]
    pub fn clean(&self, t: usize, j: usize, value: f64) -> f64 {
        let (middle, deviation) = self.columns[j];
        let (distance, limit) =
            ((value - middle).abs(), CELL_LIMIT * deviation * self.sizes[t].min(MOST_ALLOWANCE));
        if distance > limit && limit > 0.0 {
            middle + (2.0 * limit - distance).max(0.0).copysign(value - middle)
        } else {
            value
        }
    }
}

/// The median of the observed entries, their deviation, and their mean distance from the median.
fn locate(values: &[f64]) -> [f64; 3] {
    let mut seen: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    if seen.is_empty() {
        return [0.0; 3];
    }
    let (middle, count) = (median(&seen), seen.len() as f64);
    seen.iter_mut().for_each(|value| *value = (*value - middle).abs());
    let at = ((QUANTILE.0 * count) as usize).min(seen.len() - 1);
    let deviation = *seen.select_nth_unstable_by(at, f64::total_cmp).1 / QUANTILE.1;
    [middle, deviation, seen.iter().sum::<f64>() / count]
}
