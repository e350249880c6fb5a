//! Columns that are exact linear functions of others (copies, other units, totals), and such rows.

use std::cmp::Ordering;

use faer::linalg::solvers::Llt;
use faer::prelude::*;
use faer::Side;

use crate::data::moments::Moments;
use crate::data::Table;
use crate::dense::{ascending_order, chunks, column_mut, product, project_out, update};
use crate::engine::Engine;
use crate::error::{Need, Result};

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
    let mut order = ascending_order(prints);
    // Any two values are alike but for origin and unit, so all such columns would be compared.
    order.retain(|&j| prints[j].is_finite() && moments[j].count > 2);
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

/// The degrees of freedom that the rows of wide data lack beyond their mean's, as they do once
/// covariates were regressed out. A repeated row does not count.
pub fn lost_rows(engine: &Engine, x: Table<'_>, complete: &[usize]) -> Result<usize> {
    let (needed, mut lost) = (x.nrows() + SPARE_ROWS, 0);
    if x.nrows() > MOST_COLUMNS || complete.len() < needed {
        return Ok(0);
    }
    // A few columns nearly always show that there is none.
    for count in [needed, complete.len()] {
        let columns: Vec<usize> =
            (0..count).map(|k| complete[k * complete.len() / count]).collect();
        let mut rows = Vec::from_iter(0..x.nrows());
        let part = x.select(engine, &rows, &columns)?;
        let order = |a: &usize, b: &usize| part.row(*a).iter().partial_cmp(part.row(*b).iter());
        rows.sort_by(|a, b| order(a, b).unwrap_or(Ordering::Equal));
        rows.dedup_by(|a, b| order(a, b) == Some(Ordering::Equal));
        let mut across = engine.zeros(Need::Data, count, rows.len() - 1)?;
        for (k, values) in part.col_iter().enumerate() {
            let sd = Moments::of(part.col_as_slice(k)).variance.sqrt().max(f64::MIN_POSITIVE);
            for at in 1..rows.len() {
                across[(k, at - 1)] = (values[rows[at]] - values[rows[0]]) / sd;
            }
        }
        lost = dependent_columns(engine, across)?.len();
        if lost == 0 {
            break;
        }
    }
    Ok(lost)
}

/// The columns that are combinations of earlier ones and a constant.
fn dependent(engine: &Engine, mut x: Mat<f64>) -> Result<Vec<usize>> {
    for j in 0..x.ncols() {
        let mean = Moments::of(x.col_as_slice(j)).mean;
        update(x.col_as_slice_mut(j), |value| value - mean);
    }
    dependent_columns(engine, x)
}

/// A Cholesky factor is several times quicker than Gram-Schmidt, and mostly shows that there is none.
fn dependent_columns(engine: &Engine, mut x: Mat<f64>) -> Result<Vec<usize>> {
    let products = product(engine, x.transpose(), x.as_ref())?;
    let is_clear = |root: Llt<f64>| {
        (0..x.ncols()).all(|j| root.L()[(j, j)].powi(2) > COLLINEAR * products[(j, j)])
    };
    match products.llt(Side::Lower).is_ok_and(is_clear) {
        true => Ok(Vec::new()),
        false => orthonormal_columns(engine, x.as_mut()),
    }
}

/// Gram-Schmidt, run twice over. Returns the columns of which nothing is left, which become zero.
pub(super) fn orthonormal_columns(engine: &Engine, mut x: MatMut<'_, f64>) -> Result<Vec<usize>> {
    for mut column in x.rb_mut().col_iter_mut() {
        column *= Scale(column.norm_l2().max(f64::MIN_POSITIVE).recip());
    }
    let mut found = Vec::new();
    for panel in chunks(x.ncols(), PANEL) {
        let (done, rest) = x.rb_mut().split_at_col_mut(panel.start);
        let mut own = rest.subcols_mut(0, panel.len());
        (0..2).try_for_each(|_| project_out(engine, done.rb(), own.rb_mut()))?;
        for k in 0..panel.len() {
            let (done, rest) = own.rb_mut().split_at_col_mut(k);
            let mut new = rest.subcols_mut(0, 1);
            (0..2).try_for_each(|_| project_out(engine, done.rb(), new.rb_mut()))?;
            let length = new.norm_l2();
            let scale = if length < COLLINEAR { 0.0 } else { length.recip() };
            update(column_mut(new, 0), |value| value * scale);
            found.extend((length < COLLINEAR).then_some(panel.start + k));
        }
    }
    Ok(found)
}
