//! Columns that are exact linear functions of others: copies, other units, and totals.

use faer::prelude::*;

use crate::data::moments::Moments;
use crate::data::Table;
use crate::dense::{chunks, column_mut, project_out};
use crate::engine::Engine;
use crate::error::Result;

/// Conventional. As in `lm()`, a column is a combination if others leave less than this share of
/// its length.
pub const COLLINEAR: f64 = 1e-7;

/// Numerical. Beyond this many columns, the search for combinations would slow a fit.
const MOST_COLUMNS: usize = 800;

/// Numerical. With fewer rows than this beyond the columns, whole numbers combine by chance.
const SPARE_ROWS: usize = 10;

/// Numerical. The columns that are made orthogonal to all earlier ones at once.
const PANEL: usize = 32;

/// Each column that is an earlier one but for its origin and unit, with the first of those. Such
/// columns have the same fingerprint among the `prints`, up to rounding.
pub fn copies(
    engine: &Engine,
    x: Table<'_>,
    prints: &[f64],
    moments: &[Moments],
) -> Result<Vec<[usize; 2]>> {
    let mut order: Vec<usize> = (0..prints.len()).filter(|&j| prints[j].is_finite()).collect();
    order.sort_by(|&i, &j| prints[i].total_cmp(&prints[j]));
    let [mut one, mut other] = [Vec::new(), Vec::new()];
    let mut alike = |i: usize, j: usize| {
        let standard = |k: usize, x: f64| (x - moments[k].mean) / moments[k].variance.sqrt();
        let (a, b) = (x.read(i, 0..x.nrows(), &mut one), x.read(j, 0..x.nrows(), &mut other));
        // A few values are a linear function of others by chance.
        let many = moments[j].count > SPARE_ROWS;
        let agree = |sign: f64, (&a, &b): (&f64, &f64)| {
            (a.is_nan() && b.is_nan())
                || ((standard(i, a) - sign * standard(j, b)).abs() < COLLINEAR && (many || a == b))
        };
        [1.0, -1.0].iter().any(|&sign| a.iter().zip(b).all(|cells| agree(sign, cells)))
    };
    let mut found = Vec::new();
    for run in order.chunk_by_mut(|&i, &j| prints[j] - prints[i] < COLLINEAR) {
        run.sort_unstable();
        let mut originals: Vec<usize> = Vec::new();
        for &j in run.iter() {
            engine.check()?;
            match originals.iter().find(|&&i| alike(i, j)) {
                Some(&i) => found.push([j, i]),
                None => originals.push(j),
            }
        }
    }
    Ok(found)
}

/// Those of the `columns` that are combinations of earlier ones and a constant, on the rows that
/// have them all. None if those are too few to tell.
pub fn combinations(engine: &Engine, x: Table<'_>, columns: &[usize]) -> Result<Vec<usize>> {
    let needed = columns.len() + SPARE_ROWS;
    if columns.len() > MOST_COLUMNS || x.nrows() < needed {
        return Ok(Vec::new());
    }
    // The first rows nearly always show that there is none.
    let mut found = Vec::new();
    for end in [needed, x.nrows()] {
        let (mut rows, mut buffer) = (Vec::from_iter(0..end), Vec::new());
        for &j in columns {
            let values = x.read(j, 0..end, &mut buffer);
            rows.retain(|&t| !values[t].is_nan());
        }
        if rows.len() >= needed {
            found = dependent(engine, x.select(engine, &rows, columns)?)?;
            if found.is_empty() {
                break;
            }
        }
    }
    Ok(found.into_iter().map(|k| columns[k]).collect())
}

/// The columns of which Gram-Schmidt, run twice over, leaves nothing once they are centred.
fn dependent(engine: &Engine, mut x: Mat<f64>) -> Result<Vec<usize>> {
    for j in 0..x.ncols() {
        let Moments { count, mean, variance } = Moments::of(x.col_as_slice(j));
        let length = (variance * count as f64).sqrt().max(f64::MIN_POSITIVE);
        x.col_as_slice_mut(j).iter_mut().for_each(|value| *value = (*value - mean) / length);
    }
    let mut found = Vec::new();
    for panel in chunks(x.ncols(), PANEL) {
        let (done, rest) = x.as_mut().split_at_col_mut(panel.start);
        let mut own = rest.subcols_mut(0, panel.len());
        (0..2).try_for_each(|_| project_out(engine, done.rb(), own.rb_mut()))?;
        for k in 0..panel.len() {
            let (done, rest) = own.rb_mut().split_at_col_mut(k);
            let mut new = rest.subcols_mut(0, 1);
            (0..2).try_for_each(|_| project_out(engine, done.rb(), new.rb_mut()))?;
            let length = new.norm_l2();
            let scale = if length < COLLINEAR { 0.0 } else { length.recip() };
            column_mut(new, 0).iter_mut().for_each(|value| *value *= scale);
            found.extend((length < COLLINEAR).then_some(panel.start + k));
        }
    }
    Ok(found)
}
